"""Keeping a series and its resources in line with an event of the shop.

The shop decides each date's time, capacity and tickets. A ticket's price and last day of sale are given to its class
whenever they change in the shop. Every other setting is the owner's.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import Any

from babel.numbers import get_currency_precision
from msgspec.structs import replace

from controller.connectors.pretix.catalogue import Catalogue
from controller.errors import InvalidInput
from controller.inventory.commands import Define
from controller.inventory.model.definition import FromSeries, ResourceChange
from controller.inventory.model.learned_forecast import Learned
from controller.inventory.model.resource import Resource
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.units import MONEY_SCALE, Instant, Money
from controller.planning.series.usual_departure import commonest
from controller.service.catalogue import inventory_changes
from controller.service.core import Service
from controller.service.forecasts.series_update import SeriesEdit, update_series
from controller.store.queries import series as stored_series

SHOP_WITHDRAWALS = ("deleted in pretix", "inactive in pretix", "no quota in pretix")
"""The reasons for which the connector withdraws a date. It reopens none that a person has withdrawn."""
_DELETED, _INACTIVE, _NO_QUOTA = SHOP_WITHDRAWALS
NOT_LEARNED = Learned(0, notes=("the forecaster has yet to see this date",))
"""It lets a date open before it has a forecast, and is due to be replaced at once."""


def define_dates(service: Service, catalogue: Catalogue, *, create: bool) -> None:
    """Change the resources that differ from the shop. With `create`, also open those that are missing."""
    series, now = _define_series(service, catalogue), service.clock()
    with service.database.snapshot() as connection:
        resources = catalogue.resources(connection)
    changes: dict[int, list[ResourceChange]] = {}
    for key in (*catalogue.ticket_terms, *catalogue.deleted):
        link, main = catalogue.links[key], catalogue.mains.get(key)
        if link.resource is None or key in catalogue.unusable:
            continue
        if key in resources:
            changes[key] = _changes(catalogue, key, resources[key], now)
        elif create and not link.must_reread and main and main.capacity is not None:
            changes[key] = _opening(catalogue, key, link.resource, series)
    commands = {key: [Define(each, now) for each in own] for key, own in changes.items() if own}
    catalogue.unusable |= _commit(service, commands)
    done = changes.keys() - catalogue.deleted - catalogue.unusable.keys()
    catalogue.save({key: replace(catalogue.links[key], given=catalogue.class_terms(key)) for key in done})


def _commit(service: Service, commands: Mapping[int, list[Define]]) -> dict[int, str]:
    """Return why the rules refused any date. Such a date does not hold up the others."""
    try:
        if commands:
            inventory_changes.change(service, [each for own in commands.values() for each in own])
    except InvalidInput as error:
        if len(commands) == 1:
            return dict.fromkeys(commands, str(error))
        return {key: why for key, own in commands.items() for why in _commit(service, {key: own}).values()}
    return {}


def _withdrawal(catalogue: Catalogue, key: int) -> str | None:
    if key in catalogue.deleted:
        return _DELETED
    if not catalogue.shop.dates[key].active:
        return _INACTIVE
    return None if catalogue.mains[key].quota else _NO_QUOTA


def _opening(catalogue: Catalogue, key: int, name: str, series: SeriesDefinition) -> list[ResourceChange]:
    """First what the series gives a date, and then what the shop says, which becomes the date's own."""
    terms = series.terms_on(catalogue.shop.local_start(key).date())
    usual, own = dict(terms.classes), {}
    for each, (fare, days) in catalogue.class_terms(key).items():
        given = usual.setdefault(each, {"fare": fare})
        # What the owner has given the series stands, unless the shop says something about this very date.
        own[each] = {
            "fare": given["fare"] if fare == catalogue.state.series_fares.get(each) else fare,
            "advance_days": max(days, given.get("advance_days") or 0),
        }
    opened = {"series": series.id, "departs_at": catalogue.links[key].starts_at, "learned": NOT_LEARNED}
    from_shop = {"capacity": catalogue.mains[key].capacity, "withdrawn": _withdrawal(catalogue, key)}
    return [
        ResourceChange(name, terms.rules | opened, usual, from_series=FromSeries()),
        ResourceChange(name, from_shop, own),
    ]


