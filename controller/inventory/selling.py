"""Decisions on bookings and cancellations."""

from msgspec.structs import replace

from controller.errors import InvalidInput, unknown
from controller.inventory import availability, trips
from controller.inventory.commands import Book, Booking, Cancel, Cancellation
from controller.inventory.events import Event, Released, Requested
from controller.inventory.ledger import Ledger
from controller.inventory.resource import Resource
from controller.inventory.units import Instant


def book(ledger: Ledger, request: Book, now: Instant) -> tuple[Booking, list[Event]]:
    if first := ledger.bookings.get(request.id):
        if first.request != request:
            raise InvalidInput(f"id {request.id!r} was used for a different request", reason="id_reused")
        return first, []

    terms = _terms(ledger, request, now)
    refusal = None if request.is_fact else terms.refusal(request.quantity)
    several = request.product is not None or len(terms.legs) > 1
    tallies = tuple([leg.tally for leg in terms.legs])
    booking = Booking(
        request,
        now,
        terms.fare_class,
        terms.price,
        terms.available(0 if refusal else request.quantity),
        refusal[0] if refusal else None,
        refused_by=refusal[1].resource.id if refusal and several else None,
        product_legs=tuple([leg.resource.id for leg in terms.legs]) if request.product else (),
        tallies=tallies if not refusal and any(tallies) else (),
    )
    return booking, [Requested(now, booking)]


def _terms(ledger: Ledger, request: Book, now: Instant) -> trips.Terms:
    try:
        return trips.terms(ledger, request, now)
    except InvalidInput as error:
        if not request.is_fact or error.reason != "unknown_class":
            raise
    # A fact takes its units even in a class that is not known here.
    return trips.terms(ledger, replace(request, fare_class=None, price=request.price or 0), now)


def cancel(ledger: Ledger, request: Cancel, now: Instant) -> tuple[Cancellation, list[Event]]:
    booking = ledger.bookings.get(request.booking)
    if booking is None:
        raise unknown("booking", request.booking)
    if request.id is not None and (first := ledger.cancellations.get((request.booking, request.id))):
        if first.request != request:
            raise InvalidInput(f"id {request.id!r} was used for a different cancellation", reason="id_reused")
        return first, []
    if booking.refusal:
        raise InvalidInput(f"booking {request.booking!r} was refused: it holds nothing", reason="not_booked")

    units = booking.remaining if request.quantity is None else request.quantity
    if units > booking.remaining:
        raise InvalidInput(
            f"booking {request.booking!r} holds {booking.remaining}, fewer than {units}",
            reason="exceeds_booking",
        )
    cancellation = Cancellation(request, units, booking.remaining - units)
    if not units and request.id is None:
        return cancellation, []

    kept_closed = {}
    for resource_id in booking.resources:
        resource = ledger.resources[resource_id]
        irreversible = resource.definition.cancellation == "irreversible" and resource.limits.dual is None
        if units and irreversible and resource.on_sale(now):
            kept_closed[resource_id] = _kept_closed(resource, booking, units, now)
    return cancellation, [Released(now, cancellation, booking.resources, booking.fare_class, kept_closed)]


def _kept_closed(resource: Resource, booking: Booking, units: int, now: Instant) -> tuple[str, ...]:
    """The classes that a cancellation would otherwise reopen, and those already kept closed.

    One that stays at its limit needs no mark, and a `close` override must not outlast its lifting.
    """
    before = replace(resource, overrides=tuple(o for o in resource.overrides if o.action != "close"))
    sales = before.sales.copy()
    sales.count(booking, booking.resources.index(resource.id), -units)
    after = availability.available(replace(before, sales=sales), now)
    changes = zip(resource.definition.names, availability.available(before, now), after, strict=True)
    # Under bid prices, time alone can reopen a class.
    timed, marked = resource.table is not None and resource.table.is_timed, resource.sales.kept_closed
    return tuple(name for name, had, has in changes if name in marked or (not had and (has or timed)))
