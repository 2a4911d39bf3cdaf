"""Decisions on the scheduler's results."""

from controller.inventory import events, nesting
from controller.inventory.commands import Depart, Publish, ReportFailure, RunOutcome
from controller.inventory.events import Event
from controller.inventory.ledger import Ledger
from controller.inventory.resource import Resource
from controller.inventory.solution import Limits
from controller.inventory.units import Instant


def publish(ledger: Ledger, command: Publish, now: Instant) -> tuple[RunOutcome, list[Event]]:
    resource = ledger.resources[command.definition.id]
    definition, solution = resource.definition, command.solution
    if _is_stale(resource, command):
        return "stale", []
    fits = resource.limits.fit(definition)
    # Limits for other classes or another nesting mean nothing, so even a freeze lets those be replaced.
    if fits and resource.overridden("freeze", now):
        return "frozen", [events.Solved(now, resource.id)]

    sold = resource.sold_by_rank()
    counted = sold if solution.rebased else [0] * len(sold)
    values = tuple(
        nesting.limits_from(definition.nesting, solution.sellable, solution.protected_above, counted)
    )
    solved = events.Solved(now, resource.id, solution)
    if fits and values == resource.limits.values and not _reopens(resource, now):
        return "unchanged", [solved]
    limits = Limits(resource.limits.version + 1, definition.nesting, definition.names, values)
    overrides = tuple(override.id for override in resource.overrides if not override.expired(now))
    return "published", [events.Published(now, resource.id, limits, solution, tuple(sold), overrides), solved]


def _is_stale(resource: Resource, command: Publish) -> bool:
    latest, solution = resource.solution, command.solution
    overtaken = latest is not None and latest.revision == solution.revision and latest.at > solution.at
    changed = solution.revision != resource.revision or command.definition != resource.definition
    return resource.departed or overtaken or changed


def _reopens(resource: Resource, now: Instant) -> bool:
    # A class at its limit may stay marked: the next cancellation would keep it closed anyway.
    kept_closed = resource.sales.kept_closed
    return bool(kept_closed) and any(
        units and name in kept_closed
        for name, units in zip(resource.definition.names, resource.within_limits(now), strict=True)
    )


def report_failure(ledger: Ledger, command: ReportFailure, now: Instant) -> tuple[RunOutcome, list[Event]]:
    resource = ledger.resources[command.resource]
    if resource.departed or command.revision != resource.revision:
        return "stale", []
    return "failed", [events.Solved(now, resource.id, error=command.error)]


def depart(ledger: Ledger, command: Depart, now: Instant) -> tuple[RunOutcome, list[Event]]:
    resource = ledger.resources[command.resource]
    if not resource.has_departed(now):
        return "stale", []
    return "departed", [] if resource.departed else [events.Departed(now, resource.id, resource.sold)]
