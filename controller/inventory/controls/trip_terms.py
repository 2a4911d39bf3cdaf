"""The terms on which one or more resources would sell a request: its class, its price and the room on each
leg.

A request needs room on every leg. A leg under class limits judges it by its class. A leg under a network
method judges it by its value there, which is the price less the duals of the other legs, and the price must
also cover the sum of the legs' bid prices. Where the legs make an offer (see `offers`), the request pays that, or
its own price if that is no lower.

Whatever is weighed against a bid price or a bucket is net of the request's commission. Class limits assume that a
class earns its fare, so a request that pays a commission needs room in its class and must also cover the bid price.
"""

from collections.abc import Callable, Collection, Sequence

from msgspec import Struct
from msgspec.structs import replace

from controller.errors import InvalidInput, unknown
from controller.inventory.controls import availability, offers, upgrades, virtual_nesting
from controller.inventory.controls.bid_price import bid_price
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book, Tally
from controller.inventory.model.definition import PRICE, Definition
from controller.inventory.model.override import Override
from controller.inventory.model.price_range import ANY_PRICE
from controller.inventory.model.price_table import TIE, ValueOfUnits, largest_party
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, Money
from controller.inventory.model.upgrade_chain import Chain


class Leg(Struct):
    """One resource's part in a request."""

    resource: Resource
    room: int
    """The most that this leg would sell, whatever the price."""
    shortage: str
    """The reason for refusing a request that is larger than `room`."""
    tally: Tally | None = None
    """How the leg counts the sale, if it does not count it under its class."""
    worth: ValueOfUnits | None = None
    """The revenue to be expected from the units left. It is given only if the leg charges bid prices."""
    room_after: Callable[[int], int] | None = None
    """The room left after a sale, for a leg on which a sale also raises the bid price."""

    def cost(self, units: int, taken: int = 0) -> float:
        """The expected revenue that selling `units` displaces, after `taken` have been sold."""
        left = self.resource.left - taken
        return self.worth(left) - self.worth(left - units) if self.worth else 0.0


class Terms(Struct):
    legs: list[Leg]
    fare_class: str | None
    price: Money
    net: Money
    """The price less the class's costs and the commission."""
    offer: offers.TripOffer | None = None

    def refusal(self, quantity: int, *, at_any_price: bool = False) -> tuple[str, Leg] | None:
        """Why a party would be refused, and by which leg: the first without room, or else the dearest.

        With `at_any_price`, a price below the offer is no reason.
        """
        for leg in self.legs:
            if leg.room < quantity:
                full = leg.shortage in ("limit_reached", "below_bid_price") and quantity > leg.resource.left
                return "sold_out" if full else leg.shortage, leg
        costs, covered = [leg.cost(quantity) for leg in self.legs], float(self.net + TIE)
        if self.offer:
            if self.price < self.offer.least and not at_any_price:
                return "price_changed", self.legs[costs.index(max(costs))]
            covered += self.offer.conceded
        if any(leg.worth for leg in self.legs) and sum(costs) > quantity * covered:
            return "below_bid_price", self.legs[costs.index(max(costs))]
        return None

    def available(self, taken: int = 0) -> int:
        """The largest party that would be accepted, once `taken` units have gone. An offer rises as it needs to."""
        room = min(
            [leg.room_after(taken) if taken and leg.room_after else leg.room - taken for leg in self.legs]
        )
        priced = [(leg.worth, leg.resource.left - taken) for leg in self.legs if leg.worth]
        if not priced or room <= 0:
            return max(room, 0)
        whole = sum([worth(left) for worth, left in priced])
        net = self.net + (max(0, self.offer.highest - self.price) if self.offer else 0)
        return largest_party(
            lambda units: whole - sum([worth(left - units) for worth, left in priced]), net, room
        )


