"""Play a history's requests and cancellations in order, with every series on one clock and one ledger.

Reservations that start before the first date are history only. Each later one becomes a request, made when it was
booked. On each day:

1. The day's requests are decided in order, each under forecasts and limits that use only what was known by then.
   The forecaster later sees a refused request as refused.
2. The day's cancellations and no-shows free their units.

The clock stops after the last date. Requests made by then for later dates are decided but not scored, so that no
decision depends on where the backtest ends. Days are counted from 1970 in the settings' time zone.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from datetime import date, datetime, time, timedelta
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple, Protocol

import numpy as np
from msgspec.structs import replace

from controller.errors import InvalidInput, NotFound
from controller.files.exports.export import Export
from controller.files.exports.saved import named_mappings
from controller.files.parsing.table import Source
from controller.inventory.commands import Cancel
from controller.inventory.decide import execute
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.inventory.model.reservation import Reservation
from controller.inventory.model.units import Instant
from controller.inventory.model.upgrade_chain import uppers_among
from controller.planning.forecasts.series_history import date_of, day_number, instant_on, local_days
from controller.replay.backtest import scores
from controller.replay.backtest.joined_series import JoinedSeries
from controller.replay.backtest.played_series import PlayedSeries
from controller.replay.backtest.scores import BacktestResult
from controller.replay.measures import Season
from controller.replay.replay_result import Decision
from controller.schemas import values
from controller.schemas.fields import checked
from controller.schemas.responses import Unusable
from controller.settings import Settings, load_settings

Progress = Callable[[int, int], None]

# A learned resource is re-optimised with each new forecast, so timed re-optimisations add little and are rare.
_SCHEDULE = {"reoptimize": {"interval_seconds": 28 * 86_400, "checkpoints_days": list[float]()}}
# These two make a backtest much quicker and cost a little revenue, so they are not written for the daemon.
_SHORTCUTS: dict[str, Any] = {"reoptimize": {"burst_share": 0.25}, "forecast": {"refresh_days": 7}}


def backtest(
    reservations: Source,
    *,
    from_date: date | str,
    to_date: date | str | None = None,
    capacity: int | Mapping[str, int] | None = None,
    upgrade: Mapping[str, str] | None = None,
    denied_cost: float | str | None = None,
    method: str | None = None,
    series: str | None = None,
    mapping: str | os.PathLike[str] | None = None,
    config: str | os.PathLike[str] | None = None,
) -> BacktestResult:
    """Run the controller over a real history, and score what it would have earned.

    This is `bookctl backtest`. No database is touched.

    Args:
        reservations: A path, or rows as dicts, with a row for each booking (see docs/files.md).
        from_date: The first date to score. Stays that start earlier are only learned from.
        to_date: The last date to score. The default is yesterday.
        capacity: The capacity of every series, or a dict of capacities by series. It replaces that of the settings.
        upgrade: By series, the one that takes its overflow. It replaces the `upgrade_to` of the settings.
        denied_cost: The cost of each unit-night over capacity. It turns on overbooking.
        method: A method to use for every series.
        series: Only this series.
        mapping: A TOML file that says how to read another system's export.
        config: The path of a settings file. `BOOKCTL_*` variables apply too.

    Returns:
        The revenue and the other measures, in all, by "series" and by "months", with the "decisions". "notes" says
        what the backtest cannot show.

    Raises:
        InvalidInput: The file, an argument or a setting cannot be used, or no reservation starts within the dates.
        BookctlError: A resource's limits could not be solved.

    Example:
        With no history to learn from, the one room goes to the first guest who asks.

        >>> from controller import backtest
        >>> stay = {"series": "suite", "starts_at": "2024-06-01"}
        >>> rows = [
        ...     stay | {"booking": "ann", "booked_at": "2024-05-01", "price": 100},
        ...     stay | {"booking": "bob", "booked_at": "2024-05-30", "price": 300},
        ... ]
        >>> result = backtest(rows, from_date="2024-06-01", capacity={"suite": 1})
        >>> [(row["month"], row["revenue"], row["perfect_revenue"]) for row in result["months"]]
        [('2024-06', 100, 300)]
    """
    general = load_settings(config, without_series=True)
    export = Export(
        reservations, general.reading, mapping, saved=lambda: named_mappings(general.files.mapping)
    )
    file = export.settled()
    file.warnings += export.guesses
    test = Backtest(file, general, from_date, to_date, series)
    usual, own = (None, capacity) if isinstance(capacity, Mapping) else (capacity, {})
    flags = test.series_flags(
        {"capacity": usual, "denied_cost": denied_cost, "method": method}, own, upgrade or {}
    )
    return test.run(test.with_defaults(load_settings(config, series=flags)), lambda *_: None)


class _Turn(NamedTuple):
    """A request, or its cancellation or no-show. Turns are played in the order in which they sort."""

    day: int
    is_leaving: bool
    booked_at: Instant
    series: int
    row: int


class PastReservations(Protocol):
    """What a backtest plays: the rows of a reservations file, or those that were imported."""

    rows: list[Reservation]
    warnings: list[str]

    def warn_of_like_names(self, known: Collection[str]) -> None: ...
    def set_aside(self, reservation: Reservation, column: str, problem: str) -> None: ...
    def unusable(self) -> list[Unusable]: ...


class Backtest:
    """A backtest of the dates from `first` to `last`, in every series or `only` in one."""

    def __init__(
        self,
        file: PastReservations,
        settings: Settings,
        first: date | str,
        last: date | str | None = None,
        only: str | None = None,
    ) -> None:
        self._file, self._zone = file, settings.zone
        self._warnings: list[str] = []
        file.warn_of_like_names(())
        self._first, self._last = (day_number(each) for each in self._period(first, last))
        self._in_file: dict[str, list[Reservation]] = defaultdict(list)
        for row in file.rows:
            self._in_file[row.series].append(row)
        if only is not None:
            self._require_series("series", only)
        self.series = [name for name in self._in_file if only in (None, name)]

    def _period(self, first: date | str, last: date | str | None) -> tuple[date, date]:
        start, yesterday = (
            checked("from", values.day, first),
            datetime.now(self._zone).date() - timedelta(days=1),
        )
        if last is not None:
            end = checked("to", values.day, last)
            if end < start:
                raise InvalidInput(f"to: {end} is before the first date, {start}")
        else:
            # A period that has not begun can only be a made-up history, which is played to its end.
            end = yesterday if start <= yesterday else date.max
        if end > yesterday:
            self._warnings.append(
                f"any stay after {yesterday} is still to come, and is scored as if it had been"
            )
        return start, end

    def _require_series(self, field: str, name: str) -> None:
        if name not in self._in_file:
            raise InvalidInput(
                f"{field}: the file has no {name!r}; it has {', '.join(sorted(self._in_file))}"
            )

    def series_flags(
        self, shared: dict[str, Any], capacities: Mapping[str, object], upgrades: Mapping[str, str]
    ) -> dict[str, Any]:
        """The settings for each series tested, from the `shared` flags and its own capacity and upgrade."""
        for name in capacities:
            self._require_series("capacity", name)
        for name in (*upgrades, *upgrades.values()):
            self._require_series("upgrade", name)
        return {
            name: shared
            | ({"capacity": capacities[name]} if name in capacities else {})
            | {"upgrade_to": upgrades.get(name)}
            for name in self.series
        }

    @staticmethod
    def with_defaults(settings: Settings) -> Settings:
        """Return the settings with the backtest's schedule in each field that the user has not set."""
        return _where_unset(settings, _SCHEDULE)

    def run(self, settings: Settings, progress: Progress) -> BacktestResult:
        """Play and score the history. `progress` is given the days played and the total."""
        is_coarse = "refresh_days" not in settings.forecast.model_fields_set
        settings = _where_unset(settings, _SHORTCUTS)
        ledger, first = Ledger(settings.reoptimize.schedule()), self._first
        played = self._played_series(settings, ledger)
        if not any(
            ((each.requests.day >= first) & (each.requests.day <= self._last)).any() for each in played
        ):
            until = f" and by {date_of(self._last)}" if self._last < day_number(date.max) else ""
            raise InvalidInput(
                f"from: no reservation with a price starts on or after {date_of(first)}{until}"
            )
        seller = _Seller(played, ledger, first)
        days = [(day, list(own)) for day, own in groupby(self._turns(played), itemgetter(0))]
        for done, (day, turns) in enumerate(days, 1):
            end_of_day = instant_on(day, time.max, self._zone)
            for turn in turns:
                if turn.is_leaving:
                    seller.cancel(turn, end_of_day)
                else:
                    seller.book(turn)
            progress(done, len(days))
        result = self._result(played, seller)
        if is_coarse:
            result["notes"].append(
                f"To save time, forecasts were refreshed every {settings.forecast.refresh_days} days and not daily,"
                " which may cost a little revenue. The setting forecast.refresh_days changes that."
            )
        return result

    def _played_series(self, settings: Settings, ledger: Ledger) -> list[PlayedSeries]:
        joined, rows = JoinedSeries(self.series, settings), {name: self._usable(name) for name in self.series}
        self._warnings += joined.warnings
        chains = {name: joined.chain_of(name) for name in self.series}
        asked_on = {name: self._first_request(own) for name, own in rows.items()}
        played = {}
        for name, chain in chains.items():
            opened_on = min((day for each in chain for day in asked_on[each]), default=self._first)
            played[name] = PlayedSeries(name, rows[name], settings, self._first, opened_on, ledger)
        for name, chain in chains.items():
            played[name].join([played[each] for each in chain], joined.above(name))
        return list(played.values())

    def _first_request(self, rows: list[Reservation]) -> list[int]:
        """The day on which the first of these reservations that is under control was booked, if there is one."""
        under_control = np.flatnonzero(local_days([row.starts_at for row in rows], self._zone) >= self._first)
        return [int(day) for day in local_days([rows[at].booked_at for at in under_control[:1]], self._zone)]

    def _usable(self, series: str) -> list[Reservation]:
        """Return the series' rows in order of booking, setting aside the requests that have no price.

        The forecaster can learn from history that has no price, but a request needs one to be decided.
        """
        rows, usable = self._in_file[series], []
        for row, day in zip(
            rows, local_days([row.starts_at for row in rows], self._zone).tolist(), strict=True
        ):
            if row.price is None and day >= self._first:
                self._file.set_aside(row, "price", "is required to score a request")
            else:
                usable.append(row)
        return sorted(usable, key=lambda row: row.booked_at)

    def _turns(self, played: list[PlayedSeries]) -> list[_Turn]:
        turns = []
        for number, series in enumerate(played):
            requests = series.requests
            asked = (requests.day >= self._first) & (requests.booked < self._last + 1)
            leaves = np.maximum(requests.left, requests.booked)
            # A no-show may be recorded after the last date, and must still come off the score.
            leaving = asked & np.isfinite(leaves) & (np.minimum(leaves, requests.day) < self._last + 1)
            for is_leaving, which, times in ((False, asked, requests.booked), (True, leaving, leaves)):
                rows = np.flatnonzero(which)
                turns += [
                    _Turn(int(at), is_leaving, series.rows[row].booked_at, number, row)
                    for row, at in zip(rows.tolist(), times[rows].tolist(), strict=True)
                ]
        return sorted(turns)

    def _result(self, played: list[PlayedSeries], seller: "_Seller") -> BacktestResult:
        first, last = self._first, min(self._last, max(each.end for each in played) - 1)
        dates, is_bound = scores.score_dates(played, seller.season, first, last)
        total = scores.total(dates)
        return {
            "from_date": str(date_of(first)),
            "to_date": str(date_of(last)),
            **total,
            "perfect_is_bound": is_bound,
            "history": sum(int((each.requests.day < first).sum()) for each in played),
            "series": scores.series_totals(dates),
            "months": scores.month_totals(dates),
            "accuracy": [row for each in played for row in scores.forecast_accuracy(each, first, self._last)],
            "notes": scores.notes(total, played),
            "unusable": self._file.unusable(),
            "warnings": [
                *self._file.warnings,
                *self._warnings,
                *sorted(warning for each in played for warning in each.warnings()),
            ],
            "decisions": seller.decisions(last),
        }


