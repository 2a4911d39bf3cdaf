"""The opportunity cost of a resource's next unit."""

import math

from controller.inventory.resource import Resource
from controller.inventory.solution import Solution
from controller.inventory.units import Instant, Money

_PRECISION = 100  # Four decimals, so that the price shown is the price applied.


def bid_price(resource: Resource, now: Instant) -> Money | None:
    """None until the resource's classes have been solved."""
    solution = resource.solution
    if solution is None or not solution.classes or solution.classes != resource.definition.names:
        return None
    left = resource.left
    if solution.rebased:
        ranks = [j for j, level in enumerate(solution.protected_above) if level is not None and left > level]
    else:
        ranks = [j for j, units in enumerate(resource.within_limits(now)) if units]
    return _pooled_price(solution, ranks, left) if ranks else max(0, solution.net_fares[0])


def _pooled_price(solution: Solution, ranks: list[int], left: int) -> Money:
    mean = sum(solution.mean[j] for j in ranks)
    if mean == 0:
        return 0
    fare = sum(solution.net_fares[j] * solution.mean[j] for j in ranks) / mean
    if all(solution.poisson[j] for j in ranks):
        sells_out = _poisson_at_least(left, mean)
    elif variance := sum(solution.variance[j] for j in ranks):
        sells_out = math.erfc((left - mean) / math.sqrt(2 * variance)) / 2
    else:
        sells_out = float(mean >= left)
    return max(0, min(round(fare * sells_out / _PRECISION) * _PRECISION, solution.net_fares[ranks[-1]]))


def _poisson_at_least(units: int, mean: float) -> float:
    """P(D >= units), summed from the nearer tail. Plain Python spares `show` the import of scipy."""
    upper = units > mean
    k = units if upper else units - 1
    term = math.exp(k * math.log(mean) - mean - math.lgamma(k + 1))
    total = 0.0
    while term > total * 1e-16:
        total += term
        term *= mean / (k + 1) if upper else k / mean
        k += 1 if upper else -1
    return total if upper else 1 - total
