"""Which rows of the calendar of rates may have changed since a job last looked."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from controller.inventory.model.learned_forecast import nights_around
from controller.inventory.model.resource import base_id
from controller.inventory.model.units import Instant
from controller.inventory.rates.open_stays import LONGEST_STAY
from controller.schemas.responses import RateRow
from controller.service.core import Service
from controller.service.operations.change_watcher import ChangeWatcher
from controller.service.rates.calendar import RateCalendar
from controller.store.db import bulk
from controller.store.queries.journal import journal_length

_SLIGHT_AMOUNT, _SLIGHT_SHARE = 0.01, 0.0001
_MOST_SLIGHT_MOVES = 10


class RateWatcher:
    """Follows the changes to resources, and on to the other dates whose rows depend on them."""

    def __init__(self, service: Service) -> None:
        self._service, self._watcher = service, ChangeWatcher(service)
        self._priced_from: dict[str, set[str]] = defaultdict(set)
        """For each base, the dates that have been seen to be priced from it."""
        self._given: dict[str, RateRow | None] = {}

    @property
    def caught_up(self) -> bool:
        return self._watcher.caught_up

    def changes(self, also: Iterable[str] = ()) -> Iterator[tuple[dict[str, RateRow | None], int, Instant]]:
        """Yield rows by resource in chunks, each with the journal's length and the time of reading.

        A row is None if its resource has departed, has no date, or was removed. Some rows will be as they were,
        including those whose bid price the clock has moved too little to be worth passing on.
        """
        watcher, done = self._watcher, set[str]()
        for resources, _, _ in watcher.changes(also):
            for resource in resources:
                if base := base_id(resource.definition):
                    self._priced_from[base].add(resource.id)
            ids = {each.id for each in resources} | watcher.removed
            ids |= self._reached_by(ids & watcher.changed)
            for chunk in bulk.chunks(sorted(ids - done)):
                rows, version, now = self._rows(chunk, watcher.removed)
                held = self._held_back(rows)
                self._given |= rows | held
                yield rows | held, version, now
                # A later chunk may show that a row which was held back shares its capacity with one that was sold.
                done |= set(chunk).difference(held)

    def _held_back(self, rows: Mapping[str, RateRow | None]) -> dict[str, RateRow]:
        """The earlier rows of the dates where the clock has only nudged the bid price, unless they are few.

        A bid price from a table moves in its last digit all the time, so each round would pass on hundreds of rows.
        """
        slight = {
            key: before
            for key, row in rows.items()
            if row
            and key not in self._watcher.changed
            and (before := self._given.get(key))
            and _is_slight_move(before, row)
        }
        return slight if len(slight) > _MOST_SLIGHT_MOVES else {}

    def _reached_by(self, changed: set[str]) -> set[str]:
        """The dates that are priced from these, and the earlier nights whose stays reach any of them."""
        moved, latest = set(changed), changed
        while latest := {key for base in latest for key in self._priced_from.get(base, ())} - moved:
            moved |= latest
        return moved.union(*(nights_around(key, LONGEST_STAY - 1, 0) for key in moved))

    def _rows(self, ids: Iterable[str], removed: set[str]) -> tuple[dict[str, RateRow | None], int, Instant]:
        service, wanted = self._service, set(ids)
        with service.database.snapshot() as connection:
            version, now = journal_length(connection), service.clock()
            calendar = RateCalendar(connection, wanted, service.zone, now)
        rows: dict[str, RateRow | None] = {k: None for k in wanted if k in removed or k in calendar.dates}
        rows |= {each.id: calendar.row(each) for each in calendar.listed if not each.has_departed(now)}
        return rows, version, now


def _is_slight_move(before: RateRow, after: RateRow) -> bool:
    old, new = before["bid_price"], after["bid_price"]
    if old is None or new is None or old == new or {**before, "bid_price": new} != after:
        return False
    return math.isclose(old, new, rel_tol=_SLIGHT_SHARE, abs_tol=_SLIGHT_AMOUNT)
