"""Putting the shop's orders on the books, or in the history if their date began before we followed it."""

import logging
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta

from sqlalchemy import Connection

from controller.connectors.pretix.catalogue import Catalogue
from controller.connectors.pretix.definitions import define_dates
from controller.connectors.pretix.records import BOOKING_PREFIX, DateLink
from controller.connectors.pretix.shop.api import ShopApi
from controller.connectors.pretix.shop.documents import Order, OrderPosition
from controller.errors import InvalidInput
from controller.inventory.commands import Cancel, RecordFact
from controller.inventory.model.booking import Book, Booking
from controller.inventory.model.reservation import Reservation
from controller.inventory.model.units import Instant, to_instant, to_money
from controller.service.core import Service
from controller.service.operations import reoptimization
from controller.store.queries import inventory
from controller.store.queries.journal import booking_ids_on
from controller.store.queries.reservations import feed_history

log = logging.getLogger(__name__)

OVERLAP = timedelta(seconds=30)
"""pretix stamps an order before it commits, so changes this recent are read again. Reconciling finds any slower one."""
_PAGES_IN_A_POLL = 40


class OrderReader:
    """Applying an order as it stands is safe to repeat, so the cursor is stored after the orders that it covers."""

    def __init__(
        self, service: Service, api: ShopApi, catalogue: Catalogue, read_shop: Callable[[], None]
    ) -> None:
        """`read_shop` is called when an order names a date or a ticket that the catalogue lacks."""
        self._service, self._api, self._catalogue, self._read_shop = service, api, catalogue, read_shop
        self._looked_for: set[tuple[int | None, str]] = set()

    def catch_up(self) -> bool:
        """Apply the orders that have changed, and return whether that was all of them."""
        state, settled = self._catalogue.state, None
        began = state.orders_since
        for number, (orders, generated) in enumerate(self._api.orders(self._catalogue.slug, began), 1):
            settled = settled or generated - OVERLAP
            self._apply(orders)
            if orders and began != (reached := orders[-1].last_modified) < settled:
                state.orders_since = reached
                self._catalogue.save()
                if number >= _PAGES_IN_A_POLL:
                    return False
        state.orders_since, state.is_imported = settled, True
        self._catalogue.save()
        return True

    def reread(self, key: int) -> None:
        """Apply every order of one date, and cancel the bookings that none of them has, as deleted test orders."""
        seen: set[str] = set()
        for orders, _ in self._api.orders(self._catalogue.slug, None, **({"subevent": key} if key else {})):
            self._apply(orders)
            seen.update(_booking_id(each) for order in orders for each in order.positions)
        if resource := self._catalogue.links[key].resource:
            with self._service.database.snapshot() as connection:
                ids = {
                    each for each in booking_ids_on(connection, [resource]) if each.startswith(BOOKING_PREFIX)
                }
                unseen = inventory.bookings(connection, ids - seen)
            if gone := [
                Cancel(name) for name, each in unseen.items() if each.remaining and resource in each.resources
            ]:
                self._service.write(gone)

    def _apply(self, orders: list[Order]) -> None:
        catalogue = self._catalogue
        positions = {_booking_id(each): (order, each) for order in orders for each in order.positions}
        if not positions:
            return
        unknown = {
            (each.subevent, each.ticket) for _, each in positions.values() if not catalogue.knows(each)
        }
        if unknown - self._looked_for:
            self._read_shop()
            self._looked_for |= unknown
        if catalogue.add_retired(each for order, each in positions.values() if order.holds(each)):
            define_dates(self._service, catalogue, create=False)
        with self._service.database.snapshot() as connection:
            booked = inventory.bookings(connection, positions)
            misplaced = _misplaced(connection, booked)
            stored = feed_history.of_bookings(connection, [catalogue.slug], positions)
        commands: list[RecordFact | Cancel] = []
        rows: dict[tuple[str, str], Reservation | None] = {}
        for name, (order, position) in positions.items():
            link = catalogue.links.get(position.subevent or 0)
            if link and position.ticket not in link.tickets:
                link = None
            old_row = stored.get(name, {}).get(catalogue.slug)
            is_past = link is not None and link.is_history and not order.testmode
            row = self._reservation(order, position, link, old_row) if link and is_past else None
            if row != old_row:
                rows[catalogue.slug, name] = row
            if link and link.resource:
                fact = self._fact(order, position, link.resource)
                if name in misplaced:
                    commands.append(Cancel(name))
                if name in misplaced or not _stands(booked.get(name), fact):
                    commands.append(fact)
            elif name in booked and booked[name].remaining:
                commands.append(Cancel(name))
        if commands or rows:
            self._commit(
                commands, rows, {name: order.last_modified for name, (order, _) in positions.items()}
            )

    def _commit(
        self,
        commands: list[RecordFact | Cancel],
        rows: dict[tuple[str, str], Reservation | None],
        changed_at: dict[str, datetime],
    ) -> None:
        if rows:
            self._service.transact(
                lambda connection: feed_history.replace(connection, rows, self._service.clock())
            )
        if not commands:
            return
        written = self._service.write(commands)
        solved_without = set()
        for command, answer in zip(commands, written.answers, strict=True):
            if isinstance(answer, InvalidInput):
                log.error("pretix: a ticket of %r was not counted: %s", self._catalogue.slug, answer)
            elif isinstance(command, RecordFact) and not command.ended:
                resource = written.ledger.resources.get(command.request.resources[0])
                if resource and (resource.solved_at or 0) > to_instant(changed_at[command.request.id]):
                    solved_without.add(resource.id)
        # Limits that were worked out while we lacked a sale have offered its place to the cheaper classes.
        if solved_without:
            reoptimization.reoptimize(self._service, sorted(solved_without))

    def _fact(self, order: Order, position: OrderPosition, resource: str) -> RecordFact:
        request = Book(
            _booking_id(position),
            (resource,),
            self._catalogue.state.classes[position.ticket],
            price=max(0, to_money(position.price)),
            is_fact=True,
            any_class=True,
            made_at=to_instant(order.placed_at),
            is_backlog=not self._catalogue.state.is_imported,
        )
        return RecordFact(
            request, None if order.holds(position) else "cancel", is_current=True, may_wait=True
        )

    def _reservation(
        self, order: Order, position: OrderPosition, link: DateLink, old: Reservation | None
    ) -> Reservation:
        booked_at = min(old.booked_at if old else to_instant(order.placed_at), link.starts_at)
        left_at = None
        if not order.holds(position):
            left_at = old.status_at if old and old.status == "cancelled" else _left_at(order, booked_at, link)
        return Reservation(
            _booking_id(position), self._catalogue.slug, booked_at, link.starts_at, 1, 1,
            max(0, to_money(position.price)), self._catalogue.state.classes[position.ticket], None,
            "booked" if order.holds(position) else "cancelled", left_at,
        )  # fmt: skip


