"""A table of named columns, from a delimited file, a workbook or from rows given in Python."""

import csv
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, timedelta, tzinfo
from difflib import SequenceMatcher, get_close_matches
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from controller.errors import InvalidInput, suggestion
from controller.files.csv_output import unguarded
from controller.files.parsing import text, workbook
from controller.files.parsing.dates import DateOrder, DateReader, from_serial
from controller.files.parsing.delimited import OVERFLOW, Delimited, Memo
from controller.files.parsing.numbers import NumberReader
from controller.files.parsing.text import FileContent
from controller.schemas.fields import RequestT, problem_of
from controller.schemas.values import Ambiguous

T = TypeVar("T")

Source: TypeAlias = str | os.PathLike[str] | Iterable[Mapping[str, Any]]
Cells: TypeAlias = dict[str, Any]

MARKS = {"point": ".", "comma": ","}

_DELIMITERS = ",;\t|"
_FEWEST_HEADINGS = 4
_TITLE_ROWS = 20
_LAST_SERIAL = 400_000
_COUNT_COLUMNS = ("capacity", "quantity", "limit", "nights")

_Header: TypeAlias = tuple[int, int, list[Any]]
"""How many known columns a row has, its number and its cells."""


class RowError(InvalidInput):
    def __init__(self, file: str, row: int, column: str | None, problem: str) -> None:
        super().__init__(f"{file}, row {row}{f', {column}' if column else ''}: {problem}")
        self.row, self.column, self.problem = row, column, problem


@dataclass(frozen=True)
class Reading:
    """How to read what a file leaves ambiguous. With None, the file's own cells decide."""

    zone: tzinfo = UTC
    date_order: DateOrder | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    """The code page of a file that is not Unicode."""
    usual_date_order: DateOrder | None = None
    usual_decimal_mark: str | None = None
    """What earlier exports from the same system had. They apply only where this file's cells do not decide."""


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table, and which of them hold numbers or dates."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()
    foreign: bool = False
    """True for another system's export. Its unknown columns raise no warning, and any cell may be empty."""
    is_known: Callable[[str], bool] | None = None
    """For a table whose columns are yet to be found out: tells a heading from other text. Every column is then kept."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.required + self.optional


def column_name(heading: object) -> str:
    """Normalise a heading, so that "Departs At" and "departs-at" both give "departs_at"."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFC", str(heading)).strip().strip("\ufeff").lower())


