"""A table of named columns, from a delimited file or from rows given in Python."""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher, get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from controller.documents.fields import RequestT, problem_of
from controller.errors import InvalidInput, suggestion
from controller.files import text
from controller.files.numbers import NumberReader
from controller.files.writing import unguarded

T = TypeVar("T")

Source: TypeAlias = str | os.PathLike[str] | Iterable[Mapping[str, Any]]
Cells: TypeAlias = dict[str, Any]

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 20


@dataclass(frozen=True)
class Layout:
    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return self.required + self.optional


def _column_name(heading: object) -> str:
    return re.sub(r"[\s_-]+", "_", str(heading).strip().strip("\ufeff").lower())


def _misspells(name: str, column: str) -> bool:
    """Strict, since `service` is no slip for `series`; but one letter is a quarter of a short word."""
    likeness = SequenceMatcher(a=name, b=column).ratio()
    return sorted(name) == sorted(column) or likeness >= (0.75 if max(len(name), len(column)) <= 5 else 0.85)


class Table:
    """Yields each row's number and its cells by column. An empty cell is None; an absent column is absent."""

    def __init__(self, source: Source, layout: Layout) -> None:
        self.layout = layout
        self.warnings: list[str] = []
        self._records: Callable[[], Iterator[tuple[int, Cells]]]
        if isinstance(source, str | os.PathLike):
            self.name = str(source)
            delimiter = self._open(Path(source))
        else:
            self.name, delimiter = layout.name, ","
            self._take(source)
        self._numbers = NumberReader(self._numeric_cells, comma_separated=delimiter == ",")

    def __iter__(self) -> Iterator[tuple[int, Cells]]:
        numeric, read = self.layout.numeric, self._numbers.read
        for row, cells in self._records():
            for column in self.layout.required:
                if cells.get(column) is None:
                    raise self.error(row, column, "is required")
            for column in numeric:
                if isinstance(cell := cells.get(column), str):
                    cells[column] = self.checked(row, column, read, cell)
            yield row, cells

    def error(self, row: int, column: str | None, problem: str) -> InvalidInput:
        return InvalidInput(f"{self.name}, row {row}{f', {column}' if column else ''}: {problem}")

    def checked(self, row: int, column: str, check: Callable[[Any], T], cell: object) -> T:
        try:
            return check(cell)
        except ValueError as error:
            raise self.error(row, column, str(error)) from None

    def validated(self, row: int, model: type[RequestT], cells: Cells, columns: Iterable[str]) -> RequestT:
        try:
            return model.model_validate({column: cells[column] for column in columns if column in cells})
        except ValidationError as error:
            fault = error.errors()[0]
            raise self.error(row, str(fault["loc"][0]), problem_of(fault)) from None

    def _numeric_cells(self) -> Iterator[str]:
        for _, cells in self._records():
            yield from (cell for column in self.layout.numeric if isinstance(cell := cells.get(column), str))

    def _take(self, rows: Iterable[Mapping[str, Any]]) -> None:
        records = []
        for row, given in enumerate(rows, 1):
            if not isinstance(given, Mapping):
                raise self.error(row, None, "must be a dict of columns")
            cells = list(given.values())
            positions = self._match(row, list(given))
            records.append(
                (row, {name: None if cells[at] == "" else cells[at] for name, at in positions.items()})
            )
        self._records = lambda: ((row, dict(cells)) for row, cells in records)

    def _open(self, path: Path) -> str:
        content = text.read_bytes(path)
        encoding = text.find_encoding(path, content)
        if encoding == "cp1252":
            self.warnings.append(f"{path}: read as Windows-1252; if names look wrong, save it as UTF-8")

        def parsed(delimiter: str) -> Iterator[tuple[int, list[str]]]:
            row = 0
            try:
                reader = csv.reader(text.lines(content, encoding), delimiter=delimiter, skipinitialspace=True)
                for row, cells in enumerate(reader, 1):
                    yield row, cells
            except csv.Error as error:
                raise self.error(
                    row + 1, None, f"cannot be read as CSV ({error}); is a quote left open?"
                ) from None

        delimiter, header_row, headings = self._find_header(
            list(islice(text.lines(content, encoding), _TITLE_ROWS))
        )
        positions = list(self._match(header_row, headings).items())
        width = max(at for at, heading in enumerate(headings, 1) if heading.strip())

        def records() -> Iterator[tuple[int, Cells]]:
            for row, cells in islice(parsed(delimiter), header_row, None):
                if not "".join(cells).strip():
                    continue
                if len(cells) < width:
                    cells += [""] * (width - len(cells))
                elif len(cells) > width and "".join(cells[width:]).strip():
                    raise self.error(
                        row, None, f"has more cells than the header; quote any that contain {delimiter!r}"
                    )
                yield row, {name: unguarded(cells[at]) or None for name, at in positions}

        self._records = records
        return delimiter

    def _find_header(self, head: list[str]) -> tuple[str, int, list[str]]:
        """The delimiter and row that give the most known columns, so that title rows are passed over."""
        best: tuple[int, str, int, list[str]] | None = None
        for delimiter in _DELIMITERS:
            try:
                for row, cells in enumerate(csv.reader(head, delimiter=delimiter, skipinitialspace=True), 1):
                    known = len({_column_name(cell) for cell in cells}.intersection(self.layout.columns))
                    if known > (best[0] if best else 0):
                        best = known, delimiter, row, cells
            except csv.Error:
                continue
        if best is None:
            raise InvalidInput(
                f"{self.name}: has no header with the columns {', '.join(self.layout.required)}"
            )
        return best[1:]

    def _match(self, row: int, headings: list[Any]) -> dict[str, int]:
        names = [_column_name(heading) for heading in headings]
        absent = [column for column in self.layout.columns if column not in names]
        positions: dict[str, int] = {}
        for at, name in enumerate(names):
            if name in positions:
                raise self.error(row, name, "the column is given twice")
            if name in self.layout.columns:
                positions[name] = at
            elif meant := [column for column in absent if _misspells(name, column)]:
                # Passing over a misspelt column would quietly change the limits.
                problem = f"did you mean {meant[0]!r}? If not, rename it and it will be ignored"
                raise self.error(row, None, f"unknown column {headings[at]!r}; {problem}")
            elif name:
                warning = f"{self.name}: ignored the column {headings[at]!r:.60}{suggestion(name, absent)}"
                self.warnings += [] if warning in self.warnings else [warning]
        for column in self.layout.required:
            if column not in positions:
                near = get_close_matches(column, [name for name in names if name not in positions], n=1)
                raise self.error(
                    row, column, "the column is missing" + (f"; is it {near[0]!r}?" if near else "")
                )
        return positions
