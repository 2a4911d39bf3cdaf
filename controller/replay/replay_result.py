"""What a replay returns."""

from dataclasses import dataclass, field, fields
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from controller.inventory.model.units import to_money, to_number


class Decision(NamedTuple):
    """The answer to one request: "accepted", or "rejected" with a reason such as "limit_reached"."""

    booking: str
    decision: str
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class ReplayResult:
    """What a log earned, beside no control and perfect hindsight. `replay_log` returns it.

    Money is a `Decimal` in the inventory's currency. Spill, spoilage and denied service count units, and the
    other counts are of rows in the log.

    Example:
        One of two seats is protected for a full-fare customer who never comes.

        >>> from controller import replay_log
        >>> flight = {"resource": "XY1", "capacity": 2, "departs_at": "2035-06-01", "sd": 0}
        >>> inventory = [
        ...     flight | {"class": "Y", "fare": 300, "mean": 1},
        ...     flight | {"class": "Q", "fare": 100, "mean": 5},
        ... ]
        >>> request = {"time": "2035-05-01", "event": "book", "resource": "XY1", "class": "Q"}
        >>> result = replay_log([request | {"booking": "ann"}, request | {"booking": "bob"}], inventory)
        >>> result.spill, result.spoilage, result.load_factor
        (1, 1, 0.5)
        >>> result.decisions[1]
        Decision(booking='bob', decision='rejected', reason='limit_reached')
    """

    requests: int
    accepted: int
    rejected: int
    revenue: Decimal
    """The price of the accepted units that showed, less `denied_cost`."""
    commission: Decimal
    """What those units paid to their channels."""
    net_revenue: Decimal
    """Revenue less commission. The two yardsticks, ROM and dilution are also net of commission."""
    contribution: Decimal
    """Net revenue less the classes' costs."""
    no_control_revenue: Decimal
    """The revenue from accepting every request in order while there is room."""
    perfect_revenue: Decimal
    """The revenue of the best set of whole requests, chosen with hindsight."""
    perfect_is_bound: bool
    """Whether `perfect_revenue` is only an upper bound, because the exact problem was too large."""
    rom: float | None
    """The share of the revenue opportunity that was captured. It is None if there was no opportunity.

    It is also None under the method `price`, because the yardsticks know only the prices in the log.
    """
    load_factor: float | None
    """Units served, over the capacity of the whole inventory. It is None if there is no capacity."""
    spill: int
    """Units refused while on sale."""
    spoilage: int
    """Units that left empty and that refused requests would have filled."""
    dilution: Decimal
    """What refused requests would have added in place of cheaper units sold before them."""
    denied: int
    """Units that showed beyond capacity."""
    denied_cost: Decimal
    upgrades: int
    """Units that were served by a type above the one booked."""
    cancellations: int
    no_shows: int
    ignored_cancellations: int
    """Cancellations, no-shows and releases of requests that the replay refused."""
    unmatched_cancellations: int
    """Cancellations, no-shows and other rows about bookings that are not in the log."""
    repeats: int
    """Rows that repeat an earlier request."""
    changes: int
    """Changes that were decided. Those of bookings that hold nothing in the replay are left out."""
    rejected_changes: int
    warnings: list[str]
    change_decisions: list[Decision] = field(repr=False)
    """The decision on each of `changes`, in order of time."""
    _answers: tuple[list[str], list[str | None]] = field(repr=False)

    @cached_property
    def decisions(self) -> list[Decision]:
        """The decision on each request, in order of time. Repeats are left out."""
        answers = zip(*self._answers, strict=True)
        return [Decision(key, "rejected" if refusal else "accepted", refusal) for key, refusal in answers]


def result_document(result: ReplayResult) -> dict[str, Any]:
    """Return the result as a JSON document, without its decisions."""
    document = {each.name: getattr(result, each.name) for each in fields(result) if each.repr}
    return {k: to_number(to_money(v)) if isinstance(v, Decimal) else v for k, v in document.items()}
