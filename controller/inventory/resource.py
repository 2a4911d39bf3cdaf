"""A resource's state, and what it has available."""

from msgspec import Struct, field

from controller.inventory import nesting
from controller.inventory.definition import Definition
from controller.inventory.overrides import Action, Override
from controller.inventory.solution import Limits, Solution
from controller.inventory.units import Instant, Money


class Sales(Struct):
    """Counts in units. `by_class` and `revenue` are net of cancellations and no-shows."""

    by_class: dict[str, int] = {}
    revenue: Money = 0
    cancelled: int = 0
    no_shows: int = 0
    refused: int = 0
    kept_closed: tuple[str, ...] = ()
    """Classes that an irreversible cancellation keeps closed until the next re-optimisation."""


class Resource(Struct):
    definition: Definition
    revision: int = 0
    """Counts changes to what a solve reads, so that a result from older settings can be dropped."""
    sales: Sales = field(default_factory=Sales)
    limits: Limits = Limits()
    overrides: tuple[Override, ...] = ()
    departed: bool = False

    # The scheduler's working state. It decides no booking, so it is not in the journal.
    solution: Solution | None = None
    due_at: Instant | None = None
    solved_at: Instant | None = None
    sold_since_solve: int = 0
    solve_error: str | None = None

    @property
    def id(self) -> str:
        return self.definition.id

    @property
    def sellable(self) -> int:
        return self.definition.capacity

    @property
    def sold(self) -> int:
        return sum(self.sales.by_class.values())

    @property
    def left(self) -> int:
        return max(0, self.sellable - self.sold)

    def sold_by_rank(self) -> list[int]:
        by_class = self.sales.by_class
        return [by_class.get(fare_class.name, 0) for fare_class in self.definition.classes]

    def has_departed(self, now: Instant) -> bool:
        departs_at = self.definition.departs_at
        return self.departed or (departs_at is not None and departs_at <= now)

    def on_sale(self, now: Instant) -> bool:
        return self.definition.departs_at is not None and not self.has_departed(now)

    def overridden(self, action: Action, now: Instant) -> list[Override]:
        """The overrides of one kind in force, oldest first."""
        return [o for o in self.overrides if o.action == action and not o.expired(now)]

    def current_limits(self, now: Instant) -> list[int | None]:
        """The published limits with any pins. A class that has none yet is closed."""
        names = self.definition.names
        if names == self.limits.classes:
            limits = list(self.limits.values)
        else:
            published = dict(zip(self.limits.classes, self.limits.values, strict=True))
            limits = [published.get(name) for name in names]
        for pin in self.overridden("pin", now) if self.overrides else ():
            limits = [pin.limit if pin.names(n) else limit for n, limit in zip(names, limits, strict=True)]
        return limits

    def within_limits(self, now: Instant) -> list[int]:
        """Availability by the nesting formula alone."""
        limits = self.current_limits(now)
        return nesting.availability(self.definition.nesting, limits, self.sold_by_rank(), self.left)

    def available(self, now: Instant) -> list[int]:
        """The units that each class would sell to one request now."""
        if not self.on_sale(now):
            return [0] * len(self.definition.classes)
        return self.available_if_on_sale(now)

    def available_if_on_sale(self, now: Instant) -> list[int]:
        available = self.within_limits(now)
        if not self.overrides and not self.sales.kept_closed:
            return available
        for rank, name in enumerate(self.definition.names):
            if self._forced("close", name, now):
                available[rank] = 0
            elif self._forced("open", name, now):
                available[rank] = self.left
            elif name in self.sales.kept_closed:
                available[rank] = 0
        return available

    def closure(self, rank: int, now: Instant) -> str | None:
        """Why a class is closed whatever its sales, as a refusal's reason; None where it is not."""
        name = self.definition.classes[rank].name
        if self._forced("close", name, now):
            return "closed_by_override"
        if self._forced("open", name, now):
            return None
        if name in self.sales.kept_closed or self.current_limits(now)[rank] is None:
            return "class_closed"
        return None

    def _forced(self, action: Action, name: str, now: Instant) -> bool:
        return any(o.action == action and o.names(name) and not o.expired(now) for o in self.overrides)
