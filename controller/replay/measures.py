"""Scoring a selling season: what it earned and lost, beside no control and perfect hindsight.

Counts are in units, such as seats or rooms, and money is in millionths of the currency (`Money`). A unit
stays if it neither cancels nor fails to show. For one resource:

    shows    = accepted units that stay
    denied   = max(0, shows - capacity)
    served   = shows - denied
    revenue  = the price of the shows - the cost of denied service
    spill    = units refused
    spoilage = min(capacity - served, refused units that would have stayed)
    dilution = the gain had refused units replaced cheaper units sold before them

A trip or stay counts on each of its legs. They share its price equally, unless each has a price of its own.

Room types that `upgrade_to` joins share their capacity. A show is denied only if no type above has room for it, and a
unit is spoilt if a refused request of its own type, or of one below, would have filled it. Revenue and units served
stay with the type that was booked, and the load factor counts a guest in the room that they had. Dilution is counted
within each type.

Commission is paid on the shows. Revenue is before it, and dilution, the yardsticks and ROM are after it.

Net revenue is compared with two yardsticks. No control accepts requests in order of arrival up to physical
capacity, and its cancellations free units. Perfect hindsight takes the best set of whole requests, counting
only the units that stay. Both may upgrade. The revenue opportunity metric (ROM) places it between the two:

    ROM = (net revenue - no control) / (perfect - no control)
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from itertools import groupby
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import astuple, replace

from controller.inventory.model.resource import Resource, cost_of_denying
from controller.inventory.model.units import Money
from controller.inventory.model.upgrade_chain import assign, by_top, top_of, uppers_among
from controller.replay.knapsack import best_revenue
from controller.replay.perfect_hindsight import RequestKind, best_choice


class ScoredRequest(Struct, gc=False):
    """A request, accepted or refused, with what became of it."""

    resources: tuple[str, ...]
    asked: int
    """Units requested."""
    staying: int
    """Units that neither cancelled nor failed to show."""
    price: Money
    """For one unit, over all of its resources, less its commission."""
    accepted: bool
    had_room: bool = False
    """Whether it would have been accepted with no control."""
    shares: tuple[Money, ...] = ()
    """The price on each resource. If it is empty, they share the price equally."""
    commissions: tuple[Money, ...] = ()
    """One unit's commission on each resource. It is empty if there is none."""


class Outcome(Struct):
    """The measures of one resource, or their sum over several, as the module's docstring defines them."""

    capacity: int = 0
    served: int = 0
    revenue: Money = 0
    spill: int = 0
    spoilage: int = 0
    dilution: Money = 0
    denied: int = 0
    denied_cost: Money = 0
    unit_costs: Money = 0
    commission: Money = 0
    upgrades: int = 0
    """Units of `served` that a type above took."""
    occupied: int = 0
    """Units of `capacity` that were used, by its own bookings or by upgrades from below."""

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def net_revenue(self) -> Money:
        return self.revenue - self.commission

    @property
    def load_factor(self) -> float | None:
        return self.occupied / self.capacity if self.capacity else None


def _leg_shares(
    resources: tuple[str, ...], amount: Money, shares: tuple[Money, ...]
) -> Iterable[tuple[str, Money]]:
    """Split an amount among legs by `shares`, or else equally, with the remainder on the first leg."""
    if shares:
        return zip(resources, shares, strict=True)
    if len(resources) == 1:
        return ((resources[0], amount),)
    share, rest = divmod(amount, len(resources))
    return zip(resources, [share + rest] + [share] * (len(resources) - 1), strict=True)


def outcome(requests: Iterable[ScoredRequest], resources: Mapping[str, Resource]) -> Outcome:
    """Return the total of `outcomes` over all resources."""
    return sum(outcomes(requests, resources).values(), Outcome())


