"""The commands that `decide.execute` takes. Each names the type of its answer in brackets."""

from datetime import date
from typing import Literal, TypeAlias

from msgspec import Struct, field

from controller.forecast.booking_curves import Curve
from controller.inventory.answered import Answered
from controller.inventory.model.booking import Book, Booking
from controller.inventory.model.definition import Definition, ResourceChange
from controller.inventory.model.override import Override, OverrideRecord
from controller.inventory.model.price_table import PriceTable
from controller.inventory.model.product import ProductChange
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.solution import Solution
from controller.inventory.model.units import Instant, Money

RunOutcome = Literal["published", "unchanged", "frozen", "stale", "failed", "departed"]
DefineOutcome = Literal["created", "updated", "unchanged"]


class Cancel(Answered["Cancellation"], frozen=True, omit_defaults=True, gc=False):
    booking: str
    id: str | None = None
    quantity: int | None = None
    """None cancels all that is left."""
    no_show: bool = False
    is_fact: bool = False
    only_if_held: bool = False
    """Set when a hold is released, so that a confirmed booking is not cancelled by mistake."""


class Cancellation(Struct, frozen=True, tag="cancellation", gc=False):
    request: Cancel
    freed: int
    remaining: int


class Confirm(Answered[Booking], frozen=True):
    booking: str
    quantity: int | None = None
    """None confirms the whole hold. Otherwise the rest of it is released."""


class ExpireHolds(Answered[None], frozen=True):
    """Free a resource's expired holds."""

    resource: str


class ChangeBooking(Answered["ChangeAnswer"], frozen=True, omit_defaults=True):
    """Change a booking. A field that is None keeps its value."""

    booking: str
    id: str
    fare_class: str | None = None
    quantity: int | None = None
    price: Money | None = None
    resources: tuple[str, ...] | None = None
    product: str | None = None
    series: str | None = None
    first_night: date | None = None
    nights: int | None = None
    expires_at: Instant | None = None
    """For a hold: its new cut-off."""
    commission: Money | None = None
    """If it is None, the commission stays the same percentage of the price."""


class ChangeAnswer(Struct, frozen=True, tag="amendment"):
    request: ChangeBooking
    booking: Booking
    """The booking as changed, or the refusal."""


class RecordFact(Answered[Booking], frozen=True):
    """What the reservation system says of a booking."""

    request: Book
    ended: Literal["cancel", "no_show"] | None = None
    is_current: bool = False
    """True if this is the booking as it stands now, and false if it is the booking as it was first made."""
    reported_before: bool = False
    """Whether the reservation system has reported this booking before, so that this report is a change to it."""
    may_wait: bool = False
    """Whether to keep a new booking none of whose resources exist yet, such as a stay beyond the horizon."""


class SetCurve(Answered[None], frozen=True):
    name: str
    curve: Curve
    tells_users: bool = True
    """False if the caller tells a changed curve's users itself, some at a time, with `FollowCurve`."""


class FollowCurve(Answered[None], frozen=True):
    """Make any of these resources that use a curve due for re-optimisation, since it has changed."""

    name: str
    resources: tuple[str, ...]


class Define(Answered[DefineOutcome], frozen=True):
    change: ResourceChange
    given_at: Instant
    """The time of any new forecast that has no `as_of`."""
    in_place_of: tuple[str, ...] = ()
    """For a new departure of a series: the ids under which bookings awaited it before it was retimed."""


class SetProducts(Answered[int], frozen=True):
    changes: tuple[ProductChange, ...]
    given_at: Instant


class SetSeries(Answered[None], frozen=True):
    definition: SeriesDefinition
    replaces: SeriesDefinition | None
    """The stored definition that the change was worked out from."""


class RemoveResource(Answered[None], frozen=True):
    id: str
    by_series: bool = False
    """True if the date has left its series' timetable, and may be opened again should it come back."""


class RemoveProduct(Answered[None], frozen=True):
    id: str


class SetOverride(Answered[OverrideRecord], frozen=True):
    override: Override


class LiftOverride(Answered[OverrideRecord], frozen=True):
    id: str
    author: str | None = None
    reason: str | None = None


class Publish(Answered[RunOutcome], frozen=True):
    """Turn a solution into limits, unless the resource has changed since it was solved."""

    definition: Definition
    solution: Solution
    table: PriceTable | None = None


class PublishNetwork(Answered[list[RunOutcome]], frozen=True):
    """All of a network's new controls, or none."""

    legs: tuple[Publish, ...]


class ApproveRates(Answered[bool], frozen=True):
    resource: str
    prices: dict[str, Money] = field(default_factory=dict)
    """The proposals as the person saw them, named as in `RateSet`. Any left out is approved as it stands now."""


class ReportFailure(Answered[RunOutcome], frozen=True):
    resource: str
    revision: int
    error: str
    too_large: bool = False


class Depart(Answered[RunOutcome], frozen=True):
    resource: str


class Close(Answered[None], frozen=True):
    """End sales and record the operator's count. A figure that is None is worked out from the bookings."""

    resource: str
    shows: int | None = None
    denied: int | None = None
    denied_cost: Money | None = None


CatalogueCommand: TypeAlias = (
    SetCurve
    | FollowCurve
    | Define
    | SetSeries
    | SetProducts
    | RemoveResource
    | RemoveProduct
    | SetOverride
    | LiftOverride
)
SchedulerCommand: TypeAlias = Publish | PublishNetwork | ReportFailure | Depart
SalesCommand: TypeAlias = Book | Cancel | Confirm | ChangeBooking | RecordFact
Command: TypeAlias = SalesCommand | ExpireHolds | Close | ApproveRates | CatalogueCommand | SchedulerCommand


def resources_of(command: SchedulerCommand) -> list[str]:
    if isinstance(command, PublishNetwork):
        return [leg.definition.id for leg in command.legs]
    return [command.definition.id if isinstance(command, Publish) else command.resource]