def _first_rows(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    with suppress(csv.Error):
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _misspells(name: str, column: str) -> bool:
    """Whether a heading looks like a typing mistake for a column.

    The test is strict, so that `service` is not taken for `series`. It is looser for short words, in which
    one wrong letter is a large share.
    """
    likeness = SequenceMatcher(a=name, b=column).ratio()
    return sorted(name) == sorted(column) or likeness >= (0.75 if max(len(name), len(column)) <= 5 else 0.85)


class Table:
    """A table that yields each row's number and its cells by column, with numbers and dates parsed.

    An empty cell is None. A column that the table lacks has no key.
    """

    def __init__(self, source: Source | FileContent, layout: Layout, reading: Reading) -> None:
        self.layout, self._reading = layout, reading
        self.headings: dict[str, str] = {}
        """Every heading as it is written, by its normalised name."""
        self._is_workbook = False
        self.warnings: list[str] = []
        self._delimited: Delimited | None = None
        self.records: Callable[[], Iterator[tuple[int, Cells]]]
        """Yields the rows as written. A reader that sets bad rows aside uses this, and calls `typed` itself."""
        if isinstance(source, str | os.PathLike):
            source = text.content_of(source)
        if isinstance(source, FileContent):
            self.name = source.name
            delimiter = self._open(source.data)
        else:
            self.name, delimiter = layout.name, ","
            self._open_dicts(source)
        self._numbers = numbers = NumberReader(
            lambda: self._text_cells(layout.numeric),
            reading.decimal_mark,
            comma_separated=delimiter == ",",
            usual=reading.usual_decimal_mark,
            warn=lambda message: self.warnings.append(f"{self.name}: {message}"),
        )
        self._dates = dates = DateReader(
            lambda: self._text_cells(layout.dates), reading.date_order, reading.usual_date_order
        )
        self._readers: dict[str, Callable[[str], object]] = dict.fromkeys(layout.dates, dates.read)
        self._readers |= {
            name: lru_cache(4096)(partial(numbers.read, whole=name in _COUNT_COLUMNS))
            for name in layout.numeric
        }

    def __iter__(self) -> Iterator[tuple[int, Cells]]:
        return ((row, self.typed(row, cells)) for row, cells in self.records())

    def conventions(self) -> dict[str, str]:
        """The date order, decimal mark and code page that the file showed or was given, as settings name them."""
        mark = next((name for name, mark in MARKS.items() if mark == self._numbers.known_mark), None)
        found = {
            "date_order": self._dates.known_order,
            "decimal_mark": mark,
            "encoding": self._reading.encoding,
        }
        return {key: value for key, value in found.items() if value}

    def read_in_blocks(
        self,
        by_column: Callable[[Sequence[int], dict[str, Sequence[str]]], None],
        by_row: Callable[[int, Cells], None],
    ) -> None:
        """Read a long table, a block of columns at a time where that is possible.

        `by_column` is given a block's row numbers and its cells as written. It may decline the block by
        raising ValueError before it keeps anything. `by_row` is then given each row of that block, and can
        say which cell is wrong. Ragged blocks, workbooks and rows given as dicts always go to `by_row`.
        """
        if (delimited := self._delimited) is None:
            for row, cells in self:
                by_row(row, cells)
            return
        for block in delimited.blocks():
            try:
                by_column(block.numbers, block.columns())
            except ValueError:
                for row, cells in block.records():
                    by_row(row, self.typed(row, cells))

    def forget_rows(self) -> None:
        """Free the memory of a table that has been read. It can still name a row in an error."""
        self._delimited = None
        del self.records

    def memo(self, column: str, check: Callable[[Any], T]) -> Memo[T]:
        """Return a cache that turns a column's cells, as written, into checked values.

        `check` is given each cell as `typed` would parse it, or None if it is empty.
        """

        def convert(written: str) -> T:
            if not (cell := unguarded(written.lstrip(" "))):
                if column in self.layout.required:
                    raise ValueError
                return check(None)
            return check(self._readers[column](cell) if column in self._readers else cell)

        return Memo(convert)

    def typed(self, row: int, cells: Cells) -> Cells:
        """Check that a row has its required cells, and parse its numbers and dates in place."""
        if OVERFLOW in cells:
            raise self.error(
                row, None, f"has more cells than the header; quote any that contain {cells[OVERFLOW]!r}"
            )
        for column, cell in cells.items() if self._is_workbook else ():
            if isinstance(cell, workbook.ErrorCell):
                raise self.error(row, column, f"the cell {cell}; mend its formula, or clear it")
        for column in () if self.layout.foreign else self.layout.required:
            if cells.get(column) is None:
                raise self.error(row, column, "is required")
        for column, read in self._readers.items():
            if isinstance(cell := cells.get(column), str):
                cells[column] = self.checked(row, column, read, cell)
        return cells

    def repeats_header(self, cells: Cells) -> bool:
        """Whether a row is the header again, as at the top of each page of a report."""
        return all(cell == self.headings.get(name) for name, cell in cells.items())

    def error(self, row: int, column: str | None, problem: str) -> "RowError":
        return RowError(self.name, row, column, problem)

    def checked(self, row: int, column: str, check: Callable[[Any], T], cell: object) -> T:
        """Return `check(cell)`, turning a ValueError into an error that names the row and the column."""
        try:
            return check(cell)
        except Ambiguous as error:
            raise InvalidInput(str(self.error(row, column, str(error))), reason="ambiguous") from None
        except ValueError as error:
            raise self.error(row, column, str(error)) from None

    def validated(self, row: int, model: type[RequestT], cells: Cells, columns: Iterable[str]) -> RequestT:
        """Build a request model from some of a row's columns. An error names the row and the column."""
        try:
            return model.model_validate({column: cells[column] for column in columns if column in cells})
        except ValidationError as error:
            fault = error.errors()[0]
            raise self.error(row, str(fault["loc"][0]), problem_of(fault)) from None

    def _text_cells(self, columns: tuple[str, ...]) -> Iterator[str]:
        for _, cells in self.records():
            yield from (cell for column in columns if isinstance(cell := cells.get(column), str))

    def _open_dicts(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Keep each row as a tuple that starts with its columns, which takes far less memory than a dict."""
        records: list[tuple[Any, ...]] = []
        layouts: dict[tuple[str, ...], dict[str, int]] = {}
        for row, given in enumerate(rows, 1):
            if not isinstance(given, Mapping):
                raise self.error(row, None, "must be a dict of columns")
            if (headings := tuple(given)) not in layouts:
                layouts[headings] = self._column_positions(row, list(headings))
            cells = (sys.intern(cell) if type(cell) is str else cell for cell in given.values())
            records.append((layouts[headings], *cells))
        self.records = lambda: (
            (row, {name: None if cells[at] == "" else cells[at] for name, at in positions.items()})
            for row, (positions, *cells) in enumerate(records, 1)
        )

    def _open(self, content: bytes) -> str:
        """Find a file's header, and return its delimiter, which is empty for a workbook."""
        if workbook.is_workbook(content):
            self._open_workbook(content)
            return ""
        encoding = text.find_encoding(self.name, content, self._reading.encoding)
        if encoding == "cp1252" and not self._reading.encoding:
            self.warnings.append(
                f"{self.name}: read as Windows-1252; if names look wrong, save it as UTF-8 or give --encoding"
            )

        head = list(islice(text.lines(content, encoding), _TITLE_ROWS))
        headers = {delimiter: self._best_header(_first_rows(head, delimiter)) for delimiter in _DELIMITERS}
        delimiter = max(headers, key=lambda each: headers[each][0])
        _, header_row, headings = self._require_header(headers[delimiter])
        positions = self._column_positions(header_row, headings)
        width = max(at for at, heading in enumerate(headings, 1) if heading.strip())

        self._delimited = delimited = Delimited(
            content, encoding, delimiter, header_row, positions, width, self.error
        )
        self.records = lambda: chain.from_iterable(block.records() for block in delimited.blocks())
        return delimiter

    def _open_workbook(self, content: bytes) -> None:
        """Open the sheet whose header has the most known columns. The first sheet wins a tie."""
        self._is_workbook = True
        found = (
            (self._best_header(sheet[:_TITLE_ROWS]), sheet) for sheet in workbook.sheets(self.name, content)
        )
        header, sheet = max(found, key=lambda each: each[0][0], default=((0, 0, []), []))
        _, header_row, headings = self._require_header(header)
        positions = self._column_positions(header_row, headings)
        self.records = lambda: (
            (row, {name: self._workbook_cell(name, cells[at]) for name, at in positions.items()})
            for row, cells in enumerate(sheet[header_row:], header_row + 1)
            if any(str(cell).strip() for cell in cells)
        )

    def _workbook_cell(self, column: str, cell: object) -> object:
        if isinstance(cell, workbook.ErrorCell):
            return cell
        if isinstance(cell, timedelta):  # A format such as [h]:mm shows a time as a span.
            days = cell / timedelta(days=1)
            if column in self.layout.numeric or not 0 <= days < _LAST_SERIAL:
                return str(cell)
            cell = from_serial(days) if days >= 1 else from_serial(days).time()
        if isinstance(cell, float | int) and column in self.layout.numeric:
            return cell
        if isinstance(cell, date):
            return cell if column in self.layout.dates else cell.isoformat()
        # A sheet keeps the id 101 as the number 101.0.
        return unguarded(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)) or None

    def _best_header(self, rows: Iterable[list[Any]]) -> _Header:
        """Return the row with the most known columns, so that title rows above it are skipped."""
        scored = ((self._count_known(cells), row, cells) for row, cells in enumerate(rows, 1))
        return max(scored, key=lambda header: header[0], default=(0, 0, []))

    def _count_known(self, cells: list[Any]) -> int:
        if is_known := self.layout.is_known:
            # One known word could be a cell of a booking, whose other cells must not be shown as headings.
            count = sum(map(is_known, set(map(str, cells))))
            if count > 1:
                return count
            # Headings in an unknown language are told from a booking by having no digit, and so no date.
            words = [str(cell) for cell in cells if str(cell).strip()]
            return int(len(words) >= _FEWEST_HEADINGS and not any(map(str.isdigit, "".join(words))))
        return len({column_name(cell) for cell in cells}.intersection(self.layout.columns))

    def _require_header(self, header: _Header) -> _Header:
        if not header[0]:
            required = ", ".join(self.layout.required)
            raise InvalidInput(
                f"{self.name}: has no header with the columns {required}", reason="wrong_layout"
            )
        return header

    def _column_positions(self, row: int, headings: list[Any]) -> dict[str, int]:
        """Return each known column's index, refusing a column that is repeated, misspelt or missing."""
        names = [column_name(heading) for heading in headings]
        for name, heading in zip(names, headings, strict=True):
            if name:
                self.headings.setdefault(name, " ".join(str(heading).strip("\ufeff").split()))
        if self.layout.is_known:
            return {name: names.index(name) for name in self.headings}
        absent = [column for column in self.layout.columns if column not in names]
        positions: dict[str, int] = {}
        for at, name in enumerate(names):
            if name in positions:
                raise self.error(row, name, "the column is given twice")
            if name in self.layout.columns:
                positions[name] = at
            elif self.layout.foreign:
                continue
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
