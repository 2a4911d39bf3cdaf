"""The booking log: a row for each request, and for each thing that later happens to it."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from controller.files.parsing.coded_column import EMPTY, CodedColumn
from controller.files.parsing.delimited import BLOCK_ROWS, Memo
from controller.files.parsing.iso_times import iso_instants
from controller.files.parsing.table import Cells, Layout, Reading, Source, Table
from controller.inventory.commands import Cancel, ChangeBooking, Confirm
from controller.inventory.model.booking import Book
from controller.inventory.model.dated_ids import night_in
from controller.inventory.model.units import Instant, to_instant
from controller.schemas import values

COLUMNS = ("time", "event", "booking", "resource", "class", "quantity", "price", "product", "segment")
FURTHER_COLUMNS = ("expires_at", "from_hold", "day_use")
"""The columns that only holds and day use need."""
_RARE_COLUMNS = (*FURTHER_COLUMNS, "commission")
"""A row that fills any of these is not plain."""
LAYOUT = Layout(
    "log",
    required=COLUMNS[:3],
    optional=COLUMNS[3:] + _RARE_COLUMNS,
    numeric=("quantity", "price", "commission", "day_use"),
    dates=("time", "expires_at"),
)

LogCommand: TypeAlias = Book | Cancel | Confirm | ChangeBooking
Positions = NDArray[np.intp]
"""Indexes into a log's columns, which are in the order of the file."""

_READ_FOR_EVERY_EVENT = ("time", "booking", "quantity", "event")
_CELLS_READ = {
    "book": ("class", "price", "commission", "segment", "from_hold", "day_use"),
    "hold": ("class", "price", "commission", "segment", "expires_at", "from_hold", "day_use"),
    "change": ("class", "price", "commission", "expires_at", "day_use"),
    **dict.fromkeys(("cancel", "no_show", "confirm", "release"), ()),
}
"""Each event's further cells. An event that has any also reads the product, or else the resource."""
_REQUESTS = frozenset(("book", "hold"))
_PLAIN_EVENTS = frozenset(("book", "cancel", "no_show"))
_CODED = tuple(name for name in LAYOUT.columns if name not in ("time", "booking"))
"""The columns whose cells repeat."""
_DTYPES: dict[str, type] = {"row": np.int64, "time": np.int64, "booking": object}


def _event(cell: object) -> str:
    event = str(cell).lower().replace("-", "_").replace(" ", "_")
    if event not in _CELLS_READ:
        events = "book, cancel or no_show, or else change, hold, confirm or release"
        raise ValueError(f"must be {events}, not {values.quoted(cell)}")
    return event


def _flag(cell: object) -> bool:
    if cell not in (0, 1):
        raise ValueError(f"must be 1 or 0, not {values.quoted(cell)}")
    return bool(cell)


def _command(row: int, cells: Cells) -> LogCommand:
    """Return the command of a row whose cells have been checked."""
    event, key, quantity, product = (cells[name] for name in ("event", "booking", "quantity", "product"))
    legs, fare_class, price = None if product else cells["resource"], cells["class"], cells["price"]
    if event in _REQUESTS:
        return Book(
            key, legs or (), fare_class, quantity or 1, price, product, cells["segment"],
            hold_until=cells["expires_at"], from_hold=cells["from_hold"], day_use=bool(cells["day_use"]),
            commission=cells["commission"],
        )  # fmt: skip
    if event == "confirm":
        return Confirm(key, quantity)
    if event != "change":
        return Cancel(key, None, quantity, event == "no_show", only_if_held=event == "release")
    change = ChangeBooking(
        key,
        f"row {row}",
        fare_class,
        quantity,
        price,
        legs,
        product,
        expires_at=cells["expires_at"],
        commission=cells["commission"],
    )
    # A change turns a stay into day use, or back, by its number of nights.
    if cells["day_use"] is not None and legs and len(legs) == 1 and (night := night_in(legs[0])):
        nights = 0 if cells["day_use"] else 1
        return replace(change, resources=None, series=night[0], first_night=night[1], nights=nights)
    return replace(change, nights=0) if cells["day_use"] else change


