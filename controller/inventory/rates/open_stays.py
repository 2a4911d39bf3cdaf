"""The lengths of stay that begin on a night and would be accepted at the sum of their nights' prices.

`accepted` is the plain way, which puts the whole stay to the booking rules. The others are fast paths that add up
what the rules said of each night, and leave to it whatever `known_rules` does not list. Money is in millionths.
"""

from collections.abc import Sequence

from controller.errors import InvalidInput
from controller.inventory.controls import trip_terms
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.inventory.model.definition import PRICE
from controller.inventory.model.price_range import ANY_PRICE
from controller.inventory.model.price_table import TIE
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, Money
from controller.inventory.rates.date_rates import DateRate
from controller.inventory.rates.night_parts import NightPart
from controller.inventory.rules.sales.answers import objection_to

LONGEST_STAY = 14
"""The number of characters in `open_stays`."""


def open_stays(nights: Sequence[DateRate | None], now: Instant) -> str:
    """For each length, "1" if a stay of the first so many `nights` would be accepted at the sum of their prices.

    `nights` are consecutive, with None for one that is missing. A stay with a night that has no price is open if some
    price would be accepted.
    """
    found = _by_margins(nights, now)
    return (_by_sums(nights, now) if found is None else found).ljust(LONGEST_STAY, "0")


def accepted(stay: Sequence[Resource], price: Money, now: Instant) -> bool:
    ledger = Ledger(resources={night.id: night for night in stay})
    request = Book("", tuple(ledger.resources), price=price)
    try:
        return objection_to(request, trip_terms.terms(ledger, request, now), now) is None
    except InvalidInput:  # The nights have no class in common.
        return False


def _by_margins(nights: Sequence[DateRate | None], now: Instant) -> str | None:
    """A stay is open if its nights' margins add up to 0 or more. The result is None if any night has no margin."""
    if (first := nights[0]) is None:
        return ""
    found, total, names = "", float(TIE), first.names
    for night in nights:
        if night is None or not night.available:
            break
        if night.margin is None or night.names != names:
            return None
        total += night.margin
        found += "1" if total >= 0 else "0"
    if first.resource.overrides:
        too_short = _least_nights(first, names[0] if names else None, now) - 1
        return found[too_short:].rjust(len(found), "0")
    return found


def _least_nights(first: DateRate, name: str | None, now: Instant) -> int:
    rule = first.resource.latest_override("min-stay", (name, None), now) if first.resource.overrides else None
    return (rule.nights or 1) if rule else 1


class _StayInClass:
    """The running sums of a stay in one class, which judge it as `trip_terms.Terms.refusal` would."""

    def __init__(self, name: str | None) -> None:
        self.name = name
        self.nights = self.price = self.fares = self.fares_by_class = 0
        self._least = self._cost = self._duals = 0
        self._conceded = self._bid_price = 0.0
        self._has_room, self._has_offer, self._has_bid_price = True, True, False
        self._with_steps: list[NightPart] = []

    def add(self, part: NightPart) -> None:
        self.nights += 1
        self.price += part.price or 0
        self.fares += part.fare
        self.fares_by_class += part.fare if part.is_by_class else 0
        self._least += part.least
        self._cost += part.cost
        self._duals += part.dual or 0
        self._conceded += part.conceded
        self._bid_price += part.bid_price
        self._has_offer &= part.price is not None
        self._has_bid_price |= part.has_bid_price
        if part.steps:
            self._with_steps.append(part)
        else:
            self._has_room &= part.has_room

    def accepts(self, price: Money) -> bool:
        least, conceded = (self._least, self._conceded) if self._has_offer else (0, 0.0)
        net = price - self._cost
        if not self._has_room or price < least:
            return False
        if self._has_bid_price and self._bid_price > float(net + TIE) + conceded:
            return False
        for part in self._with_steps:
            if part.is_by_class:
                worth = (price * part.fare // self.fares if self.fares else price // self.nights) - part.cost
            else:
                worth = net - self._duals + (part.dual or 0)
            if not part.has_room_at(worth):
                return False
        return True


def _by_sums(nights: Sequence[DateRate | None], now: Instant) -> str:
    """Keep a running sum for each class that all the nights so far have."""
    first = nights[0]
    assert first is not None
    in_classes = {name: _StayInClass(name) for name in first.names or (None,)}
    found, price, stay = "", 0, list[Resource]()
    is_priced = has_other_classes = has_network_leg = has_lone_night = has_unknown_rule = False
    for night in nights:
        if night is None or not night.available:
            break
        stay.append(resource := night.resource)
        price = min(price + (ANY_PRICE if night.asked.price is None else night.asked.price), ANY_PRICE)
        is_priced |= resource.definition.method == PRICE
        has_network_leg |= resource.limits.dual is not None
        has_lone_night |= resource.limits.dual is None
        has_unknown_rule |= not night.has_known_rules
        if night.names != first.names:
            has_other_classes = True
            in_classes = {name: each for name, each in in_classes.items() if name in night.names}
        for name, each in in_classes.items():
            each.add(night.part(name))
        # A network's leg may sell a class that it lacks, and one night at a class's fare may have its own bucket.
        may_lack_class = not in_classes or (has_other_classes and has_network_leg and has_lone_night)
        may_have_own_bucket = night is first and night.names and resource.limits.floors
        if has_unknown_rule or may_lack_class or may_have_own_bucket:
            is_open = accepted(stay, price, now)
        else:
            if len(in_classes) == 1:
                (chosen,) = in_classes.values()
            elif is_priced:
                chosen = _by_offer(list(in_classes.values()), price)
            else:
                chosen = _by_fare(in_classes, price, has_lone_night)
            is_open = chosen.accepts(price) and len(stay) >= _least_nights(first, chosen.name, now)
        found += "1" if is_open else "0"
    return found


def _by_fare(in_classes: dict[str | None, _StayInClass], price: Money, has_lone_night: bool) -> _StayInClass:
    """The fares of a network's legs count only if the stay has no night outside a network."""
    fares = {
        name or "": each.fares_by_class if has_lone_night else each.fares for name, each in in_classes.items()
    }
    return in_classes[trip_terms.class_reached(fares, price)]


def _by_offer(in_classes: list[_StayInClass], price: Money) -> _StayInClass:
    """Under `price`, the open class with the highest offer that the price reaches, or else the lowest."""
    lowest_first = in_classes[::-1]
    options = [each for each in lowest_first if each.accepts(each.price)] or lowest_first
    reached = [each for each in options if each.price <= price]
    return (max if reached else min)(reached or options, key=lambda each: each.price)
