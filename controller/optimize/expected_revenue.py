"""The exact expected revenue of nested booking limits when low fares book first.

Model. Classes' demands D_j are independent, and nobody cancels or buys up. With S the units already sold to
lower classes, class j sells min(D_j, max(b_j - S, 0)) under its limit b_j. Let m_j(S) be the revenue that class j
and those above it lose if one more unit has been sold before they book. For S below b_j,

    m_j(S) = fare_j * P(D_j >= b_j - S) + sum over d < b_j - S of P(D_j = d) * m_(j-1)(S + d)

and otherwise m_j(S) = m_(j-1)(S). The sum is a convolution. The expected revenue is the sum of the lowest class's m.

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
    return float(unit_values(fare, mean, variance, poisson, limit).sum())


def unit_values(
    fare: Sequence[float],
    mean: Sequence[float],
    variance: Sequence[float],
    poisson: Sequence[bool],
    limit: Sequence[int],
    wanted: int = 0,
) -> Floats:
    """The revenue that is lost by selling a first, second... unit before any class books.

    Limits far above any likely demand are lowered to keep the arrays short. That leaves the sum as it is, and also
    the first `wanted` values.
    """
    most = wanted + int(sum(mu + 10 * var**0.5 + 10 for mu, var in zip(mean, variance, strict=True)))
    limit = [min(each, most) for each in limit]
    values = np.zeros(max([0, *limit]))
    for rank, room in enumerate(limit):
        if room > 0:
            tail = chance_of_at_least(mean[rank], variance[rank], poisson[rank], room)
            by_room_left = values[room - 1 :: -1]
            by_room_left[:] = fare[rank] * tail[1:] + convolve(by_room_left, tail[:-1] - tail[1:])
    return values
