"""How a season went: what was earned and lost, beside no control and perfect hindsight."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

from msgspec import Struct
from msgspec.structs import astuple

from controller.inventory.commands import Booking
from controller.inventory.resource import Resource, cost_of_denying
from controller.inventory.units import Money
from controller.replay.knapsack import best_revenue


class Request(Struct, gc=False):
    resource: str
    asked: int
    staying: int
    """Units that neither cancelled nor failed to show."""
    price: Money
    accepted: bool


class Outcome(Struct):
    """Counts in units. Revenue is net of the cost of denied service."""

    capacity: int = 0
    served: int = 0
    revenue: Money = 0
    spill: int = 0
    spoilage: int = 0
    dilution: Money = 0
    denied: int = 0
    denied_cost: Money = 0

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def load_factor(self) -> float | None:
        return self.served / self.capacity if self.capacity else None


def outcome(requests: Iterable[Request], resources: Mapping[str, Resource]) -> Outcome:
    """`requests` are those made while on sale, in order."""
    by_resource: dict[str, list[Request]] = defaultdict(list)
    for request in requests:
        by_resource[request.resource].append(request)
    return sum((_outcome_of(resource, by_resource[key]) for key, resource in resources.items()), Outcome())


def _outcome_of(resource: Resource, requests: list[Request]) -> Outcome:
    capacity = resource.definition.capacity
    shows = revenue = spill = would_have_come = 0
    for request in requests:
        if request.accepted:
            shows += request.staying
            revenue += request.staying * request.price
        else:
            spill += request.asked
            would_have_come += request.staying
    if counted := resource.sales.counted:
        # A count does not say who stayed away, so they are taken at the average price.
        revenue = revenue * min(counted.shows, shows) // (shows or 1)
        shows, denied, cost = counted.shows, counted.denied, counted.denied_cost
    else:
        denied = max(0, shows - capacity)
        cost = cost_of_denying(denied, resource.definition.denied_cost, revenue, shows)
    served = shows - denied
    spoilage = max(0, min(capacity - served, would_have_come))
    dilution = _dilution(requests) if spill else 0
    return Outcome(capacity, served, revenue - cost, spill, spoilage, dilution, denied, cost)


def _dilution(requests: list[Request]) -> Money:
    """Give each refused unit the place of the cheapest sold before it, where that gains."""
    places: list[tuple[Money, int]] = []
    lost = 0
    for request in requests:
        units = request.staying
        if not request.accepted:
            wanted = units
            while wanted and places and places[0][0] < request.price:
                price, held = heapq.heappop(places)
                swapped = min(held, wanted)
                lost += swapped * (request.price - price)
                wanted -= swapped
                if held > swapped:
                    heapq.heappush(places, (price, held - swapped))
            # The places it took can go on to someone dearer still.
            units -= wanted
        if units:
            heapq.heappush(places, (request.price, units))
    return lost


class Season:
    """Told of each request made while its resource was on sale, and each cancellation, in order."""

    def __init__(self, capacity: Mapping[str, int]) -> None:
        self._capacity = capacity
        self._free = dict(capacity)
        self._uncontrolled: set[Hashable] = set()
        self.requests: dict[Hashable, Request] = {}

    def request(self, booking: Hashable, resource: str, units: int, price: Money, accepted: bool) -> None:
        if units <= self._free[resource]:
            self._free[resource] -= units
            self._uncontrolled.add(booking)
        self.requests[booking] = Request(resource, units, units, price, accepted)

    def answered(self, booking: Booking) -> None:
        if booking.refusal not in ("departed", "not_on_sale"):
            request = booking.request
            self.request(
                request.id, request.resources[0], request.quantity, booking.price, not booking.refusal
            )

    def release(self, booking: Hashable, units: int | None) -> None:
        """None is all that is left. Raises ValueError for more than that."""
        request = self.requests.get(booking)
        if request is None:
            return
        units = request.staying if units is None else units
        if units > request.staying:
            raise ValueError(f"booking {booking!r} holds {request.staying}, fewer than {units}")
        request.staying -= units
        if booking in self._uncontrolled:
            self._free[request.resource] += units

    def no_control(self) -> Money:
        return sum(self.requests[key].staying * self.requests[key].price for key in self._uncontrolled)

    def perfect(self) -> Money:
        return perfect_revenue(self.requests.values(), self._capacity)


def perfect_revenue(requests: Iterable[Request], capacity: Mapping[str, int]) -> Money:
    staying: dict[str, list[tuple[int, Money]]] = defaultdict(list)
    for request in requests:
        staying[request.resource].append((request.staying, request.price))
    return sum(best_revenue(offers, capacity[resource]) for resource, offers in staying.items())


def rom(realised: float, no_control: float, perfect: float) -> float | None:
    """The share of the revenue opportunity that was captured; None where there was none."""
    return (realised - no_control) / (perfect - no_control) if perfect > no_control else None
