"""The room that one resource has for a request, which it judges by its class, its offer or its value there."""

from collections.abc import Callable
from functools import partial

from msgspec import Struct

from controller.inventory.controls import availability, virtual_nesting
from controller.inventory.controls.availability import Stock
from controller.inventory.controls.bid_price import bid_price_of
from controller.inventory.model.booking import Tally
from controller.inventory.model.override import Override
from controller.inventory.model.price_range import ANY_PRICE
from controller.inventory.model.price_table import TIE, ValueOfUnits
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Money


class Leg(Struct):
    """One resource's part in a request."""

    stock: Stock
    room: int
    """The most that this leg would sell, whatever the price."""
    shortage: str
    """The reason for refusing a request that is larger than `room`."""
    tally: Tally | None = None
    """How the leg counts the sale, if it does not count it under its class."""
    worth: ValueOfUnits | None = None
    """The revenue to be expected from the units left. It is given only if the leg charges bid prices."""
    room_after: Callable[[int], int] | None = None
    """The room left after a sale, for a leg on which a sale also raises the bid price."""

    @property
    def resource(self) -> Resource:
        return self.stock.resource

    def cost(self, units: int) -> float:
        """The expected revenue that selling `units` displaces."""
        left = self.stock.left
        return self.worth(left) - self.worth(left - units) if self.worth else 0.0


def off_sale(stock: Stock) -> Leg:
    """The leg of a resource that is not on sale, with the reason why."""
    if stock.resource.definition.withdrawn is not None:
        return Leg(stock, 0, "withdrawn")
    return Leg(stock, 0, "departed" if stock.resource.has_departed(stock.now) else "not_on_sale")


def by_class(stock: Stock, rank: int, price: Money) -> Leg:
    if not stock.on_sale:
        return off_sale(stock)
    room = stock.sellable_at(rank, price)
    shortage = "below_bid_price" if room < stock.within_limits()[rank] else "limit_reached"
    leg = Leg(stock, room, (not room and stock.closure(rank)) or shortage)
    if stock.resource.limits.table:
        leg.room_after = partial(stock.sellable_at, rank, price)
    return leg


def worth_under_limits(stock: Stock, rank: int) -> ValueOfUnits | None:
    """What the bid prices of booking limits make the units left worth, counting from 0 at the units left now.

    It is None where a person has set the limit, or there is no control.
    """
    resource = stock.resource
    if resource.definition.method in ("fixed", "fcfs") or availability.is_forced_open(
        resource, rank, stock.now
    ):
        return None

    def worth(left: int) -> float:
        units = stock.left - left
        return -units * (bid_price_of(stock, units) or 0) if units > 0 else 0.0

    return worth


def by_offer(stock: Stock, rank: int) -> Leg:
    """A class of a single resource under `price`. Its bid price is weighed with those of the trip's other legs."""
    leg = by_class(stock, rank, ANY_PRICE)
    must_cover = availability.must_cover_bid_price(stock.resource, rank, stock.now)
    return Leg(stock, leg.room, leg.shortage, worth=stock.worth if must_cover else None)


def by_value(
    stock: Stock,
    rank: int | None,
    names: tuple[str | None, ...],
    listed: str | None,
    value: Money,
) -> Leg:
    """The room on a leg that judges a request by its `value` there.

    `names` are the class and product by which overrides can reach the request. `listed` is the one whose own
    fare the request pays, if any.
    """
    if not stock.on_sale:
        return off_sale(stock)
    resource, now, limits = stock.resource, stock.now, stock.resource.limits
    bucket = virtual_nesting.bucket_of(limits, listed or "", value) if limits.floors else None
    if bucket is not None and limits.classes[bucket].startswith(virtual_nesting.GROUPED):
        names = (*names, limits.classes[bucket])
    overrides: dict[str, Override] = {
        o.action: o
        for o in resource.overrides
        if not o.expired(now) and (o.fare_class is None or o.fare_class in names)
    }
    if "close" in overrides:
        return Leg(stock, 0, "closed_by_override")
    if rank is not None and resource.definition.classes[rank].cut_off(resource.span(now)):
        return Leg(stock, 0, "advance_purchase")
    if "open" in overrides:
        return Leg(stock, stock.left, "sold_out")
    if (pin := overrides.get("pin")) and not (limits.floors and pin.fare_class in limits.classes):
        return Leg(
            stock,
            max(0, min((pin.limit or 0) - resource.sales.named(pin.fare_class or ""), stock.left)),
            "limit_reached",
        )
    if not limits.version or (limits.table and not resource.table):
        return Leg(stock, 0, "class_closed")
    if bucket is not None and limits.floors:
        # Below every bucket there is no forecast to go by, so the price must cover the duals.
        if value < limits.floors[-1] and listed not in limits.classes and value + TIE < (limits.dual or 0):
            return Leg(stock, 0, "below_bid_price")
        shut = virtual_nesting.bucket_limits(resource, now)[bucket] is None
        return Leg(
            stock,
            virtual_nesting.bucket_rooms(resource, now, stock.units_covered(value))[bucket],
            "class_closed" if shut else "limit_reached",
        )
    has_bid_price = limits.dual is not None or stock.can_upgrade
    return Leg(stock, stock.left, "sold_out", worth=leg_worth(stock) if has_bid_price else None)


def leg_worth(stock: Stock) -> ValueOfUnits:
    if stock.can_upgrade:
        return stock.pooled_worth()
    dual = stock.resource.limits.dual or 0
    return stock.worth or (lambda units: dual * units)
