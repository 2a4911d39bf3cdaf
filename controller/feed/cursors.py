"""Ways to find a table's new rows. Neither trusts `key > last`: keys and times are issued before the commit."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import pairwise

from controller.store.foreign import Row, Source

PAGE = 2000
NEWEST_GAPS = 1000
NEWEST_ROWS = 2000
SCAN_ROWS = 10_000


class Gaps:
    """For appended rows with whole-number ids: reads past the highest, and asks again after every id skipped."""

    def __init__(self, source: Source, seen: Iterable[int]) -> None:
        self._source = source
        self._gaps: list[tuple[int | None, int]] = []
        self._highest: int | None = None
        self._turn = 0
        self.caught_up = False
        self._extend(sorted(seen))

    def _extend(self, ids: list[int]) -> None:
        if ids:
            self._gaps += [
                (low, high)
                for low, high in pairwise([self._highest, *ids])
                if high is not None and (low is None or high - low > 1)
            ]
            self._highest = ids[-1]

    def fetch(self) -> list[Row]:
        # Rollbacks leave gaps for ever. The newest are asked after each time, and the rest take turns.
        older = self._gaps[:-NEWEST_GAPS]
        self._turn = self._turn + NEWEST_GAPS if self._turn + NEWEST_GAPS < len(older) else 0
        new = self._source.after(self._highest, PAGE)
        # Read second, so that a late row is never applied after a newer one that it was committed before.
        late = self._source.between(
            older[self._turn : self._turn + NEWEST_GAPS] + self._gaps[-NEWEST_GAPS:], PAGE
        )
        self.caught_up = len(new) < PAGE and len(late) < PAGE
        return late + new

    def done(self, rows: list[Row]) -> None:
        ids = sorted({row[self._source.key] for row in rows})
        late = 0 if self._highest is None else bisect_right(ids, self._highest)
        for key in ids[:late]:
            at = bisect_right(self._gaps, key, key=lambda gap: gap[1])
            if at < len(self._gaps) and ((low := self._gaps[at][0]) is None or low < key):
                parts = ((low, key), (key, self._gaps[at][1]))
                self._gaps[at : at + 1] = [(a, b) for a, b in parts if a is None or b - a > 1]
        self._extend(ids[late:])


class Scan:
    """For rows that change, or ids in no order: reads the newest each time, and the whole table in turns."""

    def __init__(self, source: Source, newest_by: str) -> None:
        self._source, self._by = source, newest_by
        self._after: object = None
        self._next: object = None
        self._settled: dict[object, int] = {}
        self._pending: dict[object, int] = {}
        self._first_pass = True
        self.caught_up = False

    def fetch(self) -> list[Row]:
        key, page = self._source.key, self._source.after(self._after, SCAN_ROWS)
        self._next = page[-1][key] if len(page) == SCAN_ROWS else None
        whole_table = self._after is None and self._next is None
        newest = [] if whole_table or self._first_pass else self._source.newest(self._by, NEWEST_ROWS)
        # A page that has not changed since it was applied needs no look at the marks.
        self._pending = {(self._after,): hash(repr(page)), "newest": hash(repr(newest))}
        changed = (
            rows
            for name, rows in zip(self._pending, (page, newest), strict=True)
            if self._settled.get(name) != self._pending[name]
        )
        return list({row[key]: row for rows in changed for row in rows}.values())

    def done(self, rows: list[Row]) -> None:
        if len(self._settled) > 100_000:
            self._settled.clear()
        self._settled |= self._pending
        self._after = self._next
        self._first_pass &= self._next is not None
        self.caught_up = not self._first_pass
