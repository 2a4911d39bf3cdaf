"""The limit, sales and availability of each class, as users are shown them. No decision reads these.

Under bid prices a class has no limit of its own, so the limit that the prices imply at this moment is shown.
"""

from msgspec import Struct
from msgspec.structs import replace

from controller.inventory.controls import availability, leg_terms, trip_terms, virtual_nesting
from controller.inventory.controls.availability import Stock
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.inventory.model.definition import FareClass
from controller.inventory.model.price_range import highest_price
from controller.inventory.model.price_table import protected_from
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant

_SHORTAGES = ("sold_out", "limit_reached", "below_bid_price", "departed", "not_on_sale", "withdrawn")
_NEVER = 2**62


class ClassStatus(Struct):
    fare_class: FareClass
    """Under `davn` this stands for a bucket, and its fare is the displacement-adjusted revenue."""
    protection: int | None
    protection_exact: float | None
    limit: int
    sold: int
    available: int
    closed_by: str | None
    """The reason why the class is closed to every request, or None if it is only short of units."""


def as_if_on_sale(resource: Resource) -> Resource:
    """Give a resource with no departure time a far-off one, so that its opening controls can be shown."""
    if resource.definition.departs_at is not None:
        return resource
    return replace(resource, definition=replace(resource.definition, departs_at=_NEVER))


def class_statuses(resource: Resource, now: Instant, *, clock_rules: bool = True) -> list[ClassStatus]:
    """A row for each class. With `clock_rules` false, a resource with no departure time is shown as on sale."""
    if resource.limits.floors is not None:
        rows = _buckets(resource if clock_rules else as_if_on_sale(resource), now)
    elif resource.limits.dual is not None:
        rows = _priced_by_network(resource if clock_rules else as_if_on_sale(resource), now)
    else:
        rows = _own_classes(resource, now, clock_rules)
    for row in rows:
        row.limit = min(max(0, row.limit), resource.sellable)
    return rows


def units_on_offer(resource: Resource, now: Instant) -> int:
    """The units that the resource would sell at a high enough price. It serves legs that have no classes."""
    closed = any(each.fare_class is None for each in resource.overridden("close", now))
    return resource.left if resource.on_sale(now) and not closed else 0


def _levels(resource: Resource, names: tuple[str, ...]) -> list[tuple[int | None, float | None]]:
    solution = resource.solution
    if solution is None or solution.classes != names:
        return [(None, None)] * len(names)
    return [*zip(solution.protection, solution.protection_exact, strict=True), (None, None)]


def _own_classes(resource: Resource, now: Instant, clock_rules: bool) -> list[ClassStatus]:
    levels = _levels(resource, resource.definition.names)
    if resource.table and resource.table.is_timed:
        levels = [(level, level) for level in (*availability.priced_protection(resource, now)[1:], None)]
    stock = Stock(resource, now)
    available = (
        stock.available() if stock.on_sale or not clock_rules else [0] * len(resource.definition.classes)
    )
    limits, sold = availability.limits_in_effect(resource, now), resource.sold_by_rank()
    return [
        ClassStatus(own, *levels[j], limits[j] or 0, sold[j], available[j], stock.closure(j))
        for j, own in enumerate(resource.definition.classes)
    ]


def _closed_by(leg: leg_terms.Leg) -> str | None:
    return None if leg.room or leg.shortage in _SHORTAGES else leg.shortage


def _buckets(resource: Resource, now: Instant) -> list[ClassStatus]:
    limits, solution = resource.limits, resource.solution
    floors, levels = limits.floors or (), _levels(resource, limits.classes)
    values = solution.net_fares if solution and solution.classes == limits.classes else floors
    sold, pinned = (
        virtual_nesting.sold_by_bucket(resource, limits),
        virtual_nesting.bucket_limits(resource, now),
    )
    rows, stock = [], Stock(resource, now)
    for j, name in enumerate(limits.classes):
        leg = leg_terms.by_value(stock, resource.definition.rank(name), (name,), name, floors[j])
        rows.append(
            ClassStatus(
                FareClass(name, values[j]), *levels[j], pinned[j] or 0, sold[j], leg.room, _closed_by(leg)
            )
        )
    return rows


def _priced_by_network(resource: Resource, now: Instant) -> list[ClassStatus]:
    """Rows for the classes of a network's leg, each judged as a request for this leg alone."""
    classes, ledger = resource.definition.classes, Ledger(resources={resource.id: resource})
    trip = trip_terms.Trip(ledger, Book("", (resource.id,)), now)
    worth = leg_terms.leg_worth(trip.stocks[0])
    above = [
        protected_from(worth, highest_price(resource.definition, own) - own.cost, resource.sellable)
        for own in classes
    ]
    rows = []
    for own, level, below in zip(classes, above, [*above[1:], None], strict=False):
        terms = trip.terms(own.name, None)
        sold = resource.sales.named(own.name)
        limit = resource.sellable - level
        rows.append(ClassStatus(own, below, below, limit, sold, terms.available(), _closed_by(terms.legs[0])))
    return rows
