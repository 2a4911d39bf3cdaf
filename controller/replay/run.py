"""Replay a booking log and score it."""

import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any, NamedTuple

from controller.documents import values, views
from controller.documents.fields import checked
from controller.errors import InvalidInput
from controller.files.inventory import Inventory, Sources
from controller.files.log import Log, LogEntry
from controller.files.table import Source
from controller.inventory.commands import Book, Cancel
from controller.inventory.schedule import Schedule
from controller.inventory.units import to_decimal, to_money, to_number
from controller.planning.checks import input_warnings
from controller.replay.measures import Season, outcome, rom
from controller.replay.player import Player
from controller.settings import Settings, load_settings

_PROGRESS_EVERY = 2000
_COLUMN_AT_FAULT = {"unknown_resource": "resource", "unknown_class": "class", "unknown_product": "product"}


class Decision(NamedTuple):
    booking: str
    decision: str
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class ReplayResult:
    """What a log earned. Revenue is that of the units that showed, less the cost of denied service."""

    requests: int
    accepted: int
    rejected: int
    revenue: Decimal
    contribution: Decimal
    """Revenue less the classes' costs."""
    no_control_revenue: Decimal
    perfect_revenue: Decimal
    perfect_is_bound: bool
    """Whether `perfect_revenue` is only the linear program's bound."""
    rom: float | None
    load_factor: float | None
    spill: int
    spoilage: int
    dilution: Decimal
    denied: int
    denied_cost: Decimal
    cancellations: int
    no_shows: int
    ignored_cancellations: int
    """Cancellations and no-shows of requests that the replay refused."""
    unmatched_cancellations: int
    """Those of bookings that are not in the log."""
    repeats: int
    """Rows that repeat an earlier request."""
    warnings: list[str]
    decisions: list[Decision] = field(repr=False)
    """One for each request, in order."""


def result_document(result: ReplayResult) -> dict[str, Any]:
    document = {each.name: getattr(result, each.name) for each in fields(result) if each.name != "decisions"}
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
    """Run a log through the daemon's rules on a virtual clock. No database is touched.

    Each table is a path, or rows as dicts with the file's columns. `method` and `nesting` replace those of
    every resource. `reoptimize` is an interval such as "6h", or "off" for the first solve only; the default
    is the daemon's setting.
    """
    settings = load_settings(config)
    tables = Inventory(
        Sources(inventory, curves, segments, past_demands, cancel_rates, products), settings.reading
    )
    return replay(
        settings, log, tables, chosen_schedule(settings, reoptimize), method=method, nesting=nesting
    )


def chosen_schedule(settings: Settings, reoptimize: str | None) -> Schedule | None:
    if reoptimize is None:
        return settings.reoptimize.schedule()
    if str(reoptimize).lower() == "off":
        return None
    return settings.reoptimize.schedule(checked("reoptimize", values.duration_seconds, str(reoptimize)))


def replay(
    settings: Settings,
    source: Source,
    inventory: Inventory,
    schedule: Schedule | None,
    progress: Callable[[int, int], None] | None = None,
    **forced: str | None,
) -> ReplayResult:
    log = Log(source, settings.reading)
    start = log.entries[0].at if log.entries else 0
    with inventory.naming_rows():
        given = {column: cell for column, cell in forced.items() if cell is not None}
        player = Player(inventory.commands(start, given), start, schedule)
        run = _Run(player, inventory, log)
    for done, entry in enumerate(log.entries):
        if progress and done % _PROGRESS_EVERY == 0:
            progress(done, len(log.entries))
        run.play(entry)
    return run.result()


class _Run:
    def __init__(self, player: Player, inventory: Inventory, log: Log) -> None:
        self._player, self._inventory, self._table = player, inventory, log.table
        self._resources = player.ledger.resources
        self._season = Season({key: r.definition.capacity for key, r in self._resources.items()})
        self._counts: Counter[str] = Counter()
        self._unmatched: dict[str, int] = {}

    def play(self, entry: LogEntry) -> None:
        if isinstance(entry.command, Book):
            self._book(entry, entry.command)
        else:
            self._cancel(entry, entry.command)

    def _book(self, entry: LogEntry, request: Book) -> None:
        if request.id in self._unmatched:
            problem = f"comes before booking {request.id!r} is made, in row {entry.row}"
            raise self._table.error(self._unmatched[request.id], "time", problem)
        repeat = request.id in self._player.ledger.bookings
        try:
            booking = self._player.book(request, entry.at)
        except InvalidInput as error:
            raise self._table.error(
                entry.row, _COLUMN_AT_FAULT.get(error.reason, "booking"), str(error)
            ) from None
        if booking.refusal == "not_on_sale":
            raise self._inventory.error(
                booking.refused_by or booking.resources[0], None, "departs_at", "is needed to sell"
            )
        if repeat:
            self._counts["repeats"] += 1
        else:
            self._season.answered(booking)

    def _cancel(self, entry: LogEntry, request: Cancel) -> None:
        booking = self._player.ledger.bookings.get(request.booking)
        if booking is None:
            self._unmatched.setdefault(request.booking, entry.row)
            self._counts["unmatched"] += 1
            return
        try:
            self._season.release(request.booking, request.quantity)
        except ValueError as error:
            raise self._table.error(entry.row, "quantity", str(error)) from None
        if booking.refusal:
            self._counts["ignored"] += 1
        elif self._player.cancel(request, entry.at).freed:
            self._counts["no_shows" if request.no_show else "cancellations"] += 1

    def _warnings(self) -> list[str]:
        warnings = self._inventory.warnings + self._table.warnings
        warnings += views.summarise_warnings(
            (key, input_warnings(r.definition)) for key, r in self._resources.items()
        )
        if self._unmatched:
            booking, row = next(iter(self._unmatched.items()))
            problem = (
                f"{booking!r} is never booked in this log; {self._counts['unmatched']} such rows were ignored"
            )
            warnings.append(str(self._table.error(row, "booking", problem)))
        return warnings

    def _decisions(self) -> list[Decision]:
        bookings = self._player.ledger.bookings.items()
        return [Decision(key, "rejected" if b.refusal else "accepted", b.refusal) for key, b in bookings]

    def result(self) -> ReplayResult:
        decisions, total = self._decisions(), outcome(self._season.requests.values(), self._resources)
        best, is_bound = self._season.perfect()
        revenue, no_control, perfect = total.revenue, self._season.no_control().total(), best.total()
        rejected = sum(decision.reason is not None for decision in decisions)
        return ReplayResult(
            requests=len(decisions),
            accepted=len(decisions) - rejected,
            rejected=rejected,
            revenue=to_decimal(revenue),
            contribution=to_decimal(revenue - total.unit_costs),
            no_control_revenue=to_decimal(no_control),
            perfect_revenue=to_decimal(perfect),
            perfect_is_bound=is_bound,
            rom=rom(revenue, no_control, perfect),
            load_factor=total.load_factor,
            spill=total.spill,
            spoilage=total.spoilage,
            dilution=to_decimal(total.dilution),
            denied=total.denied,
            denied_cost=to_decimal(total.denied_cost),
            cancellations=self._counts["cancellations"],
            no_shows=self._counts["no_shows"],
            ignored_cancellations=self._counts["ignored"],
            unmatched_cancellations=self._counts["unmatched"],
            repeats=self._counts["repeats"],
            warnings=self._warnings(),
            decisions=decisions,
        )
