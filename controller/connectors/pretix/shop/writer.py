"""Changing the shop: our quotas, and the prices that we set. Nothing else there is ever written."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import count
from typing import Any, TypeVar

from sqlalchemy import Connection

from controller.connectors.pretix import records
from controller.connectors.pretix.records import PriceNote
from controller.connectors.pretix.shop.api import PollInterrupted, ShopApi
from controller.connectors.pretix.shop.documents import Item, Quota, Subevent, ids_in
from controller.connectors.pretix.shop.event import Shop
from controller.connectors.pretix.shop.price_labels import is_label
from controller.connectors.pretix.shop.price_plan import PricePlan
from controller.errors import Unavailable
from controller.service.core import Service
from controller.store.queries import inventory

T = TypeVar("T")

_ATTEMPTS = 5
_SWITCHES = {"closed": False, "close_when_sold_out": False, "release_after_exit": False}
"""With any of these on, a quota's size would no longer be its limit."""


class ShopChanged(Exception):
    """The organiser has changed a date since the shop was read, so what was worked out for it may be wrong."""


class _KeptWaiting(Exception):
    """pretix put a write off, so what it was based on must be read again."""


@dataclass(frozen=True)
class DateControls:
    """All that a date should have of ours. With nothing in it, the date is as the organiser left it."""

    quotas: Mapping[str, tuple[frozenset[str], int]] = field(default_factory=dict)
    """The tickets and size of each quota, by name."""
    prices: Mapping[str, Decimal] = field(default_factory=dict)
    """By ticket."""