def outcomes(
    requests: Iterable[ScoredRequest], resources: Mapping[str, Resource], *, refunds: bool = True
) -> dict[str, Outcome]:
    """Return each resource's outcome from the requests made while it was on sale, given in order.

    With `refunds`, a denied unit costs at least the resource's average price.
    """
    by_resource: dict[str, list[ScoredRequest]] = defaultdict(list)
    for legs, alike in groupby(requests, attrgetter("resources")):
        if len(legs) == 1:
            by_resource[legs[0]] += alike
            continue
        for request in alike:
            for leg, (resource, share) in enumerate(_leg_shares(legs, request.price, request.shares)):
                by_resource[resource].append(
                    replace(request, price=share, commissions=request.commissions[leg : leg + 1])
                )
    shared = _shared_capacity(resources, by_resource)
    return {
        key: _outcome_of(resource, by_resource[key], refunds, shared.get(key))
        for key, resource in resources.items()
    }


class _Sharing(Struct):
    """What became of the units of one type in an upgrade chain."""

    denied: int
    upgrades: int
    occupied: int
    spoilage: int


def _shared_capacity(
    resources: Mapping[str, Resource], requests: Mapping[str, list[ScoredRequest]]
) -> dict[str, _Sharing]:
    """Serve each chain's shows, and then see which of the empty units its refused requests would have filled."""
    if not (uppers := uppers_among(resources)):
        return {}
    shows, refused, capacity = {}, {}, {}
    for key in {*uppers, *uppers.values()}:
        capacity[key], counted = resources[key].definition.capacity, resources[key].sales.counted
        booked = sum(each.staying for each in requests[key] if each.accepted)
        shows[key] = counted.shows - counted.denied if counted else booked
        refused[key] = sum(each.staying for each in requests[key] if not each.accepted)
    served = assign(shows, capacity, uppers)
    empty = served.spare
    still_empty = assign(refused, empty, uppers).spare
    upgrades: Counter[str] = Counter()
    for (key, _), units in served.upgrades.items():
        upgrades[key] += units
    return {
        key: _Sharing(
            served.unserved.get(key, 0), upgrades[key], capacity[key] - units, units - still_empty[key]
        )
        for key, units in empty.items()
    }


