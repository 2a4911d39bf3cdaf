"""The four ways in which the model's bookings reach the controller.

Changes to inventory go through the Python API whatever the door, as a manager would make them.
"""

import csv
import sqlite3
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from controller import Controller, NotFound
from controller.connectors.sql.feed import FeedFollower
from controller.connectors.sql.feed_cursors import POLLS_A_ROUND
from controller.connectors.sql.reconciliation import drift
from controller.inventory.model.units import to_instant
from controller.service.core import Service
from controller.service.operations import status
from controller.settings import load_settings

from .books import (
    DAY,
    FARES,
    FERRY,
    FIRST_COME,
    HORIZON_DAYS,
    ROOMS,
    SAILINGS,
    SEATS,
    SELLS_UNTIL,
    ZONE,
    Books,
    Group,
    Reservation,
    Slot,
)
from .trade import Listener

_MOST_POLLS = 100


def _settings() -> str:
    text = f'timezone = "{ZONE.key}"\n[reoptimize]\ninterval_seconds = 604800\ncheckpoints_days = [2]\n'
    for room, capacity in ROOMS.items():
        text += f"[series.{room}]\ncapacity = {capacity}\nhorizon_days = {HORIZON_DAYS}\n"
        text += f'sells_until = "{SELLS_UNTIL:%H:%M}"\n' + ('method = "fcfs"\n' if room in FIRST_COME else "")
    times = ", ".join(f'"{sailing:%H:%M}"' for sailing in SAILINGS)
    classes = ", ".join(f'{{ class = "{name}", fare = {fare} }}' for name, fare in FARES.items())
    text += f"[series.{FERRY}]\ncapacity = {SEATS}\nhorizon_days = {HORIZON_DAYS}\n"
    return text + f"times = [{times}]\nclasses = [{classes}]\n"


def _local(moment: datetime) -> str:
    """A time as reservation systems store it, with no offset."""
    return f"{moment.astimezone(ZONE):%Y-%m-%d %H:%M:%S}"


def _trip(row: Reservation) -> dict[str, Any]:
    if row.start.sailing:
        return {"resource": row.start.id}
    return {"series": row.start.series, "first_night": row.start.day, "nights": row.nights}


def _request(row: Reservation) -> dict[str, Any]:
    return _trip(row) | {"fare_class": row.fare_class, "quantity": row.quantity, "price": row.price}


