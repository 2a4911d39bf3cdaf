"""Which resources may have changed since a job last looked."""

from collections.abc import Iterable, Iterator
from itertools import islice

from controller.inventory.model.resource import Resource
from controller.inventory.model.units import SECOND, Instant
from controller.service.core import Service
from controller.service.operations.throttle import Throttle
from controller.store.db import bulk
from controller.store.queries import inventory
from controller.store.queries.journal import changed_ids, ever_removed, journal_length

ROUND_SECONDS = 30
"""Some values change with time alone, so a round over every resource on sale starts this often."""

_FIRST_ROUND_CHUNKS = 4
_SOLVED_CHUNKS = 4


class ChangeWatcher:
    """Follows the journal for one job, which calls `changes` on each of its passes."""

    def __init__(self, service: Service, throttle: Throttle | None = None) -> None:
        self._service, self._throttle = service, throttle
        self._solved: dict[str, None] = {}
        self._seq: int | None = None
        self._looked_at = self._round_began = service.clock()
        self._round: list[str] = []
        self.changed: set[str] = set()
        """The ids in the current pass that may have changed, as opposed to those that only the round includes."""
        self.removed: set[str] = set()
        """The ids in the current chunk whose resources have been removed."""
        self.caught_up = False
        """True once the first round has covered every resource."""

    def changes(self, also: Iterable[str] = ()) -> Iterator[tuple[list[Resource], int, Instant]]:
        """Yield the resources to check in chunks, each with the journal's length and the time of reading.

        One pass yields every resource that a sale or a person has changed, and those in `also`. It yields
        only a portion of those that were re-optimised and of the current round, so that a sale never waits
        behind a long sweep. The watcher advances only if the pass is read to its end.
        """
        service = self._service
        began = service.clock()
        with service.database.snapshot() as connection:
            length = journal_length(connection)
            if self._seq is None:
                urgent, self._round = set[str](), inventory.watched_ids(connection, None)[::-1]
            else:
                # A run that changes no limit is not in the journal, but may move the bid price.
                urgent, solved = changed_ids(connection, self._seq, self._looked_at - SECOND)
                self._solved |= dict.fromkeys(sorted(solved))
                if not self._round and began - self._round_began > ROUND_SECONDS * SECOND:
                    self._round, self._round_began = inventory.watched_ids(connection, began)[::-1], began
        size = bulk.CHUNK * (1 if self.caught_up else _FIRST_ROUND_CHUNKS)
        self.changed = changed = urgent.union(also, islice(self._solved, _SOLVED_CHUNKS * bulk.CHUNK))
        ids = list(dict.fromkeys([*sorted(urgent), *sorted(changed), *self._round[-size:]]))
        for chunk in self._throttle.slices(ids) if self._throttle else bulk.chunks(ids):
            with service.database.snapshot() as connection:
                version, resources = (
                    journal_length(connection),
                    inventory.resources(connection, chunk, in_demand=chunk[0] in urgent),
                )
                self.removed = ever_removed(connection, set(chunk).difference(resources))
            # A sale in one room type changes what the types that share its capacity can sell.
            sharing = {
                k: each
                for r in resources.values()
                if r.chain and r.id in changed
                for k, each in r.chain.members.items()
            }
            resources |= sharing
            changed.update(sharing)
            now = service.clock()
            if self._throttle:
                self._throttle.saw(version)
            yield [resource.at(now) for resource in resources.values()], version, now
        del self._round[-size:]
        for key in changed:
            self._solved.pop(key, None)
        self._seq, self._looked_at = length, began
        self.caught_up |= not self._round
