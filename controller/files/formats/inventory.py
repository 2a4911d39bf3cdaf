"""The inventory file, a row per resource and class, with the files that go with it."""

import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import partial
from itertools import repeat
from typing import Any, TypeAlias

from controller.errors import InvalidField, InvalidInput, InvalidProduct, suggestion
from controller.files.formats.curves import read_curves
from controller.files.formats.products import Products
from controller.files.formats.side_tables import SideTable
from controller.files.parsing.table import Cells, Layout, Reading, Source, Table
from controller.garbage_collection import collector_paused
from controller.inventory.commands import CatalogueCommand, Define, SetCurve, SetProducts
from controller.inventory.model.dated_ids import series_of
from controller.inventory.model.definition import ResourceChange
from controller.inventory.model.price_range import PRICE_FIELDS
from controller.inventory.model.units import Instant
from controller.schemas import values
from controller.schemas.fields import Request, parse
from controller.schemas.requests import ClassSettings, ResourceRequest

_RESOURCE_WORDS = (
    "departs_at",
    "series",
    "method",
    "control",
    "nesting",
    "cancellation",
    "rounding",
    "overbooking",
    "needs_approval",
    "priced_from",
    "upgrade_to",
)
_RESOURCE_NUMBERS = (
    "capacity",
    "cancel_rate",
    "denied_cost",
    "max_denied_chance",
    "max_denied_share",
    "max_overbooking",
    "distance",
    "going_price",
    "explore",
    "max_daily_change",
    "price_factor",
    "price_difference",
)
_CLASS_WORDS = ("class", "curve", "as_of")
_CLASS_NUMBERS = ("fare", "cost", "mean", "sd", "limit", "buy_up", "advance_days", *PRICE_FIELDS)
RESOURCE_COLUMNS = _RESOURCE_NUMBERS + _RESOURCE_WORDS
_CLASS_COLUMNS = _CLASS_WORDS + _CLASS_NUMBERS
_FOR_EVERY_CLASS = ("buy_up", "advance_days", "cost", *PRICE_FIELDS)

LAYOUT = Layout(
    "inventory",
    required=("resource", "capacity"),
    optional=RESOURCE_COLUMNS[1:] + _CLASS_COLUMNS,
    numeric=_RESOURCE_NUMBERS + _CLASS_NUMBERS,
    dates=("departs_at", "as_of"),
)


@dataclass(frozen=True)
class Sources:
    """The tables that describe an inventory. Each is a path, or rows as dicts."""

    inventory: Source
    curves: Source | None = None
    segments: Source | None = None
    past_demands: Source | None = None
    cancel_rates: Source | None = None
    products: Source | None = None


def assignments(pairs: list[str], *, classes_too: bool = False) -> dict[str, object]:
    """Parse a command line's `column=value` pairs into a row's cells. An empty value is an empty cell."""
    known = RESOURCE_COLUMNS + (_FOR_EVERY_CLASS if classes_too else PRICE_FIELDS)
    cells: dict[str, object] = {}
    for pair in pairs:
        column, equals, value = (part.strip() for part in pair.partition("="))
        column = column.replace("-", "_")
        if not equals or column not in known:
            hint = suggestion(column, known) if equals else ""
            raise InvalidInput(f"{pair!r} is not column=value for one of {', '.join(known)}{hint}")
        try:
            cells[column] = Decimal(value) if value and column in LAYOUT.numeric else value or None
        except InvalidOperation:
            raise InvalidInput(f"{column}: must be a number, not {value!r}") from None
    return cells


def _check_fields_separately(*models: type[Request]) -> bool:
    """Whether the models have no validator methods, which could compare one field with another."""
    decorators = [model.__pydantic_decorators__ for model in models]
    return not any(each.model_validators or each.field_validators for each in decorators)


_Classes: TypeAlias = dict[str, tuple[int, Cells]]
"""One resource's classes by name, each with its row and its fields."""


