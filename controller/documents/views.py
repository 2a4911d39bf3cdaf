"""State, as the documents that users receive."""

from collections import defaultdict
from collections.abc import Iterable

from controller.documents import responses
from controller.inventory.bid_price import bid_price
from controller.inventory.commands import Booking, Cancellation
from controller.inventory.definition import FareClass
from controller.inventory.overrides import Override, OverrideRecord
from controller.inventory.resource import Resource
from controller.inventory.units import Instant, to_iso, to_number


def iso_or_none(instant: Instant | None) -> str | None:
    return None if instant is None else to_iso(instant)


def shown_limits(resource: Resource, now: Instant) -> list[int]:
    return [min(max(0, limit or 0), resource.sellable) for limit in resource.current_limits(now)]


def resource_document(
    resource: Resource, now: Instant, *, clock_rules: bool = True
) -> responses.ResourceDocument:
    """Without `clock_rules`, availability is shown as if the resource were on sale."""
    definition, sales = resource.definition, resource.sales
    price = bid_price(resource, now)
    departed = resource.has_departed(now)
    return {
        "id": definition.id,
        "series": definition.series,
        "departs_at": iso_or_none(definition.departs_at),
        "status": "departed" if departed else "on_sale" if resource.on_sale(now) else "not_on_sale",
        "capacity": definition.capacity,
        "sellable": resource.sellable,
        "sold": resource.sold,
        "cancelled": sales.cancelled,
        "no_shows": sales.no_shows,
        "refused": sales.refused,
        "revenue": to_number(sales.revenue),
        "bid_price": None if price is None else to_number(price),
        "method": definition.method,
        "nesting": definition.nesting,
        "cancellation": definition.cancellation,
        "rounding": definition.rounding,
        "version": resource.limits.version,
        "optimized_at": iso_or_none(resource.solution.at if resource.solution else None),
        "classes": _classes(resource, now, clock_rules),
        "overrides": [override_document(o) for o in resource.overrides if not o.expired(now)],
        "warnings": resource_warnings(resource, clock_rules=clock_rules),
    }


def resource_warnings(resource: Resource, *, clock_rules: bool = True) -> list[str]:
    warnings = []
    if resource.sold > resource.sellable:
        warnings.append(
            f"oversold: {resource.sold} sold against a capacity of {resource.sellable}; every booking is kept"
        )
    if clock_rules and resource.definition.departs_at is None:
        warnings.append("no departs_at, so it is not on sale")
    if resource.solve_error:
        warnings.append(f"the last re-optimisation failed, so earlier limits stand: {resource.solve_error}")
    return warnings


def class_inputs(fare_class: FareClass) -> responses.ClassInputs:
    forecast = fare_class.forecast
    return {
        "fare": to_number(fare_class.fare),
        "cost": to_number(fare_class.cost),
        "mean": forecast.mean if forecast else None,
        "sd": forecast.sd if forecast else None,
        "curve": fare_class.curve,
        "as_of": iso_or_none(forecast.as_of if forecast else None),
    }


def _classes(resource: Resource, now: Instant, clock_rules: bool) -> list[responses.ClassDocument]:
    solution = resource.solution
    if solution is not None and solution.classes != resource.definition.names:
        solution = None
    available = resource.available(now) if clock_rules else resource.available_if_on_sale(now)
    limits, sold = shown_limits(resource, now), resource.sold_by_rank()
    documents: list[responses.ClassDocument] = []
    for rank, fare_class in enumerate(resource.definition.classes):
        level, exact = None, None
        if solution is not None and rank < len(solution.protection):
            level, exact = solution.protection[rank], solution.protection_exact[rank]
        documents.append(
            {
                "class": fare_class.name,
                **class_inputs(fare_class),
                "protection": level,
                "protection_exact": None if exact is None else round(exact, 2),
                "limit": limits[rank],
                "sold": sold[rank],
                "available": available[rank],
                "closed": resource.closure(rank, now) is not None,
                "to_come": round(solution.mean[rank], 2) if solution and fare_class.forecast else None,
            }
        )
    return documents


def answer_document(booking: Booking) -> responses.AnswerDocument:
    return {
        "id": booking.request.id,
        "resource": "+".join(booking.request.resources),
        "class": booking.fare_class,
        "quantity": booking.request.quantity,
        "price": to_number(booking.price),
        "decision": "rejected" if booking.refusal else "accepted",
        "reason": booking.refusal,
        "available": booking.available,
        "time": to_iso(booking.at),
    }


def booking_document(booking: Booking) -> responses.BookingDocument:
    return {
        **answer_document(booking),
        "remaining": booking.remaining,
        "cancelled": booking.cancelled,
        "no_shows": booking.no_shows,
    }


def cancellation_document(cancellation: Cancellation) -> responses.CancellationDocument:
    request = cancellation.request
    return {
        "booking": request.booking,
        "id": request.id,
        "freed": cancellation.freed,
        "remaining": cancellation.remaining,
    }


def override_document(override: Override) -> responses.OverrideDocument:
    selection = override.selection
    return {
        "id": override.id,
        "action": override.action,
        "resource": selection.resource,
        "series": selection.series,
        "from": selection.first_date.isoformat() if selection.first_date else None,
        "to": selection.last_date.isoformat() if selection.last_date else None,
        "class": override.fare_class,
        "limit": override.limit,
        "factor": override.factor,
        "author": override.author,
        "reason": override.reason,
        "expires_at": iso_or_none(override.expires_at),
    }


def override_status(record: OverrideRecord, now: Instant) -> responses.OverrideStatus:
    lifting = record.lifting
    return {
        **override_document(record.override),
        "status": "lifted" if lifting else "active" if record.in_force(now) else "expired",
        "set_at": to_iso(record.set_at),
        "lifted_at": to_iso(lifting.at) if lifting else None,
        "lifted_by": lifting.author if lifting else None,
        "lift_reason": lifting.reason if lifting else None,
    }


def effect_document(before: Resource, after: Resource, now: Instant) -> responses.ResourceEffect:
    columns = (
        shown_limits(before, now),
        shown_limits(after, now),
        before.available(now),
        after.available(now),
    )
    return {
        "resource": after.id,
        "classes": [
            {"class": name, "limit_before": old, "limit": new, "available_before": had, "available": has}
            for name, old, new, had, has in zip(after.definition.names, *columns, strict=True)
        ],
    }


def summarise_warnings(by_resource: Iterable[tuple[str, list[str]]]) -> list[str]:
    """One line for each warning, however many resources share it."""
    owners: dict[str, list[str]] = defaultdict(list)
    for resource, warnings in by_resource:
        for warning in warnings:
            owners[warning].append(resource)
    return [
        f"{ids[0]}{f' and {len(ids) - 1} more' if ids[1:] else ''}: {text}" for text, ids in owners.items()
    ]
