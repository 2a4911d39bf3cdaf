"""Slows background work while bookings are coming in.

The two compete for database locks and, in the daemon, for the Python interpreter.
"""

import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

SLICE = 16
"""The smallest slice: this many resources take about as long as one booking."""
CHUNK = 200
"""The largest slice, unless the job asks for larger ones and gets through each in `_QUICK_SECONDS`."""
_QUICK_SECONDS = 1
_BUSY_SECONDS = 2
_LONGEST_PAUSE = 0.05
_USUAL_REST = 1.5
_BEHIND_SECONDS = 10


class Throttle:
    """Cuts work into slices: large while nobody else writes, and otherwise small with pauses between."""

    def __init__(self, rest: float = _USUAL_REST) -> None:
        """A pause is `rest` times as long as the slice before it, until a list has taken `_BEHIND_SECONDS`."""
        self._rest = rest
        self._length: int | None = None
        self._entries_by_others, self._size = 0, SLICE
        self._busy_until = self._worked_at = 0.0

    def saw(self, journal_length: int) -> None:
        """Note the journal's length. Growth that `wrote` did not report means that someone else is writing."""
        if self._length is not None and journal_length > self._length:
            self._entries_by_others += journal_length - self._length
            self._busy_until = time.monotonic() + _BUSY_SECONDS
        self._length = max(journal_length, self._length or 0)

    def wrote(self, entries: range) -> None:
        """Note the journal entries that the job wrote itself, so that they are not taken for bookings."""
        if entries:
            self.saw(entries[0] - 1)
            self._length = max(entries[-1], self._length or 0)

    def slices(self, items: Sequence[T], largest: int = CHUNK) -> Iterator[Sequence[T]]:
        """Yield all the items in slices of at most `largest`, pausing between them while others write."""
        # Bookings may have begun while this job was idle, so it then starts again with a small slice.
        done, self._size = 0, self._size if time.monotonic() - self._worked_at < _LONGEST_PAUSE else SLICE
        behind_at = time.monotonic() + _BEHIND_SECONDS
        while done < len(items):
            started, size, self._entries_by_others = time.monotonic(), min(self._size, largest), 0
            yield items[done : done + size]
            done, now = done + size, time.monotonic()
            self._worked_at = now
            if now >= self._busy_until:
                # Bookings that begin during a slice are noticed only at its end, so it must not last long.
                self._size = min(2 * size, largest if now - started < _QUICK_SECONDS else CHUNK)
            else:
                # The slice grows with the bookings made during the last one, or heavy sales would starve the job.
                self._size = SLICE + min(2 * self._entries_by_others, size, CHUNK - SLICE)
                # But a slice that outlasted _LONGEST_PAUSE would get a pause too short for it.
                fitting = int(size * _LONGEST_PAUSE / max(now - started, 1e-6))
                self._size = max(SLICE, min(self._size, fitting))
                if done < len(items):
                    # With long rests, a job that follows sales would find each list longer than the last.
                    rest = self._rest if now < behind_at else min(self._rest, _USUAL_REST)
                    time.sleep(rest * min(now - started, _LONGEST_PAUSE))
