"""The job that sends the outbox to one receiver, a message at a time."""

import hashlib
import time
from collections.abc import Callable
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from msgspec import json
from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.interface import Poll, Stopping
from controller.connectors.webhooks import outbox
from controller.connectors.webhooks.collector import is_collecting
from controller.connectors.webhooks.outbox import PLACES, Attempt, Place, Unanswered
from controller.errors import Unavailable
from controller.inventory.model.units import SECOND, Instant
from controller.schemas.addresses import url_digest
from controller.schemas.requests.webhooks import RATES_CHANGED, WebhookSettings
from controller.service.core import Service

if TYPE_CHECKING:
    from controller.connectors.webhooks.transport import Endpoint, Reply

FIRST_WAIT, LONGEST_WAIT = SECOND, 300 * SECOND
ALERT_AFTER = 5 * SECOND
"""A receiver that recovers sooner than this raises no alert."""
MOST_RATE_BYTES = 60_000
_TURN_SECONDS = 5


class _Outgoing(NamedTuple):
    type: str
    data: bytes
    through: int
    """The position of the last record in it."""
    is_full: bool = False
    """Whether there may be more rates than it had room for."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.data).hexdigest()[:32]

    def is_retry_of(self, attempt: Attempt | None) -> bool:
        return attempt is not None and (attempt.through, attempt.digest) == (self.through, self.digest)


class Sender:
    """One lasts as long as its daemon, through failures and changes of lease."""

    def __init__(self, webhook: WebhookSettings, started: Instant) -> None:
        """A receiver that is new is told of bookings from the time `started`."""
        self._webhook, self._started = webhook, started
        self._wait = 0
        """The back-off after this daemon's last try. It is 0 at a start, so the first try is made at once."""

    def begin(self, service: Service, stopping: Stopping) -> Poll:
        self._service, self._stopping = service, stopping
        self._sends_rates = RATES_CHANGED in outbox.types_sent(self._webhook, service.settings)
        return self._poll

    @cached_property
    def _endpoint(self) -> "Endpoint":
        from controller.connectors.webhooks.transport import Endpoint

        return Endpoint(self._webhook)

    def _poll(self) -> bool:
        deadline = time.monotonic() + _TURN_SECONDS
        while True:
            place, is_done = self._step()
            if is_done is not None or self._stopping() or time.monotonic() > deadline:
                break
        if place.failing_since is not None and self._service.clock() - place.failing_since >= ALERT_AFTER:
            raise Unavailable(f"{self._webhook.origin} {place.error}")
        return bool(is_done)

    def _step(self) -> tuple[Place, bool | None]:
        """Try the next message. Beside the place, return None to go on, or else whether nothing is left."""
        service, name = self._service, self._webhook.id
        with service.database.snapshot() as connection:
            stored, state = PLACES.get(connection, [name]).get(name), outbox.read_state(connection)
            now = service.clock()
            place = self._as_configured(stored).with_repeats_due(now)
            # Rates that were queued before a long pause may be far out of date, so they wait for the collector.
            is_ready = is_collecting(connection, now) and (state.has_rates or not self._sends_rates)
            may_try = is_ready and not (self._wait and 0 < (place.next_try_at or 0) - now <= LONGEST_WAIT)
            message = self._next_message(connection, place) if may_try else None
        if place != stored:
            return self._update(lambda latest: latest.with_repeats_due(now)), None
        if not may_try:
            return place, False
        if message is None:
            self._wait = 0
            # Events of other types are passed over for good, so that no later poll reads them again.
            idle = replace(_without_failure(place), events_after=max(place.events_after, state.last_event))
            return (place if idle == place else self._replace(place, idle)), True
        trying = _about_to_try(place, message, now, state.last_rate)
        if trying != place and (place := self._replace(place, trying)) != trying:
            return place, None
        return self._try(message, place), None

    def _as_configured(self, place: Place | None) -> Place:
        webhook, digest = self._webhook, url_digest(self._webhook.url)
        place = place or Place(self._started, digest, webhook.types)
        if place.url_digest != digest:  # Another system may be at the new address.
            place = replace(place.with_all_rates_due(), url_digest=digest)
        if RATES_CHANGED in webhook.types and RATES_CHANGED not in place.types:
            place = place.with_all_rates_due()
        # A clock that was far ahead at the start must not hide every booking until that time comes.
        since = min(place.since, self._service.clock())
        return replace(place, types=webhook.types, since=since, job=outbox.SENDER_PREFIX + webhook.id)

    def _next_message(self, connection: Connection, place: Place) -> _Outgoing | None:
        attempt = place.attempt
        if attempt and attempt.is_rates:
            again = self._rates(connection, place, attempt.through)
            if again and again.is_retry_of(attempt):
                return again
        if (not attempt.is_rates) if attempt else place.events_first:
            return self._event(connection, place) or self._rates(connection, place)
        return self._rates(connection, place) or self._event(connection, place)

    def _rates(self, connection: Connection, place: Place, through: int | None = None) -> _Outgoing | None:
        if not self._sends_rates:
            return None
        waiting = list(islice(outbox.waiting_rates(connection, place), outbox.PAGE))
        rows, size = [], 0
        for record in waiting:
            size += len(json.encode(record.value.row)) + 1
            if size > MOST_RATE_BYTES or record.position > (through or record.position):
                break
            rows.append(record.value.row)
        if not rows:
            return None
        is_full = size > MOST_RATE_BYTES or len(rows) == outbox.PAGE
        return _Outgoing(
            RATES_CHANGED, json.encode({"rates": rows}), waiting[len(rows) - 1].position, is_full
        )

    def _event(self, connection: Connection, place: Place) -> _Outgoing | None:
        first = next(outbox.waiting_events(connection, place), None)
        return first and _Outgoing(first.value.type, bytes(first.value.data), first.position)

    def _try(self, message: _Outgoing, place: Place) -> Place:
        from controller.connectors.webhooks.transport import message_body

        assert place.attempt is not None
        began = self._service.clock()
        reply = self._endpoint.post(
            message_body(message.type, place.attempt.timestamp, message.data), self._stopping
        )
        if reply is None:
            return place
        is_settled = message.type == RATES_CHANGED and not reply.may_be_applied_later
        unanswered = place.unanswered[:-1] if is_settled else place.unanswered
        if reply.error:
            return self._back_off(reply, began, unanswered)
        self._wait = 0

        def delivered(latest: Place) -> Place:
            after = replace(
                _without_failure(latest), delivered_at=self._service.clock(), unanswered=unanswered
            )
            if latest.attempt != place.attempt:  # A resend has moved the place meanwhile.
                return after
            if message.type == RATES_CHANGED:
                return replace(after, rates_after=message.through, events_first=not message.is_full)
            return replace(after, events_after=message.through, events_first=False)

        return self._update(delivered)

    def _back_off(self, reply: "Reply", began: Instant, unanswered: tuple[Unanswered, ...]) -> Place:
        self._wait = min(max(2 * self._wait, FIRST_WAIT, reply.retry_after * SECOND), LONGEST_WAIT)
        next_try_at = self._service.clock() + self._wait
        return self._update(
            lambda place: replace(
                place,
                failing_since=place.failing_since or began,
                next_try_at=next_try_at,
                error=reply.error,
                unanswered=unanswered,
            )
        )

    def _replace(self, before: Place, after: Place) -> Place:
        """Store a new place, unless a resend has changed the old one since it was read."""
        return self._update(lambda latest: after if latest == before else latest)

    def _update(self, change: Callable[[Place], Place]) -> Place:
        name = self._webhook.id

        def store(connection: Connection) -> Place:
            place = change(self._as_configured(PLACES.get(connection, [name]).get(name)))
            PLACES.put(connection, {name: place})
            return place

        return self._service.transact(store)


def _about_to_try(place: Place, message: _Outgoing, now: Instant, last_rate: int) -> Place:
    """What is stored before a try, since the daemon may not live to see its end."""
    is_rates = message.type == RATES_CHANGED
    if not message.is_retry_of(place.attempt):
        timestamp = max(now, place.last_timestamp + 1)
        attempt = Attempt(is_rates, message.through, message.digest, timestamp)
        place = replace(place, attempt=attempt, last_timestamp=timestamp)
    return replace(place, unanswered=(*place.unanswered, Unanswered(now, last_rate))) if is_rates else place


def _without_failure(place: Place) -> Place:
    return replace(place, attempt=None, failing_since=None, next_try_at=None, error=None)
