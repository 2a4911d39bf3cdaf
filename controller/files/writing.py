"""Writing CSV that a spreadsheet cannot run and that the reader takes back unchanged."""

import csv
import gzip
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import TextIO

from controller.errors import InvalidInput

_FORMULA_STARTS = ("=", "+", "-", "@")


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != bare.strip()


def guarded(text: str) -> str:
    """A leading apostrophe keeps a cell text in a spreadsheet, and keeps its spaces from being trimmed."""
    return "'" + text if _needs_guard(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _needs_guard(cell[1:]) else cell.strip()


def _cell(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    return guarded(value) if isinstance(value, str) else value


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    count = 0
    for row in rows:
        writer.writerow([_cell(value) for value in row])
        count += 1
    return count


@contextmanager
def replacing(target: str | os.PathLike[str]) -> Iterator[TextIO]:
    """The file appears whole or not at all. A name that ends in .gz is gzipped."""
    path = Path(target)
    direct = path.exists() and not path.is_file()  # A pipe or a device cannot be replaced.
    path = path if direct else path.resolve()
    draft = path if direct else path.with_name(f".{path.name}.{os.getpid()}.part")
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        with opener(draft, "wt", encoding="utf-8", newline="") as file:
            yield file
        if not direct:
            draft.replace(path)
    except OSError as error:
        raise InvalidInput(f"{target}: cannot be written: {error.strerror}") from None
    finally:
        if not direct and draft.is_file():
            draft.unlink()
