"""Keeping a series and its resources in line with an event of the shop.

The shop decides each date's time, capacity and tickets. A ticket's price and last day of sale are given to its class
whenever they change in the shop. Every other setting is the owner's.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.pretix import records
from controller.connectors.pretix.date_layout import House, house_of
from controller.connectors.pretix.documents import Position
from controller.connectors.pretix.records import DateLink, EventState
from controller.connectors.pretix.shop import Shop
from controller.connectors.pretix.shop_api import ShopApi
from controller.errors import InvalidInput
from controller.inventory.commands import Define
from controller.inventory.model.dated_ids import dated_id
from controller.inventory.model.definition import FromSeries, ResourceChange
from controller.inventory.model.learned_forecast import Learned
from controller.inventory.model.resource import Resource
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.units import DAY, Instant, Money, to_datetime, to_instant, to_money
from controller.planning.series.usual_departure import commonest
from controller.schemas.values import MAX_CLASSES, MAX_DAYS
from controller.service.catalogue import inventory_changes
from controller.service.core import Service
from controller.service.forecasts.series_update import SeriesEdit, update_series
from controller.store.queries import inventory
from controller.store.queries import series as stored_series

DELETED, INACTIVE, NO_QUOTA = SHOP_WITHDRAWALS = (
    "deleted in pretix",
    "inactive in pretix",
    "no quota in pretix",
)
"""The reasons for which the connector withdraws a date. It reopens none that a person has withdrawn."""
NOT_LEARNED = Learned(0, notes=("the forecaster has yet to see this date",))
"""It lets a date open before it has a forecast, and is due to be replaced at once."""
_CURRENT = 2 * DAY
"""A date goes to the history only this long after it began. A newer row there would be taken for an imported booking,
and might be put on another date of the same day."""
_RECENT = timedelta(days=3)
"""The dates that began longer ago than this are read only at the start."""
_OFF_SALE = float(MAX_DAYS)
"""The `advance_days` of a ticket that the shop does not sell, so that no place is protected for it."""


class Catalogue:
    """One event. Only the holder of the job's lease changes its state and links, so they are read once."""

    def __init__(self, service: Service, api: ShopApi, slug: str) -> None:
        self._service, self._api, self.slug = service, api, slug
        organizer = service.settings.pretix.organizer
        with service.database.snapshot() as connection:
            self.state = records.EVENTS.get(connection, [slug]).get(slug) or EventState(organizer)
            self.links = {int(each.id): each.value for each in records.date_links(slug).in_order(connection)}
        if self.state.organizer != organizer:
            raise InvalidInput(
                f"pretix.organizer: this database follows {slug!r} of {self.state.organizer!r}; "
                "use another database for another organiser"
            )
        self.shop: Shop
        self.houses: dict[int, House] = {}
        self.unusable: dict[int, str] = {}
        """Why the rules refused a date's definition."""
        self._terms: dict[int, dict[str, tuple[Money, float]]] = {}
        self._deleted: set[int] = set()

    def read(self, *, with_past: bool) -> None:
        """Read the shop, and give each new date and ticket its name here."""
        now = self._service.clock()
        # The notes are read first, because `detach` drops a note only after it has put the price back.
        with self._service.database.snapshot() as connection:
            notes = records.notes_by_date(connection, self.slug)
        shop = Shop.read(self._api, self.slug, None if with_past else to_datetime(now) - _RECENT)
        missing = {key for key, link in self.links.items() if link.starts_at > now} - shop.dates.keys()
        if not with_past and missing - self._deleted:
            self.read(with_past=True)  # The date may only have been moved into the past.
            return
        self.shop, self._deleted, self.unusable = shop, missing, {}
        self.houses = {key: house_of(shop, key, notes.get(key, {})) for key in shop.dates}
        for ticket in shop.tickets:
            if ticket not in self.state.classes:
                name = shop.name_of(ticket)
                self.state.classes[ticket] = (
                    f"{name} ({ticket})" if name in self.state.classes.values() else name
                )
        self._terms = {
            key: {
                ticket: self._terms_of(key, ticket, notes.get(key, {}).get(ticket)) for ticket in shop.tickets
            }
            for key in shop.dates
            if (key in self.links and self.links[key].resource) or self._starts(key) > now - _CURRENT
        }
        self.save(self._relinked(now))

    def save(self, links: Mapping[int, DateLink] = {}) -> None:
        """Store the state, and any of these links that has changed."""
        changed = {str(key): link for key, link in links.items() if link != self.links.get(key)}
        with self._service.database.snapshot() as connection:
            if not changed and records.EVENTS.get(connection, [self.slug]).get(self.slug) == self.state:
                return

        def store(connection: Connection) -> None:
            inventory.take_lock(connection, "catalogue")  # `detach` rewrites the state too.
            records.EVENTS.put(connection, {self.slug: self.state})
            records.date_links(self.slug).put(connection, changed)

        self._service.transact(store)
        self.links.update(links)

    def knows(self, position: Position) -> bool:
        return (position.subevent or 0) in self.links and position.ticket in self.state.classes

    def add_retired(self, positions: Iterable[Position]) -> bool:
        """Count any admission ticket that was sold and has since been taken out of every quota. Return if one was."""
        changed: dict[int, DateLink] = {}
        for each in positions:
            key = each.subevent or 0
            link = changed.get(key) or self.links.get(key)
            if link and each.ticket not in link.tickets | link.elsewhere and self.shop.admits(each.ticket):
                changed[key] = replace(link, tickets=link.tickets | {each.ticket})
        if changed:
            self.save(changed)
        return bool(changed)

    def resources(self, connection: Connection, keys: Iterable[int] | None = None) -> dict[int, Resource]:
        """The resources of these dates. The default is those that were last read, and those that have been deleted."""
        ids = {key: self.links[key].resource for key in keys or (*self.shop.dates, *self._deleted)}
        found = inventory.resources(connection, filter(None, ids.values()))
        return {key: found[name] for key, name in ids.items() if name in found}

    def label(self, key: int) -> str:
        """What to call a date in a message."""
        return self.links[key].resource or date_label(self.shop, key)

    def _starts(self, key: int) -> Instant:
        return to_instant(self.shop.dates[key].date_from)

    def _terms_of(self, key: int, ticket: str, note: records.PriceNote | None) -> tuple[Money, float]:
        until = self.shop.sells_until(key, ticket) if ticket in self.houses[key].tickets else None
        days = _OFF_SALE if until is None else min((self._starts(key) - to_instant(until)) / DAY, _OFF_SALE)
        return max(0, to_money(self.shop.going_price(key, ticket, note))), round(days, 6)

    def _relinked(self, now: Instant) -> dict[int, DateLink]:
        local = {key: local_start(self.shop, key) for key in self.shop.dates}
        on_day = Counter(each.date() for each in local.values())
        taken = {link.resource for link in self.links.values()}
        links = {}
        for key, house in self.houses.items():
            starts_at = self._starts(key)
            old = self.links.get(key) or DateLink(starts_at)
            resource = old.resource
            if resource is None and starts_at > now - _CURRENT and house.capacity is not None:
                day, timed = local[key].date(), dated_id(self.slug, local[key].date(), local[key].time())
                choices = [dated_id(self.slug, day)] if on_day[day] == 1 else []
                resource = next(each for each in (*choices, timed, f"{timed}#{key}") if each not in taken)
                taken.add(resource)
            new = replace(
                old,
                starts_at=starts_at,
                resource=resource,
                is_history=resource is None and starts_at <= now - _CURRENT,
                tickets=house.tickets | (old.tickets - house.elsewhere).intersection(self.shop.tickets),
                elsewhere=house.elsewhere,
            )
            # A date that is new to us needs no second reading, since an order for it would have made us look.
            differs = (new.resource, new.is_history, new.tickets) != (
                old.resource,
                old.is_history,
                old.tickets,
            )
            is_counted = new.resource is not None or new.is_history
            links[key] = replace(
                new, must_reread=old.must_reread or (key in self.links and differs and is_counted)
            )
        return links

    def define(self, *, create: bool) -> None:
        """Change the resources that differ from the shop. With `create`, also open those that are missing."""
        series, now = self._series(), self._service.clock()
        with self._service.database.snapshot() as connection:
            resources = self.resources(connection)
        commands: dict[int, list[Define]] = {}
        for key in (*self._terms, *self._deleted):
            link, resource = self.links[key], resources.get(key)
            if link.resource is None or key in self.unusable:
                continue
            if resource is not None:
                commands[key] = [Define(change, now) for change in self._changes(key, resource, now)]
            elif create and key in self._terms and self.houses[key].capacity is not None:
                commands[key] = [Define(change, now) for change in self._opening(key, link.resource, series)]
        self._commit({key: own for key, own in commands.items() if own})
        done = (key for key in commands if key in self._terms and key not in self.unusable)
        self.save({key: replace(self.links[key], given=self._classes(key)) for key in done})

    def _commit(self, commands: Mapping[int, list[Define]]) -> None:
        """A date that the rules refuse does not hold up the others."""
        try:
            if commands:
                inventory_changes.change(self._service, [each for own in commands.values() for each in own])
        except InvalidInput as error:
            if len(commands) == 1:
                self.unusable[next(iter(commands))] = str(error)
            else:
                for key, own in commands.items():
                    self._commit({key: own})

    def _classes(self, key: int) -> dict[str, tuple[Money, float]]:
        return {self.state.classes[each]: self._terms[key][each] for each in sorted(self.links[key].tickets)}

    def _withdrawal(self, key: int) -> str | None:
        if key in self._deleted:
            return DELETED
        return INACTIVE if not self.shop.dates[key].active else None if self.houses[key].quota else NO_QUOTA

    def _opening(self, key: int, name: str, series: SeriesDefinition) -> list[ResourceChange]:
        """First what the series gives a date, and then what the shop says, which becomes the date's own."""
        terms = series.terms_on(local_start(self.shop, key).date())
        own = {
            each: {"fare": fare, "advance_days": days} for each, (fare, days) in self._classes(key).items()
        }
        usual = {each: terms.classes.get(each, fields) for each, fields in own.items()}
        product_prices = {
            self.state.classes[each]: self._product_price(each) for each in self.links[key].tickets
        }
        for each, fields in own.items():
            # What the owner has given the series stands, unless the shop says something about this very date.
            if fields["fare"] == product_prices[each]:
                fields["fare"] = usual[each]["fare"]
            fields["advance_days"] = max(fields["advance_days"], usual[each]["advance_days"] or 0)
        settings = terms.rules | {
            "series": self.slug,
            "departs_at": self._starts(key),
            "learned": NOT_LEARNED,
        }
        shop_settings = {"capacity": self.houses[key].capacity, "withdrawn": self._withdrawal(key)}
        return [
            ResourceChange(name, settings, terms.classes | usual, from_series=FromSeries()),
            ResourceChange(name, shop_settings, own),
        ]

    def _changes(self, key: int, resource: Resource, now: Instant) -> list[ResourceChange]:
        definition = resource.definition
        if resource.has_departed(now) and self.links[key].starts_at <= now:
            return []
        wanted: dict[str, Any] = {"withdrawn": self._withdrawal(key)}
        if definition.withdrawn not in (None, *SHOP_WITHDRAWALS):
            del wanted["withdrawn"]
        classes: dict[str, dict[str, Any]] = {name: {} for name in definition.names}
        if key not in self._deleted:
            wanted |= {"departs_at": self._starts(key), "learned": definition.learned or NOT_LEARNED}
            if (capacity := self.houses[key].capacity) is not None:
                wanted["capacity"] = capacity
                classes = self._class_changes(key, resource)
        settings = {name: value for name, value in wanted.items() if value != getattr(definition, name)}
        is_same = not settings and not any(classes.values()) and classes.keys() == set(definition.names)
        return [] if is_same else [ResourceChange(resource.id, settings, classes)]

    def _class_changes(self, key: int, resource: Resource) -> dict[str, dict[str, Any]]:
        names, given = resource.definition.names, self.links[key].given
        classes: dict[str, dict[str, Any]] = {name: {} for name in names if resource.sales.named(name)}
        for name, terms in self._classes(key).items():
            before = given.get(name, (None, 0.0)) if name in names else (None, 0.0)
            fields = zip(("fare", "advance_days"), terms, before, strict=True)
            classes[name] = {field: value for field, value, old in fields if value != old}
        return classes

    def _product_price(self, ticket: str) -> Money:
        """A series' price for a ticket. A single event has none apart from its one date's."""
        if 0 in self._terms:
            return self._terms[0][ticket][0]
        item, variation = self.shop.tickets[ticket]
        own = variation.default_price if variation else None
        return max(0, to_money(item.default_price if own is None else own))

    def _series(self) -> SeriesDefinition:
        """Give the event a series that runs on no weekday, to carry the owner's settings and open nothing."""
        series = self._stored_series()
        houses = [self.houses[key] for key in self._terms if self.houses[key].capacity is not None]
        tickets = sorted({ticket for each in houses for ticket in each.tickets})
        new = {
            self.state.classes[t]: t
            for t in tickets
            if self.state.classes[t] not in self.state.series_classes
        }
        if not houses or (series.is_defined and series.fields.get("weekdays") == [] and not new):
            return series

        def revise(old: SeriesDefinition) -> SeriesDefinition:
            classes = {name: {"fare": self._product_price(ticket)} for name, ticket in new.items()}
            classes = dict(list((classes | old.fields.get("classes", {})).items())[-MAX_CLASSES:])
            first = {"capacity": commonest(each.capacity for each in houses), "horizon_days": 1}
            missing = {name: value for name, value in first.items() if name not in old.fields}
            return old.changed(missing | {"weekdays": [], "times": self._times(), "classes": classes})

        update_series(self._service, self.slug, edit=SeriesEdit(revise))
        self.state.series_classes += new
        self.save()
        return self._stored_series()

    def _stored_series(self) -> SeriesDefinition:
        with self._service.database.snapshot() as connection:
            stored = stored_series.definitions(connection, [self.slug])
        return stored.get(self.slug) or SeriesDefinition(self.slug)

    def _times(self) -> list[str]:
        """The times of the busiest day, from which the forecaster knows that a day may have several dates."""
        by_day: dict[date, set[str]] = defaultdict(set)
        for each in self.shop.dates.values():
            starts = each.date_from.astimezone(self._service.zone)
            by_day[starts.date()].add(f"{starts:%H:%M}")
        busiest = max(by_day.values(), key=len)
        return sorted(busiest)


def local_start(shop: Shop, key: int) -> datetime:
    return shop.dates[key].date_from.astimezone(ZoneInfo(shop.event.timezone))


def date_label(shop: Shop, key: int) -> str:
    return f"{local_start(shop, key):%Y-%m-%d %H:%M}"
