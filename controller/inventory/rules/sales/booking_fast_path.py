"""A quick answer to the commonest request: one class of one resource, under nothing but its booking limits.

It gives what `answers.answer` would give. It names the fields that it understands, and steps aside if any other
field of the request or the resource is not at its default. A field added later is therefore safe without a change here.
"""

from msgspec import Struct

from controller.inventory.controls import availability, nesting
from controller.inventory.known_fields import uses_only
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book, Booking
from controller.inventory.model.definition import PRICE, Definition, FareClass
from controller.inventory.model.resource import Resource, Sales
from controller.inventory.model.solution import Limits
from controller.inventory.model.units import Instant, Money

# Each list has the fields that this module reads, and those that affect only the optimiser or the reports.
_is_plain_request = uses_only(Book, "id resources fare_class quantity price segment")
_is_plain_class = uses_only(FareClass, "name fare cost limit curve forecast buy_up")
_is_plain_definition = uses_only(
    Definition,
    "id capacity departs_at series method method_given nesting cancellation rounding classes overbooking"
    " cancel_rate cancel_rates denied_cost max_denied_chance max_denied_share distance segments past_demands"
    " max_overbooking learned own_fields",
)
_is_plain_resource = uses_only(
    Resource, "definition revision sales limits solution due_at solved_at sold_since_solve solve_error"
)
_are_plain_limits = uses_only(Limits, "version nesting classes values capacity sellable")
_are_plain_sales = uses_only(
    Sales,
    "by_class units revenue cancelled no_shows refused counted by_name holds past_limit"
    " asked_before_forecast archived",
)


class _PlainClass(Struct, frozen=True, gc=False):
    """A class that only the limits can close."""

    rank: int
    fare: Money
    limit: int
    above: tuple[tuple[str, int | None], ...]
    """The name and limit of each higher class, nearest first."""


class _PlainControls(Struct, frozen=True, gc=False):
    """What follows from a definition and one set of limits, whatever has been sold."""

    limits: Limits
    sellable: int
    classes: dict[str | None, _PlainClass]


def _plain_controls(resource: Resource) -> _PlainControls:
    definition, limits = resource.definition, resource.limits
    classes: dict[str | None, _PlainClass] = {}
    is_plain = definition.method != PRICE and _is_plain_definition(definition) and _are_plain_limits(limits)
    if is_plain and definition.names == limits.classes:
        above: tuple[tuple[str, int | None], ...] = ()
        for rank, (own, limit) in enumerate(zip(definition.classes, limits.values, strict=True)):
            if limit is not None and own.fare >= own.cost and _is_plain_class(own):
                classes[own.name] = _PlainClass(rank, own.fare, limit, above)
            above = ((own.name, limit), *above)
    return _PlainControls(limits, resource.sellable, classes)


def answer_by_limits(ledger: Ledger, request: Book, now: Instant) -> Booking | None:
    """The answer to a plain request, or None if the general rule must decide it."""
    if len(request.resources) != 1 or not _is_plain_request(request):
        return None
    resource = ledger.resources.get(request.resources[0])
    if resource is None or not _is_plain_resource(resource) or not _are_plain_sales(sales := resource.sales):
        return None
    definition, name = resource.definition, request.fare_class
    # A definition never changes, so the controls are kept on it until there are other limits.
    controls: _PlainControls | None = definition.__dict__.get("plain_controls")
    if controls is None or controls.limits != resource.limits:
        controls = definition.__dict__["plain_controls"] = _plain_controls(resource)
    own = controls.classes.get(name)
    if own is None or (definition.departs_at or now) <= now:
        return None
    quantity, left = request.quantity, controls.sellable - sales.units
    if definition.nesting == "standard":
        room = nesting.ceiling(own.limit, own.above, sales.by_class) - sales.units
        room = room if room < left else left
    else:
        room = availability.within_limits(resource, now)[own.rank]
    price = own.fare if request.price is None else request.price
    if room >= quantity:
        return Booking(request, now, name, price, room - quantity)
    reason = "sold_out" if quantity > left else "limit_reached"
    return Booking(request, now, name, price, room if room > 0 else 0, reason)
