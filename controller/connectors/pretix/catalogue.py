"""An event as it was last read, with the resource that each of its dates is and the class that each ticket is."""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import timedelta

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.pretix import records
from controller.connectors.pretix.records import DateLink, EventState, PriceNote
from controller.connectors.pretix.shop.api import ShopApi
from controller.connectors.pretix.shop.documents import OrderPosition
from controller.connectors.pretix.shop.event import Shop
from controller.connectors.pretix.shop.main_quota import MainQuota, main_quota_of
from controller.errors import InvalidInput
from controller.inventory.model.dated_ids import dated_id
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import DAY, Instant, Money, to_datetime, to_instant, to_money
from controller.schemas.values import MAX_DAYS
from controller.service.core import Service
from controller.store.queries import inventory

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
        self.reading_cost = 0
        """The requests that it takes to read the shop without its past dates."""
        self.mains: dict[int, MainQuota] = {}
        self.unusable: dict[int, str] = {}
        """Why the rules refused a date's definition."""
        self.series_refusal = ""
        """Why they refused the series'."""
        self.ticket_terms: dict[int, dict[str, tuple[Money, float]]] = {}
        """The fare and `advance_days` of every ticket, on each date that is or may become a resource."""
        self.deleted: set[int] = set()
        """The dates to come that the shop no longer has."""

    def read(self, *, with_past: bool) -> None:
        """Read the shop, and give each new date and ticket its name here."""
        now = self._service.clock()
        # The notes are read first, because `detach` drops a note only after it has put the price back.
        with self._service.database.snapshot() as connection:
            notes = records.notes_by_date(connection, self.slug)
        before = self._api.requests
        shop = Shop.read(self._api, self.slug, None if with_past else to_datetime(now) - _RECENT)
        if not with_past:
            self.reading_cost = self._api.requests - before
        missing = {key for key, link in self.links.items() if link.starts_at > now} - shop.dates.keys()
        if not with_past and missing - self.deleted:
            self.read(with_past=True)  # The date may only have been moved into the past.
            return
        self.shop, self.deleted, self.unusable, self.series_refusal = shop, missing, {}, ""
        self.mains = {key: main_quota_of(shop, key, notes.get(key, {})) for key in shop.dates}
        for ticket in shop.tickets:
            if ticket not in self.state.classes:
                name = shop.name_of(ticket)
                self.state.classes[ticket] = (
                    f"{name} ({ticket})" if name in self.state.classes.values() else name
                )
        self.ticket_terms = {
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

    def knows(self, position: OrderPosition) -> bool:
        return (position.subevent or 0) in self.links and position.ticket in self.state.classes

    def add_retired(self, positions: Iterable[OrderPosition]) -> bool:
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
        ids = {key: self.links[key].resource for key in keys or (*self.shop.dates, *self.deleted)}
        found = inventory.resources(connection, filter(None, ids.values()))
        return {key: found[name] for key, name in ids.items() if name in found}

    def label(self, key: int) -> str:
        """What to call a date in a message."""
        return self.links[key].resource or self.shop.label(key)

    def _starts(self, key: int) -> Instant:
        return to_instant(self.shop.dates[key].date_from)

    def _terms_of(self, key: int, ticket: str, note: PriceNote | None) -> tuple[Money, float]:
        until = self.shop.sells_until(key, ticket) if ticket in self.mains[key].tickets else None
        days = _OFF_SALE if until is None else min((self._starts(key) - to_instant(until)) / DAY, _OFF_SALE)
        return max(0, to_money(self.shop.going_price(key, ticket, note))), round(days, 6)

    def _relinked(self, now: Instant) -> dict[int, DateLink]:
        local = {key: self.shop.local_start(key) for key in self.shop.dates}
        on_day = Counter(each.date() for each in local.values())
        taken = {link.resource for link in self.links.values()}
        links = {}
        for key, main in self.mains.items():
            starts_at = self._starts(key)
            old = self.links.get(key) or DateLink(starts_at)
            resource = old.resource
            if resource is None and starts_at > now - _CURRENT and main.capacity is not None:
                day, timed = local[key].date(), dated_id(self.slug, local[key].date(), local[key].time())
                choices = [dated_id(self.slug, day)] if on_day[day] == 1 else []
                resource = next(each for each in (*choices, timed, f"{timed}#{key}") if each not in taken)
                taken.add(resource)
            new = replace(
                old,
                starts_at=starts_at,
                resource=resource,
                is_history=resource is None and starts_at <= now - _CURRENT,
                tickets=main.tickets | (old.tickets - main.elsewhere).intersection(self.shop.tickets),
                elsewhere=main.elsewhere,
            )
            # A date that is new to us needs no second reading, since an order for it would have made us look.
            differs = new.tickets != old.tickets or (new.resource, new.is_history) != (
                old.resource,
                old.is_history,
            )
            if key in self.links and differs and (new.resource or new.is_history):
                new = replace(new, must_reread=True)
            links[key] = new
        return links

    def class_terms(self, key: int) -> dict[str, tuple[Money, float]]:
        """The fare and `advance_days` that the shop gives each class of a date."""
        terms = self.ticket_terms[key]
        return {self.state.classes[each]: terms[each] for each in sorted(self.links[key].tickets)}

    def product_price(self, ticket: str) -> Money:
        """A series' price for a ticket. A single event has none apart from its one date's."""
        if 0 in self.ticket_terms:
            return self.ticket_terms[0][ticket][0]
        item, variation = self.shop.tickets[ticket]
        own = variation.default_price if variation else None
        return max(0, to_money(item.default_price if own is None else own))
