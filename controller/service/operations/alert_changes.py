"""Which alerts have begun or ended since a listener, such as a mailbox or a webhook's receiver, was last told."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection, func, select

from controller.inventory.model.units import Instant
from controller.service.core import Service
from controller.store.db import tables as t
from controller.store.queries.connector_records import Records

MOST_MISSED = 1000
"""How many alerts are kept that both began and ended untold. Beyond that, the oldest are dropped."""
_PRIME = 1_000_000_007
"""Times are summed as remainders by this, because the sum of the times themselves would overflow."""


class AlertChange(NamedTuple):
    id: str
    """The same for an alert's beginning and its end. An alert that begins again has a new one."""
    has_ended: bool
    at: Instant
    """When the alert began, or when it was found to have ended."""
    kind: str
    subject: str
    since: Instant
    message: str


class _Noticed(Struct, frozen=True, omit_defaults=True):
    """An alert whose end the listener has yet to be told of."""

    kind: str
    subject: str
    since: Instant
    message: str
    beginning_told: bool = False
    ended_at: Instant | None = None
    turn: int = 0
    """Its place among the alerts of this kind and subject. Times cannot give that, since daemons' clocks differ."""


class AlertListener:
    """One listener's knowledge of the alerts. It is kept in the database, for one job at a time to use."""

    def __init__(self, service: Service, name: str) -> None:
        """`name` has at most 120 characters. It is stored, so it must hold no secret."""
        self._service = service
        self._records = Records(f"alerts:{name}", _Noticed)
        self._all_told_at: tuple[object, ...] | None = None

    def untold(self) -> list[AlertChange]:
        """Return the changes that have not been marked as told, oldest first. At first that is every standing alert.

        What this finds is stored. So call it also while the listener cannot be reached, and the listener will
        later get both the beginning and the end of an alert that came and went meanwhile.
        """
        now = self._service.clock()
        with self._service.database.snapshot() as connection:
            fingerprint = self._fingerprint(connection, now)
            if fingerprint and fingerprint == self._all_told_at:
                return []
            before = {record.id: record.value for record in self._records.in_order(connection)}
            standing = {
                _id(row.kind, row.subject, row.since): _Noticed(row.kind, row.subject, row.since, row.message)
                for row in connection.execute(select(t.alerts))
            }
        after = _without_oldest_missed(_updated(before, standing, self._service.clock()))
        if after != before:

            def store(connection: Connection) -> None:
                self._records.delete(connection, before.keys() - after.keys())
                self._records.put(connection, {k: each for k, each in after.items() if each != before.get(k)})

            self._service.transact(store)
        changes = _changes(after)
        self._all_told_at = None if changes else fingerprint
        return changes

    def _fingerprint(self, connection: Connection, now: Instant) -> tuple[object, ...] | None:
        """Return what changes when an alert begins or ends, so that thousands need not be read at every poll.

        An alert of this very instant has none, since another with the same time could yet take its place.
        """
        since = t.alerts.c.since
        count, latest, total = connection.execute(
            select(func.count(), func.max(since), func.sum(since % _PRIME))
        ).one()
        return None if count and latest >= now else (count, latest, total, self._records.count(connection))

    def mark_told(self, connection: Connection, changes: Sequence[AlertChange]) -> None:
        """Record that the listener has these changes. Call it within `service.transact`."""
        ended = {change.id for change in changes if change.has_ended}
        begun = self._records.get(connection, {change.id for change in changes} - ended)
        self._records.put(
            connection, {key: replace(each, beginning_told=True) for key, each in begun.items()}
        )
        self._records.delete(connection, ended)

    def forget(self, connection: Connection) -> None:
        """Start afresh, so that every standing alert is untold."""
        self._records.clear(connection)


def _id(kind: str, subject: str, since: Instant) -> str:
    return hashlib.sha256(f"{kind} {since} {subject}".encode()).hexdigest()[:32]


def _updated(
    before: Mapping[str, _Noticed], standing: Mapping[str, _Noticed], now: Instant
) -> dict[str, _Noticed]:
    next_turn = {(each.kind, each.subject): each.turn + 1 for _, each in _in_turn(before)}
    after = {
        key: replace(each, turn=next_turn.get((each.kind, each.subject), 0))
        for key, each in standing.items()
        if key not in before
    }
    begun_again = {(each.kind, each.subject): each.since for each in standing.values()}
    for key, each in before.items():
        if key in standing:
            message = each.message if each.beginning_told else standing[key].message
            after[key] = replace(each, message=message, ended_at=None)
        elif each.ended_at is None:
            ended_at = min(now, begun_again.get((each.kind, each.subject), now))
            after[key] = replace(each, ended_at=max(each.since, ended_at))
        else:
            after[key] = each
    return after


def _without_oldest_missed(noticed: dict[str, _Noticed]) -> dict[str, _Noticed]:
    missed = [key for key, each in noticed.items() if each.ended_at is not None and not each.beginning_told]
    dropped = set(sorted(missed, key=lambda key: (noticed[key].since, key))[:-MOST_MISSED])
    return {key: each for key, each in noticed.items() if key not in dropped}


def _changes(noticed: Mapping[str, _Noticed]) -> list[AlertChange]:
    changes, latest = [], dict[tuple[str, str], Instant]()
    for key, each in _in_turn(noticed):
        topic = each.kind, each.subject
        for has_ended, at in ((False, None if each.beginning_told else each.since), (True, each.ended_at)):
            if at is not None:
                # No change is dated before the one that it follows, or the last word on an alert could be wrong.
                latest[topic] = max(at, latest.get(topic, at))
                changes.append(AlertChange(key, has_ended, latest[topic], *topic, each.since, each.message))
    return sorted(changes, key=lambda each: (each.at, each.kind, each.subject))


def _in_turn(noticed: Mapping[str, _Noticed]) -> list[tuple[str, _Noticed]]:
    return sorted(noticed.items(), key=lambda item: item[1].turn)
