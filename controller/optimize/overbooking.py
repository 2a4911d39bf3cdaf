"""Sellable capacity when each booking held fails to show, independently, with one chance."""

import math
from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

from scipy.special import bdtrc


def by_rate(capacity: int, cancel_rate: float) -> int:
    # In floating point, 175 / (1 - 0.3) is a hair over 250.
    return math.ceil(capacity / (1 - Fraction(f"{cancel_rate:.12f}")))


def chance_denied(bookings: int, capacity: int, cancel_rate: float) -> float:
    """P(shows > capacity)."""
    return float(bdtrc(capacity, bookings, 1 - cancel_rate)) if bookings > capacity else 0.0


def share_denied(bookings: int, capacity: int, cancel_rate: float) -> float:
    """E[shows over capacity] / E[shows]."""
    if bookings <= capacity:
        return 0.0
    shows = bookings * (1 - cancel_rate)
    over = chance_denied(bookings, capacity, cancel_rate)
    return chance_denied(bookings - 1, capacity - 1, cancel_rate) - capacity * over / shows


def _most(capacity: int, cancel_rate: float, too_many: Callable[[int], bool]) -> int:
    """The last number of bookings that is not too many, and at most twice what would fill it on average."""
    if capacity == 0:
        return 0
    candidates = range(capacity + 1, 2 * by_rate(capacity, cancel_rate) + 1)
    return capacity + bisect_left(candidates, True, key=too_many)


@lru_cache(4096)
def by_service_level(capacity: int, cancel_rate: float, chance: float | None, share: float | None) -> int:
    def too_many(bookings: int) -> bool:
        if chance is not None and chance_denied(bookings, capacity, cancel_rate) > chance:
            return True
        return share is not None and share_denied(bookings, capacity, cancel_rate) > share

    return _most(capacity, cancel_rate, too_many)


@lru_cache(4096)
def by_cost(capacity: int, cancel_rate: float, fare: float, denied_cost: float) -> int:
    """One more booking earns the fare if the others leave it room, and otherwise costs `denied_cost`."""

    def too_many(bookings: int) -> bool:
        full = chance_denied(bookings - 1, capacity - 1, cancel_rate)
        return fare * (1 - full) <= denied_cost * full

    return _most(capacity, cancel_rate, too_many)
