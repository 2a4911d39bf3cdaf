"""Converting state and events to table rows (`*_values`), and back (`*_from`)."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any, TypeAlias, TypeVar

from msgspec import defstruct, json
from msgspec.structs import asdict, astuple, fields

from controller.forecast.booking_curves import Curve
from controller.inventory import events
from controller.inventory.commands import Cancellation, ChangeAnswer
from controller.inventory.model.booking import Book, Booking, Tally
from controller.inventory.model.definition import Definition
from controller.inventory.model.override import Override, OverrideRecord
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource, Sales
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.solution import Limits, Solution

T = TypeVar("T")

Values: TypeAlias = dict[str, Any]
Row: TypeAlias = Any

WORKING_COLUMNS = ("solution", "due_at", "solved_at", "sold_since_solve", "solve_error")
"""The scheduler's columns, which the journal does not record."""
STATE_COLUMNS = ("revision", "sales", "limits", "overrides", "departed", *WORKING_COLUMNS[1:])
"""What is read of a resource besides its two long documents, the definition and the solution."""
RESOURCE_COLUMNS = ("definition", "solution", *STATE_COLUMNS)

_CACHED_DOCUMENTS = 4096
_LONGEST_CACHED_TEXT = 4096

_encode = json.Encoder().encode
_sales = json.Decoder(Sales)
_overrides = json.Decoder(tuple[Override, ...])
_book = json.Decoder(Book)
_trip = json.Decoder(tuple[str | None, tuple[str, ...], tuple[Tally | None, ...]])
_product = json.Decoder(Product)
_changes = json.Decoder(tuple[int | None, str | None, int, Booking | None])
_cancellation: json.Decoder[Cancellation | ChangeAnswer] = json.Decoder(Cancellation | ChangeAnswer)
_series = json.Decoder(SeriesDefinition)
_curve = json.Decoder(Curve)
_record = json.Decoder(OverrideRecord)
_event: json.Decoder[events.JournalEvent] = json.Decoder(events.JournalEvent)


_definition = json.Decoder(Definition).decode
_limits = json.Decoder(Limits).decode
_solution = json.Decoder(Solution).decode


def _caching(decode: Callable[[str], T]) -> Callable[[str], T]:
    """Wrap a decoder in a cache. The key is the whole text, so a cached result can never be out of date.

    Callers share the decoded objects, so use this only for frozen structs.
    """
    cached = lru_cache(_CACHED_DOCUMENTS)(decode)
    return lambda text: cached(text) if len(text) < _LONGEST_CACHED_TEXT else decode(text)


_cached_definition, _cached_solution = _caching(_definition), _caching(_solution)


def _text(value: object) -> str:
    return _encode(value).decode()


def sale_values(resource: Resource) -> Values:
    """Return the columns that an ordinary booking or cancellation changes. None of them is indexed."""
    sales = resource.sales
    return {"sold": sales.units, "sales": _text(sales), "sold_since_solve": resource.sold_since_solve}


def run_values(resource: Resource) -> Values:
    """Return the columns that a re-optimisation changes, which include those of a sale."""
    return {
        **sale_values(resource),
        "due_at": resource.due_at,
        "limits": _text(resource.limits),
        "overrides": _text(resource.overrides) if resource.overrides else "[]",
        "solved_at": resource.solved_at,
        "solution": None if resource.solution is None else _text(resource.solution),
        "solve_error": resource.solve_error,
    }


def resource_values(resource: Resource) -> Values:
    """Return every column of a resource's row but its id."""
    definition = resource.definition
    return {
        **run_values(resource),
        "departed": resource.departed,
        "lapses_at": resource.sales.lapses_at,
        "series": definition.series,
        "departs_at": definition.departs_at,
        "capacity": definition.capacity,
        "revision": resource.revision,
        "definition": _text(definition),
    }


def definition_from(row: Row) -> Definition:
    return _definition(row.definition)


def resource_from(row: Row) -> Resource:
    """Decode a row of RESOURCE_COLUMNS."""
    return _resource(_definition(row[0]), None if row[1] is None else _solution(row[1]), row[2:])


def cached_resource_from(row: Row) -> Resource:
    """Decode as `resource_from` does, but reuse a definition or solution that was decoded recently.

    Bookings lock the same resources again and again, and decoding these documents is a large part of their
    cost.
    """
    return _resource(
        _cached_definition(row[0]), None if row[1] is None else _cached_solution(row[1]), row[2:]
    )


