"""The rates that the guard rails keep: those with which each day began, and those that a person approved."""

from msgspec.structs import replace

from controller.errors import InvalidInput, unknown
from controller.inventory.commands import ApproveRates
from controller.inventory.controls import offers
from controller.inventory.controls.availability import Stock
from controller.inventory.events import Event, RatesApproved
from controller.inventory.ledger import Ledger
from controller.inventory.model.definition import PRICE, FareClass
from controller.inventory.model.price_range import price_range
from controller.inventory.model.resource import Resource
from controller.inventory.model.solution import PostedRates, RateSet
from controller.inventory.model.units import Instant, to_number


def _rated(resource: Resource) -> dict[str, FareClass | None]:
    """What has a rate on the resource, by name: each class, or else the night itself."""
    return {own.name: own for own in resource.definition.classes} or {"": None}


def _rates_in_force(resource: Resource, now: Instant) -> RateSet:
    """What is being asked now. Until the controller prices the resource, that is the operator's going prices.

    A fixed price is passed over, or the guard rails would hold the rate near it after its override had ended.
    """
    if (posted := resource.limits.posted) is None:
        going = {name: offers.list_price(resource.definition, own) for name, own in _rated(resource).items()}
        return RateSet({name: price for name, price in going.items() if price is not None})
    unfixed = replace(
        resource, overrides=tuple(each for each in resource.overrides if each.action != "price")
    )
    rates = {name: offers.rate_of(unfixed, own, now) for name, own in _rated(resource).items()}
    bid_price = posted.approved.bid_price if posted.approved else _bid_price_today(resource, now)
    return RateSet({name: rate.price for name, rate in rates.items() if rate}, bid_price)


def _bid_price_today(resource: Resource, now: Instant) -> int:
    """The bid price, held so that the products priced from it keep within the daily cap from one day to the next."""
    bid_price, posted = round(Stock(resource, now).mean_bid_price()), resource.limits.posted
    if posted is None or posted.opening is None or (share := resource.definition.max_daily_change) is None:
        return bid_price
    before = posted.opening
    # With no rate of its own to go by, a leg lets its bid price move by a share of itself or of its target.
    reach = round(share * (min(before.prices.values(), default=0) or max(before.bid_price, bid_price)))
    return min(max(bid_price, before.bid_price - reach), before.bid_price + reach)


def posted_rates(resource: Resource, now: Instant) -> PostedRates | None:
    """What to publish with the resource's new controls. The first run of each day renews the opening rates."""
    definition, old = resource.definition, resource.limits.posted
    if definition.method != PRICE:
        return None
    opening = approved = None
    if definition.max_daily_change is not None:
        is_same_day = offers.selling_day(resource, resource.solved_at or now) == offers.selling_day(
            resource, now
        )
        opening = (old.opening if old and is_same_day else None) or _rates_in_force(resource, now)
    if definition.needs_approval:
        approved = (old and old.approved) or _rates_in_force(resource, now)
    since = old.since if old else None
    if since is None and (definition.priced_from or offers.list_price(definition, None) is not None):
        since = now
    return PostedRates(since, opening, approved)


def approve_rates(ledger: Ledger, command: ApproveRates, now: Instant) -> tuple[bool, list[Event]]:
    """Put a resource's proposed rates into force. The answer is whether any changed."""
    if (resource := ledger.resources.get(command.resource)) is None:
        raise unknown("resource", command.resource)
    limits, rated = resource.limits, _rated(resource)
    if limits.posted is None or limits.posted.approved is None:
        raise InvalidInput(
            f"resource {resource.id!r} has no needs_approval, so its rates are already in force"
        )
    for name, price in command.prices.items():
        allowed = price_range(resource.definition, rated[name]) if name in rated else None
        if allowed is None or allowed.nearest(price) != price:
            whose = f"class {name!r} of {resource.id!r}" if name else repr(resource.id)
            raise InvalidInput(f"price: {to_number(price)} is not one that {whose} may be offered at")
    if resource.has_departed(now):
        return False, []
    old = limits.posted.approved
    rates = {name: offers.rate_of(resource, own, now) for name, own in rated.items()}
    # A fixed or derived price is no proposal. The rate approved earlier waits beneath it.
    proposed = {name: rate.proposed for name, rate in rates.items() if rate and rate.set_by == "approval"}
    new = RateSet(old.prices | proposed | command.prices, _bid_price_today(resource, now))
    if new.prices == old.prices and (new.bid_price == old.bid_price or not _sells_products(resource)):
        return False, []
    approved = replace(limits, version=limits.version + 1, posted=replace(limits.posted, approved=new))
    return True, [RatesApproved(now, resource.id, approved, old)]


def _sells_products(resource: Resource) -> bool:
    """Whether products may be priced from the resource's bid price. Learned stays pay their nights' rates instead."""
    return resource.definition.has_products and resource.definition.learned is None
