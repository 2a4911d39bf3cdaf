"""A delimited file's rows in blocks, as records or as columns."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Generic, TypeVar

from controller.files.csv_output import unguarded
from controller.files.parsing import text

T = TypeVar("T")

OVERFLOW = ""
"""A record has this key if its row has more cells than the header. The value is the delimiter."""
BLOCK_ROWS = 1024
_USUAL_LINE_LENGTH = 40
_MAX_MEMO_SIZE = 2**18


class Memo(dict[str, T], Generic[T]):
    """A cache of converted cells. Files repeat their values, so each is checked and stored only once."""

    def __init__(self, convert: Callable[[str], T]) -> None:
        self._convert = convert

    def __missing__(self, cell: str) -> T:
        if len(self) >= _MAX_MEMO_SIZE:
            self.clear()
        value = self[cell] = self._convert(cell)
        return value

    def of_each(self, cells: Iterable[str]) -> list[T]:
        return list(map(self.__getitem__, cells))


@dataclass(frozen=True)
class Delimited:
    """A delimited file whose header has been found. `positions` gives each known column's index."""

    content: bytes
    encoding: str
    delimiter: str
    header_row: int
    positions: dict[str, int]
    width: int
    error: Callable[[int, None, str], Exception]

    def blocks(self) -> Iterator["Block"]:
        """Yield the rows below the header, about BLOCK_ROWS at a time."""
        lines = text.lines(self.content, self.encoding)
        first, taken = 1, "".join(islice(lines, self.header_row))
        # A quoted cell may span lines and blocks, so csv.reader parses everything from the first quote on.
        while taken and '"' not in taken:
            block = Block(self, first, unquoted=taken)
            if first > self.header_row:
                yield block
            first, taken = block.numbers.stop, lines.read(BLOCK_ROWS * _USUAL_LINE_LENGTH) + lines.readline()
        reader = self.reader(chain(io.StringIO(taken, newline=""), lines))
        size = BLOCK_ROWS if first > self.header_row else self.header_row
        while True:
            rows: list[list[str]] = []
            try:
                rows.extend(islice(reader, size))
            except csv.Error as error:
                # The rows above the unreadable one go out first, so that the earliest fault is reported.
                yield from [Block(self, first, rows=rows)] if first > self.header_row and rows else []
                raise self.unreadable(first + len(rows), error) from None
            if not rows:
                return
            if first > self.header_row:
                yield Block(self, first, rows=rows)
            first, size = first + len(rows), BLOCK_ROWS

    def reader(self, lines: Iterable[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def unreadable(self, row: int, error: csv.Error) -> Exception:
        return self.error(row, None, f"cannot be read as CSV ({error}); is a quote left open?")


class Block:
    """Consecutive rows of a file, held either as parsed cells or as lines that contain no quote."""

    def __init__(
        self, file: Delimited, first: int, *, unquoted: str = "", rows: Sequence[list[str]] = ()
    ) -> None:
        self._file, self._rows = file, rows
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        self._text = newlines.decode(unquoted, final=True).removesuffix("\n")
        self.numbers = range(first, first + (len(rows) or self._text.count("\n") + 1))

    def records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the number and the cells by column of each row that is not blank. An empty cell is None."""
        file, row = self._file, self.numbers.start - 1
        positions, width = file.positions.items(), file.width
        try:
            for row, cells in zip(
                self.numbers, self._rows or file.reader(self._text.split("\n")), strict=True
            ):
                if not "".join(cells).strip():
                    continue
                if len(cells) < width:
                    cells += [""] * (width - len(cells))
                record = {name: unguarded(cells[at]) or None for name, at in positions}
                if len(cells) > width and "".join(cells[width:]).strip():
                    record[OVERFLOW] = file.delimiter
                yield row, record
        except csv.Error as error:
            raise file.unreadable(row + 1, error) from None

    def columns(self) -> dict[str, Sequence[str]]:
        """Return each column's cells as written.

        Raises ValueError if the rows differ in length, are shorter than the header, or have text beyond it.
        """
        file = self._file
        columns = list(zip(*self._rows, strict=True)) if self._rows else self._split_lines()
        if len(columns) < file.width or any(map(any, columns[file.width :])):
            raise ValueError
        return {name: columns[at] for name, at in file.positions.items()}

    def _split_lines(self) -> Sequence[Sequence[str]]:
        """Split lines that contain no quote into columns, in a third of the time that csv.reader takes."""
        delimiter, count = self._file.delimiter, len(self.numbers)
        # Each line ending becomes a cell. The rows are of equal length only if those cells form one column.
        cells = self._text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        step, rest = divmod(len(cells) + 1, count)
        if rest or cells[step - 1 :: step].count("\n") != count - 1:
            raise ValueError
        return [cells[at::step] for at in range(step - 1)]
