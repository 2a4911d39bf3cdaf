"""What can be sold now, to a party of a given size, and at what lowest price."""

from controller.documents import values, views
from controller.documents.fields import checked
from controller.documents.responses import Quote
from controller.inventory import availability
from controller.inventory.bid_price import bid_price
from controller.inventory.resource import Resource
from controller.inventory.units import Instant, Money, to_number
from controller.service import reading
from controller.service.core import Service


def quote(service: Service, resource_id: str, quantity: int) -> Quote:
    quantity = checked("quantity", values.quantity, quantity)
    resource, now = reading.find_resource(service, resource_id), service.clock()
    offered = list(zip(resource.definition.classes, availability.available(resource, now), strict=True))
    cheapest = min(
        (own for own, units in reversed(offered) if units >= quantity), key=lambda c: c.fare, default=None
    )
    return {
        "resource": resource.id,
        "quantity": quantity,
        "bookable": cheapest is not None,
        "class": cheapest.name if cheapest else None,
        "price": to_number(cheapest.fare) if cheapest else None,
        "floor_price": views.number_or_none(_floor_price(resource, quantity, now)),
        "bid_price": views.number_or_none(bid_price(resource, now, quantity)),
        "classes": [
            {"class": own.name, "fare": to_number(own.fare), "available": units} for own, units in offered
        ],
    }


def _floor_price(resource: Resource, quantity: int, now: Instant) -> Money | None:
    """Under bid prices, the least that a request naming its own price could pay."""
    cost = bid_price(resource, now, quantity)
    if resource.table is None or cost is None or not resource.on_sale(now):
        return None
    rooms = enumerate(
        zip(resource.definition.classes, availability.within_limits(resource, now), strict=True)
    )
    prices = [
        max(0, cost + own.cost)
        for rank, (own, room) in rooms
        if availability.sellable_at(resource, rank, cost + own.cost, room, now) >= quantity
    ]
    return min(prices, default=None)
