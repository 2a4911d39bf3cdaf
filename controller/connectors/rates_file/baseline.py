"""What the files of one template have told the other system, and the last few files themselves."""

import zlib
from collections.abc import Collection, Mapping
from typing import Literal

from msgspec import Struct
from sqlalchemy import Connection

from controller.files.formats.rate_template import RateLine
from controller.inventory.model.units import Instant
from controller.store.queries.connector_records import Records

FILES_KEPT = 10
_ONLY = "only"


class SentLine(Struct, frozen=True):
    """The last that any file said of one code on one date."""

    line: RateLine
    file: int
    layout: str
    """The template's `layout` at the time."""


class MadeFile(Struct, frozen=True):
    number: int
    made_at: Instant
    holds: Literal["all", "changes"]
    format: Literal["csv", "xlsx"]
    encoding: str
    dates: int
    rows: int


class FileLog(Struct):
    number: int = 0
    """The number last given to a file, whether or not that file was then written."""
    unwritten: set[int] = set()
    """Files that were begun and not finished. They may or may not exist, so their lines must be sent again."""
    files: list[MadeFile] = []
    """Those that can be had again, newest first."""
    level_at: Instant = 0
    """When the rates were read for the last file that left nothing waiting."""


class Baseline:
    def __init__(self, template_name: str) -> None:
        self._log = Records(f"rates_file log {template_name}", FileLog)
        self._lines = Records(f"rates_file lines {template_name}", SentLine)
        self._contents = Records(f"rates_file contents {template_name}", bytes)
        self._wait = Records(f"rates_file wait {template_name}", Instant)

    def log(self, connection: Connection) -> FileLog:
        return self._log.get(connection, [_ONLY]).get(_ONLY, FileLog())

    def lines(self, connection: Connection) -> dict[str, SentLine]:
        return {record.id: record.value for record in self._lines.in_order(connection)}

    def content(self, connection: Connection, number: int) -> bytes:
        return zlib.decompress(self._contents.get(connection, [str(number)])[str(number)])

    def begin(
        self,
        connection: Connection,
        number: int,
        lines: Mapping[str, SentLine],
        forgotten: Collection[str],
        files_in_use: set[int],
    ) -> bool:
        """Record a file's lines before it exists. Return False, and do nothing, if another has taken its number."""
        log = self._log.lock(connection, _ONLY, FileLog())
        if log.number != number - 1:
            return False
        log.number, log.unwritten = number, log.unwritten & files_in_use | {number}
        self._lines.delete(connection, forgotten)
        self._lines.put(connection, lines)
        self._log.replace(connection, _ONLY, log)
        return True

    def finish(self, connection: Connection, file: MadeFile, content: bytes, is_whole: bool) -> None:
        """Keep a file that has been written, and count its lines as sent."""
        log = self._log.lock(connection, _ONLY, FileLog())
        files = sorted({file, *log.files}, key=lambda each: -each.number)
        log.files, log.level_at = files[:FILES_KEPT], max(log.level_at, file.made_at if is_whole else 0)
        log.unwritten.discard(file.number)
        self._contents.put(connection, {str(file.number): zlib.compress(content)})
        self._contents.delete(connection, [str(each.number) for each in files[FILES_KEPT:]])
        self._log.replace(connection, _ONLY, log)

    def waiting_since(self, connection: Connection) -> Instant | None:
        """When the daemon first saw that changes were waiting."""
        return self._wait.get(connection, [_ONLY]).get(_ONLY)

    def set_waiting_since(self, connection: Connection, since: Instant | None) -> None:
        if since is None:
            self._wait.clear(connection)
        else:
            self._wait.put(connection, {_ONLY: since})