def _where_unset(settings: Settings, defaults: Mapping[str, Mapping[str, object]]) -> Settings:
    """The settings with each section's `defaults` in the fields that the user has not set."""
    sections = {}
    for name, fields in defaults.items():
        section = getattr(settings, name)
        unset = {key: value for key, value in fields.items() if key not in section.model_fields_set}
        sections[name] = section.model_copy(update=unset)
    return settings.model_copy(update=sections)


class _Seller:
    """Decides each turn on the ledger, and records it for scoring."""

    def __init__(self, played: list[PlayedSeries], ledger: Ledger, first: int) -> None:
        self._played, self._ledger = played, ledger
        self._refusals: dict[tuple[int, int], str | None] = {}
        """The reason for refusing each request, or None, by series and row."""
        dates = {
            key: resource
            for series in played
            for key, (_, resource) in scores.blank_resources(series, range(first, series.end)).items()
        }
        self.season = Season(
            {key: each.definition.capacity for key, each in dates.items()}, uppers_among(dates)
        )

    def book(self, turn: _Turn) -> None:
        series = self._played[turn.series]
        row, legs = series.rows[turn.row], series.legs_of(turn.row)
        series.catch_up(series.days_of(turn.row), turn.day, row.booked_at)
        request = Book(
            _booking_id(turn),
            legs,
            row.fare_class,
            row.quantity,
            row.price,
            segment=row.segment,
            commission=row.commission,
        )
        refusal = self._refusals[turn.series, turn.row] = self._answer(request, row.booked_at)
        series.requests.refused[turn.row] = refusal is not None
        self.season.request(
            request.id, legs, row.quantity, row.price or 0, refusal is None, row.commission or 0
        )

    def _answer(self, request: Book, now: Instant) -> str | None:
        """Return the reason for which the request is refused, or None if it is accepted."""
        try:
            return execute(self._ledger, request, now)[0].refusal
        except NotFound:
            return "not_on_sale"  # The date is beyond the booking horizon, or not in the timetable.
        except InvalidInput:
            # A request in a class that has not been seen yet is decided by its price.
            return execute(self._ledger, replace(request, fare_class=None), now)[0].refusal

    def cancel(self, turn: _Turn, now: Instant) -> None:
        series, booking = self._played[turn.series], _booking_id(turn)
        self.season.release(booking, None)
        if self._refusals[turn.series, turn.row] is not None:
            return
        # Only an irreversible cancellation depends on the limits that it meets.
        first_leg = self._ledger.resources[self._ledger.bookings[booking].resources[0]]
        if first_leg.definition.cancellation == "irreversible" and not first_leg.has_departed(now):
            series.catch_up(series.days_of(turn.row), turn.day, now)
        execute(self._ledger, Cancel(booking, no_show=series.rows[turn.row].status == "no_show"), now)

    def decisions(self, last: int) -> list[Decision]:
        """The decisions on the requests that start by the day `last`."""
        return [
            Decision(self._played[series].rows[row].booking, "rejected" if refusal else "accepted", refusal)
            for (series, row), refusal in sorted(self._refusals.items())
            if self._played[series].requests.day[row] <= last
        ]


def _booking_id(turn: _Turn) -> str:
    """The file's own ids are unique only within a series."""
    return f"{turn.series}/{turn.row}"
