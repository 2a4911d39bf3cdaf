"""The inventory file: a row per resource and class."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import tzinfo
from typing import Any

from pydantic import ValidationError

from controller.documents import values
from controller.documents.requests import ClassSettings, RequestT, ResourceRequest, parse, problem_of
from controller.errors import InvalidField, InvalidInput
from controller.files.curves import read_curves
from controller.files.table import Cells, Layout, Source, Table
from controller.inventory.commands import CatalogueCommand, Define, SetCurve
from controller.inventory.definition import Change
from controller.inventory.units import Instant

_RESOURCE_COLUMNS = ("capacity", "departs_at", "series", "method", "nesting", "cancellation", "rounding")
_CLASS_COLUMNS = ("class", "fare", "cost", "mean", "sd", "curve", "as_of", "limit")
# These would change the limits, so a value in one is refused rather than ignored.
_UNSUPPORTED = ("control", "buy_up", "advance_days", "overbooking", "cancel_rate", "denied_cost")
_NO_EFFECT = {"overbooking": "none", "control": "limits"}

LAYOUT = Layout(
    "inventory",
    required=("resource", "capacity"),
    optional=_RESOURCE_COLUMNS[1:] + _CLASS_COLUMNS + _UNSUPPORTED,
    numeric=("capacity", "fare", "cost", "mean", "sd", "limit"),
)


class Inventory:
    """A file's resources and their curves. It remembers rows, so that later faults can name them."""

    def __init__(self, source: Source, curves: Source | None, zone: tzinfo) -> None:
        self._table = Table(source, LAYOUT)
        self._zone = zone
        self._rows: dict[tuple[str, str | None], int] = {}
        self._settings: dict[str, dict[str, Any]] = {}
        self._classes: dict[str, dict[str, dict[str, Any]]] = {}
        for row, cells in self._table:
            self._add(row, cells)
        if not self._settings:
            raise InvalidInput(f"{self._table.name}: has no resources")
        self.curves, curve_warnings = read_curves(curves)
        self.warnings = self._table.warnings + curve_warnings

    def commands(self, now: Instant, **settings: str | None) -> list[CatalogueCommand]:
        """Curves, then resources. `settings` that are not None replace the file's, for every resource."""
        forced = parse(ResourceRequest, {k: v for k, v in settings.items() if v is not None}).given(
            self._zone
        )
        return [
            *(SetCurve(name, curve) for name, curve in self.curves.items()),
            *(
                Define(Change(key, own | forced, self._classes.get(key)), now)
                for key, own in self._settings.items()
            ),
        ]

    def error(self, resource: str, fare_class: str | None, column: str, problem: str) -> InvalidInput:
        row = self._rows.get((resource, fare_class), self._rows[resource, None])
        return self._table.error(row, column, problem)

    @contextmanager
    def naming_rows(self) -> Iterator[None]:
        try:
            yield
        except InvalidField as fault:
            raise self.error(fault.resource, fault.fare_class, fault.field, fault.problem) from None

    def _add(self, row: int, cells: Cells) -> None:
        resource = self._table.checked(row, "resource", values.resource_id, cells["resource"])
        self._rows.setdefault((resource, None), row)
        for column in _UNSUPPORTED:
            if cells.get(column) not in (None, _NO_EFFECT.get(column)):
                raise self._table.error(row, column, "is not supported by this release")

        known = self._settings.setdefault(resource, {})
        for column, value in (
            self._validated(row, ResourceRequest, cells, _RESOURCE_COLUMNS).given(self._zone).items()
        ):
            if known.get(column) is None:
                known[column] = value
            elif value not in (None, known[column]):
                raise self._table.error(row, column, f"differs from an earlier row of {resource!r}")

        if not any(cells.get(column) is not None for column in _CLASS_COLUMNS):
            return
        if cells.get("class") is None:
            raise self._table.error(row, "class", "is required where a row has a fare or a forecast")
        entry = self._validated(row, ClassSettings, cells, _CLASS_COLUMNS)
        classes = self._classes.setdefault(resource, {})
        if entry.name in classes:
            first = self._rows[resource, entry.name]
            raise self._table.error(row, "class", f"{entry.name!r} of {resource!r} is also in row {first}")
        if len(classes) == values.MAX_CLASSES:
            raise self._table.error(row, "class", f"a resource has at most {values.MAX_CLASSES} classes")
        self._rows[resource, entry.name] = row
        classes[entry.name] = entry.given(self._zone, "name")

    def _validated(self, row: int, model: type[RequestT], cells: Cells, columns: tuple[str, ...]) -> RequestT:
        try:
            return model.model_validate({column: cells[column] for column in columns if column in cells})
        except ValidationError as error:
            fault = error.errors()[0]
            raise self._table.error(row, str(fault["loc"][0]), problem_of(fault)) from None
