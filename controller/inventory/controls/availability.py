"""What each class of one resource can sell now.

A resource is controlled either by nested booking limits or by a table of bid prices. Overrides, advance-
purchase cut-offs and classes kept closed after a cancellation apply on top of both. Lists have one entry for
each class, highest first, and `rank` is a position in them.
"""

from bisect import bisect_right

from controller.inventory.controls import nesting, upgrades
from controller.inventory.model.override import Action
from controller.inventory.model.price_range import ANY_PRICE, highest_price, loses_money
from controller.inventory.model.price_table import TIE, ValueOfUnits, largest_party, protected_from
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, Money


def current_limits(resource: Resource, now: Instant) -> list[int | None]:
    """The booking limits that requests are held to, with pinned limits in place of the published ones.

    None closes a class, as it does for a new class that has not been optimised yet. Under bid prices every
    open class gets the whole sellable capacity, because the price decides.
    """
    names, published = resource.definition.names, resource.limits
    if names == published.classes:
        limits = list(published.values)
    else:
        by_name = dict(zip(published.classes, published.values, strict=True))
        limits = [by_name.get(name) for name in names]
    if resource.table:
        limits = [None if limit is None else resource.sellable for limit in limits]
    for pin in resource.overridden("pin", now) if resource.overrides else ():
        limits = [pin.limit if pin.names(name) else limit for name, limit in zip(names, limits, strict=True)]
    return limits


def within_limits(resource: Resource, now: Instant, units_above: int | None = None) -> list[int]:
    """Availability by the nesting formula alone. Of the spare units in types above, `units_above` or else all count."""
    limits, style = current_limits(resource, now), resource.definition.nesting
    if resource.chain is None:
        left = resource.left
    else:
        protects = style != "partitioned" and resource.solution is not None and resource.solution.rebased
        movable = [protects and not _forced(resource, "pin", rank, now) for rank in range(len(limits))]
        limits, left = upgrades.limits_with_upgrades(resource, limits, movable, units_above)
    return nesting.availability(style, limits, resource.sold_by_rank(), left)


class Stock:
    """A resource's units at one moment. What its classes and prices have in common is worked out only once.

    It serves one decision or one answer, and must not be kept across a change to the resource or its chain.
    """

    def __init__(self, resource: Resource, now: Instant) -> None:
        self.resource, self.now = resource, now
        self.left = resource.left
        self.on_sale = resource.on_sale(now)
        self.can_upgrade = upgrades.can_upgrade(resource)
        self.worth = worth_now(resource, now)
        """The revenue to be expected from any number of units left, if the resource has a price table."""
        self._pooled_worth = self.worth
        self._prices_above: list[float] | None = None
        self._limits: list[int | None] | None = None
        self._rooms: dict[int | None, list[int]] = {}

    def within_limits(self, units_above: int | None = None) -> list[int]:
        if units_above not in self._rooms:
            self._rooms[units_above] = within_limits(self.resource, self.now, units_above)
        return self._rooms[units_above]

    def pooled_worth(self) -> ValueOfUnits:
        """For a type that can upgrade, the revenue to be expected from its units and those above, under any control."""
        if self._pooled_worth is None:
            self._pooled_worth = upgrades.pooled_worth(self.resource, self.now)
        return self._pooled_worth

    def units_covered(self, net_price: Money) -> int:
        """How many spare units in the types above have a bid price that `net_price` covers."""
        if self._prices_above is None:
            self._prices_above = upgrades.prices_above(self.resource, self.now)
        return bisect_right(self._prices_above, net_price + TIE)

    def mean_bid_price(self, units: int = 1) -> float:
        """The mean bid price of the next `units`, or of the last ones if fewer are left. It is 0 before any solve."""
        if self.worth is None:
            return self.resource.limits.dual or 0
        left = max(self.left, units)
        return max(0.0, (self.worth(left) - self.worth(left - units)) / units)

    def sellable_at(self, rank: int, price: Money, taken: int = 0) -> int:
        """The units that a class would sell at `price`, after `taken` more are sold."""
        resource, now = self.resource, self.now
        if _shut(resource, rank, now):
            return 0
        if resource.overrides and _forced(resource, "open", rank, now):
            return self.left - taken
        if not by_price(resource, rank, now):
            above = (
                self.units_covered(price - resource.definition.classes[rank].cost)
                if self.can_upgrade
                else None
            )
            return self.within_limits(above)[rank] - taken
        worth, left = self.worth, self.left - taken
        if worth is None or (ceiling := _ceiling(resource, rank, price, worth, left, now)) is None:
            return 0
        room = self.within_limits()[rank] - taken
        if ceiling == ANY_PRICE - resource.definition.classes[rank].cost:
            return max(0, room)  # No bid price refuses this price, so there is nothing to search for.
        whole = worth(left)
        return largest_party(lambda units: whole - worth(left - units), ceiling, room)

    def closure(self, rank: int) -> str | None:
        """Why a class is closed whatever is asked of it, as a refusal's reason; None where it is not."""
        resource, now = self.resource, self.now
        if reason := _shut(resource, rank, now):
            return reason
        if resource.overrides and _forced(resource, "open", rank, now):
            return None
        if self._limits is None:
            self._limits = current_limits(resource, now)
        if self._limits[rank] is None:
            return "class_closed"
        if resource.table and resource.table.offers and by_price(resource, rank, now):
            worth = resource.table.worth(resource.span(now))
            if self.left and _ceiling(resource, rank, 0, worth, self.left, now) is None:
                return "class_closed"
        return None

    def available(self) -> list[int]:
        """The units that each class would sell at its fare, or under `price` at its offer, if it were on sale."""
        definition = self.resource.definition
        return [
            self.sellable_at(rank, highest_price(definition, own))
            for rank, own in enumerate(definition.classes)
        ]


