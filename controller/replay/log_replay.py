"""Replay a booking log and score it."""

import math
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from decimal import Decimal
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from controller.errors import InvalidInput
from controller.files.formats.booking_log import Log, Positions
from controller.files.formats.inventory import Inventory, Sources
from controller.files.parsing.table import RowError, Source
from controller.garbage_collection import collector_paused
from controller.inventory.booking_log import OFF_SALE
from controller.inventory.commands import Cancel, ChangeBooking, Confirm
from controller.inventory.decide import execute
from controller.inventory.model.booking import Book, Booking
from controller.inventory.model.definition import PRICE
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, to_decimal, to_money, to_number
from controller.inventory.model.upgrade_chain import uppers_among
from controller.inventory.reoptimization_schedule import Schedule
from controller.planning.input_checks import input_warnings
from controller.replay.booking_lives import BookingLives
from controller.replay.booking_season import BookingSeason
from controller.replay.log_parts import parts
from controller.replay.measures import Outcome, Season, rom
from controller.replay.player import Player
from controller.schemas import values, views
from controller.schemas.fields import checked
from controller.settings import Settings, load_settings
from controller.wording import count_of

_PROGRESS_EVERY = 2000
_COLUMN_AT_FAULT = {
    "unknown_resource": "resource",
    "unknown_class": "class",
    "unknown_product": "product",
    "unknown_booking": "from_hold",
    "exceeds_booking": "quantity",
}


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


