"""What users send, validated once whichever way it came in, and turned into commands."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from functools import partial
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from controller.documents import values
from controller.errors import InvalidInput
from controller.inventory.commands import Book, Cancel, LiftOverride
from controller.inventory.definition import CancellationRule, Change, Nesting, Rounding
from controller.inventory.overrides import Action, Override, Selection
from controller.inventory.units import to_instant


def _check(check: Callable[[object], Any]) -> PlainValidator:
    return PlainValidator(lambda value: check(value))


def _bounds(kind: str, lowest: int, highest: int) -> dict[str, Any]:
    return {"type": kind, "minimum": lowest, "maximum": highest}


def _string(longest: int) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "minLength": 1, "maxLength": longest})


def _money(lowest: int) -> WithJsonSchema:
    digits = {"type": "string", "pattern": r"^-?[0-9]+(\.[0-9]+)?$"}
    return WithJsonSchema({"anyOf": [_bounds("number", lowest, values.MAX_MONEY), digits]})


def _real(highest: int) -> PlainValidator:
    return _check(partial(values.real, highest=highest))


Name = Annotated[str, _check(values.name), _string(values.MAX_NAME)]
ResourceId = Annotated[str, _check(values.resource_id), _string(values.MAX_NAME)]
Text = Annotated[str, _check(values.text), _string(values.MAX_TEXT)]
MethodName = Annotated[str, _check(values.method), _string(values.MAX_NAME)]
Units = Annotated[int, _check(values.whole), WithJsonSchema(_bounds("integer", 0, values.MAX_UNITS))]
Quantity = Annotated[int, _check(values.quantity), WithJsonSchema(_bounds("integer", 1, values.MAX_UNITS))]
Demand = Annotated[float, _real(values.MAX_DEMAND), WithJsonSchema(_bounds("number", 0, values.MAX_DEMAND))]
Factor = Annotated[float, _real(values.MAX_FACTOR), WithJsonSchema(_bounds("number", 0, values.MAX_FACTOR))]
Price = Annotated[int, _check(values.price), _money(0)]
Cost = Annotated[int, _check(values.signed_money), _money(-values.MAX_MONEY)]
Moment = Annotated[datetime, _check(values.moment), WithJsonSchema({"type": "string", "format": "date-time"})]
Day = Annotated[date, _check(values.day), WithJsonSchema({"type": "string", "format": "date"})]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    def given(self, zone: tzinfo, *skip: str) -> dict[str, Any]:
        """The fields that were sent, with times as instants."""
        fields = {name: getattr(self, name) for name in self.model_fields_set.difference(skip)}
        return {k: to_instant(v, zone) if isinstance(v, datetime) else v for k, v in fields.items()}


T = TypeVar("T")
RequestT = TypeVar("RequestT", bound=Request)


def parse(model: type[RequestT], fields: Mapping[str, object]) -> RequestT:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InvalidInput(describe(error.errors())) from None


def checked(field: str, check: Callable[[Any], T], value: object) -> T:
    """Validate one value that comes on its own: in a path, a flag or an argument."""
    try:
        return check(value)
    except ValueError as error:
        raise InvalidInput(f"{field}: {error}") from None


def problem_of(fault: Mapping[str, Any]) -> str:
    """One of pydantic's faults, in the words that the rest of the product uses."""
    wording = {"missing": "is required", "extra_forbidden": "is not a known field"}
    message: str = wording.get(fault["type"], fault["msg"])
    return message.removeprefix("Value error, ").replace("Input should", "must")


def describe(faults: Sequence[Mapping[str, Any]]) -> str:
    lines = []
    for fault in faults[:10]:
        path = ".".join(str(part)[: values.MAX_NAME] for part in fault["loc"])
        lines.append(f"{path}: {problem_of(fault)}" if path else problem_of(fault))
    return "; ".join(lines)


def new_id() -> str:
    return secrets.token_hex(8)


class BookingRequest(Request):
    id: Name = Field(description="Yours to choose. Sending it again gives the first answer again.")
    resource: ResourceId
    fare_class: Name | None = Field(
        None, alias="class", description="Optional if the resource has one class."
    )
    quantity: Quantity = 1
    price: Price | None = Field(None, description="What one unit pays. The default is the fare.")

    def command(self) -> Book:
        return Book(self.id, (self.resource,), self.fare_class, self.quantity, self.price)


class CancelRequest(Request):
    id: Name | None = Field(None, description="Tells a repeat from a second partial cancellation.")
    quantity: Quantity | None = Field(None, description="The default is all that is left. Needs an `id`.")

    @model_validator(mode="after")
    def _safe_to_repeat(self) -> Self:
        if self.quantity is not None and self.id is None:
            raise ValueError("id: is required with a quantity, so that a repeat frees nothing more")
        return self

    def command(self, booking: str, *, no_show: bool) -> Cancel:
        return Cancel(checked("booking", values.name, booking), self.id, self.quantity, no_show)


