"""A quick way to the rate of the commonest night: one on sale at one price, under nothing but its table of bid prices.

It gives what `DateRate` would find from the booking rules. It is asked only about nights whose features
`known_rules` lists. Money is in millionths.
"""

from itertools import accumulate

from controller.inventory.controls import offers, upgrades
from controller.inventory.model.definition import PRICE, FareClass
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, Money
from controller.inventory.model.upgrade_chain import Chain

_PLAIN_OVERRIDES = ("price", "min-stay", "scale", "freeze")


class _ChainUnits:
    """The spare units of one date's room types, and their bid prices, worked out once for all those types."""

    def __init__(self, chain: Chain, asking: Resource, now: Instant) -> None:
        self._uppers, self._spare = chain.uppers, chain.assignment(asking).spare
        self._prices: dict[str, list[float]] = {}
        self._for_upgrades: dict[str, list[float]] = {}
        for key, each in chain.members.items():
            self._prices[key] = prices = upgrades.own_bid_prices(each, max(each.sellable, 1), now)
            self._for_upgrades[key] = prices[: self._spare[key]] if each.definition.withdrawn is None else []

    def left_and_bid_price(self, key: str) -> tuple[int, float]:
        """For a type that can upgrade, as `upgrades.pooled_worth` has them."""
        own, spare, above = self._prices[key], self._spare[key], list[float]()
        while key := self._uppers.get(key, ""):
            above += self._for_upgrades[key]
        left = spare + len(above)
        pooled = sorted(own + own[-1:] * (left - len(own)) + above, reverse=True)
        worth = [0.0, *accumulate(pooled[: left or 1])]
        return left, worth[-1] - worth[-2]


class PlainNights:
    """Prices nights at one moment. It must not be kept across a change to them."""

    def __init__(self, now: Instant) -> None:
        self.now = now
        self._chains: dict[Chain, _ChainUnits] = {}

    def rate(self, resource: Resource) -> tuple[int, Money, FareClass | None, float, float] | None:
        """The units available, the price, its class, the bid price and the margin, if the night is plain."""
        now, definition, table, chain = self.now, resource.definition, resource.table, resource.chain
        if table is None or not _is_plain(resource, now):
            return None
        if chain is not None and definition.id in chain.uppers:
            if chain not in self._chains:
                self._chains[chain] = _ChainUnits(chain, resource, now)
            left, bid_price = self._chains[chain].left_and_bid_price(definition.id)
        else:
            left, worth = resource.left, table.worth(resource.span(now))
            bid_price = worth(left or 1) - worth((left or 1) - 1)
        own = definition.classes[0] if definition.classes else None
        is_priced = definition.method == PRICE
        if (is_priced or resource.overrides) and (
            rate := offers.rate_at(resource, own, max(0.0, bid_price) if is_priced else 0.0, now)
        ):
            return left, rate.price, own, bid_price, rate.price + offers.conceded_by(rate, 0) - bid_price
        price = offers.list_price(definition, own)
        return None if price is None else (left, price, own, bid_price, price - bid_price)


def _is_plain(resource: Resource, now: Instant) -> bool:
    limits, classes = resource.limits, resource.definition.classes
    return (
        (not classes or (len(classes) == 1 and not (classes[0].cost or classes[0].advance_days)))
        and not limits.floors
        and not resource.sales.kept_closed
        and (not resource.overrides or all(each.action in _PLAIN_OVERRIDES for each in resource.overrides))
        and resource.on_sale(now)
        and limits.version > 0
        and (limits.dual is not None or _is_open_at_its_offer(resource))
    )


def _is_open_at_its_offer(resource: Resource) -> bool:
    """Whether a night that is in no network has its one class open, under `price`."""
    definition, limits, table = resource.definition, resource.limits, resource.table
    return (
        definition.method == PRICE
        and limits.posted is not None
        and len(limits.classes) == 1
        and limits.classes == definition.names
        and limits.values[0] is not None
        and not (table and table.offers)
    )
