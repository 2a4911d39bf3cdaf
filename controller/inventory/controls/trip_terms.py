"""The terms on which one or more resources would sell a request: its class, its price and the room on each
leg.

A request needs room on every leg. A leg under class limits judges it by its class. A leg under a network
method judges it by its value there, which is the price less the duals of the other legs, and the price must
also cover the sum of the legs' bid prices. Where the legs make an offer (see `offers`), the request pays that, or
its own price if that is no lower.

Whatever is weighed against a bid price or a bucket is net of the request's commission. Class limits assume that a
class earns its fare, so a request that pays a commission needs room in its class and must also cover the bid price.
"""

from collections.abc import Collection, Sequence

from msgspec import Struct

from controller.errors import InvalidInput, unknown
from controller.inventory.controls import leg_terms, offers
from controller.inventory.controls.availability import Stock
from controller.inventory.controls.leg_terms import Leg
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book, Tally
from controller.inventory.model.definition import PRICE, Definition
from controller.inventory.model.price_table import TIE, largest_party
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, Money
from controller.inventory.model.upgrade_chain import Chain


class Terms(Struct):
    legs: list[Leg]
    fare_class: str | None
    price: Money
    net: Money
    """The price less the class's costs and the commission."""
    fares: Money
    """The sum of the class's fares on the legs that have it."""
    offer: offers.TripOffer | None = None

    def refusal(self, quantity: int, *, at_any_price: bool = False) -> tuple[str, Leg] | None:
        """Why a party would be refused, and by which leg: the first without room, or else the dearest.

        With `at_any_price`, a price below the offer is no reason.
        """
        charges = False
        for leg in self.legs:
            if leg.room < quantity:
                full = leg.shortage in ("limit_reached", "below_bid_price") and quantity > leg.stock.left
                return "sold_out" if full else leg.shortage, leg
            charges = charges or leg.worth is not None
        if self.offer and self.price < self.offer.least and not at_any_price:
            return "price_changed", self._dearest(quantity)
        if charges:
            covered = float(self.net + TIE) + (self.offer.conceded if self.offer else 0)
            if sum([leg.cost(quantity) for leg in self.legs]) > quantity * covered:
                return "below_bid_price", self._dearest(quantity)
        return None

    def _dearest(self, quantity: int) -> Leg:
        return max(self.legs, key=lambda leg: leg.cost(quantity))

    def available(self, taken: int = 0) -> int:
        """The largest party that would be accepted, once `taken` units have gone. An offer rises as it needs to."""
        rooms, priced = [], []
        for leg in self.legs:
            rooms.append(leg.room_after(taken) if taken and leg.room_after else leg.room - taken)
            if leg.worth:
                priced.append((leg.worth, leg.stock.left - taken))
        room = min(rooms)
        if not priced or room <= 0:
            return max(room, 0)
        whole = sum([worth(left) for worth, left in priced])
        net = self.net + (max(0, self.offer.highest - self.price) if self.offer else 0)
        return largest_party(
            lambda units: whole - sum([worth(left - units) for worth, left in priced]), net, room
        )


def terms(ledger: Ledger, request: Book, now: Instant) -> Terms:
    """Raises InvalidInput if the request names a resource, product or class that does not exist."""
    return Trip(ledger, request, now).terms(request.fare_class, request.price)


