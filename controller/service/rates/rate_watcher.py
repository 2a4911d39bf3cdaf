"""Which rows of the calendar of rates may have changed since a job last looked."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from controller.inventory.controls.date_rates import LONGEST_STAY
from controller.inventory.model.learned_forecast import nights_around
from controller.inventory.model.resource import base_id
from controller.inventory.model.units import Instant
from controller.schemas.responses import RateRow
from controller.service.core import Service
from controller.service.operations.change_watcher import ChangeWatcher
from controller.service.rates.calendar import RateCalendar
from controller.store.db import bulk
from controller.store.queries.journal import journal_length


class RateWatcher:
    """Follows the changes to resources, and on to the other dates whose rows depend on them."""

    def __init__(self, service: Service) -> None:
        self._service, self._watcher = service, ChangeWatcher(service)
        self._priced_from: dict[str, set[str]] = defaultdict(set)
        """For each base, the dates that have been seen to be priced from it."""

    @property
    def caught_up(self) -> bool:
        return self._watcher.caught_up

    @property
    def changed(self) -> set[str]:
        """The ids in the current pass that a sale, a person or a re-optimisation has touched."""
        return self._watcher.changed

    def changes(self, also: Iterable[str] = ()) -> Iterator[tuple[dict[str, RateRow | None], int, Instant]]:
        """Yield rows by resource in chunks, each with the journal's length and the time of reading.

        A row is None if its resource has departed, has no date, or was removed. Some rows will be as they were.
        """
        watcher, done = self._watcher, set[str]()
        for resources, _, _ in watcher.changes(also):
            for resource in resources:
                if base := base_id(resource.definition):
                    self._priced_from[base].add(resource.id)
            ids = {each.id for each in resources} | watcher.removed
            ids |= self._reached_by(ids & watcher.changed)
            for chunk in bulk.chunks(sorted(ids - done)):
                yield self._rows(chunk, watcher.removed)
            done |= ids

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