def replay_log(
    log: Source,
    inventory: Source,
    *,
    curves: Source | None = None,
    products: Source | None = None,
    segments: Source | None = None,
    past_demands: Source | None = None,
    cancel_rates: Source | None = None,
    method: str | None = None,
    nesting: str | None = None,
    reoptimize: str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> ReplayResult:
    """Run a booking log through the daemon's rules on a virtual clock, and score it.

    No database is touched. Each table is the path of a file, or rows as dicts with the file's columns.

    Args:
        log: The requests and holds, with their changes, cancellations and no-shows. They are played in order of time.
        inventory: The resources, with their classes, fares and forecasts.
        curves: The booking curves that the other tables name.
        products: Trips or stays that use several resources.
        segments: Groups of customers who choose among classes.
        past_demands: The demand that comparable departures saw.
        cancel_rates: Cancellation rates by days before departure.
        method: A method, such as "emsr-b", to use for every resource in place of its own.
        nesting: "standard", "theft" or "partitioned", to use for every resource in place of its own.
        reoptimize: An interval such as "6h", or "off" to keep the opening limits. The default is the
            daemon's schedule.
        config: The path of a settings file. `BOOKCTL_*` variables apply too.

    Returns:
        The revenue and the other measures, with the decision on each request.

    Raises:
        InvalidInput: A table, an argument or a setting cannot be used. For a table, the message names
            the row and the column.
        BookctlError: A resource's limits could not be solved.

    Example:
        One of two seats is protected for the full fare, so the second discount request is refused.

        >>> from controller import replay_log
        >>> flight = {"resource": "XY1", "capacity": 2, "departs_at": "2035-06-01", "sd": 0}
        >>> inventory = [
        ...     flight | {"class": "Y", "fare": 300, "mean": 1},
        ...     flight | {"class": "Q", "fare": 100, "mean": 5},
        ... ]
        >>> request = {"event": "book", "resource": "XY1"}
        >>> log = [
        ...     request | {"time": "2035-05-01", "booking": "ann", "class": "Q"},
        ...     request | {"time": "2035-05-02", "booking": "bob", "class": "Q"},
        ...     request | {"time": "2035-05-30", "booking": "cho", "class": "Y"},
        ... ]
        >>> result = replay_log(log, inventory, reoptimize="off")
        >>> [each.decision for each in result.decisions]
        ['accepted', 'rejected', 'accepted']
        >>> print(f"{result.revenue:.0f} against {result.no_control_revenue:.0f} with no control")
        400 against 200 with no control
        >>> result.rom
        1.0
    """
    settings = load_settings(config)
    tables = Inventory(
        Sources(inventory, curves, segments, past_demands, cancel_rates, products), settings.reading
    )
    return replay(
        settings, log, tables, chosen_schedule(settings, reoptimize), method=method, nesting=nesting
    )


def chosen_schedule(settings: Settings, reoptimize: str | None) -> Schedule | None:
    """Return the schedule for a `reoptimize` argument: the settings' own for None, and none for "off"."""
    if reoptimize is None:
        return settings.reoptimize.schedule()
    if str(reoptimize).lower() == "off":
        return None
    return settings.reoptimize.schedule(checked("reoptimize", values.duration_seconds, str(reoptimize)))


@collector_paused()
def replay(
    settings: Settings,
    source: Source,
    inventory: Inventory,
    schedule: Schedule | None,
    progress: Callable[[int, int], None] | None = None,
    **forced: str | None,
) -> ReplayResult:
    """Play and score a log, one independent part at a time.

    `progress` is given the number of rows played and the total. `forced` cells, unless None, replace the
    inventory's in every row.
    """
    log = Log(source, settings.reading)
    start = int(log.times.min()) if log.times.size else 0
    with inventory.naming_rows():
        given = {column: cell for column, cell in forced.items() if cell is not None}
        player = Player(inventory.commands(start, given), start, schedule)
    run, done = _LogRun(player, inventory, log), 0
    faults: list[RowError] = []
    for keys, positions in parts(log, player.ledger):
        own = (player.ledger.resources[key] for key in keys)
        resources = {resource.id: resource for resource in own if resource.definition.withdrawn is None}
        season = run.begin_part(resources)
        try:
            for first in range(0, len(positions), _PROGRESS_EVERY):
                if progress:
                    progress(done + first, log.times.size)
                run.play(positions[first : first + _PROGRESS_EVERY], season)
            run.end_holds()
        except RowError as fault:
            # The other parts are still played, since one may have a fault earlier in the file.
            faults = [min([*faults, fault], key=attrgetter("row"))]
        player.end_part()
        if not faults:
            run.score(season, resources)
        done += len(positions)
    if faults:
        raise faults[0]
    return run.result()


class _LogRun:
    """The decisions and running totals of one replay, gathered across its parts."""

    def __init__(self, player: Player, inventory: Inventory, log: Log) -> None:
        self._player, self._inventory, self._log = player, inventory, log
        self._counts: Counter[str] = Counter()
        self._unmatched: dict[str, int] = {}
        self._refusals = np.empty(log.times.size, dtype=object)
        self._is_first_request = log.is_request.copy()
        self._total, self._no_control, self._perfect, self._is_bound = Outcome(), 0, 0, False
        self._lives: BookingLives | None = None
        self._change_decisions: list[Decision] = []

    def begin_part(self, resources: dict[str, Resource]) -> Season:
        """Return the part's season. A plain log's bookings never change, so they need not be followed."""
        capacity = {key: resource.definition.capacity for key, resource in resources.items()}
        if self._log.is_plain:
            return Season(capacity, uppers_among(resources))
        season = BookingSeason(capacity, uppers_among(resources))
        self._lives = BookingLives(self._player, season)
        return season

    def end_holds(self) -> None:
        """A hold that the log never confirms runs out, and earns nothing."""
        if self._lives:
            self._lives.expire_holds(math.inf)

    def _error(self, position: int, column: str, problem: str) -> InvalidInput:
        return self._log.table.error(int(self._log.rows[position]), column, problem)

    def _fault(self, position: int, error: InvalidInput) -> InvalidInput:
        return self._error(position, _COLUMN_AT_FAULT.get(error.reason, "booking"), str(error))

    def play(self, positions: Positions, season: Season) -> None:
        """Decide the rows at these positions, and record each in the season."""
        bookings, unmatched = self._player.ledger.bookings, self._unmatched
        refused, refusals = [], []
        ledger, lives = self._player.ledger, self._lives
        # With nothing to re-optimise or follow, a request goes straight to the rules, which saves a call for each row.
        book = lives.book if lives else self._player.book if ledger.schedule else None
        for position, at, request in self._log.entries(positions):
            if lives:
                lives.expire_holds(at)
            if not isinstance(request, Book):
                self._follow_up(position, at, request, season)
                continue
            if unmatched and request.id in unmatched:
                problem = f"comes before booking {request.id!r} is made, in row {self._log.rows[position]}"
                raise self._error(unmatched[request.id], "time", problem)
            repeat = request.id in bookings
            try:
                booking = book(request, at) if book else execute(ledger, request, at)[0]
            except InvalidInput as error:
                raise self._fault(position, error) from None
            if repeat:
                self._counts["repeats"] += 1
                self._is_first_request[position] = False
                continue
            if refusal := booking.refusal:
                if refusal == "not_on_sale":
                    resource = booking.refused_by or booking.resources[0]
                    raise self._inventory.error(resource, None, "departs_at", "is needed to sell")
                refused.append(position)
                refusals.append(refusal)
                if refusal in OFF_SALE:
                    continue
            if not lives:
                legs = booking.product_legs or request.resources
                season.request(request.id, legs, request.quantity, booking.price, not refusal)
        self._refusals[refused] = refusals

    def _follow_up(
        self, position: int, at: Instant, command: Cancel | Confirm | ChangeBooking, season: Season
    ) -> None:
        """Play a row about an earlier request."""
        booking = self._player.ledger.bookings.get(command.booking)
        if booking is None:
            self._unmatched.setdefault(command.booking, position)
            self._counts["unmatched"] += 1
            return
        try:
            if isinstance(command, Cancel):
                self._cancel(at, command, season, is_refused=booking.refusal is not None)
            elif self._lives and isinstance(command, Confirm):
                self._lives.confirm(command, at)
            elif self._lives and isinstance(command, ChangeBooking):
                self._change(self._lives.change(command, at))
        except InvalidInput as error:
            raise self._fault(position, error) from None
        except ValueError as error:
            raise self._error(position, "quantity", str(error)) from None

    def _cancel(self, at: Instant, command: Cancel, season: Season, *, is_refused: bool) -> None:
        if self._lives:
            freed = self._lives.cancel(command, at)
        else:
            season.release(command.booking, command.quantity)
            freed = 0 if is_refused else self._player.cancel(command, at).freed
        if is_refused:
            self._counts["ignored"] += 1
        elif freed:
            self._counts["no_shows" if command.no_show else "cancellations"] += 1

    def _change(self, answer: Booking | None) -> None:
        if answer is not None:
            decision = "rejected" if answer.refusal else "accepted"
            self._change_decisions.append(Decision(answer.request.id, decision, answer.refusal))

    def score(self, season: Season, resources: dict[str, Resource]) -> None:
        """Add a finished part's outcome and yardsticks to the totals."""
        best, is_bound = season.perfect()
        self._total = sum(season.outcomes(resources).values(), self._total)
        self._no_control += season.no_control().total()
        self._perfect += best.total()
        self._is_bound |= is_bound

    @property
    def _sets_prices(self) -> bool:
        return any(each.definition.method == PRICE for each in self._player.ledger.resources.values())

    def _warnings(self) -> list[str]:
        warnings = self._inventory.warnings + self._log.table.warnings
        warnings += views.summarise_warnings(
            (key, input_warnings(r.definition)) for key, r in self._player.ledger.resources.items()
        )
        if self._sets_prices:
            below = count_of(int((self._refusals == "price_changed").sum()), "request")
            warnings.append(
                "a log cannot show what other prices would have sold, so use simulate to judge the method price; "
                f"{below} named less than the offer (price_changed), and any with no price paid the offer"
            )
        if self._unmatched:
            booking, position = next(iter(self._unmatched.items()))
            problem = (
                f"{booking!r} is never booked in this log; {self._counts['unmatched']} such rows were ignored"
            )
            warnings.append(str(self._error(position, "booking", problem)))
        return warnings

    def result(self) -> ReplayResult:
        in_order = self._log.in_order
        requests = in_order[self._is_first_request[in_order]]
        refusals = self._refusals[requests].tolist()
        total, accepted = self._total, refusals.count(None)
        return ReplayResult(
            requests=len(refusals),
            accepted=accepted,
            rejected=len(refusals) - accepted,
            revenue=to_decimal(total.revenue),
            commission=to_decimal(total.commission),
            net_revenue=to_decimal(total.net_revenue),
            contribution=to_decimal(total.net_revenue - total.unit_costs),
            no_control_revenue=to_decimal(self._no_control),
            perfect_revenue=to_decimal(self._perfect),
            perfect_is_bound=self._is_bound,
            rom=None if self._sets_prices else rom(total.net_revenue, self._no_control, self._perfect),
            load_factor=total.load_factor,
            spill=total.spill,
            spoilage=total.spoilage,
            dilution=to_decimal(total.dilution),
            denied=total.denied,
            denied_cost=to_decimal(total.denied_cost),
            upgrades=total.upgrades,
            cancellations=self._counts["cancellations"],
            no_shows=self._counts["no_shows"],
            ignored_cancellations=self._counts["ignored"],
            unmatched_cancellations=self._counts["unmatched"],
            repeats=self._counts["repeats"],
            changes=len(self._change_decisions),
            rejected_changes=sum(each.reason is not None for each in self._change_decisions),
            warnings=self._warnings(),
            change_decisions=self._change_decisions,
            _answers=(self._log.ids[requests].tolist(), refusals),
        )
