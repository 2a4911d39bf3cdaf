"""The result of a backtest, in all and by series and month, with what the backtest cannot show.

The measures are those of `measures`. Revenue falls on the date that earned it, so a stay that runs past the last
date scored counts only until then. A request counts in the month of its first date. Money is in whole currency.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import groupby
from operator import attrgetter
from typing import TypedDict, cast

import numpy as np

from controller.forecast.accuracy import accuracy
from controller.inventory.model.definition import Definition
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Money, to_number
from controller.planning.forecasts.holidays_and_events import special_dates
from controller.planning.forecasts.series_history import date_of, window_of_export
from controller.replay.backtest.played_series import PlayedSeries
from controller.replay.measures import Outcome, Season, outcomes, rom
from controller.replay.replay_result import Decision
from controller.schemas.responses import AccuracyRow, Unusable
from controller.wording import count_of


class BacktestScore(TypedDict):
    """The measures of some dates. docs/replay.md defines them."""

    requests: int
    accepted: int
    rejected: int
    revenue: float
    commission: float
    net_revenue: float
    """Revenue less commission. The two yardsticks, ROM and dilution are also net of commission."""
    no_control_revenue: float
    perfect_revenue: float
    rom: float | None
    load_factor: float | None
    spill: int
    spoilage: int
    dilution: float
    denied: int
    denied_cost: float
    upgrades: int
    dates: int
    """The nights or departures scored, up to the last on which a reservation starts."""
    full_dates: int
    """Those on which the file's own reservations, less cancellations and no-shows, reach the capacity tested."""


class BacktestSeries(BacktestScore):
    series: str


class BacktestMonth(BacktestSeries):
    month: str
    """Such as 2027-03. Stays cross months, so in one month the controller can earn more than perfect hindsight."""


class BacktestResult(BacktestScore):
    from_date: str
    to_date: str
    perfect_is_bound: bool
    history: int
    """The reservations that start before `from_date`, and were only learned from."""
    series: list[BacktestSeries]
    months: list[BacktestMonth]
    accuracy: list[AccuracyRow]
    notes: list[str]
    """What the backtest cannot show."""
    unusable: list[Unusable]
    warnings: list[str]
    decisions: list[Decision]
    """The decision on each request, by series and then in order of booking."""


@dataclass(frozen=True)
class ScoredDate:
    """One night or departure."""

    series: str
    month: str
    outcome: Outcome
    no_control: Money
    perfect: Money
    accepted: int
    rejected: int
    is_full: bool


def blank_resources(series: PlayedSeries, days: range) -> dict[str, tuple[int, Resource]]:
    """Each resource's day, and what the measures read of it. A date that is not in the timetable has no capacity."""
    resources = {}
    for day in days:
        rules = series.definition.terms_on(date_of(day)).rules
        capacity = rules["capacity"] if series.slots(day) else 0
        for key in series.ids_on(day):
            own = Definition(key, capacity, denied_cost=rules["denied_cost"], upgrade_to=rules["upgrade_to"])
            resources[key] = day, Resource(own)
    return resources


def score_dates(
    played: Iterable[PlayedSeries], season: Season, first: int, last: int
) -> tuple[list[ScoredDate], bool]:
    """Score each date from `first` to `last`, and say whether perfect hindsight is only an upper bound."""
    by_series = {
        series: blank_resources(series, range(first, min(last + 1, series.end))) for series in played
    }
    resources = {key: resource for own in by_series.values() for key, (_, resource) in own.items()}
    season.keep_only(resources)
    earned = outcomes(season.requests.values(), resources, refunds=False)
    no_control, (perfect, is_bound) = season.no_control(), season.perfect()
    answers = Counter((request.resources[0], request.accepted) for request in season.requests.values())
    dates = []
    for series, own in by_series.items():
        in_file = _units_in_file(series, first, last)
        last_start = max(each.requests.day.max(initial=0) for each in series.chain)
        for key, (day, _) in own.items():
            outcome = earned[key]
            if day > last_start:
                # The file has only the ends of stays here, which would understate the load factor.
                outcome.capacity = outcome.occupied = 0
            dates.append(
                ScoredDate(
                    series.name,
                    f"{date_of(day):%Y-%m}",
                    outcome,
                    no_control[key],
                    perfect[key],
                    answers[key, True],
                    answers[key, False],
                    0 < outcome.capacity <= in_file[key],
                )
            )
    return dates, is_bound