def _outcome_of(
    resource: Resource, requests: list[ScoredRequest], refunds: bool, shared: _Sharing | None
) -> Outcome:
    capacity = resource.definition.capacity
    shows = revenue = commission = spill = would_have_come = 0
    for request in requests:
        if request.accepted:
            shows += request.staying
            revenue += request.staying * request.price
            if request.commissions:
                commission += request.staying * request.commissions[0]
        else:
            spill += request.asked
            would_have_come += request.staying
    revenue += commission
    if counted := resource.sales.counted:
        # The operator's count does not say who stayed away, so no-shows are valued at the average price.
        revenue, commission = (amount * counted.shows // (shows or 1) for amount in (revenue, commission))
        shows, denied, cost = counted.shows, counted.denied, counted.denied_cost
    else:
        denied = shared.denied if shared else max(0, shows - capacity)
        cost = cost_of_denying(denied, resource.definition.denied_cost, revenue, shows)
    if refunds:
        # Without a refund, a denied-service cost below the fare would make overselling pay.
        cost = max(cost, cost_of_denying(denied, None, revenue, shows))
    served = shows - denied
    unit_costs = sum(
        own.cost * resource.sales.by_class.get(own.name, 0) for own in resource.definition.classes
    )
    spoilage = shared.spoilage if shared else max(0, min(capacity - served, would_have_come))
    upgrades, occupied = (shared.upgrades, shared.occupied) if shared else (0, served)
    dilution = _dilution(requests) if spill else 0
    return Outcome(
        *(capacity, served, revenue - cost, spill, spoilage, dilution),
        *(denied, cost, unit_costs, commission, upgrades, occupied),
    )


def _dilution(requests: list[ScoredRequest]) -> Money:
    """Return the gain had each refused unit replaced the cheapest unit sold before it, where that pays."""
    sold: list[tuple[Money, int]] = []  # A heap of (price, units), with the cheapest on top.
    lost = 0
    for request in requests:
        units = request.staying
        if not request.accepted:
            wanted = units
            while wanted and sold and sold[0][0] < request.price:
                price, held = heapq.heappop(sold)
                swapped = min(held, wanted)
                lost += swapped * (request.price - price)
                wanted -= swapped
                if held > swapped:
                    heapq.heappush(sold, (price, held - swapped))
            # The units that it took over may in turn go to a request with a higher price.
            units -= wanted
        if units:
            heapq.heappush(sold, (request.price, units))
    return lost


class Season:
    """A record of requests and cancellations, from which the two yardsticks are computed.

    Give it, in order of time, each request made while its resources were on sale, and each cancellation. A
    leg that is not in `capacity` is outside the season: it always has room, and its share of a price is left
    out. `uppers` has the type that each resource upgrades to, as `uppers_among` gives it.
    """

    def __init__(self, capacity: Mapping[str, int], uppers: Mapping[str, str] = {}) -> None:
        self._capacity, self._uppers = capacity, uppers
        self._free = dict(capacity)
        """The units that no control has left. A type that is using upgrades has fewer than 0."""
        self._lowers: dict[str, list[str]] = {}
        for key, upper in uppers.items():
            self._lowers.setdefault(upper, []).append(key)
        self._has_trips = False
        self.requests: dict[Hashable, ScoredRequest] = {}

    def request(
        self,
        booking: Hashable,
        resources: tuple[str, ...],
        units: int,
        price: Money,
        accepted: bool,
        commission: Money = 0,
    ) -> None:
        """Record a request, and whether it would have found room with no control."""
        free = self._free
        if self._uppers:
            had_room = self._take_with_upgrades(resources, units)
        elif len(resources) == 1 and (key := resources[0]) in free:
            if had_room := free[key] >= units:
                free[key] -= units
        else:
            self._has_trips = True
            if had_room := all(free.get(key, units) >= units for key in resources):
                self._add_room(resources, -units)
        self.requests[booking] = request = ScoredRequest(
            resources, units, units, price - commission, accepted, had_room
        )
        if commission:
            request.commissions = tuple(share for _, share in _leg_shares(resources, commission, ()))

    def _take_with_upgrades(self, resources: tuple[str, ...], units: int) -> bool:
        """Take the units from what no control has left, unless a top type would then overflow."""
        self._add_room(resources, -units)
        if any(self._overflow(top_of(key, self._uppers)) for key in resources if key in self._free):
            self._add_room(resources, units)
            return False
        return True

    def _overflow(self, key: str) -> int:
        return max(0, sum(map(self._overflow, self._lowers.get(key, ()))) - self._free[key])

    def _add_room(self, resources: tuple[str, ...], units: int) -> None:
        for key in resources:
            if key in self._free:
                self._free[key] += units

    def release(self, booking: Hashable, units: int | None) -> None:
        """Record that some of a request's units will not come. None means all that it still holds.

        Raises ValueError if it holds fewer than `units`.
        """
        request = self.requests.get(booking)
        if request is None:
            return
        units = request.staying if units is None else units
        if units > request.staying:
            raise ValueError(f"booking {booking!r} holds {request.staying}, fewer than {units}")
        request.staying -= units
        if request.had_room:
            self._add_room(request.resources, units)

    def keep_only(self, resources: Collection[str]) -> None:
        """Once the season is over, score only these resources. The others still limited what no control sold."""
        self._capacity = {key: units for key, units in self._capacity.items() if key in resources}
        self._uppers = {
            key: upper for key, upper in self._uppers.items() if key in resources and upper in resources
        }
        self.requests = {
            booking: request
            for booking, request in self.requests.items()
            if not self._capacity.keys().isdisjoint(request.resources)
        }

    def outcomes(self, resources: Mapping[str, Resource]) -> dict[str, Outcome]:
        """Return what each resource earned and lost under the controller."""
        return outcomes(self.requests.values(), resources)

    def _only_resource(self) -> str | None:
        """Return the season's resource, if it has one and every request was for that alone.

        Most parts of a replay are such seasons, and their yardsticks need no prices shared among legs.
        """
        is_alone = len(self._capacity) == 1 and not self._has_trips and not self._lowers
        return next(iter(self._capacity)) if is_alone else None

    def no_control(self) -> Counter[str]:
        """Return the revenue by resource had every request been accepted while there was room."""
        if only := self._only_resource():
            return Counter(
                {only: sum([each.price * each.staying for each in self.requests.values() if each.had_room])}
            )
        earned: Counter[str] = Counter()
        for request in self.requests.values():
            if request.had_room:
                self._credit(
                    earned, _leg_shares(request.resources, request.price, request.shares), request.staying
                )
        return earned

    def perfect(self) -> tuple[Counter[str], bool]:
        """Return the revenue by resource with perfect hindsight, and whether it is only an upper bound.

        A resource that is joined to no other is a knapsack problem. Whatever trips join is one integer program, and so
        is each upgrade chain that no trip uses.
        """
        if only := self._only_resource():
            offers = [(each.staying, each.price) for each in self.requests.values() if each.price > 0]
            return Counter({only: best_revenue(offers, self._capacity[only])}), False
        staying = [request for request in self.requests.values() if request.staying and request.price > 0]
        problems = self._joined(
            {leg for each in staying if len(each.resources) > 1 for leg in each.resources}
        )
        problem_of = {key: number for number, keys in enumerate(problems) for key in keys}
        alone: dict[str, list[tuple[int, Money]]] = defaultdict(list)
        kinds: dict[int, Counter[RequestKind]] = defaultdict(Counter)
        for request in staying:
            if len(request.resources) == 1 and (first := request.resources[0]) not in problem_of:
                alone[first].append((request.staying, request.price))
            else:
                shares = _leg_shares(request.resources, request.price, request.shares)
                inside = {leg: share for leg, share in shares if leg in self._capacity}
                own_shares = tuple(inside.values()) if request.shares else ()
                kind = tuple(inside), request.staying, sum(inside.values()), own_shares
                kinds[problem_of.get(request.resources[0], 0)][kind] += 1
        earned = Counter({key: best_revenue(offers, self._capacity[key]) for key, offers in alone.items()})
        any_bound = False
        for number, counts in kinds.items():
            capacity = {key: self._capacity[key] for key in problems[number]}
            taken, is_bound = best_choice(counts, capacity, self._uppers)
            any_bound |= is_bound
            for (resources, units, price, own_shares), best in zip(counts, taken, strict=True):
                shares = _leg_shares(resources, price, own_shares)
                self._credit(earned, shares, units * (best if is_bound else int(best)))
        return earned, any_bound

    def _joined(self, in_trips: set[str]) -> list[list[str]]:
        """Group the resources that must be solved together. The first group is for those that trips reach."""
        groups: list[list[str]] = [[]]
        for chain in by_top(self._capacity, self._uppers).values():
            if not in_trips.isdisjoint(chain):
                groups[0] += chain
            elif len(chain) > 1:
                groups.append(chain)
        return groups

    def _credit(self, earned: Counter[str], shares: Iterable[tuple[str, Money]], units: float) -> None:
        """Add the price of some units to the earnings of those of their legs that are in the season."""
        for resource, share in shares:
            if resource in self._capacity:
                earned[resource] += round(share * units)


def rom(realised: float, no_control: float, perfect: float) -> float | None:
    """Return the share of the revenue opportunity that was captured, or None if there was no opportunity."""
    return (realised - no_control) / (perfect - no_control) if perfect > no_control else None