class Door(Listener):
    decides_holds = True

    def __init__(self, books: Books, database_url: str, folder: Path, cleanup: ExitStack) -> None:
        self.books, self.folder = books, folder
        self.findings: list[str] = []
        self.config = folder / "bookctl.toml"
        self.config.write_text(self.settings())
        self.ctl = cleanup.enter_context(
            Controller(database_url, config=self.config, clock=lambda: books.now)
        )
        self._request_ids = map(str, count())

    def settings(self) -> str:
        return _settings()

    def begin(self) -> None:
        """Tell the controller what the books hold on its first day."""
        self._import(self.books.rows.values())

    def end_day(self) -> None:
        """Do what is done once a night, before the controller's counts are compared with the model's."""

    def end_week(self) -> None: ...

    def cells(self, row: Reservation) -> dict[str, Any]:
        """The columns that exports and followed tables share."""
        if row.start.sailing:
            # A row that is written after a delay has the new time, which may be on the next date.
            starts_at = _local(self.books.closes_at(row.start))
        else:
            starts_at = _local(row.booked_at) if row.walked_in else str(row.start.day)
        trip = {"series": row.start.series, "starts_at": starts_at, "nights": row.nights}
        return {
            "booking": row.id,
            **trip,
            "class": row.fare_class,
            "quantity": row.quantity,
            "price": row.price,
        }

    def _import(self, rows: Iterable[Reservation], *, complete: bool = False) -> None:
        lines = [
            self.cells(row)
            | {"booked_at": _local(row.booked_at), "status": row.status}
            | {"status_at": row.ended_at and _local(row.ended_at)}
            for row in rows
        ]
        with (export := self.folder / "export.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, lines[0])
            writer.writeheader()
            writer.writerows(lines)
        result = self.ctl.import_history(export, complete=complete)
        self.findings += [f"set aside: {each['example']}" for each in result["unusable"]]

    def _is_accepted(self, method: Callable[..., Any], booking: str, **fields: Any) -> bool:
        try:
            return bool(method(booking, **fields)["decision"] == "accepted")
        except NotFound as error:
            if error.reason != "unknown_resource":
                raise
            return False  # The date has not been opened yet.

    def hold(self, group: Group) -> bool:
        return self._is_accepted(
            self.ctl.hold, group.block.id, expires_at=group.cut_off, **_request(group.block)
        )

    def extend_hold(self, group: Group) -> bool:
        return self._is_accepted(
            self.ctl.change, group.block.id, id=next(self._request_ids), expires_at=group.cut_off
        )

    def set_capacity(self, slot: Slot, capacity: int) -> None:
        self.ctl.update(slot.id, capacity=capacity)

    def set_usual_capacity(self, series: str, capacity: int) -> None:
        self.ctl.set_series(series, capacity=capacity)

    def delay(self, slot: Slot) -> None:
        self.ctl.update(slot.id, departs_at=self.books.closes_at(slot))

    def cancel_sailing(self, slot: Slot, passengers: set[str]) -> None:
        listed = {each["id"] for each in self.ctl.withdraw(slot.id, reason="storm")["bookings"]}
        if listed != passengers:
            self.findings.append(f"rebooking: {slot.id} lists {sorted(listed)}, not {sorted(passengers)}")


class Api(Door):
    """The controller decides each sale and change. The old rows come in one import on the first day."""

    decides_sales = True

    def sell(self, row: Reservation) -> bool:
        return self._is_accepted(self.ctl.book, row.id, from_hold=row.group, **_request(row))

    def change(self, old: Reservation, new: Reservation) -> bool:
        changed = {name: value for name, value in _trip(new).items() if value != _trip(old)[name]}
        return self._is_accepted(self.ctl.change, old.id, id=next(self._request_ids), **changed)

    def cancel(self, old: Reservation, new: Reservation) -> None:
        fewer = old.quantity - new.quantity
        self.ctl.cancel(
            old.id, id=next(self._request_ids), quantity=fewer or None, no_show=new.status == "no_show"
        )

    def delete(self, row: Reservation) -> None:
        self.ctl.cancel(row.id)


class Feed(Door):
    """The controller follows a table. A group's hold is placed through the API, and its guests come as rows."""

    mode: str
    own_columns: str

    def __init__(self, books: Books, database_url: str, folder: Path, cleanup: ExitStack) -> None:
        self._source_url = f"sqlite:///{folder / 'reservations.db'}"
        super().__init__(books, database_url, folder, cleanup)
        self.table = cleanup.enter_context(closing(sqlite3.connect(folder / "reservations.db")))
        self.table.execute(
            f"CREATE TABLE sales ({self.own_columns}, series TEXT, starts_at TEXT, nights INTEGER, class TEXT,"
            " quantity INTEGER, price INTEGER, from_hold TEXT)"
        )
        # The daemon's jobs are called directly, because a daemon would run on the real clock.
        settings = load_settings(self.config, database_url=database_url)
        self._service = cleanup.enter_context(closing(Service(settings, lambda: to_instant(books.now))))
        self._source = self._service.foreign("feed.url", self._source_url)
        self._follower = FeedFollower(self._service, self._source)

    def settings(self) -> str:
        feed = (
            f'[feed]\nurl = "{self._source_url}"\ntable = "sales"\nmode = "{self.mode}"\ndeleted = "cancel"\n'
        )
        return super().settings() + feed

    def write(self, row: Reservation) -> None:
        """Put a reservation in the table as it now stands."""
        raise NotImplementedError

    def insert(self, cells: dict[str, Any]) -> None:
        self.table.execute(f"REPLACE INTO sales ({', '.join(cells)}) VALUES (:{', :'.join(cells)})", cells)

    def begin(self) -> None:
        self.ctl.learn()
        for row in self.books.rows.values():
            self.write(row)
        self.catch_up()

    def sell(self, row: Reservation) -> bool:
        self.write(row)
        if row.group:
            self.catch_up()  # The next hold is decided on what this guest has taken.
        return True

    def change(self, old: Reservation, new: Reservation) -> bool:
        self.write(new)
        return True

    def cancel(self, old: Reservation, new: Reservation) -> None:
        self.write(new)

    def delete(self, row: Reservation) -> None:
        self.table.execute("DELETE FROM sales WHERE booking = ?", [row.id])

    def hold(self, group: Group) -> bool:
        self.catch_up()
        return super().hold(group)

    def catch_up(self) -> None:
        if self.table.in_transaction:
            self.table.commit()
            self._poll()

    def _poll(self) -> None:
        for _ in range(_MOST_POLLS):
            if self._follower.poll():
                return
        self.findings.append("stuck: the feed does not catch up")

    def end_day(self) -> None:
        for _ in range(POLLS_A_ROUND):  # The feed takes a whole round to notice that an old row has gone.
            self._poll()
        self.findings += [f"set aside: {each}" for each in status.set_aside(self._service, 10)]

    def end_week(self) -> None:
        """Purge the stays that are over, which must cancel nothing, and have the controller recount the table."""
        since = self.books.now.date() - DAY
        over = {key for key, row in self.books.rows.items() if row.leaves_on < since}
        self.table.create_function("is_over", 1, over.__contains__)
        self.table.execute("DELETE FROM sales WHERE is_over(booking)")
        self.table.commit()
        self.end_day()
        self.findings += [f"drift: {each}" for each in drift(self._service, self._source)]


class FeedOfEvents(Feed):
    mode, own_columns = "events", "id INTEGER PRIMARY KEY AUTOINCREMENT, time TEXT, event TEXT, booking TEXT"

    def write(self, row: Reservation) -> None:
        self.insert(
            self.cells(row) | {"event": "book", "time": _local(row.booked_at), "from_hold": row.group}
        )
        if row.ended_at:
            self.cancel(row, row)

    def cancel(self, old: Reservation, new: Reservation) -> None:
        event, fewer = "no_show" if new.status == "no_show" else "cancel", old.quantity - new.quantity
        when = _local(new.ended_at or self.books.now)
        self.insert({"booking": old.id, "event": event, "time": when, "quantity": fewer or None})


class FeedOfRows(Feed):
    mode, own_columns = "rows", "booking TEXT PRIMARY KEY, updated_at TEXT, booked_at TEXT, status TEXT"

    def write(self, row: Reservation) -> None:
        times = {"booked_at": _local(row.booked_at), "updated_at": _local(self.books.now)}
        self.insert(self.cells(row) | times | {"status": row.status, "from_hold": row.group})

    def check_out(self, row: Reservation) -> None:
        self.write(row)


class Exports(Door):
    """Each night's export has the reservations from a week ago onwards, and a row for each night of a group's hold."""

    decides_holds = False

    def begin(self) -> None:
        self._blocks: list[Reservation] = []
        super().begin()

    def hold(self, group: Group) -> bool:
        block = group.block
        self._blocks += [
            replace(block, id=f"{block.id}/{slot.day}", start=slot, nights=1) for slot in group.left
        ]
        return True

    def extend_hold(self, group: Group) -> bool:
        return True

    def _as_it_stands(self, block: Reservation) -> Reservation:
        group = self.books.groups.get(block.id.partition("/")[0])
        left = group.left[block.start] if group else 0
        return replace(block, quantity=left) if left else replace(block, status="cancelled")

    def end_day(self) -> None:
        since = self.books.now.date() - 7 * DAY
        rows = (*self.books.rows.values(), *map(self._as_it_stands, self._blocks))
        self._import([row for row in rows if row.leaves_on >= since], complete=True)


DOORS: dict[str, type[Door]] = {"api": Api, "events": FeedOfEvents, "rows": FeedOfRows, "exports": Exports}
