"""The offer: the price to ask now for a class, a night, a stay or a product.

Under the method `price`, a rate is made in these steps, and each one may change what the last one gave:

1. The best allowed price at the present bid price (see `price_range`).
2. With `explore`, that price is raised or lowered by the date's random draw.
3. With `max_daily_change`, it is held near the rate with which the day began.
4. With `needs_approval`, it is only a proposal, and the rate last approved stays in force.

A date that is `priced_from` another takes that one's rate in place of all four. A `price` override comes before
everything, under any method.

A stay's offer is the sum of its nights' rates, whereas a product adds its own markup to its legs' bid prices.
Money is in millionths, and is for one unit.
"""

import hashlib
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Literal, NamedTuple

from controller.inventory.controls.availability import Stock
from controller.inventory.model.dated_ids import date_in
from controller.inventory.model.definition import PRICE, Definition, FareClass
from controller.inventory.model.price_range import (
    ANY_PRICE,
    PriceRange,
    going_price,
    price_range,
    product_range,
    stated,
)
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource
from controller.inventory.model.solution import RateSet
from controller.inventory.model.units import DAY, Instant, Money, to_datetime

SetBy = Literal["demand", "floor", "ceiling", "explore", "daily_cap", "approval", "priced_from", "override"]


class Rate(NamedTuple):
    """The price of one class, night or product, and how it came about."""

    price: Money
    set_by: SetBy
    """The last step that changed it."""
    bid_price: float
    proposed: Money
    """What the price would be without the need for approval."""
    highest: Money = ANY_PRICE
    """The most that this rate could ask. A sale that displaces more than this is not wanted."""


class TripOffer(NamedTuple):
    """What a request's legs ask for together."""

    price: Money
    least: Money
    """The lowest price that a request may name. It leaves out the legs that take any price."""
    leg_prices: tuple[Money, ...]
    """It is empty for a product."""
    conceded: float
    """The part of the legs' bid prices that need not be covered, because a guard rail holds the price below it."""
    highest: Money


def sets_prices(resource: Resource, now: Instant) -> bool:
    return resource.definition.method == PRICE or bool(
        resource.overrides and resource.overridden("price", now)
    )


def explored_share(definition: Definition) -> float:
    """The share by which `explore` moves this date's prices: either plus or minus its value.

    The draw is a hash of the series and the date, so every process agrees on it, and it owes nothing to demand. Dates
    a week apart are drawn as a pair with opposite signs, so that each season and weekday is tried both ways.
    """
    if not definition.explore or definition.departs_at is None:
        return 0.0
    day = date_in(definition.id) or to_datetime(definition.departs_at).date()
    week, weekday = divmod(day.toordinal(), 7)
    pair = f"{definition.series or definition.id} {week // 2} {weekday}"
    is_raised = (hashlib.sha256(pair.encode()).digest()[0] + week) % 2
    return definition.explore if is_raised else -definition.explore


