"""The job that fills the outbox. It works out each rate once, however many receivers there are."""

from collections.abc import Mapping
from functools import partial

from msgspec import Raw, json
from sqlalchemy import Connection

from controller.connectors.interface import Poll, Stopping
from controller.connectors.webhooks import outbox, retention
from controller.connectors.webhooks.bookings import queue_bookings
from controller.connectors.webhooks.outbox import QueuedEvent, QueuedRate
from controller.inventory.model.units import SECOND, Instant, to_iso
from controller.schemas.requests.webhooks import ALERT_TYPES, BOOKING_TYPES, RATES_CHANGED
from controller.schemas.responses import RateRow
from controller.service.core import Service
from controller.service.operations.alert_changes import AlertChange, AlertListener
from controller.service.rates.rate_watcher import RateWatcher
from controller.store.db import bulk
from controller.store.queries import inventory, leases
from controller.store.queries.journal import last_entry_before

LONGEST_PAUSE = 300 * SECOND
_TRIM_EVERY = 60 * SECOND


def is_collecting(connection: Connection, now: Instant) -> bool:
    """Whether the outbox was up to date within the last few minutes, by any daemon's work."""
    caught_up_at = leases.caught_up_at(connection, outbox.COLLECTOR_JOB)
    return caught_up_at is not None and now - caught_up_at < LONGEST_PAUSE


class Collector:
    """One lasts as long as its daemon, through failures and changes of lease."""

    def __init__(self, started: Instant) -> None:
        """If no receiver has taken bookings before, those from the time `started` are collected."""
        self._started = started
        self._last_rate = 0
        self._queues_all = False
        """Whether rows that seem unchanged are queued too, until the first round over every date has ended."""

    def begin(self, service: Service, stopping: Stopping) -> Poll:
        self._service, self._stopping = service, stopping
        settings = service.settings
        self._types = {kind for each in settings.webhooks for kind in outbox.types_sent(each, settings)}
        self._watcher = RateWatcher(service) if RATES_CHANGED in self._types else None
        self._listener = AlertListener(service, outbox.COLLECTOR_JOB)
        self._trimmed_at = 0
        with service.database.snapshot() as connection:
            state = outbox.read_state(connection)
            # A database that was restored from a backup looks like one that no daemon has run on since. One that
            # lost commits in a failover has gone backwards. Either way, receivers may hold rates that it never saw.
            self._queues_all |= (
                not is_collecting(connection, service.clock()) or state.last_rate < self._last_rate
            )
            records = outbox.RATES.in_order(connection) if self._watcher else []
            self._queued = {each.id: each.value for each in records if not each.value.is_last}
            self._removed = self._queued.keys() - inventory.existing_ids(connection, set(self._queued))
            seq = state.seq
            if seq is None and not self._types.isdisjoint(BOOKING_TYPES):
                seq = last_entry_before(connection, self._started)
        self._has_rates = state.has_rates and self._watcher is not None
        if self._has_rates != state.has_rates:
            service.transact(partial(outbox.update_state, has_rates=False))
        if seq != state.seq:
            service.transact(partial(outbox.update_state, seq=seq))
        return self._poll

    def _poll(self) -> bool:
        service = self._service
        if not self._types.isdisjoint(BOOKING_TYPES):
            queue_bookings(service, self._stopping)
        if not self._types.isdisjoint(ALERT_TYPES):
            self._queue_alerts()
        caught_up = self._watcher is None or self._follow_rates(self._watcher)
        if service.clock() - self._trimmed_at > _TRIM_EVERY:
            retention.trim(service, self._stopping)
            self._trimmed_at = service.clock()
        retention.report_losses(service)
        return caught_up and not self._stopping()

    def _follow_rates(self, watcher: RateWatcher) -> bool:
        self._queue_rates(dict.fromkeys(sorted(self._removed)))
        self._removed = set()
        for rows, _, _ in watcher.changes():
            self._queue_rates(rows)
            if self._stopping():
                return False
        if watcher.caught_up:
            self._queues_all = False
            if not self._has_rates:
                self._service.transact(partial(outbox.update_state, has_rates=True))
                self._has_rates = True
        return watcher.caught_up

    def _queue_rates(self, rows: Mapping[str, RateRow | None]) -> None:
        changed = []
        for key, row in sorted(rows.items()):
            before = self._queued.get(key)
            if row is None:
                changed += [_closing(before)] if before else []
            elif self._queues_all or before is None or before.row != row:
                changed.append(QueuedRate(dict(row)))
        if not changed:
            return
        self._last_rate = self._service.transact(
            partial(outbox.add_rates, rates=changed, now=self._service.clock())
        )
        for rate in changed:
            if rate.is_last:
                del self._queued[rate.row["resource"]]
            else:
                self._queued[rate.row["resource"]] = rate

    def _queue_alerts(self) -> None:
        for chunk in bulk.chunks(self._listener.untold()):
            self._service.transact(partial(self._store_alerts, changes=list(chunk)))

    def _store_alerts(self, connection: Connection, changes: list[AlertChange]) -> None:
        outbox.add_events(connection, [_alert_event(each, self._service.clock()) for each in changes])
        self._listener.mark_told(connection, changes)


def _closing(last: QueuedRate) -> QueuedRate:
    """The row of a date that has left the calendar, which tells a selling system that nothing is left."""
    stays = last.row["open_stays"]
    nothing = {"price": None, "bid_price": None, "available": 0, "min_stay": None}
    return QueuedRate(last.row | nothing | {"open_stays": stays and "0" * len(stays)}, is_last=True)


def _alert_event(change: AlertChange, now: Instant) -> QueuedEvent:
    data = {
        "id": change.id,
        "kind": change.kind,
        "subject": change.subject,
        "since": to_iso(change.since),
        "message": change.message,
        "time": to_iso(change.at),
    }
    # A slow receiver that was told of its own failures could fail on those messages in turn, for ever.
    not_for = change.subject if change.kind == outbox.FAILING_ALERT else None
    return QueuedEvent(
        "alert.ended" if change.has_ended else "alert.began", now, Raw(json.encode(data)), not_for
    )
