"""The two yardsticks of ROM: what the same demand earns with no control, and with perfect hindsight."""

from collections import defaultdict
from collections.abc import Mapping

from msgspec import Struct

from controller.inventory.units import Money
from controller.replay.knapsack import best_revenue


class _Request(Struct, gc=False):
    resource: str
    units: int
    price: Money
    accepted: bool


class Yardsticks:
    """Told of each request made while its resource was on sale, and each cancellation, in order."""

    def __init__(self, capacity: Mapping[str, int]) -> None:
        self._capacity = dict(capacity)
        self._free = dict(capacity)
        self._requests: dict[str, _Request] = {}

    def request(self, booking: str, resource: str, units: int, price: Money) -> None:
        accepted = units <= self._free[resource]
        if accepted:
            self._free[resource] -= units
        self._requests[booking] = _Request(resource, units, price, accepted)

    def release(self, booking: str, units: int | None) -> None:
        """None is all that is left. Raises ValueError for more than that."""
        request = self._requests.get(booking)
        if request is None:
            return
        units = request.units if units is None else units
        if units > request.units:
            raise ValueError(f"booking {booking!r} holds {request.units}, fewer than {units}")
        request.units -= units
        if request.accepted:
            self._free[request.resource] += units

    def no_control(self) -> Money:
        return sum(request.units * request.price for request in self._requests.values() if request.accepted)

    def perfect(self) -> Money:
        staying: dict[str, list[tuple[int, Money]]] = defaultdict(list)
        for request in self._requests.values():
            staying[request.resource].append((request.units, request.price))
        return sum(best_revenue(requests, self._capacity[resource]) for resource, requests in staying.items())


def rom(realised: Money, no_control: Money, perfect: Money) -> float | None:
    """The share of the revenue opportunity that was captured; None where there was none."""
    return (realised - no_control) / (perfect - no_control) if perfect > no_control else None
