"""The building blocks of requests: field types with their checks, and plain messages for their errors."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, tzinfo
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

from controller.errors import InvalidInput
from controller.inventory.model.units import to_instant
from controller.schemas import values


def _check(check: Callable[[object], Any]) -> PlainValidator:
    return PlainValidator(lambda value: check(value))


def _bounds(kind: str, lowest: int, highest: float) -> dict[str, Any]:
    return {"type": kind, "minimum": lowest, "maximum": highest}


def _string(longest: int) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "minLength": 1, "maxLength": longest})


def _money(lowest: int) -> WithJsonSchema:
    digits = {"type": "string", "pattern": r"^-?[0-9]+(\.[0-9]+)?$"}
    return WithJsonSchema({"anyOf": [_bounds("number", lowest, values.MAX_MONEY), digits]})


def _real(highest: float) -> PlainValidator:
    return _check(partial(values.real, highest=highest))


def _up_to(highest: float) -> WithJsonSchema:
    return WithJsonSchema(_bounds("number", 0, highest))


def _above(lowest: int, highest: float) -> WithJsonSchema:
    return WithJsonSchema({"type": "number", "exclusiveMinimum": lowest, "maximum": highest})


Name = Annotated[str, _check(values.name), _string(values.MAX_NAME)]
SeriesName = Annotated[str, _check(values.series), _string(values.MAX_NAME)]
ResourceId = Annotated[str, _check(values.resource_id), _string(values.MAX_NAME)]
_NAME_SCHEMA = {"type": "string", "minLength": 1, "maxLength": values.MAX_NAME}
Legs = Annotated[
    tuple[str, ...],
    _check(values.legs),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "array", "items": _NAME_SCHEMA, "minItems": 1, "maxItems": values.MAX_LEGS},
                {"type": "string"},
            ]
        }
    ),
]
Text = Annotated[str, _check(values.text), _string(values.MAX_TEXT)]
MethodName = Annotated[str, _check(values.method), _string(values.MAX_NAME)]
Units = Annotated[int, _check(values.whole), WithJsonSchema(_bounds("integer", 0, values.MAX_UNITS))]
Quantity = Annotated[int, _check(values.quantity), WithJsonSchema(_bounds("integer", 1, values.MAX_UNITS))]
Nights = Annotated[
    int, _check(values.nights_or_day_use), WithJsonSchema(_bounds("integer", 0, values.MAX_LEGS))
]
Demand = Annotated[float, _real(values.MAX_DEMAND), _up_to(values.MAX_DEMAND)]
Factor = Annotated[float, _real(values.MAX_FACTOR), _up_to(values.MAX_FACTOR)]
Chance = Annotated[float, _real(1), _up_to(1)]
CancelRate = Annotated[float, _real(values.MAX_CANCEL_RATE), _up_to(values.MAX_CANCEL_RATE)]
Days = Annotated[float, _real(values.MAX_DAYS), _up_to(values.MAX_DAYS)]
Distance = Annotated[float, _real(values.MAX_DISTANCE), _up_to(values.MAX_DISTANCE)]
HoldSeconds = Annotated[float, _real(values.MAX_HOLD_SECONDS), _up_to(values.MAX_HOLD_SECONDS)]
Price = Annotated[int, _check(values.price), _money(0)]
PositivePrice = Annotated[int, _check(values.positive_price), _money(0)]
Frat5 = Annotated[float, _check(values.frat5), _above(1, values.MAX_FACTOR)]
Explore = Annotated[float, _real(values.MAX_EXPLORE), _up_to(values.MAX_EXPLORE)]
DailyChange = Annotated[float, _check(partial(values.above_zero, highest=1)), _above(0, 1)]
PriceFactor = Annotated[
    float, _check(partial(values.above_zero, highest=values.MAX_FACTOR)), _above(0, values.MAX_FACTOR)
]
YesOrNo = Annotated[bool, _check(values.yes_or_no), WithJsonSchema({"type": "boolean"})]
MinimumStay = Annotated[int, _check(values.nights), WithJsonSchema(_bounds("integer", 1, values.MAX_LEGS))]
Cost = Annotated[int, _check(values.signed_money), _money(-values.MAX_MONEY)]
Moment = Annotated[datetime, _check(values.moment), WithJsonSchema({"type": "string", "format": "date-time"})]
Day = Annotated[date, _check(values.day), WithJsonSchema({"type": "string", "format": "date"})]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid")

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
    """Reword one of pydantic's errors to match our own messages."""
    wording = {"missing": "is required", "extra_forbidden": "is not a known field"}
    message: str = wording.get(fault["type"], fault["msg"])
    if fault["type"] in ("too_long", "too_short", "string_too_long", "string_too_short"):
        return "must" + message.partition(" should")[2].replace(" after validation", "")
    return message.removeprefix("Value error, ").replace("Input should", "must")


def describe(faults: Sequence[Mapping[str, Any]]) -> str:
    lines = []
    for fault in faults[:10]:
        path = ".".join(str(part)[: values.MAX_NAME] for part in fault["loc"])
        lines.append(f"{path}: {problem_of(fault)}" if path else problem_of(fault))
    return "; ".join(lines)
