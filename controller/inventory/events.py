"""What happened. Tags and field names are the journal's stored format: add to them, never rename."""

from typing import TypeAlias, get_args

from msgspec import Struct

from controller.forecast.curves import Curve
from controller.inventory.commands import Booking, Cancellation
from controller.inventory.definition import Definition
from controller.inventory.overrides import Lifting, Override
from controller.inventory.prices import PriceTable
from controller.inventory.products import Product
from controller.inventory.resource import Boarding
from controller.inventory.solution import Limits, Solution
from controller.inventory.units import Instant


class _Event(Struct, frozen=True, omit_defaults=True):
    at: Instant


class Requested(_Event, frozen=True, tag="request"):
    """A booking request, accepted or refused."""

    booking: Booking


class Released(_Event, frozen=True, tag="release"):
    """A cancellation or a no-show."""

    cancellation: Cancellation
    resources: tuple[str, ...]
    fare_class: str | None
    kept_closed: dict[str, tuple[str, ...]] = {}


class CurveSet(_Event, frozen=True, tag="curve"):
    name: str
    curve: Curve


class ProductSet(_Event, frozen=True, tag="product"):
    product: Product


class HistoryImported(_Event, frozen=True, tag="import"):
    """The rows themselves are the forecaster's input, not inventory, and stay out of the journal."""

    series: str
    added: int
    updated: int


class OverrideSet(_Event, frozen=True, tag="override_set"):
    override: Override


class OverrideLifted(_Event, frozen=True, tag="override_lifted"):
    id: str
    lifting: Lifting


class ResourceEvent(_Event, frozen=True):
    resource: str


class Defined(ResourceEvent, frozen=True, tag="resource"):
    definition: Definition
    changed: tuple[str, ...] = ()
    """Empty for a new resource."""


class CurveChanged(ResourceEvent, frozen=True, tag="curve_changed"):
    name: str


class ProductsChanged(ResourceEvent, frozen=True, tag="products_changed"):
    count: int


class OverrideAttached(ResourceEvent, frozen=True, tag="override_applied"):
    override: Override
    newer: int = 0
    """How many of the resource's overrides were set after this one."""


class OverrideDetached(ResourceEvent, frozen=True, tag="override_removed"):
    id: str
    lifting: Lifting | None = None
    """None where the resource left the override's selection."""


class Published(ResourceEvent, frozen=True, tag="limits"):
    limits: Limits
    solution: Solution
    sold: tuple[int, ...]
    overrides: tuple[str, ...] = ()


class Departed(ResourceEvent, frozen=True, tag="departure"):
    sold: int
    boarding: Boarding
    counted: bool = False


class Solved(ResourceEvent, frozen=True):
    """A run ended. It moves only the scheduler's working state, so it stays out of the journal."""

    solution: Solution | None = None
    error: str | None = None
    table: PriceTable | None = None


JournalEvent: TypeAlias = (
    Requested
    | Released
    | CurveSet
    | ProductSet
    | HistoryImported
    | ProductsChanged
    | OverrideSet
    | OverrideLifted
    | Defined
    | CurveChanged
    | OverrideAttached
    | OverrideDetached
    | Published
    | Departed
)
Event: TypeAlias = JournalEvent | Solved

KINDS = (
    "book",
    "cancel",
    "no_show",
    *(event.__struct_config__.tag for event in get_args(JournalEvent) if event not in (Requested, Released)),
)


def kind(event: JournalEvent) -> str:
    """The event's name for users. Bookings and cancellations go by the words of a log."""
    if isinstance(event, Requested):
        return "book"
    if isinstance(event, Released):
        return "no_show" if event.cancellation.request.no_show else "cancel"
    return str(event.__struct_config__.tag)


def legs(event: Requested | Released) -> tuple[str, ...]:
    return event.resources if isinstance(event, Released) else event.booking.resources


def subjects(event: Event) -> tuple[str | None, str | None]:
    """The resource and the booking that an event is filed under."""
    if isinstance(event, Requested):
        return event.booking.resources[0], event.booking.request.id
    if isinstance(event, Released):
        return event.resources[0], event.cancellation.request.booking
    return event.resource if isinstance(event, ResourceEvent) else None, None