def terms(ledger: Ledger, request: Book, now: Instant) -> Terms:
    """Raises InvalidInput if the request names a resource, product or class that does not exist."""
    product = None
    if request.product is not None and (product := ledger.products.get(request.product)) is None:
        raise unknown("product", request.product)
    resources = []
    for resource_id in product.resources if product else request.resources:
        if (resource := ledger.resources.get(resource_id)) is None:
            raise unknown("resource", resource_id)
        resources.append(resource)

    sets_prices = any(offers.sets_prices(resource, now) for resource in resources)
    name = request.fare_class
    if name is None and sets_prices and product is None:
        name = _class_by_offer(ledger, request, resources, now)
    name = name or (
        _class_of(product, resources, request.price) if product else implied_class(resources, request.price)
    )
    if (
        product
        and name != product.fare_class
        and request.fare_class
        and not any(name in r.definition.names for r in resources)
    ):
        raise InvalidInput(
            f"neither product {product.id!r} nor its resources have a class {name!r}", reason="unknown_class"
        )
    ranks = [None if name is None else resource.definition.rank(name) for resource in resources]
    classes = [None if j is None else r.definition.classes[j] for r, j in zip(resources, ranks, strict=True)]
    offer = offers.trip_offer(resources, classes, product, request.quantity, now) if sets_prices else None
    for resource, rank in zip(resources, ranks, strict=True):
        if rank is None:
            has_offer = offer is not None and not resource.definition.classes
            _require_price(
                resource, name, has_price=has_offer or product is not None or request.price is not None
            )
    fares = sum([own.fare for own in classes if own])
    asked = offer.price if offer else product.fare if product else fares
    price = asked if request.price is None else request.price
    commission = request.commission or 0
    net = price - commission - sum([own.cost for own in classes if own])
    surplus = net - sum([resource.limits.dual or 0 for resource in resources])

    legs = []
    for resource, rank, own in zip(resources, ranks, classes, strict=True):
        if rank is not None and own is not None and resource.limits.dual is None:
            share = (
                (price - commission) * own.fare // fares if fares else (price - commission) // len(resources)
            )
            is_priced = offer is not None and resource.definition.method == PRICE
            legs.append(
                _by_offer(resource, rank, now) if is_priced else _by_class(resource, rank, share, now)
            )
            if commission and resource.limits.table is None:
                legs[-1].worth = _worth_under_limits(resource, rank, now)
        else:
            value = surplus + (resource.limits.dual or 0)
            local = (
                own is not None
                and not commission
                and product is None
                and len(resources) == 1
                and (price == own.fare or offer is not None)
            )
            # A product that is sold at another price, or pays a commission, is counted by its value.
            listed = (
                own.name if own and local else None if commission else _listed_name(product, price, offer)
            )
            tally = None if local else Tally(listed or f"@{value}", value)
            leg = by_value(
                resource,
                rank,
                (name, request.product, product.fare_class if product else None),
                listed,
                value,
                now,
            )
            leg.tally = tally
            legs.append(leg)
    _share_room(legs)
    return Terms(legs, name, price, net, offer)


def _share_room(legs: list[Leg]) -> None:
    """Legs in one upgrade chain have each counted its spare units, so hold them to what they can have together."""
    by_chain: dict[Chain, list[Leg]] = {}
    for leg in legs:
        if leg.resource.chain:
            by_chain.setdefault(leg.resource.chain, []).append(leg)
    for chain, sharing in by_chain.items():
        if len(sharing) > 1:
            most = chain.room_for_all([leg.resource for leg in sharing])
            for leg in sharing:
                if most <= leg.room and leg.room:
                    leg.room, leg.shortage, leg.room_after = most, "sold_out", None


def _listed_name(product: Product | None, price: Money, offer: offers.TripOffer | None) -> str | None:
    """The product's id, if the request pays the product's own fare or offer."""
    return product.id if product and (price == product.fare or offer) else None


def _class_by_offer(ledger: Ledger, request: Book, resources: list[Resource], now: Instant) -> str | None:
    """Under `price`, the open class with the highest offer that the request's price reaches, or else the lowest."""
    definitions = [resource.definition for resource in resources]
    common = [name for name in definitions[0].names if all(name in other.names for other in definitions[1:])]
    if len(common) < 2 or all(each.method != PRICE for each in definitions):
        return None
    every = [terms(ledger, replace(request, fare_class=name, price=None), now) for name in reversed(common)]
    options = [each for each in every if not each.refusal(request.quantity)] or every
    reached = [each for each in options if each.price <= (request.price or 0)]
    return (max if reached else min)(reached or options, key=lambda each: each.price).fare_class


def _class_of(product: Product, resources: list[Resource], price: Money | None) -> str | None:
    if product.fare_class or not any(r.definition.classes and r.limits.dual is None for r in resources):
        return product.fare_class
    return implied_class(resources, product.fare if price is None else price)


def implied_class(resources: list[Resource], price: Money | None) -> str | None:
    """The class of a request that names none.

    If the legs share just one class, it is that one. Otherwise it is the dearest class whose fares the price
    reaches, or else the cheapest.
    """
    by_class = [r.definition for r in resources if r.definition.classes and r.limits.dual is None]
    definitions = by_class or [resource.definition for resource in resources]
    common = [name for name in definitions[0].names if all(name in other.names for other in definitions[1:])]
    if len(common) == 1 or not common or price is None:
        return common[0] if len(common) == 1 else None
    fares = {
        name: sum(c.fare for each in definitions for c in each.classes if c.name == name) for name in common
    }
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


