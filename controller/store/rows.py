"""State and events as table rows, and back."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from msgspec import json

from controller.forecast.curves import Curve
from controller.inventory import events
from controller.inventory.commands import Amendment, Book, Booking, Cancellation, Tally
from controller.inventory.definition import Definition
from controller.inventory.overrides import Override, OverrideRecord
from controller.inventory.products import Product
from controller.inventory.resource import Resource, Sales
from controller.inventory.solution import Limits, Solution

Values: TypeAlias = dict[str, Any]
Row: TypeAlias = Any

WORKING_COLUMNS = ("due_at", "solved_at", "sold_since_solve", "solution", "solve_error")
"""The scheduler's columns, which the journal does not record."""

_encoder = json.Encoder()
_definition = json.Decoder(Definition)
_sales = json.Decoder(Sales)
_limits = json.Decoder(Limits)
_overrides = json.Decoder(tuple[Override, ...])
_solution = json.Decoder(Solution)
_book = json.Decoder(Book)
_trip = json.Decoder(tuple[str | None, tuple[str, ...], tuple[Tally | None, ...]])
_product = json.Decoder(Product)
_changes = json.Decoder(tuple[int | None, str | None, int, Booking | None])
_cancellation: json.Decoder[Cancellation | Amendment] = json.Decoder(Cancellation | Amendment)
_curve = json.Decoder(Curve)
_record = json.Decoder(OverrideRecord)
_event: json.Decoder[events.JournalEvent] = json.Decoder(events.JournalEvent)


def _text(value: object) -> str:
    return _encoder.encode(value).decode()


def sales_values(resource: Resource) -> Values:
    """The columns that a booking or a cancellation changes."""
    return {
        "sold": resource.sold,
        "sales": _text(resource.sales),
        "sold_since_solve": resource.sold_since_solve,
        "due_at": resource.due_at,
        "lapses_at": min((hold.expires_at or 0 for hold in resource.sales.holds.values()), default=None),
    }


def run_values(resource: Resource) -> Values:
    """The columns that a scheduled run changes."""
    return {
        **sales_values(resource),
        "limits": _text(resource.limits),
        "overrides": _text(resource.overrides),
        "departed": resource.departed,
        "solved_at": resource.solved_at,
        "solution": None if resource.solution is None else _text(resource.solution),
        "solve_error": resource.solve_error,
    }


def resource_values(resource: Resource) -> Values:
    definition = resource.definition
    return {
        **run_values(resource),
        "series": definition.series,
        "departs_at": definition.departs_at,
        "capacity": definition.capacity,
        "revision": resource.revision,
        "definition": _text(definition),
    }


def resource_from(row: Row) -> Resource:
    return Resource(
        definition=_definition.decode(row.definition),
        revision=row.revision,
        sales=_sales.decode(row.sales),
        limits=_limits.decode(row.limits),
        overrides=_overrides.decode(row.overrides),
        departed=row.departed,
        solution=None if row.solution is None else _solution.decode(row.solution),
        due_at=row.due_at,
        solved_at=row.solved_at,
        sold_since_solve=row.sold_since_solve,
        solve_error=row.solve_error,
    )


def booking_values(booking: Booking) -> Values:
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
    )


def cancellation_values(cancellation: Cancellation | Amendment) -> Values:
    request = cancellation.request
    return {"booking": request.booking, "id": request.id, "answer": _text(cancellation)}


def cancellation_from(row: Row) -> Cancellation | Amendment:
    return _cancellation.decode(row.answer)


def product_values(product: Product) -> Values:
    return {"first_leg": product.resources[0], "definition": _text(product)}


def class_marker(name: str) -> str:
    """What a stored product of this class contains."""
    return f'"fare_class":{_text(name)}'


def product_from(row: Row) -> Product:
    return _product.decode(row.definition)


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
                "data": _text(event),
            }
        )
    return rows


def event_from(row: Row) -> events.JournalEvent:
    return _event.decode(row.data)
