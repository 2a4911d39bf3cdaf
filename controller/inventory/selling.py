"""Decisions on bookings and cancellations."""

from msgspec.structs import replace

from controller.errors import InvalidInput, unknown
from controller.inventory import availability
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

    legs = []
    for resource_id in request.resources:
        resource = ledger.resources.get(resource_id)
        if resource is None:
            raise unknown("resource", resource_id)
        legs.append((resource, _requested_rank(resource.definition, request)))
    fares = [resource.definition.classes[rank].fare for resource, rank in legs]
    price = sum(fares) if request.price is None else request.price

    refusal, available = None, []
    for (resource, rank), fare in zip(legs, fares, strict=True):
        room = availability.within_limits(resource, now)[rank] if resource.on_sale(now) else None
        share = price * fare // sum(fares) if any(fares) else price // len(legs)
        before = 0 if room is None else availability.sellable_at(resource, rank, share, room, now)
        if room is None or before < request.quantity:
            refusal = refusal or _refusal(resource, rank, request.quantity, room, now)
            available.append((before, before))
        elif resource.limits.table:
            available.append(
                (before, availability.sellable_at(resource, rank, share, room, now, request.quantity))
            )
        else:
            available.append((before, before - request.quantity))

    name = legs[0][0].definition.classes[legs[0][1]].name
    left = min(before if refusal else after for before, after in available)
    booking = Booking(request, now, name, price, left, refusal)
    return booking, [Requested(now, booking)]


def _requested_rank(definition: Definition, request: Book) -> int:
    name, classes = request.fare_class, definition.classes
    if name is None and len(classes) == 1:
        return 0
    if name is None and classes and request.price is not None:
        # The dearest class that the price reaches, or failing that the cheapest.
        by_fare = sorted(range(len(classes)), key=lambda rank: -classes[rank].fare)
        return next((rank for rank in by_fare if classes[rank].fare <= request.price), by_fare[-1])
    rank = None if name is None else definition.rank(name)
    if rank is None:
        problem = "needs a class or a price" if name is None else f"has no class {name!r}"
        known = ", ".join(definition.names) or "none"
        raise InvalidInput(f"resource {definition.id!r} {problem}; it has {known}", reason="unknown_class")
    return rank


def _refusal(resource: Resource, rank: int, quantity: int, room: int | None, now: Instant) -> str:
    if room is None:
        return "departed" if resource.has_departed(now) else "not_on_sale"
    if reason := availability.closure(resource, rank, now):
        return reason
    if quantity > resource.left:
        return "sold_out"
    return "limit_reached" if quantity > room else "below_bid_price"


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
            kept_closed[resource_id] = _kept_closed(resource, booking.fare_class, units, now)
    return cancellation, [
        Released(now, cancellation, booking.request.resources, booking.fare_class, kept_closed)
    ]


def _kept_closed(resource: Resource, fare_class: str, units: int, now: Instant) -> tuple[str, ...]:
    """The classes that a cancellation would otherwise reopen, and those already kept closed.

    One that stays at its limit needs no mark, and a `close` override must not outlast its lifting.
    """
    before = replace(resource, overrides=tuple(o for o in resource.overrides if o.action != "close"))
    by_class = resource.sales.by_class | {fare_class: resource.sales.by_class[fare_class] - units}
    after = availability.available(replace(before, sales=replace(before.sales, by_class=by_class)), now)
    changes = zip(resource.definition.names, availability.available(before, now), after, strict=True)
    # Under bid prices, time alone can reopen a class.
    timed, marked = resource.table is not None and resource.table.is_timed, resource.sales.kept_closed
    return tuple(name for name, had, has in changes if name in marked or (not had and (has or timed)))