def off_sale(resource: Resource, now: Instant) -> Leg | None:
    if resource.on_sale(now):
        return None
    if resource.definition.withdrawn is not None:
        return Leg(resource, 0, "withdrawn")
    return Leg(resource, 0, "departed" if resource.has_departed(now) else "not_on_sale")


def _by_class(resource: Resource, rank: int, price: Money, now: Instant) -> Leg:
    if closed := off_sale(resource, now):
        return closed
    within = availability.within_limits(resource, now)[rank]
    room = availability.sellable_at(resource, rank, price, within, now)
    shortage = "below_bid_price" if room < within else "limit_reached"
    leg = Leg(resource, room, (not room and availability.closure(resource, rank, now)) or shortage)
    if resource.limits.table:
        leg.room_after = lambda taken: availability.sellable_at(resource, rank, price, within, now, taken)
    return leg


def _worth_under_limits(resource: Resource, rank: int, now: Instant) -> ValueOfUnits | None:
    """What the bid prices of booking limits make the units left worth, counting from 0 at the units left now.

    It is None where a person has set the limit, or there is no control.
    """
    if resource.definition.method in ("fixed", "fcfs") or availability.is_forced_open(resource, rank, now):
        return None

    def worth(left: int) -> float:
        units = resource.left - left
        return -units * (bid_price(resource, now, units) or 0) if units > 0 else 0.0

    return worth


def _by_offer(resource: Resource, rank: int, now: Instant) -> Leg:
    """A class of a single resource under `price`. Its bid price is weighed with those of the trip's other legs."""
    leg = _by_class(resource, rank, ANY_PRICE, now)
    worth = (
        availability.worth_now(resource, now)
        if availability.must_cover_bid_price(resource, rank, now)
        else None
    )
    return Leg(resource, leg.room, leg.shortage, worth=worth)


def too_short(stay: Sequence[Resource], names: Collection[str | None], now: Instant) -> Resource | None:
    """The stay's first night, if an override there asks for more nights. `names` are its class and product."""
    first = stay[0] if len(stay) == 1 else min(stay, key=lambda night: night.definition.departs_at or 0)
    rule = first.latest_override("min-stay", names, now) if first.overrides else None
    return first if rule and len(stay) < (rule.nights or 0) else None


def by_value(
    resource: Resource,
    rank: int | None,
    names: tuple[str | None, ...],
    listed: str | None,
    value: Money,
    now: Instant,
) -> Leg:
    """The room on a leg that judges a request by its `value` there.

    `names` are the class and product by which overrides can reach the request. `listed` is the one whose own
    fare the request pays, if any.
    """
    if closed := off_sale(resource, now):
        return closed
    limits = resource.limits
    bucket = virtual_nesting.bucket_of(limits, listed or "", value) if limits.floors else None
    if bucket is not None and limits.classes[bucket].startswith(virtual_nesting.GROUPED):
        names = (*names, limits.classes[bucket])
    overrides: dict[str, Override] = {
        o.action: o
        for o in resource.overrides
        if not o.expired(now) and (o.fare_class is None or o.fare_class in names)
    }
    if "close" in overrides:
        return Leg(resource, 0, "closed_by_override")
    if rank is not None and resource.definition.classes[rank].cut_off(resource.span(now)):
        return Leg(resource, 0, "advance_purchase")
    if "open" in overrides:
        return Leg(resource, resource.left, "sold_out")
    if (pin := overrides.get("pin")) and not (limits.floors and pin.fare_class in limits.classes):
        return Leg(
            resource,
            max(0, min((pin.limit or 0) - resource.sales.named(pin.fare_class or ""), resource.left)),
            "limit_reached",
        )
    if not limits.version or (limits.table and not resource.table):
        return Leg(resource, 0, "class_closed")
    if bucket is not None and limits.floors:
        # Below every bucket there is no forecast to go by, so the price must cover the duals.
        if value < limits.floors[-1] and listed not in limits.classes and value + TIE < (limits.dual or 0):
            return Leg(resource, 0, "below_bid_price")
        shut = virtual_nesting.bucket_limits(resource, now)[bucket] is None
        return Leg(
            resource,
            virtual_nesting.bucket_rooms(resource, now, upgrades.units_covered(resource, value, now))[bucket],
            "class_closed" if shut else "limit_reached",
        )
    has_bid_price = limits.dual is not None or upgrades.can_upgrade(resource)
    return Leg(resource, resource.left, "sold_out", worth=leg_worth(resource, now) if has_bid_price else None)


def leg_worth(resource: Resource, now: Instant) -> ValueOfUnits:
    if upgrades.can_upgrade(resource):
        return upgrades.pooled_worth(resource, now)
    dual = resource.limits.dual or 0
    return availability.worth_now(resource, now) or (lambda units: dual * units)
