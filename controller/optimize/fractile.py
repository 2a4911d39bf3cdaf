"""Littlewood's rule for arrays: the level that demand exceeds with a given chance."""

import numpy as np
from scipy.special import ndtri, pdtrc

from controller.optimize.problem import Flags, Floats, TooLarge

# Pooling equal fares can leave their ratio a rounding error short of 1.
_EQUAL_FARES = 1 - 1e-12


def fractile(mean: Floats, variance: Floats, poisson: Flags, ratio: Floats) -> Floats:
    """The smallest y >= 0 with P(D > y) <= ratio; infinite where there is none."""
    uncertain = variance > 0
    inside = uncertain & (ratio > 0) & (ratio < _EQUAL_FARES)
    usual = inside.all()
    z = -ndtri(ratio if usual else np.where(inside, ratio, 0.5))
    level = np.maximum(mean + np.sqrt(variance) * z, 0.0)
    if (counted := inside & poisson).any():
        level[counted] = _poisson_level(mean[counted], ratio[counted], z[counted])
    if not usual:
        level[(ratio < 0) | (uncertain & (ratio == 0))] = np.inf
        level[ratio >= _EQUAL_FARES] = 0.0
    return level


def _poisson_level(mean: Floats, ratio: Floats, z: Floats) -> Floats:
    if mean.max() > 1e12:
        raise TooLarge("the scaled demand is too large to count in units")
    # The Cornish-Fisher estimate is within a few units; the tail sums then make it exact.
    level = np.maximum(np.floor(mean + np.sqrt(mean) * z + (z * z + 2) / 6), 0.0)
    todo = np.arange(level.size)
    while (todo := todo[pdtrc(level[todo], mean[todo]) > ratio[todo]]).size:
        level[todo] += 1
    todo = np.flatnonzero(level > 0)
    while (todo := todo[pdtrc(level[todo] - 1, mean[todo]) <= ratio[todo]]).size:
        level[todo] -= 1
        todo = todo[level[todo] > 0]
    return level


def fare_ratio(below: Floats, above: Floats) -> Floats:
    """1 where the fare above is worth nothing, so that nothing is protected for it."""
    if (above > 0).all():
        return below / above
    ratio: Floats = np.divide(below, above, out=np.ones(np.broadcast(below, above).shape), where=above > 0)
    return ratio


def with_buy_up(ratio: Floats, buy_up: Floats) -> Floats:
    """Negative, which closes the class, where refusing a customer is worth at least selling to one."""
    if not buy_up.any():
        return ratio
    closes = (buy_up > 0) & (buy_up >= ratio * _EQUAL_FARES)
    return np.where(closes, -1.0, (ratio - buy_up) / np.where(closes, 1.0, 1 - buy_up))
