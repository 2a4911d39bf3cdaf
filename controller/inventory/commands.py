"""What can be asked of the decision function, and its answers to bookings and cancellations."""

from typing import Literal, TypeAlias

from msgspec import Struct

from controller.forecast.curves import Curve
from controller.inventory.definition import Change, Definition
from controller.inventory.overrides import Override
from controller.inventory.prices import PriceTable
from controller.inventory.solution import Solution
from controller.inventory.units import Instant, Money


class Book(Struct, frozen=True, omit_defaults=True):
    """A request for `quantity` units of each of `resources`, all or nothing."""

    id: str
    resources: tuple[str, ...]
    fare_class: str | None = None
    quantity: int = 1
    price: Money | None = None


class Booking(Struct, frozen=True, omit_defaults=True):
    """A request with its first answer, and what has been given back since."""

    request: Book
    at: Instant
    fare_class: str
    price: Money
    available: int
    """What the class had left after the answer."""
    refusal: str | None = None
    cancelled: int = 0
    no_shows: int = 0

    @property
    def remaining(self) -> int:
        return 0 if self.refusal else self.request.quantity - self.cancelled - self.no_shows


class Cancel(Struct, frozen=True, omit_defaults=True):
    booking: str
    id: str | None = None
    quantity: int | None = None
    """None is all that is left."""
    no_show: bool = False


class Cancellation(Struct, frozen=True):
    request: Cancel
    freed: int
    remaining: int


class SetCurve(Struct, frozen=True):
    name: str
    curve: Curve


class Define(Struct, frozen=True):
    change: Change
    given_at: Instant
    """The time of any new forecast that has no `as_of`."""


class SetOverride(Struct, frozen=True):
    override: Override


class LiftOverride(Struct, frozen=True):
    id: str
    author: str | None = None
    reason: str | None = None


class Publish(Struct, frozen=True):
    """Turn a solution into limits, unless `definition` or the revision has changed since the solve."""

    definition: Definition
    solution: Solution
    table: PriceTable | None = None


class ReportFailure(Struct, frozen=True):
    resource: str
    revision: int
    error: str


class Depart(Struct, frozen=True):
    resource: str


class Close(Struct, frozen=True):
    """End sales, and record the operator's count. What is None is worked out from the bookings."""

    resource: str
    shows: int | None = None
    denied: int | None = None
    denied_cost: Money | None = None


CatalogueCommand: TypeAlias = SetCurve | Define | SetOverride | LiftOverride
SchedulerCommand: TypeAlias = Publish | ReportFailure | Depart
Command: TypeAlias = Book | Cancel | Close | CatalogueCommand | SchedulerCommand

RunOutcome = Literal["published", "unchanged", "frozen", "stale", "failed", "departed"]