def _changes(catalogue: Catalogue, key: int, resource: Resource, now: Instant) -> list[ResourceChange]:
    definition, starts_at = resource.definition, catalogue.links[key].starts_at
    if resource.has_departed(now) and starts_at <= now:
        return []
    wanted: dict[str, Any] = {}
    if definition.withdrawn in (None, *SHOP_WITHDRAWALS):
        wanted["withdrawn"] = _withdrawal(catalogue, key)
    classes: dict[str, dict[str, Any]] = {name: {} for name in definition.names}
    if key not in catalogue.deleted:
        wanted |= {"departs_at": starts_at, "learned": definition.learned or NOT_LEARNED}
        if (capacity := catalogue.mains[key].capacity) is not None:
            wanted["capacity"] = capacity
            classes = _class_changes(catalogue, key, resource)
    settings = {name: value for name, value in wanted.items() if value != getattr(definition, name)}
    is_same = not settings and not any(classes.values()) and classes.keys() == set(definition.names)
    return [] if is_same else [ResourceChange(resource.id, settings, classes)]


def _class_changes(catalogue: Catalogue, key: int, resource: Resource) -> dict[str, dict[str, Any]]:
    """Every class that the date is to have, each with the fields that the shop has changed."""
    names, given, unknown = resource.definition.names, catalogue.links[key].given, (None, 0.0)
    classes: dict[str, dict[str, Any]] = {name: {} for name in names if resource.sales.named(name)}
    for name, terms in catalogue.class_terms(key).items():
        before = given.get(name, unknown) if name in names else unknown
        fields = zip(("fare", "advance_days"), terms, before, strict=True)
        classes[name] = {field: value for field, value, old in fields if value != old}
    return classes


def _define_series(service: Service, catalogue: Catalogue) -> SeriesDefinition:
    """Give the event a series that runs on no weekday, to carry the owner's settings and open nothing."""
    series, state = _stored(service, catalogue.slug), catalogue.state
    mains = [main for key in catalogue.ticket_terms if (main := catalogue.mains[key]).capacity is not None]
    tickets = sorted({ticket for each in mains for ticket in each.tickets})
    fares = {state.classes[each]: catalogue.product_price(each) for each in tickets}
    changed = {name: fare for name, fare in fares.items() if state.series_fares.get(name) != fare}
    is_ours = series.is_defined and series.fields.get("weekdays") == []
    # The history keeps its days of several dates after the shop has stopped having any.
    times = max(series.fields.get("times", []), _times(service, catalogue), key=len)
    is_same = is_ours and not changed and times == series.fields.get("times")
    if not mains or catalogue.series_refusal or is_same:
        return series

    def revise(old: SeriesDefinition) -> SeriesDefinition:
        classes: dict[str, Any] = {name: {} for name in old.fields.get("classes", ())} | {
            name: {"fare": fare} for name, fare in changed.items()
        }
        first = {"capacity": commonest(each.capacity for each in mains), "horizon_days": 1}
        if not get_currency_precision(catalogue.shop.event.currency):
            first["price_step"] = MONEY_SCALE  # The shop could not ask an offer that has decimals.
        missing = {name: value for name, value in first.items() if name not in old.fields}
        return old.changed(missing | {"weekdays": [], "times": times, "classes": classes or None})

    _forget_fares(
        catalogue, {name: state.series_fares[name] for name in changed if name in state.series_fares}
    )
    try:
        update_series(service, catalogue.slug, edit=SeriesEdit(revise))
    except InvalidInput as error:
        if not is_ours:
            raise
        catalogue.series_refusal = str(error)  # Sales must still be followed, and each date is tried alone.
        return series
    state.series_fares |= changed
    catalogue.save()
    return _stored(service, catalogue.slug)


def _forget_fares(catalogue: Catalogue, old_fares: Mapping[str, Money]) -> None:
    """A date at a series' old fare is about to take its new one, so it must be given the shop's own again."""
    links = {}
    for key in catalogue.ticket_terms:
        link = catalogue.links[key]
        links[key] = replace(
            link, given={n: own for n, own in link.given.items() if own[0] != old_fares.get(n)}
        )
    catalogue.save(links)


def _stored(service: Service, name: str) -> SeriesDefinition:
    with service.database.snapshot() as connection:
        return stored_series.definitions(connection, [name]).get(name) or SeriesDefinition(name)


def _times(service: Service, catalogue: Catalogue) -> list[str]:
    """The times of the busiest day, from which the forecaster knows that a day may have several dates."""
    by_day: dict[date, set[str]] = defaultdict(set)
    for each in catalogue.shop.dates.values():
        starts = each.date_from.astimezone(service.zone)
        by_day[starts.date()].add(f"{starts:%H:%M}")
    return sorted(max(by_day.values(), key=len, default=()))
