"""Changing the shop: our quotas, and the prices that we set. Nothing else there is ever written."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.pretix import records
from controller.connectors.pretix.records import PriceNote
from controller.connectors.pretix.shop.api import ShopApi
from controller.connectors.pretix.shop.documents import DateTerms, Item, Quota, Subevent, ids_in
from controller.connectors.pretix.shop.event import Shop
from controller.service.core import Service


class ShopChanged(Exception):
    """The organiser has changed a date since the shop was read, so what was worked out for it may be wrong."""


@dataclass(frozen=True)
class DateControls:
    """All that a date should have of ours. With nothing in it, the date is as the organiser left it."""

    quotas: Mapping[str, tuple[frozenset[str], int]] = field(default_factory=dict)
    """The tickets and size of each quota, by name."""
    prices: Mapping[str, Decimal] = field(default_factory=dict)
    """By ticket."""


class ShopWriter:
    """Writes only what differs, and keeps `shop` up to date with what it writes."""

    def __init__(
        self,
        service: Service,
        api: ShopApi,
        shop: Shop,
        permit: Callable[[str], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self._service, self._api, self._shop, self._permit = service, api, shop, permit
        with service.database.snapshot() as connection:
            self.notes = records.notes_by_date(connection, shop.slug)
        self.quotas_removed = self.prices_restored = 0

    def differs(self, date: int, wanted: DateControls) -> bool:
        return bool(self._quota_writes(date, wanted)) or self._prices_differ(date, wanted)

    def write(self, date: int, wanted: DateControls) -> None:
        """Each part is read again just before it is written, so that no edit of the organiser's is missed or undone."""
        if self._quota_writes(date, wanted):
            self._write_quotas(date, wanted)
        if self._prices_differ(date, wanted):
            self._write_prices(date, wanted)

    def keep_notes(self, date: int, notes: dict[str, PriceNote]) -> None:
        def store(connection: Connection) -> None:
            stored = records.price_notes(self._shop.slug)
            if notes:
                stored.put(connection, {str(date): notes})
            else:
                stored.delete(connection, [str(date)])

        if notes != self.notes.get(date, {}):
            self._service.transact(store)
            self.notes[date] = notes

    def _quota_writes(
        self, date: int, wanted: DateControls
    ) -> list[tuple[Quota | None, dict[str, Any] | None]]:
        """Pairs of a quota and its new fields, where None creates or deletes. Those that tighten come first."""
        spare = [each for each in self._shop.quotas[date] if each.is_ours]
        tightening: list[tuple[Quota | None, dict[str, Any] | None]] = []
        loosening = tightening.copy()
        for name, (tickets, size) in wanted.quotas.items():
            ids = [ids_in(each) for each in tickets]
            items, variations = sorted({item for item, _ in ids}), sorted(v for _, v in ids if v is not None)
            fields = {"size": size, "items": items, "variations": variations, "closed": False}
            if (old := next((each for each in spare if each.name == name), None)) is None:
                tightening.append((None, fields | {"name": name, "subevent": date or None}))
                continue
            spare.remove(old)
            if (old.size, sorted(old.items), sorted(old.variations), old.closed) != tuple(fields.values()):
                (tightening if old.size is None or size < old.size else loosening).append((old, fields))
        return [*tightening, *loosening, *((each, None) for each in spare)]

    def _write_quotas(self, date: int, wanted: DateControls) -> None:
        shop, path = self._shop, f"{self._shop.slug}/quotas/"
        if wanted.quotas:
            fresh = self._api.listed(path, Quota, **({"subevent": date} if date else {}))
            if self._organisers(fresh) != self._organisers(shop.quotas[date]):
                raise ShopChanged
            shop.quotas[date] = fresh
        quotas = shop.quotas[date]
        for old, fields in self._quota_writes(date, wanted):
            if old is None:
                quotas.append(self._api.write("POST", path, fields, Quota, self._permit))
            elif fields is None:
                self._api.write("DELETE", f"{path}{old.id}/", None, object, self._permit)
                quotas.remove(old)
                self.quotas_removed += 1
            else:
                quotas[quotas.index(old)] = self._api.write(
                    "PATCH", f"{path}{old.id}/", fields, Quota, self._permit
                )

    def _organisers(self, quotas: list[Quota]) -> list[object]:
        return [(each.id, each.size, self._shop.tickets_in(each)) for each in quotas if not each.is_ours]

    def _price_plan(
        self, date: int, wanted: DateControls
    ) -> tuple[dict[str, Decimal | None], dict[str, PriceNote]]:
        """Return the prices to write, and the notes that must be stored before they are."""
        shop, old_notes = self._shop, self.notes.get(date, {})
        writes: dict[str, Decimal | None] = {}
        notes = {}
        for ticket in sorted({*wanted.prices, *old_notes}.intersection(shop.tickets)):
            own, note = shop.own_price(date, ticket), old_notes.get(ticket)
            is_ours = note is not None and own in note.ours
            if note is None or not is_ours:
                note = PriceNote(own, shop.dates[date].terms_of(*ids_in(ticket)) is not None, ())
            going = shop.going_price(date, ticket, note)
            price = note.original if wanted.prices.get(ticket, going) == going else wanted.prices[ticket]
            if price != own:
                writes[ticket] = price
            candidates = (own if is_ours else None, None if price == note.original else price)
            if ours := tuple(dict.fromkeys(each for each in candidates if each is not None)):
                notes[ticket] = replace(note, ours=ours)
        return writes, notes

    def _prices_differ(self, date: int, wanted: DateControls) -> bool:
        writes, notes = self._price_plan(date, wanted)
        return bool(writes) or notes != self.notes.get(date, {})

    def _write_prices(self, date: int, wanted: DateControls) -> None:
        shop = self._shop
        before = [shop.own_price(date, ticket) for ticket in wanted.prices]
        if date:
            shop.dates[date] = self._api.get(f"{shop.slug}/subevents/{date}/", Subevent)
        else:
            shop.replace_items(self._api.listed(f"{shop.slug}/items/", Item))
        if before != [shop.own_price(date, ticket) for ticket in wanted.prices if ticket in shop.tickets]:
            raise ShopChanged
        writes, notes = self._price_plan(date, wanted)
        self.keep_notes(date, notes)
        if date and writes:
            self._write_date(date, writes, notes)
        for ticket, price in () if date else writes.items():
            item, variation = shop.tickets[ticket]
            path = f"{shop.slug}/items/{item.id}/" + (f"variations/{variation.id}/" if variation else "")
            self._api.write("PATCH", path, {"default_price": price}, object, self._permit)
            if variation:
                variation.default_price = price
            elif price is not None:
                item.default_price = price
        self.prices_restored += sum(price == notes[ticket].original for ticket, price in writes.items())
        self.keep_notes(date, self._price_plan(date, wanted)[1])

    def _write_date(
        self, date: int, prices: Mapping[str, Decimal | None], notes: Mapping[str, PriceNote]
    ) -> None:
        """pretix replaces a date's whole list of entries, so the others are sent back as they are."""
        subevent = self._shop.dates[date]
        body: dict[str, list[DateTerms]] = {}
        for ticket, price in prices.items():
            item, variation = ids_in(ticket)
            name = "item_price_overrides" if variation is None else "variation_price_overrides"
            entries = body.setdefault(name, list(getattr(subevent, name)))
            blank = DateTerms(item) if variation is None else DateTerms(variation=variation)
            if old := subevent.terms_of(item, variation):
                entries.remove(old)
            if (new := replace(old or blank, price=price)) != blank or notes[ticket].had_terms:
                entries.append(new)
        path = f"{self._shop.slug}/subevents/{date}/"
        self._shop.dates[date] = self._api.write("PATCH", path, body, Subevent, self._permit)
