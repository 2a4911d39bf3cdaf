"""Copies the journal's entries about bookings to the outbox, where archiving cannot reach them."""

from collections.abc import Sequence
from functools import partial

from msgspec import Raw, json
from sqlalchemy import Connection

from controller.connectors.interface import Stopping
from controller.connectors.webhooks import outbox
from controller.connectors.webhooks.outbox import QueuedEvent
from controller.inventory import events
from controller.inventory.model.units import Instant
from controller.schemas.journal import event_document
from controller.schemas.requests.webhooks import BOOKING_TYPES
from controller.service.core import Service
from controller.store.queries import leases
from controller.store.queries.journal import count_entries, journal_length, read_journal

_KINDS = ("book", "confirm", "change", "cancel", "no_show", "hold_expired")


def queue_bookings(service: Service, stopping: Stopping = lambda: False) -> None:
    """Copy what the journal holds now. A command may call it beside a daemon, and with any settings."""
    with service.database.snapshot() as connection:
        end = journal_length(connection)
    while not stopping():
        with service.database.snapshot() as connection:
            after = outbox.read_state(connection).seq
            if after is None or after >= end:
                return
            through = min(end, after + outbox.PAGE)
            entries = read_journal(connection, after=after, through=through, limit=outbox.PAGE, kinds=_KINDS)
            archived = through - after - count_entries(connection, after, through)
        queued = [_queued(*entry) for entry in entries]
        service.transact(
            partial(
                _store, queued=queued, after=after, through=through, archived=archived, now=service.clock()
            )
        )


def _store(
    connection: Connection,
    queued: Sequence[QueuedEvent],
    after: int,
    through: int,
    archived: int,
    now: Instant,
) -> None:
    leases.lock(connection, outbox.COLLECTOR_JOB)
    if outbox.read_state(connection).seq != after:
        return  # Another process has copied them meanwhile.
    outbox.add_events(connection, queued, seq=through)
    for name, place in outbox.read_places(connection).items() if archived else ():
        if not set(place.types).isdisjoint(BOOKING_TYPES):
            outbox.add_loss(connection, name, now, archived=archived)


def _queued(seq: int, event: events.JournalEvent) -> QueuedEvent:
    entry = event_document(seq, event)
    data = {"resource": entry["resource"]} | entry["data"]
    data |= {"seq": seq, "time": entry["time"], "booking": entry["booking"]}
    return QueuedEvent(_type_of(event), event.at, Raw(json.encode(data)))


def _type_of(event: events.JournalEvent) -> str:
    match event:
        case events.Requested() if event.booking.refusal:
            return "booking.refused"
        case events.Requested():
            return "booking.created" if event.booking.expires_at is None else "booking.held"
        case events.BookingChanged():
            return "booking.changed" if event.after else "booking.change_refused"
        case events.Released():
            return "booking.no_show" if event.cancellation.request.no_show else "booking.cancelled"
        case events.Confirmed():
            return "booking.confirmed"
    assert isinstance(event, events.HoldExpired)
    return "booking.expired"
