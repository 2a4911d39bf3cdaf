"""What a sale displaces when its room type can use the spare units of the types above it.

Model. Each type's own control gives a bid price for each of its units, highest for the last. A spare unit above can
serve either its own type's demand or this one's, and is kept for whichever values it more. So, with y units left here
and above, the y highest of all those bid prices are the ones in play, and a sale gives up the lowest of them.

A sale that needs an upgrade therefore covers at least the bid price above. And a type that is expected to fill is as
cheap as the idle units above allow, long before it needs one. The model leaves out what the types below and beside it
will ask for later. Money is in millionths.
"""

from collections.abc import Sequence
from itertools import accumulate

from controller.inventory.controls.implied_prices import price_with
from controller.inventory.model.price_table import TIE, ValueOfUnits
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant


def can_upgrade(resource: Resource) -> bool:
    return resource.chain is not None and resource.id in resource.chain.uppers


def own_bid_prices(resource: Resource, units: int, now: Instant) -> list[float]:
    """A type's own bid prices for its first `units` units. Any beyond its capacity repeat the last."""
    solution, within = resource.solution, max(1, min(units, resource.sellable))
    if resource.has_departed(now):
        return [0] * units
    if resource.table:
        prices = resource.table.bid_prices(resource.span(now), within)
    elif resource.limits.dual is None and solution is not None and solution.classes:
        prices = [price_with(solution, left) for left in range(1, within + 1)]
    else:
        prices = [resource.limits.dual or 0] * within
    return prices if units == within else (prices + prices[-1:] * (units - within))[:units]


def prices_above(resource: Resource, now: Instant) -> list[float]:
    """The bid price of each spare unit in the types above, lowest first."""
    return _spare_and_prices_above(resource, now)[1]


def _spare_and_prices_above(resource: Resource, now: Instant) -> tuple[int, list[float]]:
    """The type's own spare units, and `prices_above`."""
    if resource.chain is None:
        return resource.left, []
    (_, spare), *above = resource.chain.spare_units(resource)
    prices: list[float] = []
    for each, units in above:
        prices += own_bid_prices(each, units, now) if units else ()
    return spare, sorted(prices)


def pooled_worth(resource: Resource, now: Instant) -> ValueOfUnits:
    """The revenue to be expected from any number of units left, counting those above."""
    spare, above = _spare_and_prices_above(resource, now)
    own = own_bid_prices(resource, max(spare + len(above), resource.sellable, 1), now)
    worth = [0.0, *accumulate(sorted(own + above, reverse=True))]
    most = len(worth) - 1
    return lambda units: worth[units if units < most else most]


def units_to_plan_for(resource: Resource, now: Instant) -> int:
    """The units that the type's own demand can expect: its spare ones, and those above that are worth more here."""
    spare, above = _spare_and_prices_above(resource, now)
    own = own_bid_prices(resource, spare + len(above), now)[spare:] if above else []
    return spare + sum(here + TIE >= there for here, there in zip(own, above, strict=True))


def limits_with_upgrades(
    resource: Resource, limits: Sequence[int | None], movable: Sequence[bool], units_above: int | None
) -> tuple[list[int | None], int]:
    """Booking limits and the units left, with the type's capacity changed by the upgrades that it gives and takes.

    Only `units_above` of the spare units above count, or all if it is None. A limit that keeps units for higher
    classes is `movable`, and moves with the capacity. Any other moves only if it is the whole capacity.
    """
    assert resource.chain is not None
    (_, spare), *above = resource.chain.spare_units(resource)
    left = spare + (sum(units for _, units in above) if units_above is None else units_above)
    sellable = resource.sellable
    shift = resource.sold + left - sellable
    return [
        limit + shift if limit is not None and (moves or limit >= sellable) else limit
        for limit, moves in zip(limits, movable, strict=True)
    ], left
