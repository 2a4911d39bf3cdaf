"""Decisions on bookings and cancellations."""

from controller.errors import InvalidInput, unknown
from controller.inventory.commands import Book, Booking, Cancel, Cancellation
from controller.inventory.definition import Definition
from controller.inventory.events import Event, Released, Requested
from controller.inventory.ledger import Ledger
from controller.inventory.resource import Resource
from controller.inventory.units import Instant


def book(ledger: Ledger, request: Book, now: Instant) -> tuple[Booking, list[Event]]:
    if first := ledger.bookings.get(request.id):
        if first.request != request:
            raise InvalidInput(f"id {request.id!r} was used for a different request", reason="id_reused")
        return first, []

    fares, tightest = 0, None
    for resource_id in request.resources:
        resource = ledger.resources.get(resource_id)
        if resource is None:
            raise unknown("resource", resource_id)
        rank = _requested_rank(resource.definition, request.fare_class)
        fares += resource.definition.classes[rank].fare
        available = resource.available(now)[rank]
        if tightest is None or available < tightest[0]:
            tightest = available, resource, rank
    assert tightest is not None
    available, resource, rank = tightest

    name = resource.definition.classes[rank].name
    price = fares if request.price is None else request.price
    if request.quantity <= available:
        booking = Booking(request, now, name, price, available - request.quantity)
    else:
        booking = Booking(
            request, now, name, price, available, _refusal(resource, rank, request.quantity, now)
        )
    return booking, [Requested(now, booking)]


def _requested_rank(definition: Definition, name: str | None) -> int:
    if name is None and len(definition.classes) == 1:
        return 0
    rank = None if name is None else definition.rank(name)
    if rank is None:
        problem = "needs a class" if name is None else f"has no class {name!r}"
        classes = ", ".join(definition.names) or "none"
        raise InvalidInput(f"resource {definition.id!r} {problem}; it has {classes}", reason="unknown_class")
    return rank


def _refusal(resource: Resource, rank: int, quantity: int, now: Instant) -> str:
    if not resource.on_sale(now):
        return "departed" if resource.has_departed(now) else "not_on_sale"
    return resource.closure(rank, now) or ("sold_out" if quantity > resource.left else "limit_reached")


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
    for resource_id in booking.request.resources:
        resource = ledger.resources[resource_id]
        if units and resource.definition.cancellation == "irreversible" and resource.on_sale(now):
            availability = zip(resource.definition.names, resource.available(now), strict=True)
            kept = resource.sales.kept_closed
            kept_closed[resource_id] = tuple(name for name, left in availability if not left or name in kept)
    return cancellation, [
        Released(now, cancellation, booking.request.resources, booking.fare_class, kept_closed)
    ]
