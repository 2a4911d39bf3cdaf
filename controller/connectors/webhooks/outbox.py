"""What waits to be sent, which all receivers share, and each receiver's place in it.

There are two queues. One has the latest row of each date, which moves to the back when it changes. The other has
bookings and alerts. A position in either is a time, raised where needed to put it after the one before.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import Raw, Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from controller.inventory.model.units import SECOND, Instant
from controller.schemas.requests.webhooks import RATES_CHANGED, WebhookSettings
from controller.settings import Settings
from controller.store.queries.connector_records import Record, Records

COLLECTOR_JOB = "webhooks"
SENDER_PREFIX = "webhook:"
FAILING_ALERT, DROPPED_ALERT = "webhook", "webhook_dropped"
PAGE = 250
FIRST_REPEAT, LAST_REPEAT = 15 * SECOND, 480 * SECOND


class QueuedRate(Struct, frozen=True, omit_defaults=True):
    row: dict[str, Any]
    is_last: bool = False
    """The date has departed or was removed, and the row closes it."""


class QueuedEvent(Struct, frozen=True, omit_defaults=True):
    type: str
    at: Instant
    data: Raw
    not_for: str | None = None
    """The job of a receiver that is not to be sent it."""


class OutboxState(Struct, frozen=True, omit_defaults=True):
    seq: int | None = None
    """The last journal entry that was looked at, or None while no receiver takes bookings."""
    last_event: int = 0
    last_rate: int = 0
    has_rates: bool = False
    """Whether the queue of rates is complete and is being kept up."""


class Attempt(Struct, frozen=True):
    """The message that is being tried. It is stored first, so that every daemon gives it the same timestamp."""

    is_rates: bool
    through: int
    digest: str
    timestamp: Instant


class Unanswered(Struct, frozen=True):
    """A try of rates that the receiver may yet apply, on top of newer rows. So those rows are sent again."""

    sent_at: Instant
    last_rate: int
    """The end of the queue when the try's rows were read. Any row that replaces one of them comes after it."""
    wait: int = FIRST_REPEAT
    """From `sent_at` to the next repeat. It doubles up to LAST_REPEAT."""


class Place(Struct, frozen=True, omit_defaults=True):
    """How far one receiver has got."""

    since: Instant
    """It is told of nothing that ended or happened before this."""
    url_digest: str
    types: tuple[str, ...]
    rates_after: int = 0
    events_after: int = 0
    events_first: bool = False
    """The queues take turns, so that neither a busy date nor a long line of bookings holds up the other."""
    attempt: Attempt | None = None
    last_timestamp: Instant = 0
    delivered_at: Instant | None = None
    failing_since: Instant | None = None
    next_try_at: Instant | None = None
    error: str | None = None
    unanswered: tuple[Unanswered, ...] = ()
    job: str = ""

    def takes(self, event: QueuedEvent) -> bool:
        return event.type in self.types and event.at >= self.since and event.not_for != self.job

    def with_repeats_due(self, now: Instant) -> "Place":
        rates_after, left = self.rates_after, []
        for each in self.unanswered:
            if now < each.sent_at + each.wait:
                left.append(each)
                continue
            rates_after = min(rates_after, each.last_rate)
            if now < each.sent_at + LAST_REPEAT:
                left.append(replace(each, wait=min(2 * (now - each.sent_at), LAST_REPEAT)))
        return replace(self, rates_after=rates_after, unanswered=tuple(left))

    def with_all_rates_due(self) -> "Place":
        """A booking that is being tried keeps its attempt, and so its `webhook-id`."""
        attempt = None if self.attempt and self.attempt.is_rates else self.attempt
        return replace(self, rates_after=0, events_first=False, attempt=attempt, next_try_at=None)


class Loss(Struct, frozen=True):
    """What one receiver will never be sent."""

    at: Instant = 0
    dropped: int = 0
    archived: int = 0


RATES = Records("webhooks:rates", QueuedRate)
EVENTS = Records("webhooks:events", QueuedEvent)
PLACES = Records("webhooks:places", Place)
LOSSES = Records("webhooks:losses", Loss)
STATE = Records("webhooks:state", OutboxState)


def types_sent(webhook: WebhookSettings, settings: Settings) -> tuple[str, ...]:
    """Rates drive a selling system, so shadow mode holds them back."""
    return tuple(each for each in webhook.types if not (settings.shadow and each == RATES_CHANGED))


def read_state(connection: Connection) -> OutboxState:
    return STATE.get(connection, ["state"]).get("state", OutboxState())


def update_state(connection: Connection, **changes: Any) -> None:
    STATE.put(connection, {"state": replace(read_state(connection), **changes)})


def read_places(connection: Connection) -> dict[str, Place]:
    return {record.id: record.value for record in PLACES.in_order(connection)}


def add_rates(connection: Connection, rates: Iterable[QueuedRate], now: Instant) -> int:
    """Put rows at the back of their queue, in place of their dates' older rows. Return the last position."""
    last, records = read_state(connection).last_rate, []
    for rate in rates:
        last = max(last + 1, now)
        records.append(Record(rate.row["resource"], last, rate))
    RATES.put_each(connection, records)
    update_state(connection, last_rate=last)
    return last


def add_events(connection: Connection, events: Iterable[QueuedEvent], **state: Any) -> None:
    last, records = read_state(connection).last_event, []
    for event in events:
        last = max(last + 1, event.at)
        records.append(Record(str(last), last, event))
    EVENTS.put_each(connection, records)
    update_state(connection, last_event=last, **state)


def add_loss(connection: Connection, name: str, now: Instant, *, dropped: int = 0, archived: int = 0) -> None:
    before = LOSSES.get(connection, [name]).get(name, Loss())
    LOSSES.put(connection, {name: Loss(now, before.dropped + dropped, before.archived + archived)})


def waiting_rates(connection: Connection, place: Place) -> Iterator[Record[QueuedRate]]:
    after = place.rates_after
    while page := RATES.in_order(connection, PAGE, after):
        yield from (each for each in page if not each.value.is_last or each.position >= place.since)
        after = page[-1].position


def waiting_events(connection: Connection, place: Place) -> Iterator[Record[QueuedEvent]]:
    # A sender wants only the first, which is usually the very next.
    after, size = place.events_after, 1
    while page := EVENTS.in_order(connection, size, after):
        yield from (each for each in page if place.takes(each.value))
        after, size = page[-1].position, PAGE
