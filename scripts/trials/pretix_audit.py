"""What the shop should allow, worked out from the booking rules. It shares no code with the controller."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any


def booking_limits(capacity: int, demand: Sequence[int], sold: Sequence[int]) -> list[int]:
    """Return the limits of a re-optimisation under standard nesting. Each sequence has the dearest class first.

    The demand to come is certain, so the units protected for some classes are just the sum of their demand.
    """
    taken = [0, *accumulate(wanted + gone for wanted, gone in zip(demand, sold, strict=True))]
    return [capacity - above for above in taken[:-1]]


def availability(limits: Sequence[int], sold: Sequence[int]) -> list[int]:
    """A class may sell what is left of its own limit and of each one above it."""
    left = (limit - sum(sold[rank:]) for rank, limit in enumerate(limits))
    return [max(0, units) for units in accumulate(left, min)]


def best_price(going_price: float, customers: float, units: int) -> float:
    """Return the offer at the default sensitivity, by the closed form of Gallego and van Ryzin (1994)."""

    def value(units: int) -> float:
        return going_price * math.log(sum(customers**i / math.factorial(i) for i in range(units + 1)))

    return value(units) - value(units - 1) + going_price


def differences(
    before: Mapping[str, Mapping[str, Any]], after: Mapping[str, Mapping[str, Any]]
) -> Iterator[str]:
    """Compare two snapshots of the shop."""
    for name in sorted(before.keys() ^ after.keys()):
        yield f"{name} is {'new' if name in after else 'gone'}"
    for name in sorted(before.keys() & after.keys()):
        for field, was in before[name].items():
            if after[name][field] != was:
                yield f"{field} of {name} was {was} and is {after[name][field]}"
