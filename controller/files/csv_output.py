"""Writing CSV whose cells a spreadsheet will not run as formulas, and which reads back unchanged."""

import csv
import errno
import gzip
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import TextIO

from controller.errors import InvalidInput

_FORMULA_STARTS = ("=", "+", "-", "@")


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != bare.strip()


def guarded(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula, or that would be trimmed."""
    return "'" + text if _needs_guard(text) else text


def unguarded(cell: str) -> str:
    """Undo `guarded`. A cell that was not guarded has its outer spaces trimmed."""
    return cell[1:] if cell[:1] == "'" and _needs_guard(cell[1:]) else cell.strip()


def _cell(value: object) -> object:
    if isinstance(value, Decimal):
        return f"{value:f}"
    return guarded(value) if isinstance(value, str) else value


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """Write the header and the rows, guarding their text, and return the number of rows."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    count = 0
    for row in rows:
        writer.writerow([_cell(value) for value in row])
        count += 1
    return count


def _refuse_to_overwrite(path: Path, inputs: Iterable[object]) -> None:
    """Raise InvalidInput if the file is a database or one of the command's inputs."""
    with path.open("rb") as file:
        if file.read(15) == b"SQLite format 3" or path.name.endswith(("-wal", "-shm")):
            raise InvalidInput(f"{path}: is a database, so it is not overwritten; name the file to write")
    if any(isinstance(each, str | os.PathLike) and path.samefile(each) for each in inputs):
        raise InvalidInput(f"{path}: is also an input, so it is not overwritten")


def is_special(path: Path) -> bool:
    """Whether the path names a folder, a pipe or a device. One that cannot be looked at fails when it is opened."""
    try:
        return path.exists() and not path.is_file()
    except OSError:
        return False


def _take_new_name(draft: Path, path: Path) -> None:
    """Unlike renaming, linking fails if the name is taken."""
    try:
        path.hardlink_to(draft)
    except OSError:
        if path.exists():
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        draft.replace(path)  # Some file systems have no links.


@contextmanager
def replacing(
    target: str | os.PathLike[str], inputs: Iterable[object] = (), *, only_new: bool = False
) -> Iterator[TextIO]:
    """Open a file for writing, so that it appears whole or not at all.

    It never replaces a database or one of `inputs`, and with `only_new` no file at all.
    A name that ends in .gz is gzipped.
    """
    path = Path(target)
    direct = is_special(path)  # A pipe or a device cannot be replaced.
    path = path if direct else path.resolve()
    draft = path if direct else path.with_name(f".{path.name}.{threading.get_native_id()}.part")
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        if path.is_file():
            _refuse_to_overwrite(path, inputs)
        with opener(draft, "wt", encoding="utf-8", newline="") as file:
            yield file
        if not direct:
            with draft.open("rb+") as written:
                os.fsync(written)
            if only_new:
                _take_new_name(draft, path)
            else:
                draft.replace(path)
    except OSError as error:
        raise InvalidInput(f"{target}: cannot be written: {error.strerror}") from None
    finally:
        if not direct:
            with suppress(OSError):
                draft.unlink()
