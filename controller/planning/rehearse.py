"""Run changes on a ledger in memory and solve what they touch."""

from collections.abc import Sequence

from controller.inventory.commands import CatalogueCommand, SchedulerCommand
from controller.inventory.decide import execute
from controller.inventory.events import Defined, ResourceEvent
from controller.inventory.ledger import Ledger
from controller.inventory.units import Instant
from controller.planning.checks import check_inputs
from controller.planning.solve import plan


def rehearse(
    ledger: Ledger, commands: Sequence[CatalogueCommand], now: Instant
) -> tuple[list[object], list[SchedulerCommand]]:
    """Apply the commands and the new limits that follow. Returns the answers, and the limits' commands."""
    answers = []
    touched: dict[str, None] = {}
    for command in commands:
        answer, events = execute(ledger, command, now)
        answers.append(answer)
        for event in events:
            if isinstance(event, Defined):
                check_inputs(event.definition)
            if isinstance(event, ResourceEvent):
                touched[event.resource] = None
    planned = plan([ledger.resources[resource_id] for resource_id in touched], ledger.curves, now)
    for step in planned:
        execute(ledger, step, now)
    return answers, planned