class Trip:
    """A request's resources at one moment, which can be asked for their terms in any class and at any price.

    Like the stocks that it holds, it must not be kept across a change to the ledger.
    """

    def __init__(self, ledger: Ledger, request: Book, now: Instant) -> None:
        self.request, self.now = request, now
        self.product = product = None if request.product is None else ledger.products.get(request.product)
        if request.product is not None and product is None:
            raise unknown("product", request.product)
        self.resources: list[Resource] = []
        self.stocks: list[Stock] = []
        self.sets_prices, self._duals = False, 0
        for key in product.resources if product else request.resources:
            if (resource := ledger.resources.get(key)) is None:
                raise unknown("resource", key)
            self.resources.append(resource)
            self.stocks.append(Stock(resource, now))
            self.sets_prices |= offers.sets_prices(resource, now)
            self._duals += resource.limits.dual or 0
        self._offers: dict[str | None, offers.TripOffer | None] = {}

    def terms(self, fare_class: str | None, price: Money | None) -> Terms:
        """The terms if the request named this class and price. Raises InvalidInput if no such class can be sold."""
        product, commission = self.product, self.request.commission or 0
        name = fare_class if fare_class and not product else self._class_for(fare_class, price)
        ranks, fares, costs = [], 0, 0
        for resource in self.resources:
            ranks.append(rank := None if name is None else resource.definition.rank(name))
            if rank is not None:
                own = resource.definition.classes[rank]
                fares, costs = fares + own.fare, costs + own.cost
        offer = self._offer(name, ranks) if self.sets_prices else None
        if None in ranks:
            for resource, rank in zip(self.resources, ranks, strict=True):
                if rank is None:
                    has_offer = offer is not None and not resource.definition.classes
                    _require_price(
                        resource, name, has_price=has_offer or product is not None or price is not None
                    )
        if price is None:
            price = offer.price if offer else product.fare if product else fares
        found = Terms([], name, price, price - commission - costs, fares, offer)
        for position, stock in enumerate(self.stocks):
            rank = ranks[position]
            if rank is None or stock.resource.limits.dual is not None:
                found.legs.append(self._leg_by_value(stock, rank, found))
            else:
                found.legs.append(self._leg_by_class(stock, rank, found))
        if len(ranks) > 1:
            _share_room(found.legs)
        return found

    def _leg_by_class(self, stock: Stock, rank: int, found: Terms) -> Leg:
        """The leg's share of the price is in proportion to its part of the class's fares."""
        definition, commission = stock.resource.definition, self.request.commission or 0
        if found.offer is not None and definition.method == PRICE:
            leg = leg_terms.by_offer(stock, rank)
        else:
            paid, fares = found.price - commission, found.fares
            share = paid * definition.classes[rank].fare // fares if fares else paid // len(self.stocks)
            leg = leg_terms.by_class(stock, rank, share)
        if commission and stock.resource.limits.table is None:
            leg.worth = leg_terms.worth_under_limits(stock, rank)
        return leg

    def _leg_by_value(self, stock: Stock, rank: int | None, found: Terms) -> Leg:
        product, resource = self.product, stock.resource
        value = found.net - self._duals + (resource.limits.dual or 0)
        # A sale is counted by its value if it pays a commission, or a price that is neither a fare nor an offer.
        listed, is_local = None, False
        if not self.request.commission:
            if product:
                listed = product.id if found.offer or found.price == product.fare else None
            elif rank is not None and len(self.stocks) == 1:
                own = resource.definition.classes[rank]
                is_local = found.offer is not None or found.price == own.fare
                listed = own.name if is_local else None
        names = found.fare_class, self.request.product, product.fare_class if product else None
        leg = leg_terms.by_value(stock, rank, names, listed, value)
        leg.tally = None if is_local else Tally(listed or f"@{value}", value)
        return leg

    def _offer(self, name: str | None, ranks: list[int | None]) -> offers.TripOffer | None:
        if name not in self._offers:
            legs = zip(self.resources, ranks, strict=True)
            classes = [None if rank is None else leg.definition.classes[rank] for leg, rank in legs]
            self._offers[name] = offers.trip_offer(self.stocks, classes, self.product, self.request.quantity)
        return self._offers[name]

    def _class_for(self, named: str | None, price: Money | None) -> str | None:
        """The class of a request for a product, or of one that names no class."""
        product, resources = self.product, self.resources
        if product is None:
            return (self.sets_prices and self._class_by_offer(price)) or implied_class(resources, price)
        if not named:
            return _class_of(product, resources, price)
        if named != product.fare_class and not any(named in r.definition.names for r in resources):
            raise InvalidInput(
                f"neither product {product.id!r} nor its resources have a class {named!r}",
                reason="unknown_class",
            )
        return named

    def _class_by_offer(self, price: Money | None) -> str | None:
        """Under `price`, the open class with the highest offer that the price reaches, or else the lowest."""
        common = common_classes(self.resources)
        if len(common) < 2 or all(each.definition.method != PRICE for each in self.resources):
            return None
        every = [self.terms(name, None) for name in reversed(common)]
        options = [each for each in every if not each.refusal(self.request.quantity)] or every
        reached = [each for each in options if each.price <= (price or 0)]
        return (max if reached else min)(reached or options, key=lambda each: each.price).fare_class


