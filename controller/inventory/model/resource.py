"""A resource (a departure or a night) as it stands: its definition, sales, limits and overrides."""

from collections.abc import Collection, Iterable, Mapping

from msgspec import Struct, field
from msgspec.structs import replace

from controller.inventory.model.booking import Booking
from controller.inventory.model.dated_ids import counterpart
from controller.inventory.model.definition import PRICE, Definition
from controller.inventory.model.learned_forecast import nights_around
from controller.inventory.model.override import Action, Override
from controller.inventory.model.price_table import PriceTable
from controller.inventory.model.solution import Limits, Solution
from controller.inventory.model.units import Instant, Money
from controller.inventory.model.upgrade_chain import Chain, link_chains


class Boarding(Struct, frozen=True):
    """Who came to a departure, and what it cost to turn some away."""

    shows: int
    denied: int
    denied_cost: Money


class Sales(Struct, omit_defaults=True, gc=False):
    """What a resource has sold, in units. `units`, `by_class` and `revenue` are net of cancellations and no-
    shows.
    """

    by_class: dict[str, int] = {}
    revenue: Money = 0
    cancelled: int = 0
    no_shows: int = 0
    refused: int = 0
    kept_closed: tuple[str, ...] = ()
    """Classes that an irreversible cancellation keeps closed until the next re-optimisation."""
    counted: Boarding | None = None
    """The operator's own count at departure, where one was given."""
    by_trip: dict[str, tuple[int, Money]] = {}
    """For sales that are counted by value and not by class: the units and their latest value here, by
    `Tally.key`.
    """
    by_name: dict[str, int] = {}
    """The units of `by_trip` again, under the class and the product that were asked for. Pins count these."""
    units: int = 0
    holds: dict[str, Booking] = {}
    """The holds that count here, by id. Their units are included in `units`."""
    past_limit: int = 0
    """Units sold elsewhere that the limits would have refused."""
    asked_before_forecast: int = 0
    """The value of `asked` when the forecast was last given, from which booking pace is measured."""
    archived: bool = False
    """Whether the resource's journal entries and bookings have been moved to an archive file."""

    @property
    def lapses_at(self) -> Instant | None:
        """When the first of the holds expires."""
        return min(hold.expires_at or 0 for hold in self.holds.values()) if self.holds else None

    @property
    def asked(self) -> int:
        """All units ever requested, whether accepted or refused."""
        return self.units + self.cancelled + self.no_shows + self.refused

    def expired(self, now: Instant) -> list[Booking]:
        return [
            hold for hold in self.holds.values() if hold.expires_at is not None and hold.expires_at <= now
        ]

    def enter(self, booking: Booking, leg: int, units: int) -> None:
        """Count a booking's units. `leg` is this resource's position among the booking's resources."""
        self.count(booking, leg, units)
        if booking.expires_at is not None and booking.remaining:
            self.holds[booking.request.id] = booking

    def withdraw(self, booking: Booking, leg: int) -> None:
        """Stop counting a booking. A hold that has already expired here is no longer counted, and is skipped."""
        if booking.expires_at is None or self.holds.pop(booking.request.id, None) is not None:
            self.count(booking, leg, -booking.units_on(leg))

    def named(self, name: str) -> int:
        """The units sold under a class or product name."""
        return self.by_class.get(name, 0) + self.by_name.get(name, 0)

    def copy(self) -> "Sales":
        return replace(
            self,
            by_class=dict(self.by_class),
            by_trip=dict(self.by_trip),
            by_name=dict(self.by_name),
            holds=dict(self.holds),
        )

    def count(self, booking: Booking, leg: int, units: int) -> None:
        """Add units of a booking, or take them off if `units` is negative."""
        request = booking.request
        self.revenue += units * (booking.price if len(request.resources) == 1 else booking.price_on(leg))
        if request.day_use:
            return
        self.units += units
        if booking.past_limit is not None:
            self.past_limit += units
        fare_class = booking.leg_classes[leg] if booking.leg_classes else booking.fare_class
        if not booking.tallies or (tally := booking.tallies[leg]) is None:
            name, by_class = fare_class or "", self.by_class
            by_class[name] = by_class[name] + units if name in by_class else units
            return
        for name in filter(None, {fare_class, request.product}):
            self.by_name[name] = self.by_name.get(name, 0) + units
        held, value = self.by_trip.get(tally.key, (0, tally.value))
        self.by_trip[tally.key] = held + units, value
        if not held + units:
            del self.by_trip[tally.key]


