"""Replay a booking log and score it."""

import math
import os
from collections import Counter
from collections.abc import Callable
from functools import partial
from operator import attrgetter

import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple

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
from controller.inventory.model.units import Instant, Money, to_decimal
from controller.inventory.model.upgrade_chain import uppers_among
from controller.inventory.reoptimization_schedule import Schedule
from controller.planning.input_checks import input_warnings
from controller.replay import second_core
from controller.replay.booking_lives import BookingLives
from controller.replay.booking_season import BookingSeason
from controller.replay.log_parts import Part, parts, shared_out
from controller.replay.measures import Outcome, Season, rom
from controller.replay.player import Player
from controller.replay.replay_result import Decision, ReplayResult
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
    *,
    may_fork: bool = False,
    **forced: str | None,
) -> ReplayResult:
    """Play and score a log, one independent part at a time.

    `progress` is given the number of rows that this process has played, and has in all. With `may_fork`, which is for
    `bookctl` alone, half of a long log is played on a second core. `forced` cells, unless None, replace the
    inventory's in every row.
    """
    log = Log(source, settings.reading)
    start = int(log.times.min()) if log.times.size else 0
    with inventory.naming_rows():
        given = {column: cell for column, cell in forced.items() if cell is not None}
        player = Player(inventory.commands(start, given), start, schedule)
    run, whole = _LogRun(player, inventory, log), list(parts(log, player.ledger))
    own, shared = shared_out(whole) if may_fork and second_core.is_available() else (whole, [])
    if not shared:
        run.play_parts(own, progress)
        return run.result()
    with second_core.working_on(partial(run.play_in_copy, shared)) as wait:
        run.play_parts(own, progress)
        if found := wait():
            run.found += found
        else:
            run.play_parts(shared, progress)
    return run.result()


class _PartTotals(Struct):
    """The totals of some parts of a log. Each field is a sum or a list, so that two cores' totals can be added."""

    counts: Counter[str] = field(default_factory=Counter)
    total: Outcome = field(default_factory=Outcome)
    no_control: Money = 0
    perfect: Money = 0
    bounds: int = 0
    """The number of parts whose perfect hindsight is only an upper bound."""
    refused: list[int] = []
    """The positions of refused requests. `refusals` has their reasons."""
    refusals: list[str] = []
    repeats: list[int] = []
    change_decisions: list[Decision] = []
    faults: list[RowError] = []

    def __add__(self, other: "_PartTotals") -> "_PartTotals":
        return _PartTotals(
            *(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True))
        )