def _booking_id(position: OrderPosition) -> str:
    return f"{BOOKING_PREFIX}{position.id}"


def _misplaced(connection: Connection, bookings: Mapping[str, Booking]) -> set[str]:
    """Those that were counted in another class while their date lacked their own, which it now has.

    The rules take a second report of such a sale for a repeat, so it must be cancelled and made again.
    """
    strays = {
        name: each
        for name, each in bookings.items()
        if each.remaining and each.resources and each.fare_class != each.request.fare_class
    }
    resources = inventory.resources(connection, {each.resources[0] for each in strays.values()})
    return {
        name
        for name, each in strays.items()
        if (resource := resources.get(each.resources[0]))
        and each.request.fare_class in resource.definition.names
    }


def _stands(booking: Booking | None, fact: RecordFact) -> bool:
    """Whether the books already say this, as they do for most orders that are read again. It saves taking locks."""
    if booking is None or fact.ended:
        return booking is not None and not booking.remaining
    request = fact.request
    now = (booking.remaining, booking.resources, booking.fare_class, booking.price)
    return now == (1, request.resources, request.fare_class, request.price)


def _left_at(order: Order, booked_at: Instant, link: DateLink) -> Instant | None:
    """When a ticket was given up, if pretix says so. An order that was touched after its date does not."""
    said = {"c": order.cancellation_date, "e": order.expires}.get(order.status) or order.last_modified
    return at if booked_at <= (at := to_instant(said)) <= link.starts_at else None
