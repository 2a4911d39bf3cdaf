"""What can be sold now, to a party of a given size, at what lowest price, and what it would displace."""

import math
from itertools import repeat
from operator import attrgetter, itemgetter

from msgspec.structs import replace

from controller.errors import InvalidInput
from controller.inventory.controls.bid_price import bid_price_of
from controller.inventory.controls.trip_terms import Terms, Trip, common_classes
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book, nights_in
from controller.inventory.model.definition import PRICE
from controller.inventory.model.price_range import ANY_PRICE, going_price
from controller.inventory.model.price_table import TIE
from controller.inventory.model.units import MONEY_SCALE, Instant, Money, to_number
from controller.inventory.rules.sales.answers import objection_to
from controller.inventory.rules.sales.groups import draw_from_hold, units_beyond
from controller.schemas.optional_values import number_or_none
from controller.schemas.responses import Quote, QuotedClass, QuotedLeg
from controller.service.core import Service
from controller.service.sales.displacement import LegTaken, displacement, load_networks
from controller.store.ledger_loading import load_ledger

_PRICE_STEP = MONEY_SCALE // 10_000
"""Floor prices are found to four decimals."""


def quote(service: Service, request: Book) -> Quote:
    """Say how the request would be answered now, without booking anything."""
    with service.database.snapshot() as connection:
        ledger = load_ledger(connection, [request], service.clock(), lock=False)
        load_networks(connection, ledger, request.quantity)
    if request.from_hold is not None:
        return _quote_draw(ledger, request, request.from_hold, service.clock())
    return quote_from(ledger, request, service.clock())


def _quote_draw(ledger: Ledger, request: Book, hold_id: str, now: Instant) -> Quote:
    """Quote a booking drawn from a hold. Only its units beyond the hold's displace anyone."""
    booking, _ = draw_from_hold(ledger, request, hold_id, now)
    trip = replace(
        request,
        resources=booking.resources,
        fare_class=booking.fare_class,
        price=booking.price,
        commission=booking.commission,
    )
    quoted = quote_from(ledger, trip, now, units_beyond(ledger, ledger.bookings[hold_id], booking, now))
    return {
        **quoted,
        "bookable": not booking.refusal,
        "class": None if booking.refusal else booking.fare_class,
        "price": None if booking.refusal else to_number(booking.price),
        "offer": to_number(booking.price),
        "floor_price": None,
        "floor_class": None,
        "reason": booking.refusal,
        "refused_by": booking.refused_by,
    }


def quote_from(ledger: Ledger, request: Book, now: Instant, units: dict[str, int] | None = None) -> Quote:
    """Quote a request against a ledger that holds its legs.

    A request that names a class, a price or a product is quoted as it stands. Otherwise each class that all
    the legs have is tried, and the cheapest that would be accepted is quoted. `units` is what the party takes from
    general sale on each leg, in order, if that is not its quantity.
    """
    quantity, trip = request.quantity, Trip(ledger, request, now)
    legs, names = trip.resources, common_classes(trip.resources)
    # A class or product that cannot be sold at any price is an error, and so are legs with no class in common.
    in_doubt = request.fare_class is not None or request.product is not None or not names
    at_any_price = trip.terms(request.fare_class, ANY_PRICE) if in_doubt else None
    by_class = [trip.terms(name, None) for name in names]
    as_asked = request.fare_class is not None or request.price is not None or request.product is not None
    # Nights that have no classes are quoted at their offer, if they make one.
    is_whole = as_asked or (
        at_any_price and at_any_price.offer and not any(leg.definition.classes for leg in legs)
    )
    options = _as_asked(trip, by_class) if is_whole else by_class
    # Of two classes at one price, the lower comes first.
    cheapest_first = sorted(options, key=attrgetter("price"), reverse=True)[::-1]
    best = next((terms for terms in cheapest_first if not objection_to(request, terms, now)), None)
    prices = [bid_price_of(stock, quantity) for stock in trip.stocks]
    to_try = {terms.fare_class: terms for terms in by_class}
    if at_any_price and (request.fare_class or not names):
        to_try = {request.fare_class: at_any_price}
    floor, floor_class = _floor_price(trip, to_try)
    shown = best or _when_refused(trip, options, floor)
    refusal = None if best or (floor is not None and not options) else objection_to(request, shown, now)
    trip_bid_price = None if None in prices else sum(filter(None, prices))
    ids = [leg.id for leg in legs]
    party = list(map(LegTaken, trip.stocks, units.values() if units else repeat(quantity), prices))
    displaced = 0.0 if request.day_use else displacement(ledger, party, now)
    least_rate = None if displaced is None else displaced / quantity + shown.price - shown.net
    nights = nights_in(ids, request.day_use)
    classes: list[QuotedClass] = [
        {
            "class": name,
            "fare": to_number(terms.fares),
            "offer": to_number(terms.price),
            "available": terms.available(),
        }
        for name, terms in zip(names, by_class, strict=True)
    ]
    return {
        "resource": "+".join(ids),
        "product": request.product,
        "quantity": quantity,
        "bookable": refusal is None,
        "class": best.fare_class if best else None,
        "price": number_or_none(best.price if best else None if refusal else floor),
        "offer": number_or_none(_price_to_ask(trip, shown, floor)),
        "floor_price": number_or_none(floor),
        "floor_class": floor_class,
        "bid_price": number_or_none(trip_bid_price),
        "displacement": _estimate(displaced),
        "least_rate": _estimate(least_rate),
        "least_rate_per_night": _estimate(least_rate / nights) if nights and least_rate is not None else None,
        "reason": refusal[0] if refusal else None,
        "refused_by": refusal[1].resource.id if refusal else None,
        "classes": classes,
        "legs": _legs(shown, prices),
    }


