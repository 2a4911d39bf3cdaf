"""A resource's bid price: the revenue that is given up by selling its next unit.

A dynamic program gives it directly, as V(x) - V(x - 1), where V(x) is the revenue expected from x units left.
A network's linear program gives it as the leg's dual. For methods that give protection levels, see
`implied_prices`, and for a type that can upgrade, `upgrades`. Money is in millionths.
"""

import math

from controller.inventory.controls.availability import Stock
from controller.inventory.controls.implied_prices import as_shown, pooled_price, price_with
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, Money


def bid_price(resource: Resource, now: Instant, units: int = 1) -> Money | None:
    """The mean bid price of the next `units` units, or None until the resource has been optimised."""
    return bid_price_of(Stock(resource, now), units)


def bid_price_of(stock: Stock, units: int) -> Money | None:
    """As `bid_price`, for a caller that already has the resource's stock."""
    resource, solution = stock.resource, stock.resource.solution
    if solution is not None and stock.can_upgrade:
        pooled, left = stock.pooled_worth(), max(stock.left, units)
        return as_shown((pooled(left) - pooled(left - units)) / units)
    if resource.limits.dual is not None or resource.limits.posted is not None:
        return as_shown(stock.mean_bid_price(units)) if resource.table else resource.limits.dual or 0
    if solution is None or not solution.classes or solution.classes != resource.definition.names:
        return None
    left = stock.left
    if units > left:
        return max(0, solution.net_fares[0])
    if worth := stock.worth:
        return as_shown((worth(left) - worth(left - units)) / units)
    if not solution.rebased:
        ranks = [rank for rank, room in enumerate(stock.within_limits()) if room]
        return pooled_price(solution, ranks, left)
    # A few evenly spaced units stand for a large party.
    sampled = range(left, left - units, -math.ceil(units / 100))
    return as_shown(sum(price_with(solution, each) for each in sampled) / len(sampled))