def available(resource: Resource, now: Instant) -> list[int]:
    """The units that each class would sell to one request at its fare, or under `price` at its offer."""
    if not resource.on_sale(now):
        return [0] * len(resource.definition.classes)
    return Stock(resource, now).available()


def by_price(resource: Resource, rank: int, now: Instant) -> bool:
    """Whether bid prices control the class. A pinned class is controlled by its limit instead."""
    return resource.limits.table is not None and not (
        resource.overrides and _forced(resource, "pin", rank, now)
    )


def must_cover_bid_price(resource: Resource, rank: int, now: Instant) -> bool:
    return by_price(resource, rank, now) and not _forced(resource, "open", rank, now)


def is_forced_open(resource: Resource, rank: int, now: Instant) -> bool:
    """Whether an override opens the class, or pins its limit."""
    return bool(_forced(resource, "open", rank, now) or _forced(resource, "pin", rank, now))


def worth_now(resource: Resource, now: Instant) -> ValueOfUnits | None:
    """The revenue to be expected from any number of units left, or None if the resource has no price table."""
    if resource.table is None:
        return None
    if upgrades.can_upgrade(resource):
        return upgrades.pooled_worth(resource, now)
    return resource.table.worth(resource.span(now))


def _ceiling(
    resource: Resource, rank: int, price: Money, worth: ValueOfUnits, left: int, now: Instant
) -> float | None:
    """The highest bid price at which the class sells; None where it is outside the offer set."""
    fare_class, table = resource.definition.classes[rank], resource.table
    if table is None or not table.offers:
        return price - fare_class.cost
    bid_price = worth(max(left, 1)) - worth(max(left, 1) - 1)
    offered = table.offered_up_to(resource.span(now), fare_class.name, bid_price)
    return None if offered is None else min(offered, price - fare_class.cost)


def priced_protection(resource: Resource, now: Instant) -> list[int | None]:
    """The protection levels that the bid prices imply: the last units, which are worth more than each class
    pays.

    The level is None for a class that is not in the offer set.
    """
    worth = worth_now(resource, now)
    levels: list[int | None] = []
    for rank, fare_class in enumerate(resource.definition.classes):
        price = highest_price(resource.definition, fare_class)
        ceiling = worth and _ceiling(resource, rank, price, worth, resource.left, now)
        levels.append(
            None if worth is None or ceiling is None else protected_from(worth, ceiling, resource.sellable)
        )
    return levels


def limits_in_effect(resource: Resource, now: Instant) -> list[int | None]:
    """As `current_limits`, but with bid prices turned into the limits that they amount to at this moment."""
    limits = current_limits(resource, now)
    if resource.table is None:
        return limits
    levels = priced_protection(resource, now)
    implied = nesting.limits_from(
        resource.definition.nesting, resource.sellable, levels, resource.sold_by_rank()
    )
    return [
        implied[j] if limit is not None and by_price(resource, j, now) else limit
        for j, limit in enumerate(limits)
    ]


def _shut(resource: Resource, rank: int, now: Instant) -> str | None:
    """The reason why an override, a cut-off, its cost or an irreversible cancellation closes the class, if
    any.
    """
    fare_class = resource.definition.classes[rank]
    if resource.overrides and _forced(resource, "close", rank, now):
        return "closed_by_override"
    if fare_class.advance_days and fare_class.cut_off(resource.span(now)):
        return "advance_purchase"
    shut = loses_money(resource.definition, fare_class) or fare_class.name in resource.sales.kept_closed
    if shut and not _forced(resource, "open", rank, now):
        return "class_closed"
    return None


def _forced(resource: Resource, action: Action, rank: int, now: Instant) -> bool:
    """Whether an override with this action is in force for the class."""
    if not resource.overrides:
        return False
    name = resource.definition.classes[rank].name
    return any(o.action == action and o.names(name) and not o.expired(now) for o in resource.overrides)
