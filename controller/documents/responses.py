"""The documents that users receive. Keys may be added in later releases, and are never taken away."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from controller.inventory.commands import RunOutcome

# `class` and `from` are keywords, so they can only be declared this way.
_Class = TypedDict("_Class", {"class": str})
_OptionalClass = TypedDict("_OptionalClass", {"class": str | None})
_Dates = TypedDict("_Dates", {"from": str | None, "to": str | None})

Number = int | float


class ClassInputs(TypedDict):
    fare: Number
    cost: Number
    mean: float | None
    sd: float | None
    curve: str | None
    as_of: str | None


class ClassDocument(_Class, ClassInputs):
    protection: int | None
    protection_exact: float | None
    limit: int
    sold: int
    available: int
    closed: bool
    to_come: float | None


class OverrideDocument(_OptionalClass, _Dates):
    id: str
    action: str
    resource: str | None
    series: str | None
    limit: int | None
    factor: float | None
    author: str
    reason: str
    expires_at: str | None


class ResourceDocument(TypedDict):
    id: str
    series: str | None
    departs_at: str | None
    status: Literal["on_sale", "not_on_sale", "departed"]
    capacity: int
    sellable: int
    sold: int
    cancelled: int
    no_shows: int
    refused: int
    revenue: Number
    bid_price: Number | None
    method: str
    nesting: str
    cancellation: str
    rounding: str
    version: int
    optimized_at: str | None
    classes: list[ClassDocument]
    overrides: list[OverrideDocument]
    warnings: list[str]
    expected_revenue: NotRequired[float]


class ResourcePage(TypedDict):
    resources: list[ResourceDocument]
    next: str | None


class AnswerDocument(_Class):
    id: str
    resource: str
    quantity: int
    price: Number
    decision: Literal["accepted", "rejected"]
    reason: str | None
    available: int
    time: str


class BookingDocument(AnswerDocument):
    remaining: int
    cancelled: int
    no_shows: int


class CancellationDocument(TypedDict):
    booking: str
    id: str | None
    freed: int
    remaining: int


class OverrideStatus(OverrideDocument):
    status: Literal["active", "expired", "lifted", "dry_run"]
    set_at: str
    lifted_at: str | None
    lifted_by: str | None
    lift_reason: str | None


class ClassEffect(_Class):
    limit_before: int
    limit: int
    available_before: int
    available: int


class ResourceEffect(TypedDict):
    resource: str
    classes: list[ClassEffect]


class OverrideResult(OverrideStatus):
    effects: list[ResourceEffect]


class OverrideList(TypedDict):
    overrides: list[OverrideStatus]


class EventDocument(TypedDict):
    seq: int
    time: str
    event: str
    resource: str | None
    booking: str | None
    data: dict[str, Any]


class EventPage(TypedDict):
    events: list[EventDocument]
    next: int


class LoadResult(TypedDict):
    created: int
    updated: int
    unchanged: int
    curves: int
    warnings: list[str]


class RunResult(ResourceDocument):
    outcome: RunOutcome


class VerifyResult(TypedDict):
    ok: bool
    events: int
    resources: int
    bookings: int
    differences: list[str]
