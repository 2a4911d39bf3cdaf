"""The exact expected revenue of nested booking limits when low fares book first.

Model. Classes' demands D_j are independent, and nobody cancels or buys up. With S the units already sold to
lower classes, class j sells min(D_j, max(b_j - S, 0)) under its limit b_j. The distribution of S is carried
from the lowest class to the highest, by convolving it with each demand and capping it at each limit. The
expected revenue is the sum over classes of the fare times the rise in E[S].

Source: the static single-resource model of Talluri and van Ryzin's book.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, pdtrc

from controller.arrays import Floats

# A convolution that needs more multiplications than this uses the fast Fourier transform.
_DIRECT_CONVOLUTION = 1_000_000


def chance_of_at_least(mean: float, variance: float, poisson: bool, most: int) -> Floats:
    """P(D >= k) for k from 0 to `most`. Normal demand is rounded to units, and counts as 0 if negative."""
    units = np.arange(1.0, most + 1)
    if variance == 0:
        tail = (mean >= units - 0.5).astype(float)
    elif poisson:
        tail = pdtrc(units - 1, mean)
    else:
        tail = ndtr((mean - units + 0.5) / np.sqrt(variance))
    return np.concatenate(([1.0], tail))


def convolve(first: Floats, second: Floats) -> Floats:
    """The first len(first) terms of the convolution."""
    if first.size * second.size <= _DIRECT_CONVOLUTION:
        return np.convolve(first, second)[: first.size]
    size = 1 << (first.size + second.size).bit_length()
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)[: first.size]


def expected_revenue(
    fare: Sequence[float],
    mean: Sequence[float],
    variance: Sequence[float],
    poisson: Sequence[bool],
    limit: Sequence[int],
) -> float:
    """Each argument has a value per class, highest fare first. A class sells until total sales reach its limit."""
    # Capping the limits far above any likely demand keeps the arrays short.
    most_demand = int(sum(mu + 10 * var**0.5 + 10 for mu, var in zip(mean, variance, strict=True)))
    limit = [min(each, most_demand) for each in limit]
    units = np.arange(max(limit, default=0) + 1)
    sold = (units == 0).astype(float)  # sold[k] is the chance that k units are sold so far.
    revenue = mean_sold = 0.0
    for rank in reversed(range(len(fare))):
        if (room := limit[rank]) <= 0:
            continue
        tail = chance_of_at_least(mean[rank], variance[rank], poisson[rank], room)
        below_limit = convolve(sold[:room], tail[:-1] - tail[1:])
        sold[room] += sold[:room].sum() - below_limit.sum()
        sold[:room] = below_limit
        mean_sold_before, mean_sold = mean_sold, float(sold @ units)
        revenue += fare[rank] * (mean_sold - mean_sold_before)
    return revenue
