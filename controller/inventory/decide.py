"""The one decision function. The daemon, the command line and the replay all come through here."""

from collections.abc import Callable
from typing import Any

from controller.inventory import amending, catalogue, commands, departure, holding, publishing, selling
from controller.inventory.commands import Command
from controller.inventory.events import Event
from controller.inventory.ledger import Ledger
from controller.inventory.units import Instant

_RULES: dict[type, Callable[[Ledger, Any, Instant], tuple[Any, list[Event]]]] = {
    commands.Book: selling.book,
    commands.Cancel: selling.cancel,
    commands.Confirm: holding.confirm,
    commands.Lapse: holding.lapse,
    commands.Amend: amending.amend,
    commands.Record: amending.record,
    commands.SetCurve: catalogue.set_curve,
    commands.Define: catalogue.define,
    commands.SetProducts: catalogue.set_products,
    commands.PublishNetwork: publishing.publish_network,
    commands.SetOverride: catalogue.set_override,
    commands.LiftOverride: catalogue.lift_override,
    commands.Publish: publishing.publish,
    commands.ReportFailure: publishing.report_failure,
    commands.Depart: departure.depart,
    commands.Close: departure.close,
}


def execute(ledger: Ledger, command: Command, now: Instant) -> tuple[Any, list[Event]]:
    """The answer to a command, and the events that follow from it, which are applied. No rule changes the ledger.

    Raises InvalidInput for a command that makes no sense; a refused booking is an ordinary answer.
    """
    decided = _RULES[type(command)](ledger, command, now)
    for event in decided[1]:
        ledger.apply(event)
    return decided