def _units_in_file(series: PlayedSeries, first: int, last: int) -> Counter[str]:
    """The units that stayed on each resource in reality, with those of stays that began before `first`."""
    requests, units = series.requests, Counter[str]()
    stayed = np.isinf(requests.left) & (requests.day + requests.nights > first) & (requests.day <= last)
    for at in np.flatnonzero(stayed).tolist():
        for key in series.legs_of(at):
            units[key] += series.rows[at].quantity
    return units


def total(dates: Sequence[ScoredDate]) -> BacktestScore:
    outcome = sum((each.outcome for each in dates), Outcome())
    no_control, perfect = sum(each.no_control for each in dates), sum(each.perfect for each in dates)
    accepted, rejected = sum(each.accepted for each in dates), sum(each.rejected for each in dates)
    return {
        "requests": accepted + rejected,
        "accepted": accepted,
        "rejected": rejected,
        "revenue": to_number(outcome.revenue),
        "commission": to_number(outcome.commission),
        "net_revenue": to_number(outcome.net_revenue),
        "no_control_revenue": to_number(no_control),
        "perfect_revenue": to_number(perfect),
        "rom": rom(outcome.net_revenue, no_control, perfect),
        "load_factor": outcome.load_factor,
        "spill": outcome.spill,
        "spoilage": outcome.spoilage,
        "dilution": to_number(outcome.dilution),
        "denied": outcome.denied,
        "denied_cost": to_number(outcome.denied_cost),
        "upgrades": outcome.upgrades,
        "dates": sum(each.outcome.capacity > 0 for each in dates),
        "full_dates": sum(each.is_full for each in dates),
    }


def series_totals(dates: Sequence[ScoredDate]) -> list[BacktestSeries]:
    return [{"series": name, **total(list(own))} for name, own in groupby(dates, attrgetter("series"))]


def month_totals(dates: Sequence[ScoredDate]) -> list[BacktestMonth]:
    months = groupby(dates, attrgetter("series", "month"))
    return [{"series": name, "month": month, **total(list(own))} for (name, month), own in months]


def notes(score: BacktestScore, played: Iterable[PlayedSeries]) -> list[str]:
    """What the backtest cannot show."""
    untested_prices = [
        f"{series.name} has the method price, but a backtest cannot show what other prices would have sold. It tested"
        " control at the recorded prices, under the default method."
        for series in played
        if series.sets_prices
    ]
    return [_hidden_demand_note(score), *untested_prices]


def _hidden_demand_note(score: BacktestScore) -> str:
    note = (
        "The file is taken as all the demand there was, but it lacks anyone who was turned away or put off."
    )
    dates = count_of(score["dates"], "date")
    if not score["full_dates"]:
        return f"{note} Its own bookings reach the capacity tested on none of {dates}, so control had little to do."
    return (
        f"{note} Its own bookings reach the capacity tested on {score['full_dates']:,} of {dates}. Wherever you really"
        " were full, demand was higher than the file shows, and control may be worth more."
    )


def forecast_accuracy(series: PlayedSeries, first: int, last: int) -> list[AccuracyRow]:
    """Forecasts are judged against all of the file's demand, including what the backtest refused."""
    requests = series.requests
    if not ((requests.day >= first) & (requests.day <= last)).any():
        return []
    truth, window = replace(requests, refused=np.zeros_like(requests.refused)), window_of_export(requests)
    end = min(window.end, last + 1)
    if not (truth.booked < end).any():
        return []
    special = special_dates(series.definition, series.history.default_country)
    rows = accuracy(truth, [window], end, first, lambda *_: None, special)
    return [cast(AccuracyRow, {"series": series.name, **asdict(each)}) for each in rows]
