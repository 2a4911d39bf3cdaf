"""Alerts: what needs a person's attention. An alert lasts for as long as its cause does."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence

from sqlalchemy import Connection, bindparam, select

from controller.inventory.model.resource import Resource
from controller.inventory.model.units import SECOND, Instant, to_iso
from controller.planning.pace import ALERT_THRESHOLD, pace_at_last_solve
from controller.planning.sellable_capacity import units_held_back
from controller.schemas.responses import Alert
from controller.service.analysis.booking_pace import without_backlog
from controller.service.core import Service
from controller.service.operations.change_watcher import ChangeWatcher
from controller.service.operations.past_limits import is_covered_by_cancellations, units_past_limit
from controller.store.db import bulk
from controller.store.db import tables as t
from controller.store.queries import inventory
from controller.wording import count_of

log = logging.getLogger(__name__)

RESOURCE_KINDS = ("stranded", "oversold", "past_limit", "stale_limits", "pace")
KINDS = (*RESOURCE_KINDS, "ceiling", "old_history")
"""The controller's own kinds. Each connector's jobs name theirs."""
ABOUT_A_RESOURCE = (*RESOURCE_KINDS, "drift", "not_written", "rate_not_written")
"""The kinds whose subject is a resource's id."""

STALE_AFTER = 60 * SECOND
_MOST_OVERDUE_LISTED = 20

Raised = Mapping[tuple[str, str], str]
"""Messages by kind and subject."""


class _Overdue:
    """Finds overdue re-optimisations, for one pass. Many in one series have one cause, and so get one alert."""

    def __init__(self, due_before: Instant, now: Instant) -> None:
        self._due_before, self._now = due_before, now
        self._by_series: dict[str, Sequence[str]] = {}

    def message(self, connection: Connection, resource: Resource) -> str | None:
        if resource.due_at is None or resource.due_at >= self._due_before:
            return None
        message = f"a re-optimisation has been due since {to_iso(resource.due_at)}"
        series = resource.definition.series
        if series is None or len(ids := self._in_series(connection, series)) <= _MOST_OVERDUE_LISTED:
            return message
        if resource.id != ids[0]:
            return None
        others = f"{len(ids) - 1:,} later dates of {series} are overdue too"
        return f"{message}, and {others}; run the daemon, or `bookctl reoptimize --due`"

    def _in_series(self, connection: Connection, series: str) -> Sequence[str]:
        if series not in self._by_series:
            column = t.resources.c
            on_sale = (column.departs_at > self._now, ~column.departed, ~inventory.is_withdrawn())
            statement = select(column.id).where(
                column.series == series, column.due_at < self._due_before, *on_sale
            )
            self._by_series[series] = connection.scalars(
                statement.order_by(column.departs_at, column.id)
            ).all()
        return self._by_series[series]


def _alerts_for(
    connection: Connection, resource: Resource, now: Instant, overdue: _Overdue, past_limit: int
) -> Iterator[tuple[str, str]]:
    """Yield the kind and message of each alert that the resource should have now."""
    if resource.definition.withdrawn is not None and resource.sold:
        yield "stranded", f"{resource.sold} still booked though it is withdrawn; move or cancel the bookings"
    if not resource.on_sale(now):
        return
    if resource.oversold and (past_limit or not is_covered_by_cancellations(resource, now)):
        upgrades = (
            f", and {resource.oversold} of them cannot be upgraded" if resource.definition.upgrade_to else ""
        )
        yield "oversold", f"{resource.sold} sold against a sellable capacity of {resource.sellable}{upgrades}"
    if past_limit:
        yield (
            "past_limit",
            f"the reservation system holds {count_of(past_limit, 'unit')} that the limits would have refused",
        )
    if resource.solve_error:
        yield "stale_limits", f"the last re-optimisation failed: {resource.solve_error}"
    elif message := overdue.message(connection, resource):
        yield "stale_limits", message
    if (pace := pace_at_last_solve(resource)) and pace.is_beyond(ALERT_THRESHOLD):
        pace = without_backlog(connection, resource, pace)
    if pace and pace.is_beyond(ALERT_THRESHOLD):
        yield (
            "pace",
            f"{count_of(pace.asked, 'unit')} asked for since the forecast, which expected {pace.expected:.0f} by now",
        )