class Log:
    """A booking log, held as columns because a million command objects would fill the memory.

    Each array has an entry for each row of data, and a position is an index into them. `rows` holds the row
    numbers that errors name. Regular blocks of plain rows in a text file are read by columns and anything else by
    rows. Both readers take each cell's check from `_checks`.
    """

    def __init__(self, source: Source, reading: Reading) -> None:
        self.table = table = Table(source, LAYOUT, reading)
        self._zone = reading.zone
        self._checks: dict[str, Callable[[Any], Any]] = {
            "time": lambda cell: to_instant(values.moment(cell), reading.zone),
            "event": _event,
            "booking": values.name,
            # Interned names are the same objects as the inventory's, so they compare quickly.
            "resource": lambda cell: tuple(map(sys.intern, values.legs(cell))),
            "class": lambda cell: sys.intern(values.name(cell)),
            "quantity": values.quantity,
            "price": values.price,
            "commission": values.price,
            "product": values.name,
            "segment": values.name,
            "expires_at": lambda cell: to_instant(values.moment(cell), reading.zone),
            "from_hold": values.name,
            "day_use": _flag,
        }
        self.is_plain = True
        """Whether the log has only bookings, cancellations and no-shows, with no use of `_RARE_COLUMNS`."""
        self.columns = {name: CodedColumn() for name in _CODED}
        self._memos: dict[str, Memo[Any]] = {
            name: table.memo(name, partial(self._plain_code, name) if name in _CODED else check)
            for name, check in self._checks.items()
        }
        self._checks["resource"] = lru_cache(None)(self._checks["resource"])
        self._blocks: dict[str, list[NDArray[Any]]] = {
            name: [np.empty(0, dtype)] for name, dtype in _DTYPES.items()
        }
        self._pending_rows: list[Cells] = []
        table.read_in_blocks(self._add_block, self._add_row)
        self._flush_rows()
        table.forget_rows()
        del self._memos
        self.rows, self.times, self.ids = (np.concatenate(self._blocks.pop(name)) for name in _DTYPES)
        self.is_request = self.columns["event"].mapped(_REQUESTS.__contains__, bool)
        self.in_order: Positions = np.argsort(self.times, kind="stable")
        """Every position, sorted by time. Rows with the same time keep the file's order."""

    def _cells(self, name: str, positions: Positions) -> list[Any]:
        return self.ids.take(positions).tolist() if name == "booking" else self.columns[name].at(positions)

    def entries(self, positions: Positions) -> Iterator[tuple[int, Instant, LogCommand]]:
        """Yield the position, the time and the command of each of the given rows."""
        commands = self._plain_commands(positions) if self.is_plain else self._commands(positions)
        return zip(positions.tolist(), self.times[positions].tolist(), commands, strict=True)

    def _commands(self, positions: Positions) -> list[LogCommand]:
        names = LAYOUT.columns[1:]
        rows = zip(
            self.rows[positions].tolist(), *(self._cells(name, positions) for name in names), strict=True
        )
        return [_command(row, dict(zip(names, cells, strict=True))) for row, *cells in rows]

    def _plain_commands(self, positions: Positions) -> list[LogCommand]:
        columns = [self._cells(name, positions) for name in COLUMNS[1:]]
        return [
            Book(booking, () if product else legs, fare_class, quantity or 1, price, product, segment)
            if event == "book"
            else Cancel(booking, None, quantity, event == "no_show")
            for event, booking, legs, fare_class, quantity, price, product, segment in zip(
                *columns, strict=True
            )
        ]

    def _plain_code(self, name: str, cell: object) -> int:
        """Check a cell for the reader of blocks, which declines any event that is not plain."""
        value = None if cell is None else self._checks[name](cell)
        if name == "event" and value not in _PLAIN_EVENTS:
            raise ValueError
        return self.columns[name].code(value)

    def _add_block(self, rows: Sequence[int], columns: dict[str, Sequence[str]]) -> None:
        """Read a block by columns. Raises ValueError, having kept no row, if it must be read by rows."""
        for name in _RARE_COLUMNS:
            if any(columns.pop(name, ())):
                raise ValueError
        codes = {
            name: np.fromiter(map(self._memos[name].__getitem__, columns[name]), np.intp, len(rows))
            for name in _CODED
            if name in columns
        }
        # No other rule spans a plain row's cells.
        names_nothing = (codes.get("resource", EMPTY) == EMPTY) & (codes.get("product", EMPTY) == EMPTY)
        if np.any(names_nothing & (codes["event"] == self.columns["event"].code("book"))):
            raise ValueError
        # Times and ids seldom repeat, so a memo would not help. They are checked a column at a time.
        if (times := iso_instants(columns["time"], self._zone)) is None:
            times = np.array(self._memos["time"].of_each(columns["time"]))
        if not values.are_plain_names(ids := columns["booking"]):
            ids = self._memos["booking"].of_each(ids)
        self._flush_rows()
        self._append_block(np.arange(rows[0], rows[-1] + 1), times, ids, codes)

    def _append_block(
        self, rows: ArrayLike, times: ArrayLike, ids: Sequence[str], codes: dict[str, NDArray[np.intp]]
    ) -> None:
        """Store checked cells as one more block of every column."""
        count = len(ids)
        self._blocks["row"].append(np.asarray(rows))
        self._blocks["time"].append(np.asarray(times))
        self._blocks["booking"].append(np.fromiter(ids, object, count))
        empty = np.full(count, EMPTY, np.uint8)
        for name, column in self.columns.items():
            column.extend(codes.get(name, empty))

    def _flush_rows(self) -> None:
        """Store the rows that were read one at a time as a block."""
        if entries := self._pending_rows:
            codes = {
                name: np.array([self.columns[name].code(entry.get(name)) for entry in entries])
                for name in set[str]().union(*entries).intersection(_CODED)
            }
            rows, times, ids = ([entry[name] for entry in entries] for name in ("row", "time", "booking"))
            self._append_block(rows, times, ids, codes)
            entries.clear()

    def _add_row(self, row: int, cells: Cells) -> None:
        """Read one row. Only the cells that its event uses are checked: a cancellation's price may be a
        refund.
        """

        def read(*names: str) -> Cells:
            given = [name for name in names if cells.get(name) is not None]
            return {name: self.table.checked(row, name, self._checks[name], cells[name]) for name in given}

        entry = read(*_READ_FOR_EVERY_EVENT)
        if further := _CELLS_READ[entry["event"]]:
            entry |= read("product") or read("resource")
            entry |= read(*further)
            if fault := _fault_across_cells(entry):
                raise self.table.error(row, *fault)
        if entry["event"] not in _PLAIN_EVENTS or any(map(entry.get, _RARE_COLUMNS)):
            self.is_plain = False
        self._pending_rows.append({"row": row, **entry})
        if len(self._pending_rows) == BLOCK_ROWS:
            self._flush_rows()


def _fault_across_cells(entry: Cells) -> tuple[str, str] | None:
    """Return the column and the problem, if a request's or a change's cells do not fit together."""
    event, legs = entry["event"], entry.get("resource", ())
    if event in _REQUESTS and entry.keys().isdisjoint(("resource", "product", "from_hold")):
        return "resource", "is required for a booking, or else a product"
    if event == "change" and entry.keys() <= {"time", "event", "booking"}:
        return (
            "event",
            "a change needs a resource, product, class, quantity, price, commission, expires_at or day_use",
        )
    if values.exceeds_price(entry.get("commission"), entry.get("price")):
        return "commission", values.EXCEEDS_PRICE
    if event == "hold" and "expires_at" not in entry:
        return "expires_at", "is required for a hold"
    if "expires_at" in entry and entry["expires_at"] <= entry["time"]:
        return "expires_at", "must be after the row's time"
    if entry.get("day_use"):
        if "product" in entry or legs[1:] or (event != "change" and not legs):
            return "day_use", "needs one resource"
        if event == "change" and legs and night_in(legs[0]) is None:
            return "resource", "must be a night, as SERIES:YYYY-MM-DD, for a change to day use"
    return None
