"""The one decision function. The daemon, the command line and the replay all come through here."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, get_type_hints

from controller.inventory.answered import Answered
from controller.inventory.events import Event
from controller.inventory.ledger import Ledger
from controller.inventory.model.units import Instant
from controller.inventory.rules import (
    catalogue,
    departures,
    new_limits,
    overrides,
    posted_rates,
    removals,
    series,
)
from controller.inventory.rules.sales import (
    booking_changes,
    bookings,
    cancellations,
    holds,
    reported_bookings,
)

AnswerT = TypeVar("AnswerT")
Rule: TypeAlias = Callable[[Ledger, Any, Instant], tuple[Any, list[Event]]]

_RULES: list[Rule] = [
    bookings.book,
    cancellations.cancel,
    holds.confirm,
    holds.expire_holds,
    booking_changes.change_booking,
    reported_bookings.record_fact,
    catalogue.set_curve,
    catalogue.follow_curve,
    catalogue.define,
    catalogue.set_products,
    series.set_series,
    removals.remove_resource,
    removals.remove_product,
    overrides.set_override,
    overrides.lift_override,
    new_limits.publish,
    new_limits.publish_network,
    new_limits.report_failure,
    posted_rates.approve_rates,
    departures.depart,
    departures.close,
]
RULE_FOR: dict[type, Rule] = {list(get_type_hints(rule).values())[1]: rule for rule in _RULES}
"""Each rule, by the type of command that its signature takes."""


def execute(ledger: Ledger, command: Answered[AnswerT], now: Instant) -> tuple[AnswerT, list[Event]]:
    """Decide a command, apply the events that follow from it to the ledger, and return its answer with them.

    Raises InvalidInput, with the ledger unchanged, for a command that makes no sense. A refused booking is an
    ordinary answer.
    """
    decided = RULE_FOR[type(command)](ledger, command, now)
    for event in decided[1]:
        ledger.apply(event)
    return decided
