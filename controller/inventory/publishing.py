"""Decisions on the scheduler's results."""

from controller.inventory import events, nesting
from controller.inventory.commands import Publish, ReportFailure, RunOutcome
from controller.inventory.events import Event
from controller.inventory.ledger import Ledger
from controller.inventory.prices import PriceTable, protected_from
from controller.inventory.resource import Resource
from controller.inventory.solution import Limits, Solution
from controller.inventory.units import Instant

PRICE_DRIFT = 0.01
"""As a share of the highest fare."""


def publish(ledger: Ledger, command: Publish, now: Instant) -> tuple[RunOutcome, list[Event]]:
    resource = ledger.resources[command.definition.id]
    definition, solution = resource.definition, command.solution
    if _is_stale(resource, command):
        return "stale", []
    # Limits for other classes or another nesting mean nothing, so even a freeze lets those be replaced.
    fits = resource.limits.fit(definition) and (resource.limits.table is None) == (resource.table is None)
    if fits and resource.overridden("freeze", now):
        return "frozen", [events.Solved(now, resource.id)]

    sold = resource.sold_by_rank()
    counted = sold if solution.rebased else [0] * len(sold)
    values = nesting.limits_from(definition.nesting, solution.sellable, solution.protected_above, counted)
    table = command.table
    if table and resource.table and _prices_agree(resource, table, solution, now):
        table = resource.table
    limits = Limits(
        resource.limits.version + 1,
        definition.nesting,
        definition.names,
        tuple(values),
        definition.capacity,
        solution.sellable,
        table.digest if table else None,
    )
    if fits and _controls(limits) == _controls(resource.limits) and not resource.sales.kept_closed:
        return "unchanged", [events.Solved(now, resource.id, solution)]
    overrides = tuple(override.id for override in resource.overrides if not override.expired(now))
    return "published", [
        events.Published(now, resource.id, limits, solution, tuple(sold), overrides),
        events.Solved(now, resource.id, solution, table=None if table is resource.table else table),
    ]


def _controls(limits: Limits) -> object:
    values = [value is None for value in limits.values] if limits.table else limits.values
    return values, limits.capacity, limits.sellable, limits.table


def _prices_agree(resource: Resource, table: PriceTable, solution: Solution, now: Instant) -> bool:
    """Bid prices drift at every run. New ones are kept back until they move a limit or have drifted far."""
    assert resource.table is not None
    if table.digest == resource.table.digest:
        return True
    if table.is_timed or resource.table.is_timed:
        return False
    old, new, units = resource.table.worth(None), table.worth(None), solution.sellable
    if any(
        protected_from(old, fare, units) != protected_from(new, fare, units) for fare in solution.net_fares
    ):
        return False
    tolerance = PRICE_DRIFT * max(solution.net_fares, default=0)
    steps = range(0, units, table.lot)
    return all(abs(new(x + 1) - new(x) - old(x + 1) + old(x)) <= tolerance for x in steps)


def _is_stale(resource: Resource, command: Publish) -> bool:
    latest, solution = resource.solution, command.solution
    overtaken = latest is not None and latest.revision == solution.revision and latest.at > solution.at
    changed = solution.revision != resource.revision or command.definition != resource.definition
    return resource.departed or overtaken or changed


def report_failure(ledger: Ledger, command: ReportFailure, now: Instant) -> tuple[RunOutcome, list[Event]]:
    resource = ledger.resources[command.resource]
    if resource.departed or command.revision != resource.revision:
        return "stale", []
    return "failed", [events.Solved(now, resource.id, error=command.error)]
