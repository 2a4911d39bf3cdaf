"""An event as the shop has it: its products, dates and quotas, and the prices that they add up to."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

from controller.connectors.pretix.records import PriceNote
from controller.connectors.pretix.shop import price_labels
from controller.connectors.pretix.shop.api import ShopApi
from controller.connectors.pretix.shop.documents import (
    Item,
    Quota,
    ShopEvent,
    ShopSettings,
    Subevent,
    Translated,
    Variation,
    ids_in,
    ticket_key,
)

_DATES_IN_A_QUERY = 200
_LONGEST_NAME = 100


@dataclass
class Shop:
    slug: str
    event: ShopEvent
    has_waiting_list: bool
    items: dict[int, Item]
    dates: dict[int, Subevent]
    """A single event has one, with the id 0."""
    quotas: dict[int, list[Quota]]
    """By date, the organiser's and ours."""

    @classmethod
    def read(cls, api: ShopApi, slug: str, since: datetime | None = None) -> Self:
        """Read an event, without any dates of a series that began before `since`."""
        event = api.get(f"{slug}/", ShopEvent)
        settings = api.get(f"{slug}/settings/", ShopSettings)
        dates = [Subevent(0, event.date_from, seating_plan=event.seating_plan)]
        filters: list[dict[str, str]] = [{}]
        if event.has_subevents:
            recent = {"date_from_after": since.isoformat()} if since else {}
            dates = api.listed(f"{slug}/subevents/", Subevent, **recent)
            if since:
                ids, size = [str(each.id) for each in dates], _DATES_IN_A_QUERY
                filters = [{"subevent__in": ",".join(ids[at : at + size])} for at in range(0, len(ids), size)]
        quotas = defaultdict(list)
        for query in filters:
            for quota in api.listed(f"{slug}/quotas/", Quota, **query):
                quotas[quota.subevent or 0].append(quota)
        # Products come last, so that none which a quota lists is missing.
        items = {each.id: each for each in api.listed(f"{slug}/items/", Item)}
        by_id = {each.id: each for each in dates}
        return cls(slug, event, settings.waiting_list_enabled, items, by_id, quotas)

    @cached_property
    def tickets(self) -> dict[str, tuple[Item, Variation | None]]:
        """Everything that can be ordered: each variation, and each product that has none."""
        return {
            ticket_key(item.id, variation.id if variation else None): (item, variation)
            for item in self.items.values()
            for variation in item.variations or (None,)
        }

    @cached_property
    def unique_names(self) -> dict[str, str]:
        """What a label calls each ticket. It has no id, since a copy of the event has others."""
        seen: Counter[str] = Counter()
        names = {}
        for ticket in self.tickets:
            seen[name := self.name_of(ticket)] += 1
            names[ticket] = name if seen[name] == 1 else f"{name} #{seen[name]}"
        return names

    def replace_items(self, items: list[Item]) -> None:
        self.items = {each.id: each for each in items}
        for cached in ("tickets", "unique_names"):
            vars(self).pop(cached, None)

    def tickets_in(self, quota: Quota) -> frozenset[str]:
        return frozenset(
            key
            for key, (item, variation) in self.tickets.items()
            if (variation.id in quota.variations if variation else item.id in quota.items)
        )

    def local_start(self, date: int) -> datetime:
        return self.dates[date].date_from.astimezone(ZoneInfo(self.event.timezone))

    def keeps_time_with(self, zone: tzinfo) -> bool:
        """Whether the event's clock agrees with this zone's, in summer and in winter."""
        own, year = ZoneInfo(self.event.timezone), self.event.date_from.year
        days = (datetime(year, month, 1, tzinfo=UTC) for month in (1, 7))
        return all(day.astimezone(own).utcoffset() == day.astimezone(zone).utcoffset() for day in days)

    def label(self, date: int) -> str:
        return f"{self.local_start(date):%Y-%m-%d %H:%M}"

    def admits(self, ticket: str) -> bool:
        return ticket in self.tickets and self.tickets[ticket][0].admission

    def name_of(self, ticket: str) -> str:
        item, variation = self.tickets[ticket]
        name = item.internal_name or _in_one_language(item.name)
        if variation:
            name += f" / {_in_one_language(variation.value)}"
        return plain(name) or f"product {ticket}"

    def own_price(self, date: int, ticket: str) -> Decimal | None:
        """The price in the place where we would write one, or None if the ticket takes its price from elsewhere."""
        if date:
            terms = self.dates[date].terms_of(*ids_in(ticket))
            return terms.price if terms else None
        item, variation = self.tickets[ticket]
        return (variation or item).default_price

    def labels(self, date: int) -> list[str]:
        lines = (self.dates[date].comment or "").splitlines() if date else [q.name for q in self.quotas[0]]
        return [each.strip() for each in lines if price_labels.is_label(each)]

    def note_on(self, date: int, ticket: str, stored: PriceNote | None) -> PriceNote | None:
        """What a ticket's price replaced, by its label or else by our stored note. None if it is not our price."""
        if (own := self.own_price(date, ticket)) is None:
            return None
        known = stored if stored and own in stored.ours else None
        labelled = price_labels.originals(self.labels(date), own)
        # A product that was renamed in a copy has a label under a name that none has now.
        orphans = sorted(labelled.keys() - self.unique_names.values()) if labelled and not known else []
        name = next((each for each in (self.unique_names[ticket], *orphans) if each in labelled), None)
        if name is None or (known and known.original == labelled[name]):
            return known
        return PriceNote(labelled[name], stored.had_terms if stored else False, (own,))

    def going_price(self, date: int, ticket: str, note: PriceNote | None) -> Decimal:
        """The organiser's price: what the shop would ask had we never set one."""
        item, variation = self.tickets[ticket]
        own, terms = self.own_price(date, ticket), self.dates[date].terms_of(item.id, None)
        note = self.note_on(date, ticket, note)
        prices = [note.original if note else own]
        if variation:
            prices += [variation.default_price if date else None, terms.price if terms else None]
        return next((each for each in prices if each is not None), item.default_price)

    def sells_until(self, date: int, ticket: str) -> datetime | None:
        """When a ticket stops selling, which is None if it is switched off. It is never after the date begins."""
        (item, variation), subevent = self.tickets[ticket], self.dates[date]
        products: list[Item | Variation] = [item, variation] if variation else [item]
        terms = list(filter(None, (subevent.terms_of(item.id, None), subevent.terms_of(*ids_in(ticket)))))
        if not all(each.active for each in products) or any(each.disabled for each in terms):
            return None
        ends = [each.available_until for each in products] + [each.available_until for each in terms]
        return min([subevent.date_from, *filter(None, ends)])


def _in_one_language(text: Translated) -> str:
    return text if isinstance(text, str) else text.get("en") or next(filter(None, text.values()), "")


def plain(name: str) -> str:
    """A name from the shop, on one line and short enough to be part of a class's name or a quota's."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())[:_LONGEST_NAME].strip()
