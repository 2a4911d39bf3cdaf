"""From a file's bytes to its lines."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from controller.errors import InvalidInput

MAX_BYTES = 512 * 2**20

_GZIP = b"\x1f\x8b"
_NOT_ASCII = bytes(range(128, 256))
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3,}|[\x81-\x84\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d]|[\x88-\x90\x98-\x9f][\xa1-\xbf]"
)
"""Western text has accented letters one or two at a time. Other scripts give runs of such bytes, or rare signs."""


@dataclass(frozen=True)
class FileContent:
    """A file's name and its unpacked bytes, which may have come from a disk or from an upload."""

    name: str
    data: bytes


def content_of(path: str | os.PathLike[str]) -> FileContent:
    """Read a file of at most MAX_BYTES, unpacking it if its content is gzip, whatever its name."""
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise _too_large(str(path), MAX_BYTES)
        with Path(path).open("rb") as file:
            return _unpacked(str(path), file, file.peek(2)[:2] == _GZIP, MAX_BYTES)
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror}") from None


def uploaded(name: str, data: bytes, limit: int = MAX_BYTES) -> FileContent:
    """The content of an upload, which may unpack to at most `limit` bytes."""
    content = _unpacked(name, io.BytesIO(data), data.startswith(_GZIP), limit)
    # A file that is no archive needs no check, and the reader of workbooks reports a damaged one.
    with (
        suppress(zipfile.BadZipFile, NotImplementedError, UnicodeError),
        zipfile.ZipFile(io.BytesIO(content.data)) as archive,
    ):
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise InvalidInput(
                f"{name}: unpacks to more than {limit // 2**20} MB; save it as CSV, or split it"
            )
    return content


def _too_large(name: str, limit: int) -> InvalidInput:
    return InvalidInput(f"{name}: is larger than {limit // 2**20} MB; split it")


def _unpacked(name: str, file: io.BufferedIOBase, is_gzip: bool, limit: int) -> FileContent:
    content, source = io.BytesIO(), gzip.GzipFile(fileobj=file) if is_gzip else file
    try:
        while block := source.read(2**20):
            if content.write(block) and content.tell() > limit:
                raise _too_large(name, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InvalidInput(f"{name}: is a damaged gzip file") from None
    return FileContent(name, content.getvalue())


def find_encoding(name: str, content: bytes, code_page: str | None = None) -> str:
    """Return the file's encoding: UTF-16, UTF-8 or, failing those, `code_page`.

    Without a `code_page`, text that looks Western is taken as Windows-1252, and any other is refused.
    """
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        candidates = ["utf-16"]
    elif content[:200].count(0) > len(content[:200]) / 4:
        candidates = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    else:
        candidates = (
            ["utf-8-sig"] if content.startswith(codecs.BOM_UTF8) else ["utf-8", code_page or "cp1252"]
        )
    if candidates[0] == "utf-8" and content.isascii():
        return "utf-8"
    for encoding in candidates:
        try:
            content.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and not code_page:
                _require_western(name, content, row=content.count(b"\n", 0, error.start) + 1)
            continue
        return encoding
    raise InvalidInput(f"{name}: is not text in UTF-8, UTF-16 or {code_page or 'Windows-1252'}")


def _require_western(name: str, content: bytes, row: int) -> None:
    """Refuse a file that is not UTF-8 if Windows-1252 would garble it."""
    high = len(content) - len(content.translate(None, _NOT_ASCII))
    valid = sum(len(run.encode()) for run in re.findall(r"[^\x00-\x7f]+", content.decode("utf-8", "ignore")))
    is_foreign = 3 * sum(map(len, _NOT_WESTERN.findall(content))) > high
    # Some pairs of bytes in an East Asian code page are valid UTF-8 by chance, but far from all of them.
    if is_foreign and valid < 0.75 * high and b"\0" not in content:
        raise InvalidInput(
            f"{name}, row {row}: is not UTF-8, and its code page is ambiguous. "
            "Give --encoding, such as cp1251, cp932 or gbk, or save it as UTF-8",
            reason="ambiguous",
        )
    if valid:
        raise InvalidInput(f"{name}, row {row}: is not UTF-8, unlike other rows; save it as UTF-8")


def lines(content: bytes, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding=encoding, newline="")