def refreshed_resource(earlier: Resource, row: Row) -> Resource | None:
    """Combine a row of STATE_COLUMNS with the definition and solution of an earlier read.

    Returns None if either may have changed since: a new definition raises `revision`, and a new solution sets
    `solved_at`.
    """
    resource = _resource(earlier.definition, earlier.solution, row)
    unchanged = resource.revision == earlier.revision and resource.solved_at == earlier.solved_at
    return resource if unchanged else None


def _resource(definition: Definition, solution: Solution | None, state: Row) -> Resource:
    revision, sales, limits, overrides, departed, due_at, solved_at, sold_since_solve, solve_error = state
    return Resource(
        definition,
        revision,
        _sales.decode(sales),
        _limits(limits),
        () if overrides == "[]" else _overrides.decode(overrides),
        bool(departed),
        None,
        solution,
        due_at,
        solved_at,
        sold_since_solve,
        solve_error,
    )


_DETAILS = Booking.__struct_fields__[Booking.__struct_fields__.index("first") + 1 :]
"""A booking's later fields, and any added after them, share the column `details`."""
_details_of = attrgetter(*_DETAILS)
_BookingDetails = defstruct(
    "_BookingDetails",
    [(field.name, field.type, field.default) for field in fields(Booking) if field.name in _DETAILS],
    omit_defaults=True,
)
_NO_DETAILS = astuple(_BookingDetails())
_details = json.Decoder(_BookingDetails)


def booking_values(booking: Booking) -> Values:
    details = _details_of(booking)
    trip = booking.refused_by, booking.product_legs, booking.tallies
    changes = booking.expires_at, booking.past_limit, booking.reported, booking.first
    return {
        "resource": booking.resources[0],
        "fare_class": booking.fare_class or "",
        "quantity": booking.request.quantity,
        "price": booking.price,
        "requested_at": booking.at,
        "refusal": booking.refusal,
        "available": booking.available,
        "cancelled": booking.cancelled,
        "no_shows": booking.no_shows,
        "request": _text(booking.request),
        "trip": _text(trip) if any(trip) else None,
        "changes": _text(changes) if any(changes) else None,
        "details": None if details == _NO_DETAILS else _text(_BookingDetails(*details)),
    }


def booking_from(row: Row) -> Booking:
    refused_by, product_legs, tallies = _trip.decode(row.trip) if row.trip else (None, (), ())
    expires_at, past_limit, reported, first = (
        _changes.decode(row.changes) if row.changes else (None, None, 0, None)
    )
    return Booking(
        request=_book.decode(row.request),
        at=row.requested_at,
        fare_class=row.fare_class or None,
        price=row.price,
        available=row.available,
        refusal=row.refusal,
        cancelled=row.cancelled,
        no_shows=row.no_shows,
        refused_by=refused_by,
        product_legs=product_legs,
        tallies=tallies,
        expires_at=expires_at,
        past_limit=past_limit,
        reported=reported,
        first=first,
        **(asdict(_details.decode(row.details)) if row.details else {}),
    )


def cancellation_values(cancellation: Cancellation | ChangeAnswer) -> Values:
    request = cancellation.request
    return {"booking": request.booking, "id": request.id, "answer": _text(cancellation)}


def cancellation_from(row: Row) -> Cancellation | ChangeAnswer:
    return _cancellation.decode(row.answer)


def product_values(product: Product) -> Values:
    return {"first_leg": product.resources[0], "definition": _text(product)}


def class_marker(name: str) -> str:
    """Return the text that appears in the stored definition of every product of this fare class."""
    return f'"fare_class":{_text(name)}'


def product_from(row: Row) -> Product:
    return _product.decode(row.definition)


def series_values(series: SeriesDefinition) -> Values:
    return {"definition": _text(series)}


def series_from(row: Row) -> SeriesDefinition:
    return _series.decode(row.definition)


def curve_values(curve: Curve) -> Values:
    return {"points": _text(curve)}


def curve_from(row: Row) -> Curve:
    return _curve.decode(row.points)


def override_values(record: OverrideRecord) -> Values:
    ends_at = record.lifting.at if record.lifting else record.override.expires_at
    return {"set_at": record.set_at, "ends_at": ends_at, "record": _text(record)}


def override_from(row: Row) -> OverrideRecord:
    return _record.decode(row.record)


def event_values(first_seq: int, happened: Sequence[events.JournalEvent]) -> list[Values]:
    rows = []
    for seq, event in enumerate(happened, first_seq):
        resource, booking = events.subjects(event)
        rows.append(
            {
                "seq": seq,
                "occurred_at": event.at,
                "kind": events.kind(event),
                "resource": resource,
                "booking": booking,
                "data": _encode(event).decode(),
            }
        )
    return rows


def event_from(row: Row) -> events.JournalEvent:
    return _event.decode(row.data)