class Resource(Struct):
    definition: Definition
    revision: int = 0
    """It rises with each change to the optimiser's inputs, so that a result from older inputs can be dropped."""
    sales: Sales = field(default_factory=Sales)
    limits: Limits = Limits()
    overrides: tuple[Override, ...] = ()
    departed: bool = False
    table: PriceTable | None = None
    """The price table that `limits` names. It is dropped at departure."""

    # The scheduler's working state, which is not in the journal. Only one decision reads it: under booking limits,
    # a request that pays a commission must cover the bid price of `solution`.
    solution: Solution | None = None
    due_at: Instant | None = None
    solved_at: Instant | None = None
    sold_since_solve: int = 0
    solve_error: str | None = None

    base: "Resource | None" = None
    """The date that this one is `priced_from`, for reading only. It is not stored; see `link_bases`."""
    chain: Chain | None = None
    """The room types that it shares capacity with, by `upgrade_to`. It is not stored; see `link_chain`."""

    @property
    def id(self) -> str:
        return self.definition.id

    @property
    def sellable(self) -> int:
        """The capacity with any overbooking allowance."""
        definition, limits = self.definition, self.limits
        if not limits.capacity or definition.overbooking_rule == "none":
            return definition.capacity
        # The allowance is scaled, so that a cut in capacity takes effect before new limits are published.
        sellable, most = definition.capacity * limits.sellable // limits.capacity, definition.max_overbooking
        return sellable if most is None else min(sellable, definition.capacity + most)

    @property
    def sold(self) -> int:
        return self.sales.units

    @property
    def held(self) -> int:
        """The units of `sold` that are only held."""
        return sum(hold.units_by_resource().get(self.id, 0) for hold in self.sales.holds.values())

    @property
    def left(self) -> int:
        """The units that could still be sold, here or with an upgrade."""
        if self.chain is None:
            return max(0, self.sellable - self.sold)
        return sum([units for _, units in self.chain.spare_units(self)])

    @property
    def oversold(self) -> int:
        """The units sold that neither its sellable capacity nor an upgrade can serve."""
        if self.chain is None:
            return max(0, self.sold - self.sellable)
        return self.chain.assignment(self).unserved.get(self.id, 0)

    def sold_by_rank(self) -> list[int]:
        """The units sold in each class, highest first."""
        by_class = self.sales.by_class
        names = self.definition.names
        sold = [by_class.get(name, 0) for name in names] if by_class else [0] * len(names)
        if sold and self.sales.by_trip:
            sold = [self.sales.named(name) for name in self.definition.names]
            sold[0] += self.sold - sum(sold)  # Trips that have no class count as the highest.
        return sold

    def at(self, now: Instant) -> "Resource":
        """The resource without the holds that have expired by `now`, even if no job has removed them yet."""
        if self.chain is not None and self.chain.has_expired_holds(now):
            types = self.chain.members | {self.id: self}
            copies = {key: replace(each, chain=None).at(now) for key, each in types.items()}
            link_chains(copies)
            return copies[self.id]
        if not self.sales.holds or not (expired := self.sales.expired(now)):
            return self
        sales = self.sales.copy()
        for hold in expired:
            sales.withdraw(hold, hold.resources.index(self.id))
        return replace(self, sales=sales)

    def span(self, now: Instant) -> int | None:
        """The time left before departure."""
        departs_at = self.definition.departs_at
        return None if departs_at is None else departs_at - now

    def boarding(self) -> Boarding:
        """The operator's count if one was given. Otherwise everyone who is still booked is taken to have
        come.
        """
        return self.sales.counted or self.board(self.sold)

    def board(self, shows: int, denied: int | None = None, denied_cost: Money | None = None) -> Boarding:
        if denied is None:
            denied = self.without_room(shows)
        if denied_cost is None:
            denied_cost = cost_of_denying(denied, self.definition.denied_cost, self.sales.revenue, self.sold)
        return Boarding(shows, denied, denied_cost)

    def without_room(self, shows: int) -> int:
        """How many of `shows` the physical capacity cannot take, even with upgrades."""
        if self.chain is None:
            return max(0, shows - self.definition.capacity)

        def came(each: Resource) -> int:
            return shows if each is self else each.sales.counted.shows if each.sales.counted else each.sold

        return self.chain.assignment(self, came, lambda each: each.definition.capacity).unserved.get(
            self.id, 0
        )

    def has_departed(self, now: Instant) -> bool:
        departs_at = self.definition.departs_at
        return self.departed or (departs_at is not None and departs_at <= now)

    def on_sale(self, now: Instant) -> bool:
        definition = self.definition
        return (
            definition.departs_at is not None and definition.withdrawn is None and not self.has_departed(now)
        )

    def overridden(self, action: Action, now: Instant) -> list[Override]:
        """The overrides of one kind in force, oldest first."""
        return [o for o in self.overrides if o.action == action and not o.expired(now)]

    def latest_override(self, action: Action, names: Collection[str | None], now: Instant) -> Override | None:
        """The newest override of one kind in force that is for every class, or for one of these names."""
        for each in reversed(self.overrides):
            if (
                each.action == action
                and not each.expired(now)
                and (each.fare_class is None or each.fare_class in names)
            ):
                return each
        return None


def cost_of_denying(denied: int, unit_cost: Money | None, revenue: Money, sold: int) -> Money:
    """The cost of turning `denied` units away. With no `unit_cost`, each is refunded the average price."""
    if unit_cost is not None:
        return denied * unit_cost
    return denied * revenue // sold if sold else 0


def with_neighbours(resources: Mapping[str, Resource], ids: Iterable[str], reach: int) -> set[str]:
    """These ids, and the nights within `reach` of each one that has learned stays. Those nights need not exist."""
    found = set(ids)
    for key in list(found):
        if key in resources and (learned := resources[key].definition.learned) and learned.nights:
            found.update(nights_around(key, reach, reach))
    return found


def base_id(definition: Definition) -> str | None:
    """The id of the same date in the series that this resource is priced from, if it is priced from one."""
    if definition.priced_from is None or definition.method != PRICE:
        return None
    return counterpart(definition.id, definition.priced_from)


def link_bases(resources: Mapping[str, Resource]) -> None:
    """Give each resource that is priced from another its `base`, from among these or the one that it has.

    A link that would close a circle is left out, so that one date of the circle prices itself.
    """
    for resource in resources.values():
        if resource.definition.priced_from is None and resource.base is None:
            continue
        key, kept = base_id(resource.definition), resource.base
        base = above = resources.get(key or "") or (kept if kept and kept.id == key else None)
        while above is not None and above.id != resource.id:
            above = above.base
        resource.base = base if above is None else None
