"""What each date should have of ours, and what we believe that the shop has sold."""

from collections import Counter
from decimal import ROUND_HALF_UP, Decimal

from babel.numbers import get_currency_precision
from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.pretix.catalogue import Catalogue
from controller.connectors.pretix.definitions import SHOP_WITHDRAWALS
from controller.connectors.pretix.quota_sizes import wanted_quotas
from controller.connectors.pretix.records import BOOKING_PREFIX
from controller.connectors.pretix.shop.writer import DateControls
from controller.inventory.controls import offers
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, to_datetime, to_decimal
from controller.store.queries import inventory
from controller.store.queries.journal import booking_ids_on


class ShopBooks:
    """One event's resources, seen from the shop."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._sold_here: dict[str, tuple[object, Counter[str | None]]] = {}

    def shop_sold(self, connection: Connection, key: int, resource: Resource) -> dict[str, int]:
        """The units that the shop has sold in each class of the organiser's quota. `resource` has no lapsed holds."""
        sales = resource.sales
        if (known := self._sold_here.get(resource.id)) is None or known[0] != sales:
            ids = (
                each
                for each in booking_ids_on(connection, [resource.id])
                if not each.startswith(BOOKING_PREFIX)
            )
            units: Counter[str | None] = Counter()
            for each in inventory.bookings(connection, ids).values():
                is_held = each.expires_at is None or each.request.id in sales.holds
                if is_held and (count := each.units_by_resource().get(resource.id)):
                    units[each.class_on(each.resources.index(resource.id))] += count
            known = self._sold_here[resource.id] = sales, units
        names = (self._catalogue.state.classes[each] for each in self._catalogue.mains[key].tickets)
        return {name: max(0, sales.named(name) - known[1][name]) for name in names}

    def controls(
        self, connection: Connection, key: int, resource: Resource | None, now: Instant
    ) -> DateControls:
        """A date that has begun, or that cannot be modelled, gets none."""
        catalogue, main = self._catalogue, self._catalogue.mains[key]
        if resource is None or resource.has_departed(now) or main.obstacle or key in catalogue.unusable:
            return DateControls()
        resource = resource.at(now)
        if resource.definition.withdrawn in SHOP_WITHDRAWALS:
            # The limits must be in place at the moment when the organiser activates the date.
            resource = replace(resource, definition=replace(resource.definition, withdrawn=None))
        tickets = {catalogue.state.classes[each]: each for each in main.tickets}
        ends = {name: catalogue.shop.sells_until(key, each) for name, each in tickets.items()}
        quotas = wanted_quotas(
            resource,
            now,
            self.shop_sold(connection, key, resource),
            unlimited=[name for name, each in tickets.items() if each in main.unlimited],
            off_sale=[name for name, end in ends.items() if end is None or end <= to_datetime(now)],
        )
        step = Decimal(10) ** -min(get_currency_precision(catalogue.shop.event.currency), 2)
        prices = {
            tickets[own.name]: to_decimal(rate.price).quantize(step, ROUND_HALF_UP)
            for own in resource.definition.classes
            if ends.get(own.name) and tickets[own.name] not in main.unpriced
            if (rate := offers.rate_of(resource, own, now))
        }
        by_name = {
            name: (frozenset(map(tickets.__getitem__, each.classes)), each.size)
            for name, each in quotas.items()
        }
        return DateControls(by_name, prices)
