"""Re-optimisation: read a chunk, solve it outside any lock, publish in a short transaction."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from controller.garbage_collection import collector_paused
from controller.inventory.commands import Close, RunOutcome, resources_of
from controller.inventory.ledger import Ledger
from controller.planning.plan import plan
from controller.schemas import views
from controller.schemas.requests import SelectionRequest
from controller.schemas.responses import ResourceDocument, RunResult
from controller.service.catalogue import lookups
from controller.service.core import Progress, Service, no_progress
from controller.service.operations.throttle import Throttle
from controller.store.db import bulk
from controller.store.queries import inventory, networks
from controller.store.queries.journal import journal_length

_BETWEEN_LOOKS = 2000
"""The most resources that a sweep solves before it looks for others that have fallen due meanwhile."""


def reoptimize(
    service: Service,
    ids: Sequence[str],
    progress: Progress = no_progress,
    stopping: Callable[[], bool] = lambda: False,
    throttle: Throttle | None = None,
) -> dict[str, RunOutcome]:
    """Solve these resources and publish their new limits, and return the outcome for each.

    The other legs of their networks are solved with them. The work is done in slices, which `throttle` sizes
    so that bookings are not held up, and it ends after the current slice once `stopping` returns true.
    """
    outcomes: dict[str, RunOutcome] = {}
    throttle = throttle or Throttle()
    # With a database server, two threads take chunks in turn, so that one solves while the other waits for
    # the server. SQLite works in this process and gains nothing, so its slices are a single chunk.
    overlapping = service.database.url.get_backend_name() != "sqlite"
    for items in throttle.slices(ids, _BETWEEN_LOOKS if overlapping else bulk.CHUNK):
        if stopping():
            break
        # An earlier slice may have solved some of these with their network.
        chunks = list(bulk.chunks([key for key in items if key not in outcomes]))
        with collector_paused(), ThreadPoolExecutor(2, "solving") as threads:
            map_chunks = threads.map if len(chunks) > 1 else map
            runs = list(map_chunks(partial(_solve_and_publish, service), chunks))
        if runs:
            throttle.saw(min(run.journal_length for run in runs))
        for run in sorted(runs, key=lambda run: run.entries.start):
            throttle.wrote(run.entries)
            # Both threads may have solved the same network. The later outcome counts, unless it is "stale".
            outcomes |= {
                key: outcome
                for key, outcome in run.outcomes.items()
                if outcome != "stale" or key not in outcomes
            }
        progress(min(len(outcomes), len(ids)), len(ids))
    return outcomes


class _ChunkResult(NamedTuple):
    outcomes: dict[str, RunOutcome]
    journal_length: int
    """The journal's length when the chunk was read."""
    entries: range
    """The numbers of the entries that publishing the chunk wrote."""


def _solve_and_publish(service: Service, ids: Sequence[str]) -> _ChunkResult:
    with service.database.snapshot() as connection:
        length = journal_length(connection)
        ledger = Ledger(resources=inventory.resources(connection, ids), curves=inventory.curves(connection))
        ids = list(ledger.resources)
        networks.extend(connection, ledger)
    commands = plan(ledger, ids, service.clock())
    written, outcomes = service.write(commands, earlier=ledger.resources), dict[str, RunOutcome]()
    for command, answer in zip(commands, written.answers, strict=True):
        if isinstance(answer, list):
            outcomes.update(zip(resources_of(command), answer, strict=True))
        else:
            outcomes[resources_of(command)[0]] = answer
    return _ChunkResult(outcomes, length, written.entries)


def sweep(service: Service, throttle: Throttle, stopping: Callable[[], bool]) -> dict[str, RunOutcome]:
    """Re-optimise every resource that is due.

    A resource that falls due during the sweep, as after a burst of sales, joins the next portion rather than
    waiting for the end.
    """
    outcomes: dict[str, RunOutcome] = {}
    looked_at, ids = service.clock(), due_ids(service)
    for portion in bulk.chunks(ids, _BETWEEN_LOOKS):
        if stopping():
            break
        newly_due: list[str] = []
        if outcomes:
            since, looked_at = looked_at, service.clock()
            with service.database.snapshot() as connection:
                newly_due = inventory.newly_due_ids(connection, since, looked_at, _BETWEEN_LOOKS)
        waiting = dict.fromkeys([*newly_due, *(key for key in portion if key not in outcomes)])
        outcomes |= reoptimize(service, list(waiting), stopping=stopping, throttle=throttle)
    return outcomes


def reoptimize_one(service: Service, resource_id: str) -> RunResult:
    lookups.find_resource(service, resource_id)
    # There is no outcome if the resource is removed meanwhile.
    outcome = reoptimize(service, [resource_id]).get(resource_id, "stale")
    return {
        **views.resource_document(lookups.find_resource(service, resource_id), service.clock()),
        "outcome": outcome,
    }


def selected_ids(service: Service, request: SelectionRequest) -> list[str]:
    """Return the selected resources that have not yet been closed at departure."""
    with service.database.snapshot() as connection:
        return inventory.resource_ids(connection, request.selection(service.zone), departed=False)


def due_ids(service: Service) -> list[str]:
    with service.database.snapshot() as connection:
        return inventory.due_ids(connection, service.clock(), service.schedule.interval)


def close_departure(service: Service, request: Close) -> ResourceDocument:
    """Close a departure, and re-optimise its network, whose other legs need no longer keep room for its
    trips.
    """
    written = service.write([request], all_or_nothing=True)
    closed = written.ledger.resources[request.resource]
    if closed.definition.has_products:
        with service.database.snapshot() as connection:
            networks.extend(connection, written.ledger)
        reoptimize(service, list(written.ledger.resources))
    return views.resource_document(closed, written.now)
