"""What an organiser and their customers do in pretix, through its API."""

import re
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import httpx
from pretix_server import ORGANIZER, Pretix

Document = dict[str, Any]

TIMEZONE = "Europe/Berlin"
_PENDING, _PAID = "n", "p"


class NoRoom(Exception):
    """A quota forbids the request."""


@dataclass(frozen=True, eq=False)
class Show:
    """A single event, or one date of a series."""

    event: str
    subevent: int | None
    starts_at: datetime
    capacity: int
    items: Mapping[str, int]
    """The id of each product by its name, the dearest first."""

    def __str__(self) -> str:
        return f"{self.event} on {self.starts_at.date()}"


@dataclass(frozen=True)
class Order:
    show: Show = field(repr=False)
    code: str
    positions: list[int]
    total: float


def evening(days_ahead: int) -> datetime:
    day = datetime.now(ZoneInfo(TIMEZONE)) + timedelta(days=days_ahead)
    return day.replace(hour=19, minute=30, second=0, microsecond=0)


class Shop:
    def __init__(self, pretix: Pretix) -> None:
        self._database = pretix.database
        self._http = httpx.Client(
            base_url=f"{pretix.url}/api/v1/organizers/{ORGANIZER}/events/",
            headers={"Authorization": f"Token {pretix.tokens['organizer']}"},
            limits=httpx.Limits(max_keepalive_connections=0),
            timeout=120,
            trust_env=False,
        )
        self._items: dict[str, dict[str, int]] = {}

    def _send(self, method: str, path: str, **body: Any) -> Any:
        reply = self._http.request(method, path, json=body or None)
        if reply.status_code == httpx.codes.BAD_REQUEST and re.search("enough (quota|capacity)", reply.text):
            raise NoRoom(reply.text[:500])
        if not reply.is_success:
            raise RuntimeError(
                f"pretix answered {method} {path} with {reply.status_code}: {reply.text[:500]}"
            )
        return reply.json() if reply.content else {}

    def _list(self, path: str) -> Iterator[Document]:
        while path:
            page = self._send("GET", path)
            yield from page["results"]
            path = page["next"]

    def add_event(self, event: str, prices: Mapping[str, int], starts_at: datetime, *, series: bool) -> None:
        self._send(
            "POST",
            "",
            slug=event,
            name={"en": event.title()},
            currency="EUR",
            timezone=TIMEZONE,
            date_from=starts_at.isoformat(),
            has_subevents=series,
            plugins=["pretix.plugins.manualpayment"],
        )
        self._items[event] = {}
        for name, price in prices.items():
            item = self._send(
                "POST", f"{event}/items/", name={"en": name}, default_price=price, admission=True
            )
            self._items[event][name] = item["id"]

    def add_date(self, event: str, starts_at: datetime, **own_prices: int) -> int:
        overrides = [{"item": self._items[event][name], "price": price} for name, price in own_prices.items()]
        date = self._send(
            "POST",
            f"{event}/subevents/",
            name={"en": event.title()},
            date_from=starts_at.isoformat(),
            active=True,
            item_price_overrides=overrides,
            meta_data={},
        )
        return int(date["id"])

    def add_quota(
        self, event: str, subevent: int | None, name: str, size: int, products: Iterable[str]
    ) -> None:
        items = [self._items[event][each] for each in products]
        self._send("POST", f"{event}/quotas/", name=name, size=size, subevent=subevent, items=items)

    def add_show(self, event: str, subevent: int | None, starts_at: datetime, capacity: int) -> Show:
        self.add_quota(event, subevent, "Hall", capacity, self._items[event])
        return Show(event, subevent, starts_at, capacity, self._items[event])

    def _order(self, show: Show, product: str, tickets: int, **fields: Any) -> Order | None:
        positions = [{"item": show.items[product], "subevent": show.subevent}] * tickets
        try:
            order = self._send(
                "POST", f"{show.event}/orders/", positions=positions, payment_provider="manual", **fields
            )
        except NoRoom:
            return None
        return Order(show, order["code"], [each["id"] for each in order["positions"]], float(order["total"]))

    def buy(self, show: Show, product: str, tickets: int = 1, *, paid: bool = True) -> Order | None:
        """Order at the shop's own price. Return None if a quota has no room."""
        return self._order(show, product, tickets, status=_PAID if paid else _PENDING)

    def preview(self, show: Show, product: str, tickets: int = 1) -> Order | None:
        """Have pretix check and price an order without placing it."""
        return self._order(show, product, tickets, simulate=True)

    def add_past_order(self, show: Show, product: str, tickets: int, days_before: int) -> Order:
        order = self._order(show, product, tickets, status=_PAID, force=True)
        assert order, "no quota refuses a forced order"
        # The API cannot say when an order was placed.
        placed_at = (show.starts_at - timedelta(days=days_before)).astimezone(UTC).replace(tzinfo=None)
        with closing(sqlite3.connect(self._database, timeout=60)) as connection, connection:
            connection.execute(
                "UPDATE pretixbase_order SET datetime = ? WHERE code = ?", (str(placed_at), order.code)
            )
        return order

    def mark(self, order: Order, status: str) -> None:
        """Make an order `paid`, `expired` or `canceled`."""
        self._send("POST", f"{order.show.event}/orders/{order.code}/mark_{status}/", send_email=False)

    def cancel_ticket(self, order: Order) -> None:
        self._send("DELETE", f"{order.show.event}/orderpositions/{order.positions.pop()}/")

    def move_ticket(self, order: Order, show: Show) -> None:
        self._send("PATCH", f"{show.event}/orderpositions/{order.positions[0]}/", subevent=show.subevent)

    def sold(self, show: Show) -> list[int]:
        """Count each product's tickets that take a place, which are those of pending and paid orders."""
        fields = "include=status&include=positions.item&include=positions.subevent"
        tickets = Counter(
            position["item"]
            for order in self._list(f"{show.event}/orders/?{fields}&subevent={show.subevent or ''}")
            if order["status"] in (_PENDING, _PAID)
            for position in order["positions"]
            if position["subevent"] == show.subevent
        )
        return [tickets[item] for item in show.items.values()]

    def room(self, show: Show) -> list[int]:
        """Return how many of each product pretix would sell: the least that any of its quotas has left."""
        date = f"&subevent={show.subevent}" if show.subevent else ""
        quotas = [*self._list(f"{show.event}/quotas/?with_availability=true{date}")]
        return [
            min(each["available_number"] for each in quotas if item in each["items"])
            for item in show.items.values()
        ]

    def snapshot(self) -> dict[str, Document]:
        """Return every event, date, product and quota, less the time of its last change."""
        found = {f"event {event['slug']}": event for event in self._list("")}
        for event in self._items:
            for kind in ("subevent", "item", "quota"):
                found |= {f"{kind} {each['id']} of {event}": each for each in self._list(f"{event}/{kind}s/")}
        return {name: each | {"last_modified": None} for name, each in found.items()}

    def changes_by_controller(self) -> list[str]:
        """Return what pretix's own log says was changed with the controller's token, named as in a snapshot."""
        with closing(sqlite3.connect(self._database, timeout=60)) as connection:
            rows = connection.execute("""
                SELECT kind.model, entry.object_id, event.slug FROM pretixbase_logentry entry
                JOIN pretixbase_teamapitoken token ON token.id = entry.api_token_id
                JOIN django_content_type kind ON kind.id = entry.content_type_id
                LEFT JOIN pretixbase_event event ON event.id = entry.event_id
                WHERE token.name = 'controller'""")
            return [f"{kind} {number} of {event}" for kind, number, event in rows]