def common_classes(resources: Sequence[Resource]) -> Sequence[str]:
    """The classes that all these resources have, in the order of the first."""
    common: Sequence[str] = resources[0].definition.names
    for resource in resources:
        if (names := resource.definition.names) != common:
            common = tuple([name for name in common if name in names])
    return common


def _share_room(legs: list[Leg]) -> None:
    """Legs in one upgrade chain have each counted its spare units, so hold them to what they can have together."""
    by_chain: dict[Chain, list[Leg]] = {}
    for leg in legs:
        if chain := leg.stock.resource.chain:
            by_chain.setdefault(chain, []).append(leg)
    for chain, sharing in by_chain.items():
        if len(sharing) > 1:
            most = chain.room_for_all([leg.resource for leg in sharing])
            for leg in sharing:
                if most <= leg.room and leg.room:
                    leg.room, leg.shortage, leg.room_after = most, "sold_out", None


def _class_of(product: Product, resources: list[Resource], price: Money | None) -> str | None:
    if product.fare_class or not any(r.definition.classes and r.limits.dual is None for r in resources):
        return product.fare_class
    return implied_class(resources, product.fare if price is None else price)


def implied_class(resources: list[Resource], price: Money | None) -> str | None:
    """The class of a request that names none.

    If the legs share just one class, it is that one. Otherwise it is the dearest class whose fares the price
    reaches, or else the cheapest.
    """
    judges = [r for r in resources if r.definition.classes and r.limits.dual is None] or resources
    common = common_classes(judges)
    if len(common) == 1 or not common or price is None:
        return common[0] if len(common) == 1 else None
    fares = dict.fromkeys(common, 0)
    for resource in judges:
        for own in resource.definition.classes:
            if own.name in fares:
                fares[own.name] += own.fare
    return class_reached(fares, price)


def class_reached(fares: dict[str, Money], price: Money) -> str:
    """The dearest class whose fare the price reaches, or else the cheapest."""
    for name in sorted(fares, key=fares.__getitem__, reverse=True):
        if fares[name] <= price:
            break
    return name


def _require_price(resource: Resource, name: str | None, *, has_price: bool) -> None:
    """Raise InvalidInput unless a leg that lacks the request's class can judge it by its price alone."""
    by_price = resource.limits.dual is not None or not resource.definition.classes
    if not (by_price and has_price):
        raise InvalidInput(_no_class(resource.definition, name, by_price), reason="unknown_class")


def _no_class(definition: Definition, name: str | None, by_price: bool) -> str:
    if definition.method == PRICE and not definition.classes:
        return (
            f"resource {definition.id!r} has no going price yet: give a price, a going_price or some history"
        )
    problem = "needs a class or a price" if name is None else f"has no class {name!r}"
    hint = "; give a price or a product" if by_price else ""
    return f"resource {definition.id!r} {problem}; it has {', '.join(definition.names) or 'none'}{hint}"


def too_short(stay: Sequence[Resource], names: Collection[str | None], now: Instant) -> Resource | None:
    """The stay's first night, if an override there asks for more nights. `names` are its class and product."""
    first = stay[0] if len(stay) == 1 else min(stay, key=lambda night: night.definition.departs_at or 0)
    rule = first.latest_override("min-stay", names, now) if first.overrides else None
    return first if rule and len(stay) < (rule.nights or 0) else None
