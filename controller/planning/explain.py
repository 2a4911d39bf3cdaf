"""Why a resource's limits are what they are, and what they are expected to earn.

The figures use the demand that the last solve stored, under the low-fares-first model that
`expected_results` states. Lists have one entry for each class, from the highest fare down, and `rank` is a
position in them. A class's room is the number of units that it may still sell. The protection level at a
rank is the number of unsold units kept for that class and those above it:

    protection[rank] = units left - nested room[rank + 1]

Revenue and dilution are net of cost and in currency units. Rooms, levels and spoilage are in units.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from msgspec.structs import replace

from controller.forecast.booking_curves import Curve
from controller.inventory.controls import availability, nesting
from controller.inventory.model.definition import PRICE
from controller.inventory.model.resource import Resource
from controller.inventory.model.solution import Solution
from controller.inventory.model.units import MONEY_SCALE, Instant
from controller.optimize.expected_revenue import expected_revenue
from controller.optimize.methods import emsr_a, emsr_b, find_method
from controller.optimize.problem import Levels, Problems
from controller.optimize.spoilage_and_dilution import sample_demands, spoilage_and_dilution
from controller.planning.demand_to_come import Demand, DemandToCome
from controller.planning.expected_results import low_first_revenue
from controller.planning.single_resource import problems_of

TRADE_OFF_ROWS = 21


@dataclass(frozen=True)
class TradeOff:
    """The results to be expected from one protection level."""

    protection: int
    spoilage: float
    dilution: float
    expected_revenue: float


def _solution(resource: Resource) -> Solution:
    assert resource.solution is not None
    return resource.solution


def _fares_and_demand(solution: Solution) -> tuple[list[float], Demand]:
    fares = [fare / MONEY_SCALE for fare in solution.net_fares]
    return fares, Demand(solution.mean, solution.variance, solution.poisson)


def rooms_within_limits(resource: Resource, now: Instant) -> list[int]:
    """Return the room that the limits leave each class, even if another rule has closed the class."""
    limits, sold = availability.limits_in_effect(resource, now), resource.sold_by_rank()
    return nesting.availability(resource.definition.nesting, limits, sold, resource.left)


def rooms(resource: Resource, now: Instant) -> list[int]:
    """Return the units that each class could sell now, one at a time, under every rule and override."""
    for_one_party = availability.Stock(resource, now).available()
    if resource.table is None:
        return for_one_party
    # A party pays the average bid price of its units, so it can take more than single buyers could.
    return [min(pair) for pair in zip(for_one_party, rooms_within_limits(resource, now), strict=True)]


def as_nested(resource: Resource, room: list[int]) -> list[int]:
    """Return the room of each class together with those below it. Only partitioned blocks need adding up."""
    return list(accumulate(room[::-1]))[::-1] if resource.definition.nesting == "partitioned" else room


def nested_rooms(resource: Resource, now: Instant) -> list[int]:
    """Return the units that each class and those below it could sell now between them."""
    return as_nested(resource, rooms(resource, now))


def revenue_to_come(resource: Resource, now: Instant) -> float:
    """Return the revenue expected between now and departure, net of cost.

    A network's leg gives its share of the linear program's bound. A resource whose bid prices depend on
    time gives its dynamic program's value for the units left. Any other gives the exact revenue when low
    fares book first.
    """
    if resource.solution and resource.solution.dual is not None:
        return resource.solution.lp_revenue
    if resource.table and resource.table.is_timed and (worth := availability.worth_now(resource, now)):
        # A priced resource keeps its table while it is closed, so that it can say what it would ask.
        ranks = range(len(resource.definition.classes))
        stock = availability.Stock(resource, now)
        is_closed = all(stock.closure(rank) == "closed_by_override" for rank in ranks)
        return (
            0.0 if is_closed and resource.definition.method == PRICE else worth(resource.left) / MONEY_SCALE
        )
    if not resource.definition.classes:
        return 0.0
    fares, demand = _fares_and_demand(_solution(resource))
    return low_first_revenue(fares, demand, rooms(resource, now), resource.definition.nesting)


def calculation_steps(resource: Resource, curves: Mapping[str, Curve]) -> list[dict[str, float | None]]:
    """Return the intermediate figures of the last solve, by name, for each protection level.

    EMSR-b's steps and the levels of EMSR-a and EMSR-b are always included, for comparison. A method adds
    its own steps if it has any. A figure that is not finite is None.
    """
    solution = _solution(resource)
    if solution.dual is not None:
        fares, demand = _fares_and_demand(solution)
        fare, mean, variance, poisson = map(np.array, (fares, *demand))
        return _steps(Problems.of_one(fare, mean, variance, poisson), None) if solution.classes else []
    # A frozen resource keeps its solution when its method changes, and may then lack the old method's inputs.
    current = solution.method == resource.definition.method
    inputs = solution if current else replace(solution, method="emsr-b")
    problems = problems_of([resource], [DemandToCome(resource, curves, solution.at)], [inputs])
    return _steps(problems, find_method(inputs.method).solve)


def _steps(problems: Problems, solve: Callable[[Problems], Levels] | None) -> list[dict[str, float | None]]:
    pooled = emsr_b.solve(problems)
    steps = {
        "next_fare": problems.fare[:, 1:],
        **pooled.working,
        **(solve(problems).working if solve else {}),
        "emsr_a": emsr_a.solve(problems).protection,
        "emsr_b": pooled.protection,
    }
    return [
        {name: float(values[0, j]) if math.isfinite(values[0, j]) else None for name, values in steps.items()}
        for j in range(problems.fare.shape[1] - 1)
    ]


def rooms_with_level(room: Sequence[int], rank: int, level: int, left: int) -> list[int]:
    """Return the nested rooms that keep `level` of the `left` units for the classes down to `rank`.

    Other classes' rooms move only as far as they must, so that no class has more room than one above it.
    """
    new, old = left - level, room[rank + 1]
    above = [max(own, new) if new > old else own for own in room[: rank + 1]]
    return [*above, new, *(min(own, new) if new < old else own for own in room[rank + 2 :])]


def trade_off(resource: Resource, rank: int, now: Instant) -> list[TradeOff]:
    """Return the results to be expected from a range of protection levels at `rank`.

    The range is centred on the current level. It reaches about 2.5 standard deviations of the protected
    classes' demand to each side, and at least 10 units, but stays between 0 and the units left.
    """
    solution, left = _solution(resource), resource.left
    room = nested_rooms(resource, now)
    current = left - room[rank + 1]
    reach = max(TRADE_OFF_ROWS // 2, 2.5 * math.sqrt(sum(solution.variance[: rank + 1])))
    step = math.ceil(reach / (TRADE_OFF_ROWS // 2))
    levels = sorted(
        {
            min(max(current + step * k, 0), left)
            for k in range(-(TRADE_OFF_ROWS // 2), TRADE_OFF_ROWS // 2 + 1)
        }
    )

    fares, demand = _fares_and_demand(solution)
    demands = sample_demands(*demand)
    rows = []
    for level in levels:
        limits = rooms_with_level(room, rank, level, left)
        revenue = expected_revenue(fares, *demand, limits)
        rows.append(TradeOff(level, *spoilage_and_dilution(fares, demands, limits, left), revenue))
    return rows
