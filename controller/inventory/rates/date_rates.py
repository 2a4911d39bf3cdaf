"""What each date asks and has left, as found by putting requests to the booking rules. Money is in millionths."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from controller.inventory.controls import availability, offers, trip_terms
from controller.inventory.controls.bid_price import bid_price_of
from controller.inventory.controls.implied_prices import as_shown
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.inventory.model.definition import PRICE, FareClass
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Money
from controller.inventory.rates.known_rules import has_only_known_rules
from controller.inventory.rates.night_fast_path import PlainNights
from controller.inventory.rates.night_parts import NightPart


class Asked(NamedTuple):
    """A date's price, and what it is the price of."""

    price: Money | None
    fare_class: FareClass | None = None
    product: Product | None = None


class DateRate:
    """One date at one moment. `products` are those that use it alone, which price a date that has no rate."""

    available: int
    """The units that can still be sold at some price."""
    priced_as: Resource
    """The resource whose next unit is priced. If nothing can be sold, that unit is its last."""
    asked: Asked
    bid_price: Money | None
    margin: float | None
    """What its price leaves over for the other nights of a stay, or None if a stay is not judged by that alone."""

    def __init__(self, resource: Resource, products: Sequence[Product], plain: PlainNights) -> None:
        self.resource, self._products, self._now = resource, products, plain.now
        self.names = resource.definition.names
        self._parts: dict[str | None, NightPart] = {}
        self.has_known_rules = has_only_known_rules(resource)
        if self.has_known_rules and (found := plain.rate(resource)):
            self.available, price, own, bid_price, self.margin = found
            self.priced_as, self.asked, self.bid_price = resource, Asked(price, own), as_shown(bid_price)
        else:
            self._ask_the_rules()

    @cached_property
    def _alone(self) -> trip_terms.Trip:
        key = self.resource.id
        return trip_terms.Trip(Ledger(resources={key: self.resource}), Book("", (key,)), self._now)

    def part(self, name: str | None) -> NightPart:
        if name not in self._parts:
            self._parts[name] = NightPart(self._alone, name)
        return self._parts[name]

    def _ask_the_rules(self) -> None:
        resource, names = self.resource, self.names or (None,)
        rooms = [self.part(name).available for name in names]
        is_in_blocks = resource.definition.nesting == "partitioned"
        self.available = min(sum(rooms), resource.left) if is_in_blocks else max(rooms)
        self.priced_as = resource
        if not self.available and resource.left:
            sold_out = replace(resource.sales, units=resource.sellable)
            self.priced_as = replace(resource, sales=sold_out, chain=None)
        self.asked, self.bid_price = self._lowest_asked(), bid_price_of(self._alone.stocks[0], 1)
        self.margin = self.part(names[0]).margin if len(names) == 1 and self.has_known_rules else None

    def _lowest_asked(self) -> Asked:
        if not (classes := self.resource.definition.classes):
            asked = self._asked_in(None)
            return asked if asked.price is not None else self._cheapest_product()
        on_sale = [own for own in classes if not self._alone.terms(own.name, None).refusal(1)]
        options = map(self._asked_in, reversed(on_sale or self._classes_of_last_unit()))
        return min(options, key=lambda each: each.price or 0)

    def _asked_in(self, own: FareClass | None) -> Asked:
        if self.priced_as is self.resource:
            rate = offers.rate_at(self.resource, own, self._alone.stocks[0].mean_bid_price(), self._now)
        else:
            rate = offers.rate_of(self.priced_as, own, self._now)
        return Asked(rate.price if rate else offers.list_price(self.resource.definition, own), own)

    def _classes_of_last_unit(self) -> Sequence[FareClass]:
        """The classes from which no unit is protected, or else the highest."""
        resource, solution = self.resource, self.resource.solution
        classes = resource.definition.classes
        levels: Sequence[int | None] = ()
        if resource.definition.method == PRICE:
            return classes
        if resource.table:
            levels = availability.priced_protection(resource, self._now)
        elif solution and solution.classes == resource.definition.names:
            levels = solution.protected_above
        return [own for own, level in zip(classes, levels, strict=False) if level == 0] or classes[:1]

    def _cheapest_product(self) -> Asked:
        """The cheapest open product, or the dearest if none is open."""
        ledger = Ledger(
            resources={self.resource.id: self.priced_as}, products={each.id: each for each in self._products}
        )
        opened, closed = list[Asked](), list[Asked]()
        for product in self._products:
            terms = trip_terms.terms(ledger, Book("", (), product=product.id), self._now)
            (closed if terms.refusal(1) else opened).append(Asked(terms.price, product=product))
        if opened:
            return min(opened, key=lambda each: each.price or 0)
        return max(closed, key=lambda each: each.price or 0, default=Asked(None))
