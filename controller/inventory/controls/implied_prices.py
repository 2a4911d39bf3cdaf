"""The bid prices that protection levels imply.

With x units left, the classes that the levels leave open are pooled, and

    bid price = min(pooled fare * P(D >= x), lowest open fare)

where D is the pooled demand to come and the pooled fare is weighted by mean demand. D is Poisson if every
pooled class is, and otherwise normal. Money is in millionths.
"""

import math

from controller.inventory.model.solution import Solution
from controller.inventory.model.units import Money

_PRECISION = 100  # Four decimals, so that the price shown is the price applied.


def price_with(solution: Solution, left: int) -> Money:
    """The bid price that protection levels imply when `left` units remain."""
    levels = solution.protected_above
    return pooled_price(
        solution, [j for j, level in enumerate(levels) if level is not None and left > level], left
    )


def as_shown(price: float) -> Money:
    return max(0, round(price / _PRECISION) * _PRECISION)


def pooled_price(solution: Solution, ranks: list[int], left: int) -> Money:
    if not ranks:
        return max(0, solution.net_fares[0])
    mean = revenue = variance = 0.0
    is_poisson = True
    for j in ranks:
        mean += solution.mean[j]
        revenue += solution.net_fares[j] * solution.mean[j]
        variance += solution.variance[j]
        is_poisson &= solution.poisson[j]
    if mean == 0:
        return 0
    if is_poisson:
        sells_out = _poisson_at_least(left, mean)
    elif variance:
        sells_out = math.erfc((left - mean) / math.sqrt(2 * variance)) / 2
    else:
        sells_out = float(mean >= left)
    return max(0, min(as_shown(revenue / mean * sells_out), solution.net_fares[ranks[-1]]))


def _poisson_at_least(units: int, mean: float) -> float:
    """P(D >= units) for Poisson demand, summed over whichever tail is shorter.

    Importing scipy for this would take longer than the rest of `bookctl show`.
    """
    upper = units > mean
    k = units if upper else units - 1
    term = math.exp(k * math.log(mean) - mean - math.lgamma(k + 1))
    total = 0.0
    while term > total * 1e-16:
        total += term
        term *= mean / (k + 1) if upper else k / mean
        k += 1 if upper else -1
    return total if upper else 1 - total
