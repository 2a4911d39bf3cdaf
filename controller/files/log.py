"""The booking log: a row per request, cancellation or no-show."""

from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from controller.documents import values
from controller.files.table import Cells, Layout, Reading, Source, Table
from controller.inventory.commands import Book, Cancel
from controller.inventory.units import Instant, to_instant

COLUMNS = ("time", "event", "booking", "resource", "class", "quantity", "price", "product", "segment")
LAYOUT = Layout(
    "log", required=COLUMNS[:3], optional=COLUMNS[3:], numeric=("quantity", "price"), dates=("time",)
)


class LogEntry(NamedTuple):
    at: Instant
    row: int
    command: Book | Cancel


class Log:
    """A log's entries in time order; those at one time keep the file's order."""

    def __init__(self, source: Source, reading: Reading) -> None:
        self.table = Table(source, LAYOUT, reading)
        # Logs repeat these values endlessly; sharing them saves both time and memory.
        self._instant = lru_cache(1024)(lambda cell: to_instant(values.moment(cell), reading.zone))
        self._resources = lru_cache(None)(values.legs)
        self._name = lru_cache(1024)(values.name)
        self.entries = sorted((self._entry(row, cells) for row, cells in self.table), key=itemgetter(0))

    def _entry(self, row: int, cells: Cells) -> LogEntry:
        check = self.table.checked
        at = check(row, "time", self._instant, cells["time"])
        booking = check(row, "booking", values.name, cells["booking"])
        quantity = (
            None if (cell := cells.get("quantity")) is None else check(row, "quantity", values.quantity, cell)
        )
        event = str(cells["event"]).lower().replace("-", "_").replace(" ", "_")
        if event in ("cancel", "no_show"):
            return LogEntry(at, row, Cancel(booking, None, quantity, event == "no_show"))
        if event != "book":
            problem = f"must be book, cancel or no_show, not {values.quoted(cells['event'])}"
            raise self.table.error(row, "event", problem)
        product = None if (cell := cells.get("product")) is None else check(row, "product", self._name, cell)
        if product is None and cells.get("resource") is None:
            raise self.table.error(row, "resource", "is required for a booking, or else a product")
        resources = () if product else check(row, "resource", self._resources, cells["resource"])
        fare_class = None if (cell := cells.get("class")) is None else check(row, "class", self._name, cell)
        price = None if (cell := cells.get("price")) is None else check(row, "price", values.price, cell)
        segment = None if (cell := cells.get("segment")) is None else check(row, "segment", self._name, cell)
        return LogEntry(at, row, Book(booking, resources, fare_class, quantity or 1, price, product, segment))
