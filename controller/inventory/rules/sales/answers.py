"""Deciding a request under its resources' controls. New bookings, changes and groups all come through here."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from controller.errors import InvalidInput
from controller.inventory.controls import leg_terms, trip_terms
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book, BookedLeg, Booking, equal_share
from controller.inventory.model.dated_ids import series_of
from controller.inventory.model.units import Instant, Money


def answer(ledger: Ledger, request: Book, now: Instant, *, is_part: bool = False) -> Booking:
    """Decide a request. A fact is accepted whatever the controls say, with any objection noted.

    With `is_part`, the request is for only some nights or units of a booking, so no minimum stay applies to it.
    """
    if request.is_fact and not all(key in ledger.resources for key in request.resources):
        legs = [leg._replace(is_counted=leg.resource in ledger.resources) for leg in legs_sharing(request)]
        known = [leg.resource for leg in legs if leg.is_counted]
        return answer_on_legs(ledger, request, legs, known, now, at_fares=request.price is None)
    terms = _terms(ledger, request, now)
    objection = objection_to(request, terms, now, is_part=is_part)
    refusal = None if request.is_fact else objection
    several = request.product is not None or len(terms.legs) > 1
    tallies = tuple([leg.tally for leg in terms.legs])
    return Booking(
        request,
        now,
        terms.fare_class,
        terms.price,
        terms.available(0 if refusal or request.day_use else request.quantity),
        refusal[0] if refusal else None,
        refused_by=refusal[1].resource.id if refusal and several else None,
        product_legs=tuple([leg.resource.id for leg in terms.legs]) if request.product else (),
        tallies=tallies if not refusal and any(tallies) else (),
        expires_at=None if refusal else request.expiry(now),
        past_limit=objection[0] if objection and not refusal and objection[0] != "departed" else None,
        leg_prices=_nightly_prices(request, terms) if several and not request.product else (),
        offer=terms.offer.price if terms.offer and not request.day_use else None,
    )


def _nightly_prices(request: Book, terms: trip_terms.Terms) -> tuple[Money, ...]:
    """Each night's own offer or fare. It is empty where the legs share the price equally."""
    if (
        terms.offer
        and terms.price >= terms.offer.price
        and not (request.is_fact and terms.price > terms.offer.price)
    ):
        prices = with_total(terms.offer.leg_prices, terms.price)
        return prices if len(set(prices)) > 1 else ()
    return _nightly_fares(terms) if request.price is None else ()


def with_total(prices: Sequence[Money], total: Money) -> tuple[Money, ...]:
    """The prices, sharing equally whatever they lack of `total`."""
    return tuple(
        price + equal_share(total - sum(prices), len(prices), leg) for leg, price in enumerate(prices)
    )


def _nightly_fares(terms: trip_terms.Terms) -> tuple[Money, ...]:
    """Each night's own fare, for a stay in one series whose fares differ. The legs of a trip share its price."""
    definitions = [leg.resource.definition for leg in terms.legs]
    fares = tuple([own.fare for each in definitions for own in each.classes if own.name == terms.fare_class])
    if len(set(fares)) == 1:
        return ()
    series = {series_of(each.id) for each in definitions}
    return fares if len(series) == 1 and None not in series else ()


def _terms(ledger: Ledger, request: Book, now: Instant) -> trip_terms.Terms:
    """The request's terms. With `any_class`, a class that these legs lack gives way to the one its price reaches."""
    try:
        return trip_terms.terms(ledger, request, now)
    except InvalidInput as error:
        if not request.any_class or error.reason != "unknown_class":
            raise
    return trip_terms.terms(ledger, replace(request, fare_class=None, price=request.price or 0), now)


def objection_to(
    request: Book, terms: trip_terms.Terms, now: Instant, *, is_part: bool = False
) -> tuple[str, leg_terms.Leg] | None:
    """Why the controls would refuse the request, and on which leg. Day use needs only a date that is on sale."""
    if request.day_use:
        stock = terms.legs[0].stock
        closed = None if stock.on_sale else leg_terms.off_sale(stock)
        return (closed.shortage, closed) if closed else None
    # A fact was priced by the system that sold it.
    refusal = terms.refusal(request.quantity, at_any_price=request.is_fact)
    if is_part or (refusal and refusal[0] not in ("price_changed", "below_bid_price")):
        return refusal
    # No price would help a stay that is too short, so that reason comes before those about price.
    stay = [leg.stock.resource for leg in terms.legs]
    first = trip_terms.too_short(stay, (terms.fare_class, request.product), now)
    return ("min_stay", next(leg for leg in terms.legs if leg.resource is first)) if first else refusal