class _PackedClasses:
    """Every resource's classes. All but those of the latest resource are kept as bytes, in an eighth of the memory."""

    def __init__(self) -> None:
        self._packed: dict[str, bytes] = {}
        self._latest = ""
        self._unpacked: _Classes = {}

    def of(self, resource: str) -> _Classes:
        if resource == self._latest:
            return self._unpacked
        return pickle.loads(self._packed[resource]) if resource in self._packed else {}

    def to_change(self, resource: str) -> _Classes:
        """Return a resource's classes, which may be changed until another's are asked for in this way."""
        if resource != self._latest:
            self._packed[self._latest] = pickle.dumps(self._unpacked, pickle.HIGHEST_PROTOCOL)
            self._latest, self._unpacked = resource, self.of(resource)
        return self._unpacked


class Inventory:
    """An inventory file and its side files, read and checked.

    It remembers the row of each resource and class, so that a fault found later can name its row.
    """

    def __init__(self, sources: Sources, reading: Reading) -> None:
        self._table = Table(sources.inventory, LAYOUT, reading)
        self._zone = reading.zone
        self._first_rows: dict[str, int] = {}
        self.settings: dict[str, dict[str, Any]] = {}
        """What is given for each resource besides its classes, in the order of the file."""
        self._classes = _PackedClasses()
        self._memos = {
            column: self._table.memo(column, partial(self._checked_cell, column)) for column in LAYOUT.columns
        }
        with collector_paused():
            self._table.read_in_blocks(self._add_block, self._add_row)
        del self._memos
        self._table.forget_rows()
        if not self.settings:
            raise InvalidInput(f"{self._table.name}: has no resources")
        self.curves, curve_warnings = read_curves(sources.curves, reading)
        self.warnings = self._table.warnings + curve_warnings
        self._products = None if sources.products is None else Products(sources.products, reading)
        self.warnings += self._products.table.warnings if self._products else []
        self.products = self._products.changes if self._products else []
        for change in self.products:
            for leg in filter(self.settings.__contains__, change.product.resources):
                self.settings[leg]["has_products"] = True

        series = {key: own.get("series") or series_of(key) for key, own in self.settings.items()}
        self._side_tables: dict[str, SideTable] = {}
        for kind in ("segments", "past_demands", "cancel_rates"):
            if (source := getattr(sources, kind)) is not None:
                side = self._side_tables[kind] = SideTable(kind, source, series, reading)
                self.warnings += side.warnings
                for resource, value in side.by_resource.items():
                    self.settings[resource][kind] = value

    def commands(self, now: Instant, forced: Mapping[str, object] = {}) -> list[CatalogueCommand]:
        """Return the commands that define the curves, then the resources, then the products.

        `forced` cells replace the file's in every row.
        """
        commands: list[CatalogueCommand] = [SetCurve(name, curve) for name, curve in self.curves.items()]
        commands += self.definitions(self.settings, now, forced)
        return commands + ([SetProducts(tuple(self.products), now)] if self.products else [])

    def definitions(
        self, ids: Iterable[str], now: Instant, forced: Mapping[str, object] = {}
    ) -> list[Define]:
        """Return the commands that define some of the resources."""
        of_classes = {column: cell for column, cell in forced.items() if column in _FOR_EVERY_CLASS}
        of_resources = {
            column: cell
            for column, cell in forced.items()
            if column not in of_classes or column in PRICE_FIELDS
        }
        settings = parse(ResourceRequest, of_resources).given(self._zone)
        fields = parse(ClassSettings, {"class": "any", **of_classes}).given(self._zone, "name")
        commands = []
        for key in ids:
            classes = {sys.intern(name): given | fields for name, (_, given) in self._classes.of(key).items()}
            commands.append(Define(ResourceChange(key, self.settings[key] | settings, classes or None), now))
        return commands

    def error(self, resource: str, fare_class: str | None, column: str, problem: str) -> InvalidInput:
        """Make an error that names the file and row from which a resource's field came."""
        if (side := self._side_tables.get(column)) and resource in side.by_resource:
            return side.error(resource, problem)
        classes = self._classes.of(resource)
        row = classes[fare_class][0] if fare_class in classes else self._first_rows[resource]
        return self._table.error(row, column, problem)

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        """Turn a fault in a resource or product, raised inside the block, into one that names its row."""
        try:
            yield
        except InvalidField as fault:
            if fault.resource not in self.settings:
                raise
            raise self.error(fault.resource, fault.fare_class, fault.field, fault.problem) from None
        except InvalidProduct as fault:
            assert self._products is not None
            raise self._products.table.error(
                self._products.rows[fault.product], fault.field, fault.problem
            ) from None

    def _checked_cell(self, column: str, cell: object) -> Any:
        """Check one cell with the model that `_add_row` uses for the whole row."""
        if column == "resource":
            return sys.intern(values.resource_id(cell))
        if column == "class":
            return sys.intern(values.name(cell))
        model, required = (
            (ClassSettings, {"class": "any"}) if column in _CLASS_COLUMNS else (ResourceRequest, {})
        )
        return (
            None
            if cell is None
            else model.model_validate({column: cell, **required}).given(self._zone)[column]
        )

    def _add_block(self, rows: Sequence[int], columns: dict[str, Sequence[str]]) -> None:
        """Read a block by columns. Raises ValueError, having kept nothing, if it must be read by rows.

        Each distinct cell is checked once and on its own, so this is valid only while no check spans fields.
        """
        if "class" not in columns or not _check_fields_separately(ResourceRequest, ClassSettings):
            raise ValueError
        cells = {column: self._memos[column].of_each(written) for column, written in columns.items()}
        of_resource = [column for column in RESOURCE_COLUMNS if column in cells]
        of_class = [column for column in _CLASS_COLUMNS[1:] if column in cells]
        settings = zip(*map(cells.get, of_resource), strict=True)
        fields = zip(*map(cells.get, of_class), strict=True) if of_class else repeat(())
        previous = None
        for row, resource, name, own, given in zip(
            rows, cells["resource"], cells["class"], settings, fields, strict=False
        ):
            if (resource, own) != previous:
                previous = resource, own
                self._add_settings(row, resource, dict(zip(of_resource, own, strict=True)))
            self._add_class(row, resource, name, dict(zip(of_class, given, strict=True)))

    def _add_row(self, row: int, cells: Cells) -> None:
        table = self._table
        resource = table.checked(row, "resource", values.resource_id, cells["resource"])
        settings = table.validated(row, ResourceRequest, cells, RESOURCE_COLUMNS)
        self._add_settings(row, resource, settings.given(self._zone))
        if all(cells.get(column) is None for column in _CLASS_COLUMNS if column not in PRICE_FIELDS):
            # On a row with no class, these are for the night itself and for the products that use it.
            bounds = table.validated(row, ResourceRequest, cells, PRICE_FIELDS)
            self._add_settings(row, resource, bounds.given(self._zone))
            return
        if cells.get("class") is None:
            raise table.error(row, "class", "is required where a row has a fare or a forecast")
        entry = table.validated(row, ClassSettings, cells, _CLASS_COLUMNS)
        self._add_class(row, resource, entry.name, entry.given(self._zone, "name"))

    def _add_settings(self, row: int, resource: str, settings: Cells) -> None:
        """Merge a row's settings into its resource's. A row may leave one empty, but may not contradict it."""
        self._first_rows.setdefault(resource, row)
        known = self.settings.setdefault(resource, {})
        for column, value in settings.items():
            if known.get(column) is None:
                known[column] = value
            elif value not in (None, known[column]):
                raise self._table.error(row, column, f"differs from an earlier row of {resource!r}")

    def _add_class(self, row: int, resource: str, name: str, fields: Cells) -> None:
        classes = self._classes.to_change(resource)
        if name in classes:
            first = classes[name][0]
            raise self._table.error(row, "class", f"{name!r} of {resource!r} is also in row {first}")
        if len(classes) == values.MAX_CLASSES:
            raise self._table.error(row, "class", f"a resource has at most {values.MAX_CLASSES} classes")
        classes[name] = row, fields