def paired_day(day: date) -> date:
    """The date that `explored_share` draws the other way."""
    return day + timedelta(weeks=-1 if day.toordinal() // 7 % 2 else 1)


def rate_of(resource: Resource, own: FareClass | None, now: Instant, units: int = 1) -> Rate | None:
    """The rate of a class, or with None the resource's lowest. It is None if the resource sets no price for it."""
    is_priced = resource.definition.method == PRICE
    return rate_at(resource, own, Stock(resource, now).mean_bid_price(units) if is_priced else 0.0, now)


def rate_at(resource: Resource, own: FareClass | None, bid_price: float, now: Instant) -> Rate | None:
    """As `rate_of`, for a caller that has the bid price already."""
    definition = resource.definition
    if own is None and definition.classes:
        rates = (rate_at(resource, each, bid_price, now) for each in definition.classes)
        return min(filter(None, rates), default=None)
    name = own.name if own else ""
    if resource.overrides and (fixed := resource.latest_override("price", (name,), now)):
        return Rate(fixed.price or 0, "override", bid_price, fixed.price or 0)
    if definition.method != PRICE:
        return None
    if resource.base is not None and (derived := _from_base(definition, own, resource.base, now)) is not None:
        return Rate(derived, "priced_from", bid_price, derived)
    if (allowed := price_range(definition, own)) is None:
        return None
    opening = approved = None
    if posted := resource.limits.posted:
        opening, approved = (
            each.prices.get(name, allowed.going) if each else None
            for each in (posted.opening, posted.approved)
        )
    return _guarded(definition, allowed, bid_price, opening, approved)


def _guarded(
    definition: Definition,
    allowed: PriceRange,
    bid_price: float,
    opening: Money | None,
    approved: Money | None,
) -> Rate:
    """The module's four steps. The floor and the ceiling hold throughout."""
    price = allowed.best(bid_price)
    unbounded = bid_price + allowed.cost + allowed.markup
    set_by: SetBy = (
        "ceiling" if unbounded > allowed.ceiling else "floor" if unbounded < allowed.floor else "demand"
    )
    if definition.explore and (varied := allowed.nearest(price * (1 + explored_share(definition)))) != price:
        price, set_by = varied, "explore"
    if opening is not None and definition.max_daily_change is not None:
        held = _within_a_day(price, opening, definition.max_daily_change, allowed)
        price, set_by = held, set_by if held == price else "daily_cap"
    if approved is not None and definition.needs_approval and (kept := allowed.nearest(approved)) != price:
        return Rate(kept, "approval", bid_price, price, allowed.ceiling)
    return Rate(price, set_by, bid_price, price, allowed.ceiling)


def _within_a_day(price: Money, opening: Money, share: float, allowed: PriceRange) -> Money:
    """Hold a price within `share` of the day's opening rate. It may always move one step, or it could never move."""
    step = allowed.step
    reach = max(round(opening * share), step)
    lowest, highest = -(-(opening - reach) // step) * step, (opening + reach) // step * step
    return allowed.within_bounds(min(max(price, lowest), highest))


def _from_base(definition: Definition, own: FareClass | None, base: Resource, now: Instant) -> Money | None:
    """The price that follows from the base's class of the same name, or else from its lowest price."""
    alike = next((each for each in base.definition.classes if own and each.name == own.name), None)
    rate = rate_of(base.at(now), alike, now)
    if (price := rate.price if rate else list_price(base.definition, alike)) is None:
        return None
    _, lowest, highest, step = stated(definition, own)
    derived = max(0.0, price * (definition.price_factor or 1) + (definition.price_difference or 0))
    # The default floor is a share of this date's own going price, which plays no part here.
    return PriceRange.of(max(1, round(derived)), 0, None, lowest or 0, highest, step).nearest(derived)


def list_price(definition: Definition, own: FareClass | None) -> Money | None:
    """What is charged where no rate is set: the class's fare, or else the lowest fare or the going price."""
    if own is not None:
        return own.fare
    return min(each.fare for each in definition.classes) if definition.classes else going_price(definition)


def trip_offer(
    legs: Sequence[Stock], classes: Sequence[FareClass | None], product: Product | None, units: int
) -> TripOffer | None:
    """The offer for a party on these legs, in `classes`. It is None if they set no price, or a night has none yet."""
    if product is not None:
        if (whole := _product_rate(product, legs, units)) is None:
            return None
        cost = sum(own.cost for own in classes if own)
        return TripOffer(whole.price, whole.price, (), conceded_by(whole, cost), whole.highest)
    prices, least, conceded, highest, is_set = [], 0, 0.0, 0, False
    for leg, own in zip(legs, classes, strict=True):
        definition = leg.resource.definition
        is_priced = definition.method == PRICE
        rate = rate_at(leg.resource, own, leg.mean_bid_price(units) if is_priced else 0.0, leg.now)
        if (price := rate.price if rate else list_price(definition, own)) is None:
            return None
        prices.append(price)
        highest += rate.highest if rate and is_priced else price
        if rate:
            least += price
            conceded += conceded_by(rate, own.cost if own else 0)
            is_set = True
    return TripOffer(sum(prices), least, tuple(prices), conceded, highest) if is_set else None


def conceded_by(rate: Rate, cost: Money) -> float:
    """How far the rate is held below its bid price by anything but its ceiling. A guard rail never refuses a sale."""
    return max(0.0, min(rate.bid_price + cost, rate.highest) - rate.price)


def fixed_price(product: Product, legs: Sequence[Resource], now: Instant) -> Money | None:
    """The price that overrides give a product: one that names it, or else the sum if every leg has a fixed price."""
    fixed = [leg.latest_override("price", (product.id, product.fare_class), now) for leg in legs]
    if named := [each.price for each in fixed if each and each.fare_class == product.id]:
        return named[0]
    return sum(each.price or 0 for each in fixed if each) if all(fixed) else None


def _product_rate(product: Product, stocks: Sequence[Stock], units: int) -> Rate | None:
    """A product follows the guard rails of its first priced leg, through the bid prices that its legs have posted."""
    legs, now = [stock.resource for stock in stocks], stocks[0].now
    priced = next((leg.definition for leg in legs if leg.definition.method == PRICE), None)
    bids = [stock.mean_bid_price(units) if priced else 0.0 for stock in stocks]
    if (fixed := fixed_price(product, legs, now)) is not None:
        return Rate(fixed, "override", sum(bids), fixed)
    if priced is None:
        return None
    allowed = product_range(product, [leg.definition for leg in legs])

    def price_at(rates: Sequence[RateSet | None]) -> Money:
        return allowed.best(
            sum(each.bid_price if each else bid for each, bid in zip(rates, bids, strict=True))
        )

    posted = [leg.limits.posted for leg in legs]
    opening = price_at([each.opening if each else None for each in posted])
    approved = price_at([each.approved if each else None for each in posted])
    return _guarded(priced, allowed, sum(bids), opening, approved)


def selling_day(resource: Resource, now: Instant) -> int:
    """Whole days before departure. The daily cap starts afresh when this changes, which for a night is midnight."""
    return ((resource.span(now) or 0) - 1) // DAY