class _LogRun:
    """One replay, with what it has found in the parts played so far."""

    def __init__(self, player: Player, inventory: Inventory, log: Log) -> None:
        self._player, self._inventory, self._log = player, inventory, log
        self.found = _PartTotals()
        self._unmatched: dict[str, int] = {}
        self._lives: BookingLives | None = None

    def play_in_copy(self, later: list[Part], progress: Callable[[int, int], None]) -> _PartTotals:
        """In a forked copy, leave the first part and its networks to the parent, and play some later ones."""
        self._player.end_part()
        self.play_parts(later, progress)
        return self.found

    def play_parts(self, some: list[Part], progress: Callable[[int, int], None] | None) -> None:
        done, total = 0, sum(len(positions) for _, positions in some)
        for keys, positions in some:
            own = (self._player.ledger.resources[key] for key in keys)
            resources = {resource.id: resource for resource in own if resource.definition.withdrawn is None}
            season = self._begin_part(resources)
            try:
                for first in range(0, len(positions), _PROGRESS_EVERY):
                    if progress:
                        progress(done + first, total)
                    self._play(positions[first : first + _PROGRESS_EVERY], season)
                self._end_holds()
            except RowError as fault:
                # The other parts are still played, since one may have a fault earlier in the file.
                self.found.faults = [min([*self.found.faults, fault], key=attrgetter("row"))]
            self._player.end_part()
            if not self.found.faults:
                self._score(season, resources)
            done += len(positions)

    def _begin_part(self, resources: dict[str, Resource]) -> Season:
        """Return the part's season. A plain log's bookings never change, so they need not be followed."""
        capacity = {key: resource.definition.capacity for key, resource in resources.items()}
        if self._log.is_plain:
            return Season(capacity, uppers_among(resources))
        season = BookingSeason(capacity, uppers_among(resources))
        self._lives = BookingLives(self._player, season)
        return season

    def _end_holds(self) -> None:
        """A hold that the log never confirms runs out, and earns nothing."""
        if self._lives:
            self._lives.expire_holds(math.inf)

    def _error(self, position: int, column: str, problem: str) -> InvalidInput:
        return self._log.table.error(int(self._log.rows[position]), column, problem)

    def _fault(self, position: int, error: InvalidInput) -> InvalidInput:
        return self._error(position, _COLUMN_AT_FAULT.get(error.reason, "booking"), str(error))

    def _play(self, positions: Positions, season: Season) -> None:
        """Decide the rows at these positions, and record each in the season."""
        bookings, unmatched = self._player.ledger.bookings, self._unmatched
        refused, refusals = self.found.refused, self.found.refusals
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
                self.found.repeats.append(position)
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

    def _follow_up(
        self, position: int, at: Instant, command: Cancel | Confirm | ChangeBooking, season: Season
    ) -> None:
        """Play a row about an earlier request."""
        booking = self._player.ledger.bookings.get(command.booking)
        if booking is None:
            self._unmatched.setdefault(command.booking, position)
            self.found.counts["unmatched"] += 1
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
            self.found.counts["ignored"] += 1
        elif freed:
            self.found.counts["no_shows" if command.no_show else "cancellations"] += 1

    def _change(self, answer: Booking | None) -> None:
        if answer is not None:
            decision = "rejected" if answer.refusal else "accepted"
            self.found.change_decisions.append(Decision(answer.request.id, decision, answer.refusal))

    def _score(self, season: Season, resources: dict[str, Resource]) -> None:
        """Add a finished part's outcome and yardsticks to the totals."""
        best, is_bound = season.perfect()
        self.found.total = sum(season.outcomes(resources).values(), self.found.total)
        self.found.no_control += season.no_control().total()
        self.found.perfect += best.total()
        self.found.bounds += is_bound

    @property
    def _sets_prices(self) -> bool:
        return any(each.definition.method == PRICE for each in self._player.ledger.resources.values())

    def _warnings(self) -> list[str]:
        warnings = self._inventory.warnings + self._log.table.warnings
        warnings += views.summarise_warnings(
            (key, input_warnings(r.definition)) for key, r in self._player.ledger.resources.items()
        )
        if self._sets_prices:
            below = count_of(self.found.refusals.count("price_changed"), "request")
            warnings.append(
                "a log cannot show what other prices would have sold, so use simulate to judge the method price; "
                f"{below} named less than the offer (price_changed), and any with no price paid the offer"
            )
        if self._unmatched:
            booking, position = next(iter(self._unmatched.items()))
            count = self.found.counts["unmatched"]
            problem = f"{booking!r} is never booked in this log; {count} such rows were ignored"
            warnings.append(str(self._error(position, "booking", problem)))
        return warnings

    def result(self) -> ReplayResult:
        """Return the result, or raise the fault that comes first in the file."""
        log, found, total = self._log, self.found, self.found.total
        if found.faults:
            raise min(found.faults, key=attrgetter("row"))
        is_first_request, refusals = log.is_request.copy(), np.empty(log.times.size, dtype=object)
        is_first_request[found.repeats] = False
        refusals[found.refused] = np.array(found.refusals, dtype=object)
        requests = log.in_order[is_first_request[log.in_order]]
        return ReplayResult(
            requests=len(requests),
            accepted=len(requests) - len(found.refused),
            rejected=len(found.refused),
            revenue=to_decimal(total.revenue),
            commission=to_decimal(total.commission),
            net_revenue=to_decimal(total.net_revenue),
            contribution=to_decimal(total.net_revenue - total.unit_costs),
            no_control_revenue=to_decimal(found.no_control),
            perfect_revenue=to_decimal(found.perfect),
            perfect_is_bound=found.bounds > 0,
            rom=None if self._sets_prices else rom(total.net_revenue, found.no_control, found.perfect),
            load_factor=total.load_factor,
            spill=total.spill,
            spoilage=total.spoilage,
            dilution=to_decimal(total.dilution),
            denied=total.denied,
            denied_cost=to_decimal(total.denied_cost),
            upgrades=total.upgrades,
            cancellations=found.counts["cancellations"],
            no_shows=found.counts["no_shows"],
            ignored_cancellations=found.counts["ignored"],
            unmatched_cancellations=found.counts["unmatched"],
            repeats=len(found.repeats),
            changes=len(found.change_decisions),
            rejected_changes=sum(each.reason is not None for each in found.change_decisions),
            warnings=self._warnings(),
            change_decisions=found.change_decisions,
            _answers=(log.ids[requests].tolist(), refusals[requests].tolist()),
        )
