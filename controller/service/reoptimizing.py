"""Re-optimisation: read a chunk, solve it outside any lock, publish in a short transaction."""

from collections.abc import Callable, Sequence

from controller.documents import views
from controller.documents.requests import SelectionRequest
from controller.documents.responses import RunResult
from controller.inventory.commands import Publish, RunOutcome
from controller.planning.solve import plan
from controller.service import reading
from controller.service.core import Progress, Service, no_progress
from controller.store import queries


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
        with service.database.snapshot() as connection:
            resources, curves = queries.resources(connection, chunk), queries.curves(connection)
        commands = plan(resources.values(), curves, service.clock())
        for command, outcome in zip(commands, service.write(commands).answers, strict=True):
            outcomes[command.definition.id if isinstance(command, Publish) else command.resource] = outcome
        progress(len(outcomes), len(ids))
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
