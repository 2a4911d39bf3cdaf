"""What one night adds to the terms of a stay, for one unit in one class. Money is in millionths."""

from bisect import bisect_right

from controller.inventory.controls import leg_terms, offers, upgrades
from controller.inventory.controls.trip_terms import Trip
from controller.inventory.model.definition import PRICE
from controller.inventory.model.price_range import ANY_PRICE
from controller.inventory.model.price_table import TIE
from controller.inventory.model.units import Money


class NightPart:
    def __init__(self, night: Trip, name: str | None) -> None:
        self._night, self._name, self._stock = night, name, night.stocks[0]
        resource, terms = self._stock.resource, night.terms(name, ANY_PRICE)
        definition, leg, offer = resource.definition, terms.legs[0], terms.offer
        self._rank = None if name is None else definition.rank(name)
        own = None if self._rank is None else definition.classes[self._rank]
        self.available = terms.available()
        self.fare, self.cost = (own.fare, own.cost) if own else (0, 0)
        self.price = offer.price if offer else offers.list_price(definition, own)
        self.least, self.conceded = (offer.least, offer.conceded) if offer else (0, 0.0)
        self.dual = resource.limits.dual
        self.is_by_class = own is not None and self.dual is None
        """Whether it judges a stay by its share of the price, and not by the stay's value here."""
        self.has_room, self.has_bid_price = leg.room > 0, leg.worth is not None
        self.bid_price = leg.cost(1) if self.has_room else 0.0
        self.steps = self._steps()
        """The net amounts, in order, at which its room may change. Most nights have none."""
        self._has_room_by_step: dict[int, bool] = {}

    def _steps(self) -> list[float]:
        stock, resource, steps = self._stock, self._stock.resource, list[float]()
        if self.is_by_class and resource.definition.method != PRICE:
            if stock.worth and stock.left:
                steps.append(stock.worth(stock.left) - stock.worth(stock.left - 1))
        elif not self.is_by_class and resource.limits.floors:
            steps += [self.dual or 0, *(floor + TIE for floor in resource.limits.floors)]
        else:
            return []
        return sorted(steps + upgrades.prices_above(resource, stock.now) if stock.can_upgrade else steps)

    @property
    def margin(self) -> float | None:
        """What its price leaves after its cost and bid price, if that is all that it asks of a stay."""
        if self.price is None or self.steps:
            return None
        margin = self.price + self.conceded - self.cost - self.bid_price
        return margin if self.has_bid_price or margin >= 0 else None

    def has_room_at(self, net: Money) -> bool:
        """Whether it has room for a stay that is worth `net` here. The rules are asked once for each step."""
        step = bisect_right(self.steps, net + TIE)
        if step not in self._has_room_by_step:
            if self.is_by_class:
                leg = self._night.terms(self._name, net + self.cost).legs[0]
            else:
                leg = leg_terms.by_value(self._stock, self._rank, (self._name, None), None, net)
            self._has_room_by_step[step] = leg.room > 0
        return self._has_room_by_step[step]
