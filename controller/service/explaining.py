"""Why a resource's limits are what they are."""

import math
from collections.abc import Mapping

from controller.documents import values, views
from controller.documents.fields import checked
from controller.documents.responses import ExplainedClass, Explanation, TradeOffDocument
from controller.errors import InvalidInput, unknown
from controller.forecast.curves import Curve
from controller.inventory import availability
from controller.inventory.resource import Resource
from controller.inventory.units import Instant, to_iso, to_number
from controller.planning import explain
from controller.service.core import Service
from controller.store import queries


def explain_stored(service: Service, resource_id: str, fare_class: str | None) -> Explanation:
    with service.database.snapshot() as connection:
        found = queries.resources(connection, [checked("resource", values.name, resource_id)])
        curves = queries.curves(connection)
    if not found:
        raise unknown("resource", resource_id)
    return explanation(found[resource_id], curves, service.clock(), fare_class)


def explanation(
    resource: Resource, curves: Mapping[str, Curve], now: Instant, fare_class: str | None
) -> Explanation:
    solution, definition = resource.solution, resource.definition
    if solution is None or not solution.classes or solution.classes != definition.names:
        raise InvalidInput(f"resource {resource.id!r} has no solved classes to explain", reason="not_solved")
    shown = views.resource_document(resource, now, clock_rules=False)
    steps = [*explain.working(resource, curves), {}]
    classes: list[ExplainedClass] = [
        {
            "class": row["class"],
            "net_fare": to_number(solution.net_fares[rank]),
            "mean": solution.mean[rank],
            "sd": math.sqrt(solution.variance[rank]),
            "protection": row["protection"],
            "protection_exact": row["protection_exact"],
            "limit": row["limit"],
            "sold": row["sold"],
            "available": row["available"],
            "closed_by": availability.closure(resource, rank, now),
            "overrides": [each["id"] for each in shown["overrides"] if each["class"] in (None, row["class"])],
            "steps": steps[rank],
        }
        for rank, row in enumerate(shown["classes"])
    ]
    return {
        "id": resource.id,
        "method": solution.method,
        "control": "bid-price" if resource.limits.table else "limits",
        "nesting": definition.nesting,
        "capacity": definition.capacity,
        "sellable": resource.sellable,
        "overbooking": definition.overbooking_rule,
        "cancel_rate": solution.cancel_rate,
        "sold": resource.sold,
        "solved_at": to_iso(solution.at),
        "bid_price": shown["bid_price"],
        "expected_revenue": round(explain.revenue_to_come(resource, now), 2),
        "classes": classes,
        "overrides": shown["overrides"],
        "trade_off": _trade_off(resource, fare_class, now),
    }


def _trade_off(resource: Resource, fare_class: str | None, now: Instant) -> TradeOffDocument | None:
    """By default, the level that holds back the lowest open class."""
    names, room = resource.definition.names, explain.nested_rooms(resource, now)
    if fare_class is not None and fare_class not in names[:-1]:
        protected = ", ".join(names[:-1]) or "none"
        raise InvalidInput(
            f"class: {fare_class!r} has no protection level; {protected} have", reason="unknown_class"
        )
    if len(names) < 2:
        return None
    lowest_open = max((rank for rank, units in enumerate(room) if units), default=0)
    rank = max(lowest_open - 1, 0) if fare_class is None else names.index(fare_class)
    return {
        "class": names[rank],
        "rows": [
            {
                "protection": row.protection,
                "current": row.protection == resource.left - room[rank + 1],
                "spoilage": round(row.spoilage, 2),
                "dilution": round(row.dilution, 2),
                "expected_revenue": round(row.expected_revenue, 2),
            }
            for row in explain.trade_off(resource, rank, now)
        ],
    }
