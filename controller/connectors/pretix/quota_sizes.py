"""The quotas that make pretix sell what a resource's controls allow.

pretix sells a ticket while every quota that lists it has room. So a quota of the size b_k over class k and those
below gives class j the least of (b_k - the sales in k and below) for k <= j, which is standard nesting exactly.

In general a quota's size is its room now plus what its tickets have sold in the shop. Those sales cancel out of the
sum, so an order that we have yet to read never makes its own quota larger. Units that the quota cannot see, such as a
hold made here or under theft the sales of dearer classes, come off its size.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from controller.connectors.pretix.shop.documents import QUOTA_PREFIX
from controller.inventory.controls import availability
from controller.inventory.controls.class_status import class_statuses
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant

ALL_TICKETS, CLOSED = f"{QUOTA_PREFIX}all tickets", f"{QUOTA_PREFIX}closed"


class WantedQuota(NamedTuple):
    classes: frozenset[str]
    size: int


def wanted_quotas(
    resource: Resource,
    now: Instant,
    shop_sold: Mapping[str, int],
    *,
    unlimited: Collection[str] = (),
    off_sale: Collection[str] = (),
) -> dict[str, WantedQuota]:
    """Return our quotas by name.

    `shop_sold` has the units sold through the shop in each class that the organiser's quota lists, and no other class
    is ever put in ours. Only a person's override closes an `unlimited` class. The shop itself keeps those `off_sale`.
    """
    definition = resource.definition
    if definition.withdrawn is not None:
        return {CLOSED: WantedQuota(frozenset(shop_sold), 0)}

    def quota(classes: Collection[str], room: int) -> WantedQuota:
        size = sum(shop_sold[name] for name in classes) + room
        return WantedQuota(frozenset(classes), max(0, min(size, definition.capacity)))

    rows = class_statuses(resource, now)
    opened = {
        name for each in resource.overridden("open", now) for name in definition.names if each.names(name)
    }
    limited = set(shop_sold).difference(unlimited, opened)
    wanted = {}
    if (whole := quota(shop_sold, definition.capacity - resource.sold)).size < definition.capacity:
        wanted[ALL_TICKETS] = whole
    for title, classes, room in _nests(resource, now, {row.fare_class.name: row.available for row in rows}):
        # The organiser's quota already keeps the dearest class within what is left.
        is_implied = definition.names[0] in classes and room >= definition.capacity - resource.sold
        if (members := limited.intersection(classes)) and not is_implied:
            wanted[QUOTA_PREFIX + title] = quota(members, room)
    closed = {
        name
        for row in rows
        if (name := row.fare_class.name) in shop_sold and name not in off_sale
        if row.closed_by == "closed_by_override" or (row.closed_by and name in limited)
    }
    if closed:
        wanted[CLOSED] = WantedQuota(frozenset(closed), 0)
    return wanted


def _nests(
    resource: Resource, now: Instant, available: Mapping[str, int]
) -> Iterator[tuple[str, tuple[str, ...], int]]:
    """Yield each limit's title, its classes, and its room, which is negative if it has been passed."""
    definition, names = resource.definition, resource.definition.names
    if definition.nesting == "partitioned" or resource.limits.dual is not None or resource.limits.floors:
        # Blocks and a network's legs have no nested limits, so each class is given what it could sell now.
        yield from ((f"{name} alone", (name,), available.get(name, 0)) for name in names)
        return
    sold = resource.sold_by_rank()
    # The organiser's quota allows no overbooking, so the allowance would come out of the places that are protected.
    is_optimised = resource.solution is None or resource.solution.rebased
    allowance = max(0, resource.sellable - definition.capacity) if is_optimised else 0
    for rank, limit in enumerate(availability.limits_in_effect(resource, now)):
        if limit is None:
            continue
        room = limit - sum(sold if definition.nesting == "theft" else sold[rank:])
        if availability.by_price(resource, rank, now) and room >= resource.left:
            continue  # Its price covers any unit, and a quota would only have to be rewritten at each sale.
        is_pinned = availability.is_forced_open(resource, rank, now)
        yield f"{names[rank]} and below", names[rank:], room - (0 if is_pinned else allowance)
