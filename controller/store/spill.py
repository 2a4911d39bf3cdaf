"""A sequence of values that is kept in a temporary file, so that a large load need not fit in memory."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

from msgspec import msgpack

from controller.errors import BookctlError

T = TypeVar("T")

_BYTES_IN_MEMORY = 8 * 2**20


class Spill(Generic[T]):
    """The file has no name, so it is gone even if the process is killed."""

    def __init__(self, kind: type[T]) -> None:
        self._decoder = msgpack.Decoder(kind)
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._offsets = [0]

    def close(self) -> None:
        with suppress(OSError):  # A write that failed is tried again here, and has already been reported.
            self._file.close()

    def append(self, value: T) -> None:
        with _explained():
            self._file.seek(self._offsets[-1])
            self._file.write(msgpack.encode(value))
            self._file.flush()
            self._offsets.append(self._file.tell())

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: int) -> T:
        with _explained():
            self._file.seek(self._offsets[index])
            return self._decoder.decode(self._file.read(self._offsets[index + 1] - self._offsets[index]))

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self)))


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BookctlError(
            f"cannot use a temporary file ({error.strerror}); set TMPDIR to a folder that has room"
        ) from None