def check_resources(service: Service, watcher: ChangeWatcher) -> None:
    """Raise and clear the alerts of the resources that the watcher reports."""
    # A full sweep that gives way to bookings takes minutes, so limits are not stale as soon as they are due.
    stale_after = max(STALE_AFTER, service.schedule.interval // 10)
    overdue = _Overdue(service.clock() - stale_after, service.clock())
    for resources, _, now in watcher.changes(also=() if watcher.caught_up else _orphans(service)):
        raised = {}
        with service.database.snapshot() as connection:
            for each in resources:
                past_limit = _past_limit(connection, each, watcher) if each.on_sale(now) else 0
                for kind, message in _alerts_for(connection, each, now, overdue, past_limit):
                    raised[kind, each.id] = message
        settle(service, RESOURCE_KINDS, raised, [resource.id for resource in resources])
        clear(service, list(watcher.removed))
        _check_ceilings(service, resources, now, everywhere=bool(watcher.removed) or not watcher.caught_up)


def _past_limit(connection: Connection, resource: Resource, watcher: ChangeWatcher) -> int:
    """Counting reads the resource's bookings, so a routine round skips one that is unchanged and has no such alert."""
    if resource.sales.past_limit and watcher.caught_up and resource.id not in watcher.changed:
        column = t.alerts.c
        standing = select(column.since).where(column.kind == "past_limit", column.subject == resource.id)
        if connection.scalar(standing) is None:
            return 0
    return units_past_limit(connection, resource)


def _series_or_id(resource: Resource) -> str:
    return resource.definition.series or resource.id


def _check_ceilings(service: Service, changed: Sequence[Resource], now: Instant, *, everywhere: bool) -> None:
    """Keep one alert for each series that has dates sold up to their overbooking ceiling.

    Only the series of the `changed` resources are checked. With `everywhere`, so is each one that has the alert.
    """
    subjects = {_series_or_id(each) for each in changed if each.on_sale(now) and units_held_back(each)}
    touched = set(map(_series_or_id, changed))
    with service.database.snapshot() as connection:
        standing = connection.scalars(select(t.alerts.c.subject).where(t.alerts.c.kind == "ceiling"))
        subjects.update(each for each in standing if everywhere or each in touched)
        full = {subject: inventory.full_resources(connection, subject, now) for subject in subjects}
    for subject, resources in full.items():
        held_back = [
            each for each in (r.at(now) for r in resources) if each.on_sale(now) and units_held_back(each)
        ]
        raised = {("ceiling", subject): _ceiling_message(held_back)} if held_back else {}
        settle(service, ["ceiling"], raised, [subject])


def _ceiling_message(held_back: Sequence[Resource]) -> str:
    first = held_back[0]
    advice = (
        "the ceiling is low because few cancellations are on record, and max_overbooking replaces it"
        if first.definition.max_overbooking is None
        else "raise max_overbooking to sell them"
    )
    return (
        f"{count_of(len(held_back), 'date is', 'dates are')} sold up to the overbooking ceiling, first {first.id}, "
        f"where the rule would sell {count_of(sum(map(units_held_back, held_back)), 'more unit')} in all; {advice}"
    )


def _orphans(service: Service) -> list[str]:
    """Return the subjects of alerts whose resource is gone, as when it was removed while this job was stopped."""
    column = t.alerts.c
    exists = select(t.resources.c.id).where(t.resources.c.id == column.subject).exists()
    with service.database.snapshot() as connection:
        return list(
            connection.scalars(select(column.subject).where(column.kind.in_(ABOUT_A_RESOURCE), ~exists))
        )


def clear(service: Service, resource_ids: Sequence[str]) -> None:
    """End every alert on resources that have been removed."""
    for chunk in bulk.chunks(resource_ids):
        settle(service, ABOUT_A_RESOURCE, {}, chunk)


def settle(
    service: Service, kinds: Collection[str], raised: Raised, subjects: Collection[str] | None = None
) -> None:
    """Replace the stored alerts of these kinds with `raised`, and log those that begin or end.

    If `subjects` is given, alerts on other subjects are left alone. An alert that continues keeps its start
    time.
    """
    column = t.alerts.c
    statement = select(t.alerts).where(
        column.kind.in_(kinds), *(() if subjects is None else (column.subject.in_(subjects),))
    )

    def stored(connection: Connection) -> dict[tuple[str, str], str]:
        return {(row.kind, row.subject): row.message for row in connection.execute(statement)}

    with service.database.snapshot() as connection:
        if stored(connection) == raised:
            return

    def write(connection: Connection) -> Raised:
        before = stored(connection)
        one = (column.kind == bindparam("of_kind"), column.subject == bindparam("on"))
        if ended := sorted(before.keys() - raised.keys()):
            connection.execute(t.alerts.delete().where(*one), [{"of_kind": k[0], "on": k[1]} for k in ended])
        if reworded := sorted(key for key in before.keys() & raised.keys() if before[key] != raised[key]):
            connection.execute(
                t.alerts.update().where(*one),
                [{"of_kind": k[0], "on": k[1], "message": raised[k]} for k in reworded],
            )
        now = service.clock()
        if new := sorted(raised.keys() - before.keys()):
            connection.execute(
                t.alerts.insert(),
                [{"kind": k[0], "subject": k[1], "since": now, "message": raised[k]} for k in new],
            )
        return before

    before = service.database.transact(write)
    for kind, subject in raised.keys() - before.keys():
        log.warning(
            "alert %s on %r: %s",
            kind,
            subject,
            raised[kind, subject],
            extra={"alert": kind, "subject": subject},
        )
    for kind, subject in before.keys() - raised.keys():
        log.info("alert %s on %r is over", kind, subject, extra={"alert": kind, "subject": subject})


def subjects_of(service: Service, kind: str) -> set[str]:
    """Return what the alerts of a kind are on, so that a job which starts afresh does not end them unchecked."""
    with service.database.snapshot() as connection:
        return set(connection.scalars(select(t.alerts.c.subject).where(t.alerts.c.kind == kind)))


def current(service: Service, limit: int = 1000, kinds: Collection[str] | None = None) -> list[Alert]:
    """Return the current alerts, of every kind or of those given, oldest first."""
    column = t.alerts.c
    with service.database.snapshot() as connection:
        found = connection.execute(
            select(t.alerts)
            .where(*(() if kinds is None else (column.kind.in_(kinds),)))
            .order_by(column.since, column.kind, column.subject)
            .limit(limit)
        )
        return [
            {"kind": row.kind, "subject": row.subject, "since": to_iso(row.since), "message": row.message}
            for row in found
        ]
