"""The job that keeps one destination told."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from datetime import time as time_of_day

from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.interface import Stopping
from controller.connectors.notifications.alert_message import alert_message
from controller.connectors.notifications.destinations import NAME_PREFIX, Destination, destinations
from controller.connectors.notifications.pacing import Pacing
from controller.connectors.notifications.sending import Message, read_url, send
from controller.connectors.notifications.summary_message import summary_message
from controller.errors import BookctlError, Unavailable
from controller.inventory.model.units import DAY, SECOND, Instant, to_datetime, to_instant
from controller.service.core import Service
from controller.service.operations.alert_changes import AlertChange, AlertListener
from controller.store.queries import leases
from controller.store.queries.connector_records import Records

ALERT = "notify"
_FIRST_WAIT = 2 * SECOND
_LONGEST_WAIT = 300 * SECOND


class _Sent(Struct):
    """What is stored for a destination, besides the alerts that it knows of."""

    pacing: Pacing
    summary_of: date | None = None
    problem: str | None = None
    """Why the last try failed. It is stored so that a takeover does not end the job's alert and begin it again."""


_SENT = Records("notifications", _Sent)


@dataclass
class SendingRetry:
    """The back-off of one destination. It outlasts a failed poll but not the daemon, so each start has a try."""

    failed_at: Instant = 0
    wait: int = 0

    def is_due(self, now: Instant) -> bool:
        return not 0 <= now - self.failed_at < self.wait

    def note(self, is_sent: bool, now: Instant) -> None:
        self.failed_at = now
        self.wait = 0 if is_sent else min(max(2 * self.wait, _FIRST_WAIT), _LONGEST_WAIT)


class Notifier:
    def __init__(
        self, service: Service, destination: Destination, retry: SendingRetry, stopping: Stopping
    ) -> None:
        self._service, self._destination, self._retry, self._stopping = service, destination, retry, stopping
        self._listener = AlertListener(service, destination.name)
        read_url(destination)
        with service.database.snapshot() as connection:
            self._sent = _SENT.get(connection, [destination.name]).get(destination.name) or _Sent(Pacing())

    def poll(self) -> bool:
        """Send what is due, and return whether nothing waits. It raises for as long as the destination is failing."""
        changes, now = self._changes_to_tell(), self._service.clock()
        if changes and self._retry.is_due(now) and self._sent.pacing.is_time_for(changes, now):
            pacing = self._sent.pacing.after(changes, now)
            message = alert_message(self._service, changes, pacing.is_flapping)
            if self._deliver(message, replace(self._sent, pacing=pacing), changes):
                changes = []
        if (day := self._summary_due(now)) and self._retry.is_due(self._service.clock()):
            self._deliver(summary_message(self._service), replace(self._sent, summary_of=day))
        if self._sent.problem:
            raise BookctlError(self._sent.problem)
        return not changes

    def _changes_to_tell(self) -> list[AlertChange]:
        own, others = list[AlertChange](), list[AlertChange]()
        for change in self._listener.untold():
            # A destination would hear of its own failure only when that was over.
            (own if (change.kind, change.subject) == (ALERT, self._destination.name) else others).append(
                change
            )
        to_tell, to_skip = self._sent.pacing.sift(others, self._service.clock())
        if own or to_skip:
            self._service.transact(lambda connection: self._listener.mark_told(connection, own + to_skip))
        return to_tell

    def _summary_due(self, now: Instant) -> date | None:
        """Return today if its summary is due. A time that the clocks skip comes an hour later, and none comes twice."""
        at, zone = self._service.settings.alerts.summary_at, self._service.zone
        today = to_datetime(now).astimezone(zone).date()
        if not at or self._sent.summary_of == today:
            return None
        return (
            today if now >= to_instant(datetime.combine(today, time_of_day.fromisoformat(at)), zone) else None
        )

    def _deliver(self, message: Message, once_sent: _Sent, changes: Sequence[AlertChange] = ()) -> bool:
        # This raises if the lease is lost or the database is away, when a message could not be recorded as sent.
        self._store(self._sent, ())
        is_sent, problem = send(self._destination, message, self._stopping)
        self._retry.note(is_sent, self._service.clock())
        sent = replace(once_sent if is_sent else self._sent, problem=problem)
        while True:
            try:
                self._store(sent, changes if is_sent else ())
                return is_sent
            except Unavailable:
                # Giving up now would have the message sent again.
                if self._stopping():
                    raise
                time.sleep(0.5)

    def _store(self, sent: _Sent, told: Sequence[AlertChange]) -> None:
        def store(connection: Connection) -> None:
            _SENT.put(connection, {self._destination.name: sent})
            self._listener.mark_told(connection, told)

        self._service.transact(store)
        self._sent = sent


def forget_removed(service: Service) -> None:
    """Delete what is stored for each destination that no daemon has had in its settings for a week."""
    listed, long_ago = {each.name for each in destinations(service.settings)}, service.clock() - 7 * DAY

    def forget(connection: Connection) -> None:
        for name, lease in leases.holders(connection).items():
            if name.startswith(NAME_PREFIX) and name not in listed and lease.expires_at < long_ago:
                AlertListener(service, name).forget(connection)
                _SENT.delete(connection, [name])
                leases.remove(connection, name)

    service.transact(forget)
