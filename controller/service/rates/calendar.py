"""The calendar of rates: a row for each night and departure, under any method."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date, tzinfo

from sqlalchemy import Connection

from controller.errors import InvalidInput, unknown
from controller.garbage_collection import collector_paused
from controller.inventory.controls.offers import list_price
from controller.inventory.ledger import Ledger
from controller.inventory.model.dated_ids import date_of_resource
from controller.inventory.model.learned_forecast import nights_around
from controller.inventory.model.nights import is_night
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant
from controller.inventory.rates.date_rates import DateRate
from controller.inventory.rates.night_fast_path import PlainNights
from controller.inventory.rates.open_stays import LONGEST_STAY, open_stays
from controller.schemas.optional_values import number_or_none
from controller.schemas.requests import SelectionRequest
from controller.schemas.requests.rates import MOST_RATES
from controller.schemas.responses import RateRow
from controller.service.core import Service
from controller.store.queries import inventory, series
from controller.store.queries.rates import has_series, linked_legs, products_of_one_leg


@collector_paused()
def rates(service: Service, request: SelectionRequest) -> list[RateRow]:
    """Return the selected rows, in order of series and date."""
    now = service.clock()
    with service.database.snapshot() as connection:
        calendar = RateCalendar(
            connection, selected_ids(connection, request, service.zone, now), service.zone, now
        )
    return calendar.rows()


def selected_ids(connection: Connection, request: SelectionRequest, zone: tzinfo, now: Instant) -> list[str]:
    """With no first date, the selection is of dates that have yet to depart."""
    selection = request.selection(zone)
    if request.first_date is None:
        ids = inventory.upcoming_ids(connection, selection, now)
    else:
        ids = inventory.resource_ids(connection, selection)
    refuse_too_many(ids)
    if not ids and request.series and not has_series(connection, request.series):
        raise unknown("series", request.series)
    return ids


def refuse_too_many(ids: Collection[str]) -> None:
    if len(ids) > MOST_RATES:
        raise InvalidInput(
            f"{len(ids):,} nights and departures are selected, and the most is {MOST_RATES:,};"
            " choose a series or fewer dates"
        )


def listed_date(resource: Resource, zone: tzinfo) -> date:
    return date_of_resource(resource.id, resource.definition.departs_at or 0, zone)


def in_order(resources: Collection[Resource], zone: tzinfo) -> list[Resource]:
    """Those that have a date, in order of series and date."""
    return sorted(
        (each for each in resources if each.definition.departs_at is not None),
        key=lambda r: (r.definition.series or "", listed_date(r, zone), r.definition.departs_at, r.id),
    )


def _nights_among(connection: Connection, resources: Collection[Resource], zone: tzinfo) -> set[str]:
    """Return the ids of those that are nights. The others are departures."""
    defined = series.definitions(connection, {r.definition.series for r in resources if r.definition.series})
    links = linked_legs(
        connection,
        [
            each.id
            for each in resources
            if each.definition.has_products
            and not (each.definition.learned and each.definition.learned.nights)
        ],
    )
    return {
        each.id
        for each in resources
        if is_night(each, defined.get(each.definition.series or ""), zone, links.get(each.id, ()))
    }


class RateCalendar:
    """Some dates at one moment, read with the later nights that their stays reach."""

    def __init__(self, connection: Connection, ids: Collection[str], zone: tzinfo, now: Instant) -> None:
        self._zone, self.now = zone, now
        found = inventory.resources(connection, ids, in_demand=True)
        self._stays = {
            key: nights_around(key, 0, LONGEST_STAY - 1)
            for key in _nights_among(connection, found.values(), zone)
        }
        later = inventory.resources(
            connection, set().union(*self._stays.values()).difference(found), in_demand=True
        )
        self.ledger = Ledger(resources={key: each.at(now) for key, each in (found | later).items()})
        self.listed = in_order([self.ledger.resources[key] for key in found], zone)

        resources, products = self.ledger.resources, defaultdict(list)
        without_a_price = [
            key
            for key, each in resources.items()
            if each.definition.has_products and list_price(each.definition, None) is None
        ]
        for product in products_of_one_leg(connection, without_a_price):
            products[product.resources[0]].append(product)
        plain = PlainNights(now)
        self.dates = {key: DateRate(each, products.get(key, ()), plain) for key, each in resources.items()}

    def rows(self) -> list[RateRow]:
        return [self.row(each) for each in self.listed]

    def row(self, resource: Resource) -> RateRow:
        key, lengths = resource.id, None
        own = self.dates[key]
        if key in self._stays:
            lengths = open_stays(list(map(self.dates.get, self._stays[key])), self.now)
        return {
            "series": resource.definition.series,
            "date": listed_date(resource, self._zone).isoformat(),
            "resource": key,
            "price": number_or_none(own.asked.price),
            "bid_price": number_or_none(own.bid_price),
            "available": own.available,
            "min_stay": (lengths or "").find("1") + 1 or None,
            "open_stays": lengths,
        }
