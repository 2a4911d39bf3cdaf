"""Cancellations and no-shows, of a whole booking or of some of its units."""

from controller.errors import InvalidInput, unknown
from controller.inventory.booking_log import less
from controller.inventory.commands import Cancel, Cancellation
from controller.inventory.events import Event, Released
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Booking
from controller.inventory.model.units import Instant
from controller.inventory.rules.sales.holds import has_expired
from controller.inventory.rules.sales.irreversible import classes_kept_closed, has_irreversible_leg


def cancel(ledger: Ledger, request: Cancel, now: Instant) -> tuple[Cancellation, list[Event]]:
    booking = ledger.bookings.get(request.booking)
    if booking is None:
        raise unknown("booking", request.booking)
    if request.id is not None and (first := ledger.cancellations.get((request.booking, request.id))):
        if not isinstance(first, Cancellation) or first.request != request:
            raise InvalidInput(f"id {request.id!r} was used for a different cancellation", reason="id_reused")
        return first, []
    if booking.refusal:
        raise InvalidInput(f"booking {request.booking!r} was refused: it holds nothing", reason="not_booked")
    if request.only_if_held and booking.expires_at is None:
        raise InvalidInput(f"booking {request.booking!r} is confirmed: cancel it instead", reason="confirmed")
    if booking.expires_at is not None and has_expired(ledger, booking, now):
        return Cancellation(request, 0, 0), []

    units = _units(booking, request)
    if not units and request.id is None and not request.is_fact:
        return Cancellation(request, 0, 0), []
    marks = {}
    if units and has_irreversible_leg(ledger, booking):
        marks = classes_kept_closed(ledger, booking, less(booking, units), now)
    event = released(request, booking, units, now, marks)
    return event.cancellation, [event]


def _units(booking: Booking, request: Cancel) -> int:
    """The units that a cancellation frees."""
    if request.quantity is None:
        return booking.remaining
    if request.is_fact:
        # The same cancellation may also have come over HTTP, so only what the feed's total adds is freed.
        reported, holds = booking.reported + request.quantity, booking.request.quantity - booking.reported
        if request.quantity <= holds:
            return min(max(0, reported - booking.cancelled - booking.no_shows), booking.remaining)
    elif request.quantity <= (holds := booking.remaining):
        return request.quantity
    raise InvalidInput(
        f"booking {request.booking!r} holds {holds}, fewer than {request.quantity}", reason="exceeds_booking"
    )


def released(
    request: Cancel,
    booking: Booking,
    units: int,
    now: Instant,
    marks: dict[str, tuple[str, ...]] | None = None,
) -> Released:
    return Released(
        now,
        Cancellation(request, units, booking.remaining - units),
        booking.resources,
        booking.fare_class,
        marks or {},
    )
