"""Reading, exporting and verifying the journal."""

from collections.abc import Iterator, Sequence
from typing import TextIO

from controller.documents.journal import event_document
from controller.documents.responses import EventPage, VerifyResult
from controller.errors import InvalidInput, suggestion
from controller.files import log
from controller.files.writing import write_rows
from controller.inventory import events
from controller.inventory.units import to_decimal, to_iso
from controller.service import reading
from controller.service.core import Progress, Service, no_progress
from controller.store import queries, verifying

_LOG_KINDS = ("book", "cancel", "no_show")
_EXPORT_PAGE = 5000


def history(
    service: Service,
    *,
    after: int | None,
    limit: int,
    resource: str | None = None,
    booking: str | None = None,
    kinds: Sequence[str] = (),
) -> EventPage:
    """The entries that follow `after`, or with None the latest; oldest first either way."""
    for kind in kinds:
        if kind not in events.KINDS:
            raise InvalidInput(
                f"event: {kind!r} is not one of {', '.join(events.KINDS)}{suggestion(kind, events.KINDS)}"
            )
    if resource is not None:
        reading.find_resource(service, resource)
    if booking is not None:
        # The journal is indexed by resource.
        filed_under = reading.find_booking(service, booking).resources[0]
        resource = resource or filed_under
    with service.database.snapshot() as connection:
        found = queries.journal(
            connection, after=after, limit=limit, resource=resource, booking=booking, kinds=kinds
        )
    return {
        "events": [event_document(*entry) for entry in found],
        "next": found[-1][0] if found else after or 0,
    }


def export_log(service: Service, file: TextIO, progress: Progress = no_progress) -> int:
    """Every request, refused ones too, and every cancellation and no-show. Returns the number of rows."""
    return write_rows(file, log.COLUMNS, _log_rows(service, progress))


def _log_rows(service: Service, progress: Progress) -> Iterator[tuple[object, ...]]:
    seq = latest = 0
    with service.database.snapshot() as connection:
        length = queries.journal_length(connection)
        while page := queries.journal(connection, after=seq, limit=_EXPORT_PAGE, kinds=_LOG_KINDS):
            for _, event in page:
                # A clock that stepped back must not put a cancellation before its booking.
                latest = max(latest, event.at)
                if isinstance(event, events.Requested):
                    booking = event.booking
                    request = booking.request
                    where = "+".join(booking.resources), booking.fare_class
                    yield (
                        to_iso(latest),
                        "book",
                        request.id,
                        *where,
                        request.quantity,
                        to_decimal(booking.price),
                        request.product,
                        request.segment,
                    )
                elif isinstance(event, events.Released) and (freed := event.cancellation.freed):
                    where = "+".join(event.resources), event.fare_class
                    yield (
                        to_iso(latest),
                        events.kind(event),
                        event.cancellation.request.booking,
                        *where,
                        freed,
                        None,
                        None,
                        None,
                    )
            seq = page[-1][0]
            progress(seq, length)


def verify(service: Service, progress: Progress = no_progress) -> VerifyResult:
    with service.database.snapshot() as connection:
        found = verifying.verify(connection, progress)
    return {
        "ok": not found.differences,
        "events": found.events,
        "resources": found.resources,
        "bookings": found.bookings,
        "differences": found.differences,
    }