class ClassForecast(Request):
    name: Name = Field(alias="class")
    mean: Demand | None = Field(description="The demand still to come at `as_of`.")
    sd: Demand | None = Field(None, description="Without it, demand is Poisson.")
    curve: Name | None = None
    as_of: Moment | None = Field(None, description="The default is now.")


class ClassSettings(ClassForecast):
    mean: Demand | None = Field(None, description="The demand still to come at `as_of`.")
    fare: Price | None = None
    cost: Cost | None = None
    limit: Units | None = Field(None, description="For the method `fixed`.")


def _by_class(
    classes: Sequence[ClassForecast], as_of: datetime | None, zone: tzinfo
) -> dict[str, dict[str, Any]]:
    by_class: dict[str, dict[str, Any]] = {}
    for entry in classes:
        if entry.name in by_class:
            raise InvalidInput(f"classes: {entry.name!r} is given twice")
        by_class[entry.name] = entry.given(zone, "name")
        if as_of is not None and entry.as_of is None:
            by_class[entry.name]["as_of"] = to_instant(as_of, zone)
    return by_class


class ResourceRequest(Request):
    """A field left out keeps its value, and null restores its default."""

    id: ResourceId | None = Field(None, description="If given, it must be the id in the path.")
    capacity: Units | None = Field(None, description="Required for a new resource.")
    departs_at: Moment | None = Field(None, description="Needed to sell.")
    series: Name | None = None
    method: MethodName | None = None
    nesting: Annotated[Nesting, AnyCase] | None = None
    cancellation: Annotated[CancellationRule, AnyCase] | None = None
    rounding: Annotated[Rounding, AnyCase] | None = None
    classes: list[ClassSettings] | None = Field(
        None, max_length=values.MAX_CLASSES, description="If given, the whole list of classes."
    )

    def change(self, resource: str, zone: tzinfo) -> Change:
        if self.id not in (None, checked("resource", values.resource_id, resource)):
            raise InvalidInput(f"id: {self.id!r} is not the resource being changed, {resource!r}")
        classes = None if self.classes is None else _by_class(self.classes, None, zone)
        return Change(resource, self.given(zone, "id", "classes"), classes)


class ForecastRequest(Request):
    """Classes left out keep their forecasts."""

    classes: list[ClassForecast] = Field(min_length=1, max_length=values.MAX_CLASSES)
    as_of: Moment | None = Field(None, description="For the classes that give none. The default is now.")

    def change(self, resource: str, zone: tzinfo) -> Change:
        classes = _by_class(self.classes, self.as_of, zone)
        return Change(checked("resource", values.resource_id, resource), classes=classes, forecast_only=True)


class SelectionRequest(Request):
    series: Name | None = None
    first_date: Day | None = Field(None, alias="from", description="The first departure date.")
    last_date: Day | None = Field(None, alias="to", description="The last departure date, included.")

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        if self.first_date and self.last_date and self.last_date < self.first_date:
            raise ValueError("to: is before `from`")
        return self

    def selection(self, zone: tzinfo, resource: str | None = None) -> Selection:
        first, last = self.first_date, self.last_date
        start = to_instant(datetime.combine(first, time()), zone) if first else None
        end = to_instant(datetime.combine(last + timedelta(days=1), time()), zone) if last else None
        return Selection(resource, self.series, first, last, start, end)


class OverrideRequest(SelectionRequest):
    """Give one `resource`, or any of `series`, `from` and `to`."""

    action: Action
    resource: ResourceId | None = None
    fare_class: Name | None = Field(None, alias="class", description="The default is every class.")
    limit: Units | None = Field(None, description="For `pin`.")
    factor: Factor | None = Field(None, description="For `scale`.")
    author: Name
    reason: Text
    expires_at: Moment | None = None
    id: Name | None = Field(None, description="Makes the request safe to repeat. The default is a new id.")
    dry_run: StrictBool = False

    @model_validator(mode="after")
    def _fields_suit_action(self) -> Self:
        if (self.resource is not None) == bool(self.series or self.first_date or self.last_date):
            raise ValueError("give either one resource, or a selection by series, from and to")
        for field, value, action in (("limit", self.limit, "pin"), ("factor", self.factor, "scale")):
            if (value is None) == (self.action == action):
                raise ValueError(f"{field}: is {'required' if value is None else 'only'} for {action}")
        if self.action == "pin" and self.fare_class is None:
            raise ValueError("class: is required for pin")
        if self.action == "freeze" and self.fare_class is not None:
            raise ValueError("class: freeze applies to a whole resource")
        return self

    def override(self, zone: tzinfo) -> Override:
        return Override(
            id=self.id or new_id(),
            action=self.action,
            selection=self.selection(zone, self.resource),
            author=self.author,
            reason=self.reason,
            fare_class=self.fare_class,
            limit=self.limit,
            factor=self.factor,
            expires_at=to_instant(self.expires_at, zone) if self.expires_at else None,
        )


class LiftRequest(Request):
    author: Name | None = None
    reason: Text | None = None

    def command(self, override: str) -> LiftOverride:
        return LiftOverride(checked("override", values.name, override), self.author, self.reason)
