"""What one date of the shop means to us: which quota is its capacity, and what cannot be modelled."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from controller.connectors.pretix.records import PriceNote
from controller.connectors.pretix.shop.documents import Quota
from controller.connectors.pretix.shop.event import Shop, plain
from controller.schemas.values import MAX_CLASSES, MAX_UNITS


@dataclass
class MainQuota:
    """A date's main quota, and the tickets that share it."""

    quota: Quota | None = None
    capacity: int | None = None
    """None if the date cannot be a resource."""
    tickets: frozenset[str] = frozenset()
    elsewhere: frozenset[str] = frozenset()
    """The tickets that only the organiser's other quotas list."""
    unlimited: set[str] = field(default_factory=set)
    """The tickets that count, but are never held to a booking limit."""
    unpriced: set[str] = field(default_factory=set)
    obstacle: str | None = None
    """Why nothing may be written for this date."""
    notes: list[str] = field(default_factory=list)
    """What is left alone although the date is controlled."""


def main_quota_of(shop: Shop, date: int, notes: Mapping[str, PriceNote]) -> MainQuota:
    """The main quota is the one that lists most admission tickets, and of those the one that binds first."""
    theirs = [(each, shop.tickets_in(each)) for each in shop.quotas[date] if not each.is_ours]
    if not (theirs := [(quota, tickets) for quota, tickets in theirs if tickets]):
        return MainQuota(obstacle="it has no quota of the organiser's with a product in it")
    admitting = [each for each in theirs if any(map(shop.admits, each[1]))] or theirs
    _, widest = max(
        admitting,
        key=lambda each: (
            each[0].size is not None,
            sum(map(shop.admits, each[1])),
            len(each[1]),
            each[0].size or 0,
        ),
    )
    quota = min(
        (q for q, tickets in theirs if tickets == widest), key=lambda q: (q.size is None, q.size or 0)
    )
    others = [(each, tickets) for each, tickets in theirs if tickets != widest]
    main = MainQuota(quota, None, widest, frozenset().union(*(tickets for _, tickets in others)) - widest)
    if quota.size is None or quota.size > MAX_UNITS:
        main.obstacle = f"the quota {plain(quota.name)!r} is unlimited"
    elif len(widest) > MAX_CLASSES:
        main.obstacle = f"the quota {plain(quota.name)!r} has more than {MAX_CLASSES} products"
    else:
        main.capacity = quota.size
        prices = {ticket: shop.going_price(date, ticket, notes.get(ticket)) for ticket in widest}
        main.obstacle = next(_obstacles(shop, date, quota, prices, others), None)
        _exempt(shop, main, prices)
        if quota.closed:
            main.notes.append(f"the quota {plain(quota.name)!r} is closed, so the shop sells nothing")
        main.notes += [
            f"the quota {plain(each.name)!r} is separate from {plain(quota.name)!r}, so its products are not followed"
            for each, tickets in others
            if tickets.isdisjoint(widest) and any(map(shop.admits, tickets))
        ]
    return main


def _obstacles(
    shop: Shop,
    date: int,
    quota: Quota,
    prices: Mapping[str, Decimal],
    others: list[tuple[Quota, frozenset[str]]],
) -> Iterator[str]:
    if shop.dates[date].seating_plan is not None:
        yield "it has a seating plan"
    if quota.release_after_exit:
        yield f"the quota {plain(quota.name)!r} sells a place again when its holder leaves"
    for other, tickets in others:
        shared = tickets.intersection(prices)
        if not shared or other.size is None:
            continue
        # A cap on the cheapest tickets does no harm. One on dearer tickets would leave protected places unsold.
        dearest = max(prices[each] for each in shared)
        is_nested = all(each in shared or not 0 < price < dearest for each, price in prices.items())
        if shared != tickets or not (is_nested or other.size >= (quota.size or 0)):
            overlap = f"the quota {plain(other.name)!r} overlaps {plain(quota.name)!r}"
            yield f"{overlap}, and is not just a cap on its cheapest tickets"


def _exempt(shop: Shop, main: MainQuota, prices: Mapping[str, Decimal]) -> None:
    bundled = {each.bundled_item for item in shop.items.values() for each in item.bundles}
    add_ons = {each.addon_category for item in shop.items.values() for each in item.addons}
    for ticket, price in sorted(prices.items()):
        item = shop.tickets[ticket][0]
        reasons = {
            "is free": not price,
            "needs a voucher": item.require_voucher,
            "is sold in a bundle": item.bundles or item.require_bundling or item.id in bundled,
            "is an add-on": item.category in add_ons,
        }
        if reason := next((text for text, applies in reasons.items() if applies), None):
            main.unlimited.add(ticket)
            main.unpriced.add(ticket)
            main.notes.append(
                f"{shop.name_of(ticket)!r} {reason}, so it is counted but gets no limit or price"
            )
            continue
        if item.free_price:
            main.unpriced.add(ticket)
            main.notes.append(f"{shop.name_of(ticket)!r} lets the buyer choose the price, so it gets none")
        if shop.has_waiting_list and item.allow_waitinglist and price < max(prices.values()):
            # pretix counts those who wait against every quota of the ticket, so they would block the places kept.
            main.unlimited.add(ticket)
            main.notes.append(
                f"{shop.name_of(ticket)!r} has a waiting list, so it is counted but gets no limit"
            )