def _when_refused(trip: Trip, options: list[Terms], floor: Money | None) -> Terms:
    """The terms to show if none would be accepted: those of the lowest offer, or else of the highest class."""
    if not options:
        return trip.terms(trip.request.fare_class, floor or 0)
    is_priced = any(leg.resource.definition.method == PRICE for leg in options[0].legs)
    return min(reversed(options), key=lambda terms: terms.price) if is_priced else options[0]


def _price_to_ask(trip: Trip, terms: Terms, floor: Money | None) -> Money | None:
    """The offer, or else the fare. Nights with neither ask their going prices, or the floor price if that is higher."""
    if terms.offer is not None:
        return terms.offer.price
    if trip.product is not None:
        return trip.product.fare
    total = 0
    for definition in (leg.definition for leg in trip.resources):
        if definition.classes:
            rank = definition.rank(terms.fare_class or "")
            price = None if rank is None else definition.classes[rank].fare
        else:
            price = going_price(definition)
        if price is None:
            return None
        total += price
    return total if terms.fare_class else max(total, floor or 0)


def _estimate(money: float | None) -> float | None:
    return None if money is None else to_number(max(0, round(money / _PRICE_STEP)) * _PRICE_STEP)


def _as_asked(trip: Trip, by_class: list[Terms]) -> list[Terms]:
    request = trip.request
    try:
        return [trip.terms(request.fare_class, request.price)]
    except InvalidInput:
        if request.fare_class is not None or not by_class:
            raise
        return by_class  # The product has no class of its own and its legs need one, so each class is tried.


def _legs(terms: Terms, prices: list[Money | None]) -> list[QuotedLeg]:
    duals = [leg.resource.limits.dual for leg in terms.legs]
    surplus = terms.net - sum(filter(None, duals))
    return [
        {
            "resource": leg.resource.id,
            "bid_price": number_or_none(price),
            "dual": number_or_none(dual),
            "dare": number_or_none(None if dual is None else surplus + dual),
            "room": leg.room,
        }
        for leg, price, dual in zip(terms.legs, prices, duals, strict=True)
    ]


def _floor_price(trip: Trip, to_try: dict[str | None, Terms]) -> tuple[Money | None, str | None]:
    """Return the lowest price that would be accepted from a request that names its own, and the class.

    `to_try` has each class, with its terms at some price. The result is (None, None) if no leg is controlled by price,
    or if no price would be accepted.
    """
    if not trip.sets_prices and all(
        leg.limits.table is None and leg.limits.dual is None for leg in trip.resources
    ):
        return None, None
    floors = [
        (steps * _PRICE_STEP, name)
        for name, known in to_try.items()
        if (steps := _floor_in(trip, name, known)) is not None
    ]
    return min(reversed(floors), key=itemgetter(0)) if floors else (None, None)


def _floor_in(trip: Trip, name: str | None, known: Terms) -> int | None:
    """The floor of one class, in price steps. Only the real booking rules say whether a price is accepted.

    The floor is usually the offer, or else what just covers the bid prices, so those are tried first. Otherwise it is
    found by bisection, since acceptance only grows with the price.
    """
    request, offer = trip.request, known.offer

    def terms_at(price: Money) -> Terms:
        return known if price == known.price else trip.terms(name, price)

    def accepted(steps: int) -> bool:
        return objection_to(request, terms_at(steps * _PRICE_STEP), trip.now) is None

    if offer and not request.day_use and accepted(least := -(-offer.least // _PRICE_STEP)):
        return least
    terms = terms_at(ANY_PRICE)
    if objection_to(request, terms, trip.now):
        return None
    # If the price chooses the class or a bucket, an override can close one that lies between two open ones.
    if terms.fare_class == name and not any(leg.limits.floors for leg in trip.resources):
        bid_prices = sum([stock.mean_bid_price(request.quantity) for stock in trip.stocks])
        covering = max(0, math.ceil((bid_prices - TIE + (terms.price - terms.net)) / _PRICE_STEP))
        if accepted(covering) and not (covering and accepted(covering - 1)):
            return covering
    low, high = -1, ANY_PRICE // _PRICE_STEP
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if accepted(middle) else (middle, high)
    return high