def legs_sharing(request: Book) -> list[BookedLeg]:
    """The request's legs, sharing its price equally."""
    count = len(request.resources)
    return [
        BookedLeg(key, equal_share(request.price or 0, count, leg), request.fare_class)
        for leg, key in enumerate(request.resources)
    ]


def answer_on_legs(
    ledger: Ledger,
    request: Book,
    legs: Sequence[BookedLeg],
    decided_on: Sequence[str],
    now: Instant,
    *,
    at_fares: bool = False,
) -> Booking:
    """Decide a request on only some of its legs, and return it on all of `legs`.

    The legs in `decided_on` are judged together at the sum of their prices, or with `at_fares` at their fares. They
    take their class from the answer, and the others stay as they are given.
    """
    if not decided_on:
        return Booking(request, now, request.fare_class, 0, 0).on_legs(legs)
    price = None if at_fares else sum(leg.price for leg in legs if leg.resource in decided_on)
    part = replace(request, price=price, commission=_commission_on(request, legs, decided_on, price))
    if request.product is None or len(decided_on) < len(legs):
        part = replace(part, resources=tuple(decided_on), product=None)
    answered = answer(ledger, part, now, is_part=True)
    judged = {leg.resource: leg for leg in answered.legs()}
    merged = []
    for leg in legs:
        if new := judged.get(leg.resource):
            price = new.price if at_fares else leg.price
            leg = leg._replace(
                price=price, fare_class=new.fare_class, tally=new.tally, is_counted=new.is_counted
            )
        merged.append(leg)
    refused_by = answered.refused_by or (decided_on[0] if answered.refusal and legs[1:] else None)
    offer = answered.offer
    if offer is not None:
        offer += sum(leg.price for leg in legs if leg.resource not in judged)
    return replace(answered, request=request, refused_by=refused_by, offer=offer).on_legs(merged)


def _commission_on(
    request: Book, legs: Sequence[BookedLeg], some: Sequence[str], price: Money | None
) -> Money | None:
    """The part of the request's commission that falls on `some` legs, by their `price` or else by their number."""
    if not request.commission:
        return request.commission
    total = sum(leg.price for leg in legs)
    return (
        request.commission * price // total
        if price is not None and total
        else request.commission * len(some) // len(legs)
    )


def answer_unevenly(ledger: Ledger, booking: Booking, units: Mapping[str, int], now: Instant) -> Booking:
    """Decide a booking that needs a different number of `units` on each leg, as a group's nights may.

    The booking already has its class and prices. The units are asked for in layers: first those that all of these
    legs need, then the further units that fewer legs need, and so on. Each layer is sold on a scratch ledger before
    the next is decided.
    """
    request = replace(
        booking.request, fare_class=booking.fare_class, is_fact=False, commission=booking.commission or None
    )
    legs = [leg for leg in booking.legs() if leg.is_counted]
    scratch, covered = ledger.scratch(units), 0
    for level in sorted(set(units.values()) - {0}):
        needing = [key for key, needed in units.items() if needed >= level]
        layer = answer_on_legs(scratch, replace(request, quantity=level - covered), legs, needing, now)
        if layer.refusal and booking.request.is_fact:
            return replace(
                booking, available=0, past_limit=None if layer.refusal == "departed" else layer.refusal
            )
        if layer.refusal:
            refusal = replace(booking, refusal=layer.refusal, refused_by=layer.refused_by or needing[0])
            return replace(
                refusal,
                available=layer.available,
                past_limit=None,
                tallies=(),
                expires_at=None,
                offer=layer.offer,
            )
        for key in needing:
            scratch.resources[key].sales.count(layer, layer.resources.index(key), level - covered)
        covered = level
    return replace(booking, available=available_on(scratch, request, legs, list(units), now), past_limit=None)


def available_on(
    ledger: Ledger, request: Book, legs: Sequence[BookedLeg], keys: Sequence[str], now: Instant
) -> int:
    """The largest party that the legs in `keys` would accept at their prices."""
    # Day use takes no unit, so its answer reports availability as it stands.
    return answer_on_legs(ledger, replace(request, day_use=True), legs, keys, now).available


def same_sale(booking: Booking, request: Book) -> bool:
    """Whether the request is for the same resources, class and quantity as the booking."""
    same_trip = (
        request.product == booking.request.product
        if request.product
        else set(request.resources) == set(booking.resources) and request.day_use == booking.request.day_use
    )
    same_class = request.fare_class in (None, booking.fare_class, booking.request.fare_class)
    return same_trip and same_class and request.quantity == booking.request.quantity
