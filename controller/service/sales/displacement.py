"""The revenue from other customers that a party would displace.

With V(x) the net revenue still to be expected from a leg that has x units left, a party of q displaces
V(x) - V(x - q) there, and a trip displaces the sum over its legs. V comes from the leg's own control:

- A table of bid prices (`dynamic`, `choice`, `decomposition`, `control = bid-price`) holds V itself.
- Under booking limits, V is the exact expected revenue when low fares book first, from the demand of the last
  re-optimisation. The protection levels stay as they are, so the party's units come off every class's room.
  Under `davn` the classes are the leg's buckets, valued at their displacement-adjusted revenue.
- Under `lp-bid-price`, V is the value of the network's linear program, solved with and without the party. The duals
  alone would price the party's last unit like its first.

One unit displaces its bid price, which needs none of this work. Money is in millionths.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.inventory.controls import virtual_nesting
from controller.inventory.controls.availability import Stock
from controller.inventory.ledger import Ledger
from controller.inventory.model.resource import Resource
from controller.inventory.model.solution import Solution
from controller.inventory.model.units import MONEY_SCALE, Instant, Money
from controller.store.queries import inventory, networks

_SMALL_PARTY = 8
"""Parties up to this size ask often between one sale and the next, so one cached calculation serves them all."""
_CACHED_LEGS = 4096


def needs_network(legs: Iterable[Resource], quantity: int) -> bool:
    """Whether a party's displacement takes the linear program of its legs' whole network."""
    return quantity > 1 and any(map(_has_only_a_dual, legs))


def load_networks(connection: Connection, ledger: Ledger, quantity: int) -> None:
    """Add to a ledger of a trip's legs whatever else `displacement` will read."""
    if needs_network(ledger.resources.values(), quantity):
        ledger.curves = inventory.curves(connection)
        networks.extend(connection, ledger)


class LegTaken(NamedTuple):
    """What a party takes from one leg."""

    stock: Stock
    units: int
    bid_price: Money | None
    """It is None until the leg has been optimised."""


def displacement(ledger: Ledger, party: Sequence[LegTaken], now: Instant) -> float | None:
    """What a party displaces in all. It is None if the party does not fit, or if there is no forecast to go by."""
    taken = [leg for leg in party if leg.units]
    if not taken:
        return 0.0
    for stock, units, bid_price in taken:
        if not stock.on_sale or stock.left < units or bid_price is None:
            return None
    if not any(_has_forecast(leg.stock.resource) for leg in taken):
        return None
    if all(leg.units == 1 for leg in taken):
        return sum([leg.bid_price or 0 for leg in taken])
    by_program = {stock.resource.id: units for stock, units, _ in taken if _has_only_a_dual(stock.resource)}
    displaced = _in_linear_program(ledger, by_program, now) if by_program else 0.0
    for stock, units, _ in taken:
        resource = stock.resource
        if stock.worth:
            displaced += stock.worth(stock.left) - stock.worth(stock.left - units)
        elif resource.solution is not None and not _has_only_a_dual(resource):
            displaced += _under_limits(stock, resource.solution, units)
    return max(0.0, displaced)


def _has_forecast(leg: Resource) -> bool:
    own = leg.definition
    if own.learned is None:
        expects_trips = own.has_products
    else:
        # A series with no history yet is a network too, but one in which nobody is expected.
        expects_trips = bool(own.learned.demands or (leg.solution and leg.solution.lp_revenue))
    return bool(expects_trips or own.segments or own.past_demands) or any(c.forecast for c in own.classes)


def _has_only_a_dual(leg: Resource) -> bool:
    """Whether the leg is in a network and has neither a table nor buckets that match its last solution."""
    has_buckets = leg.limits.floors and leg.solution and leg.solution.classes == leg.limits.classes
    return leg.limits.dual is not None and leg.table is None and not has_buckets


def _under_limits(stock: Stock, solution: Solution, quantity: int) -> float:
    leg = stock.resource
    rooms = virtual_nesting.bucket_rooms(leg, stock.now) if leg.limits.floors else stock.available()
    if leg.definition.nesting == "partitioned":
        # The blocks are valued as the nested limits that they add up to.
        rooms = list(accumulate(rooms[::-1]))[::-1]
    demand = solution.net_fares, solution.mean, solution.variance, solution.poisson
    if solution.rebased or leg.definition.nesting == "theft":
        if quantity <= _SMALL_PARTY:
            return sum(_next_units(*demand, tuple(rooms))[:quantity])
        rooms_after = [max(0, room - quantity) for room in rooms]
    else:
        # Fixed limits are never set against sales in the highest class, which is where a large party fits.
        rooms_after = [min(room, leg.left - quantity) for room in rooms]
    # This import loads scipy, which takes longer than the rest of `bookctl quote`.
    from controller.optimize.expected_revenue import expected_revenue

    return expected_revenue(*demand, rooms) - expected_revenue(*demand, rooms_after)


@lru_cache(_CACHED_LEGS)
def _next_units(
    fares: tuple[Money, ...],
    mean: tuple[float, ...],
    variance: tuple[float, ...],
    poisson: tuple[bool, ...],
    rooms: tuple[int, ...],
) -> tuple[float, ...]:
    """What each unit of a small party displaces. The cache's key is every input, so it is never out of date."""
    from controller.optimize.expected_revenue import unit_values

    return tuple(unit_values(fares, mean, variance, poisson, rooms, _SMALL_PARTY)[:_SMALL_PARTY].tolist())


def _in_linear_program(ledger: Ledger, units: Mapping[str, int], now: Instant) -> float:
    from controller.planning.expected_results import network_revenue

    legs = [ledger.resources[key] for key in units]
    fuller = {leg.id: replace(leg, sales=replace(leg.sales, units=leg.sold + units[leg.id])) for leg in legs}
    with_party = replace(ledger, resources=ledger.resources | fuller)
    return (network_revenue(ledger, fuller, now) - network_revenue(with_party, fuller, now)) * MONEY_SCALE