class ShopWriter:
    """Writes only what differs, and keeps `shop` up to date with what it writes. Only `detach` needs no permit."""

    def __init__(
        self,
        service: Service,
        api: ShopApi,
        shop: Shop,
        permit: Callable[[str], AbstractContextManager[object]] | None = None,
    ) -> None:
        self._service, self._api, self._shop, self._permit = service, api, shop, permit
        self._quotas_path = f"{shop.slug}/quotas/"
        with service.database.snapshot() as connection:
            self.notes = records.notes_by_date(connection, shop.slug)
        self.quotas_removed = self.prices_restored = 0

    def differs(self, date: int, wanted: DateControls) -> bool:
        return bool(self._quota_writes(date, wanted)) or self._prices_differ(date, wanted)

    def write(self, date: int, wanted: DateControls) -> None:
        """Each part is read again just before it is written, so that no edit of the organiser's is missed or undone."""
        for _ in range(_ATTEMPTS):
            with suppress(_KeptWaiting):
                if self._quota_writes(date, wanted):
                    self._write_quotas(date, wanted)
                if self._prices_differ(date, wanted):
                    self._write_prices(date, wanted)
                return
        raise Unavailable(f"pretix stayed too busy to write {self._shop.slug}; raise pretix.poll_seconds")

    def keep_notes(self, date: int, notes: dict[str, PriceNote]) -> None:
        def store(connection: Connection) -> None:
            inventory.take_lock(connection, "catalogue")
            if self._permit and records.is_detached(connection):
                raise PollInterrupted("the shop is detached, so the notes are no longer the daemon's")
            stored = records.price_notes(self._shop.slug)
            if notes:
                stored.put(connection, {str(date): notes})
            else:
                stored.delete(connection, [str(date)])

        if notes != self.notes.get(date, {}):
            self._service.transact(store)
            self.notes[date] = notes

    def _send(self, method: str, path: str, body: object, kind: type[T]) -> T:
        attempts = count()

        def first_attempt(method: str) -> AbstractContextManager[object]:
            if next(attempts):
                raise _KeptWaiting
            return self._permit(method) if self._permit else nullcontext()

        return self._api.write(method, path, body, kind, first_attempt)

    def _quota_writes(
        self, date: int, wanted: DateControls
    ) -> list[tuple[Quota | None, dict[str, Any] | None]]:
        """Pairs of a quota and its new fields, where None creates or deletes. Those that tighten come first."""
        shop = self._shop
        spare = [each for each in shop.quotas[date] if each.is_ours and (date or not is_label(each.name))]
        tightening: list[tuple[Quota | None, dict[str, Any] | None]] = []
        loosening = tightening.copy()
        for name, (tickets, size) in wanted.quotas.items():
            ids = [ids_in(each) for each in tickets]
            items, variations = sorted({item for item, _ in ids}), sorted(v for _, v in ids if v is not None)
            fields = {"size": size, "items": items, "variations": variations} | _SWITCHES
            if (old := next((each for each in spare if each.name == name), None)) is None:
                tightening.append((None, fields | {"name": name, "subevent": date or None}))
                continue
            spare.remove(old)
            is_same = (old.size, sorted(old.items), sorted(old.variations)) == (size, items, variations)
            if not is_same or any(getattr(old, each) for each in _SWITCHES):
                is_tighter = old.size is None or size < old.size or not tickets <= shop.tickets_in(old)
                (tightening if is_tighter else loosening).append((old, fields))
        return [*tightening, *loosening, *((each, None) for each in spare)]

    def _write_quotas(self, date: int, wanted: DateControls) -> None:
        if wanted.quotas:
            self._reread_quotas(date)
        for old, fields in self._quota_writes(date, wanted):
            self._write_quota(date, old, fields)

    def _write_quota(self, date: int, old: Quota | None, fields: dict[str, Any] | None) -> None:
        quotas, path = self._shop.quotas[date], self._quotas_path
        if old is None:
            quotas.append(self._send("POST", path, fields, Quota))
        elif fields is None:
            self._send("DELETE", f"{path}{old.id}/", None, object)
            quotas.remove(old)
            self.quotas_removed += 1
        else:
            quotas[quotas.index(old)] = self._send("PATCH", f"{path}{old.id}/", fields, Quota)

    def _reread_quotas(self, date: int) -> None:
        fresh = self._api.listed(self._quotas_path, Quota, **({"subevent": date} if date else {}))
        if self._organisers(fresh) != self._organisers(self._shop.quotas[date]):
            raise ShopChanged
        self._shop.quotas[date] = fresh

    def _organisers(self, quotas: list[Quota]) -> list[object]:
        return [(each.id, each.size, self._shop.tickets_in(each)) for each in quotas if not each.is_ours]

    def _price_plan(self, date: int, wanted: DateControls) -> PricePlan:
        return PricePlan.of(self._shop, date, wanted.prices, self.notes.get(date, {}))

    def _prices_differ(self, date: int, wanted: DateControls) -> bool:
        plan = self._price_plan(date, wanted)
        is_labelled = sorted(plan.labels) == sorted(self._shop.labels(date))
        return bool(plan.writes) or not is_labelled or plan.notes != self.notes.get(date, {})

    def _write_prices(self, date: int, wanted: DateControls) -> None:
        shop, path = self._shop, f"{self._shop.slug}/subevents/{date}/"
        before = self._going_prices(date, wanted)
        if date:
            shop.dates[date] = self._api.get(path, Subevent)
        else:
            shop.replace_items(self._api.listed(f"{shop.slug}/items/", Item))
            if wanted.prices:
                self._reread_quotas(date)
        if before != self._going_prices(date, wanted):
            raise ShopChanged
        plan = self._price_plan(date, wanted)
        self.keep_notes(date, plan.notes)
        if not date:
            self._write_products(plan)
        elif plan.writes or sorted(plan.labels) != sorted(shop.labels(date)):
            shop.dates[date] = self._send("PATCH", path, plan.date_fields(shop.dates[date]), Subevent)
        self.prices_restored += sum(price == plan.notes[each].original for each, price in plan.writes.items())
        self.keep_notes(date, self._price_plan(date, wanted).notes)

    def _going_prices(self, date: int, wanted: DateControls) -> list[Decimal]:
        shop, notes = self._shop, self.notes.get(date, {})
        return [
            shop.going_price(date, each, notes.get(each)) for each in wanted.prices if each in shop.tickets
        ]

    def _write_products(self, plan: PricePlan) -> None:
        """A single event's new labels come before its prices, and the old ones go afterwards."""
        shop = self._shop
        for name in sorted(plan.labels.difference(shop.labels(0))):
            self._write_quota(0, None, {"name": name, "size": 0, "items": [], "variations": []})
        for ticket, price in plan.writes.items():
            item, variation = shop.tickets[ticket]
            path = f"{shop.slug}/items/{item.id}/" + (f"variations/{variation.id}/" if variation else "")
            self._send("PATCH", path, {"default_price": price}, object)
            if variation:
                variation.default_price = price
            elif price is not None:
                item.default_price = price
        kept = {each.name: each for each in shop.quotas[0] if each.name in plan.labels}
        for each in [each for each in shop.quotas[0] if is_label(each.name) and each not in kept.values()]:
            self._write_quota(0, each, None)
