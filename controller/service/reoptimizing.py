"""Re-optimisation: read a chunk, solve it outside any lock, publish in a short transaction."""

from collections.abc import Callable, Sequence

from controller.documents import views
from controller.documents.requests import SelectionRequest
from controller.documents.responses import ResourceDocument, RunResult
from controller.inventory.commands import Close, RunOutcome, resources_of
from controller.inventory.ledger import Ledger
from controller.planning.plan import plan
from controller.service import reading
from controller.service.core import Progress, Service, no_progress
from controller.store import networks, queries


def reoptimize(
    service: Service,
    ids: Sequence[str],
    progress: Progress = no_progress,
    stopping: Callable[[], bool] = lambda: False,
) -> dict[str, RunOutcome]:
    outcomes: dict[str, RunOutcome] = {}
    for chunk in queries.chunks(ids):
        if stopping():
            break
        # An earlier chunk may have solved some of these with their network.
        if waiting := [key for key in chunk if key not in outcomes]:
            with service.database.snapshot() as connection:
                ledger = Ledger(
                    resources=queries.resources(connection, waiting), curves=queries.curves(connection)
                )
                waiting = list(ledger.resources)
                networks.extend(connection, ledger)
            commands = plan(ledger, waiting, service.clock())
            for command, answer in zip(commands, service.write(commands).answers, strict=True):
                outcomes.update(
                    zip(resources_of(command), answer if isinstance(answer, list) else [answer], strict=True)
                )
        progress(min(len(outcomes), len(ids)), len(ids))
    return outcomes


def reoptimize_one(service: Service, resource_id: str) -> RunResult:
    reading.find_resource(service, resource_id)
    outcome = reoptimize(service, [resource_id])[resource_id]
    return {
        **views.resource_document(reading.find_resource(service, resource_id), service.clock()),
        "outcome": outcome,
    }


def selected_ids(service: Service, request: SelectionRequest) -> list[str]:
    """Those that have yet to be closed at departure."""
    with service.database.snapshot() as connection:
        return queries.resource_ids(connection, request.selection(service.zone), departed=False)


def due_ids(service: Service) -> list[str]:
    with service.database.snapshot() as connection:
        return queries.due_ids(connection, service.clock(), service.schedule.interval)


def close_departure(service: Service, request: Close) -> ResourceDocument:
    """Its network's other legs need no longer keep room for trips through it."""
    written = service.write([request], all_or_nothing=True)
    closed = written.ledger.resources[request.resource]
    if closed.definition.has_products:
        with service.database.snapshot() as connection:
            networks.extend(connection, written.ledger)
        reoptimize(service, list(written.ledger.resources))
    return views.resource_document(closed, written.now)
