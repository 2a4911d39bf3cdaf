"""What a priced series earns while it learns `frat5`, and whether its prices hold steady over five years.

    price_learning.py frat5    the fifth quarter's revenue, learning and not, as a share of that with `frat5` known
    price_learning.py years    each year's mean rate and going price, with scarce rooms

A hotel of 60 rooms imports a year at its own prices and then turns to the method `price`. Each customer has a
willingness to pay, and books if the offer is within it. Runs that are compared meet the same customers.

The daemon's forecaster, optimiser and decision function run on a ledger in memory. `--stored` runs a `Controller` on
SQLite instead, which is many times slower.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from functools import cache
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from controller import Controller
from controller.forecast.past_requests import Closure, ObservedWindow, Requests
from controller.inventory.controls.availability import Stock
from controller.inventory.controls.offers import trip_offer
from controller.inventory.decide import execute
from controller.inventory.events import Requested
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.inventory.model.dated_ids import nights_of
from controller.inventory.model.price_range import going_price
from controller.inventory.model.reservation import Reservation
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.units import DAY, MONEY_SCALE, to_datetime, to_iso, to_number
from controller.planning.forecasts.journal_demand import JournalDemand
from controller.planning.forecasts.series_history import SeriesHistory, date_of
from controller.planning.forecasts.series_refresh import SeriesPlan, SeriesRefresh
from controller.planning.preview import apply_changes
from controller.replay.player import reoptimize
from controller.schemas.views import learned_frat5

ROOMS, HORIZON, YEAR = 60, 28, 364
START = (date(2030, 1, 7) - date_of(0)).days
FLOOR = 0.7
STAYS = np.array([0.6, 0.25, 0.15])
"""The share of stays that last one, two and three nights."""
Row = dict[str, Any]


class Customer(NamedTuple):
    at: float
    day: int
    nights: int
    most: float
    """The most that the customer would pay for the whole stay."""


@cache
def own_price(day: int, nights: int = 1) -> float:
    """The operator's price, which is higher on Fridays and Saturdays."""
    return sum(130.0 if date_of(night).weekday() in (4, 5) else 100.0 for night in range(day, day + nights))


@dataclass(frozen=True)
class Market:
    """At the operator's prices `rooms` are wanted on an average night, and at `frat5` times those prices, half."""

    frat5: float
    rooms: float
    shape: str = "exponential"
    seed: int = 1

    def customers(self, days: int) -> list[Customer]:
        """In order of booking, from a year before START until `days` after it."""
        random, found = np.random.default_rng(self.seed), []
        for day in range(START - YEAR, START + days + HORIZON):
            season = 1 + 0.3 * math.sin(2 * math.pi * day / YEAR)
            weekday = 1.25 if date_of(day).weekday() in (4, 5) else 0.9
            mean = self.rooms / float(STAYS @ [1, 2, 3]) * season * weekday * random.lognormal(-0.01, 0.15)
            # A customer's rank is the demand, as a multiple of that at the operator's price, that would pay more.
            count = random.poisson(2 * mean)
            ratios = self._willingness(random.uniform(0, 2, count))
            leads = (HORIZON - 4) * random.beta(1, 2, count) + 0.01
            stays = random.choice([1, 2, 3], count, p=STAYS)
            found += [
                Customer(day + 1 - lead, day, nights, ratio * own_price(day, nights))
                for lead, nights, ratio in zip(leads.tolist(), stays.tolist(), ratios.tolist(), strict=True)
                if ratio >= FLOOR
            ]
        return sorted(found)

    def _willingness(self, rank: Any) -> Any:
        if self.shape == "uniform":
            return 1 + 2 * (self.frat5 - 1) * (1 - rank)
        if self.shape == "log-normal":
            return self.frat5 ** (ndtri(1 - rank / 2) / ndtri(0.75))
        return 1 - (self.frat5 - 1) * np.log2(rank)


def export(customers: list[Customer]) -> Iterator[Reservation]:
    """What the operator had sold by START, first come first served."""
    sold: dict[int, int] = {}
    for number, (at, day, nights, most) in enumerate(customers):
        stay, price = range(day, day + nights), own_price(day, nights)
        if at < START and most >= price and all(sold.get(night, 0) < ROOMS for night in stay):
            sold |= {night: sold.get(night, 0) + 1 for night in stay}
            times = round(at * DAY), day * DAY
            yield Reservation(
                f"r{number}",
                "Room",
                *times,
                nights,
                1,
                round(price * MONEY_SCALE),
                None,
                None,
                "booked",
                None,
            )


class InMemory:
    """The hotel on a ledger, with its history kept as arrays so that each refresh reads only the new bookings."""

    def __init__(self, rows: list[Reservation], settings: Row, refresh_days: int) -> None:
        self._ledger, self._events = Ledger(), list[Requested]()
        series = SeriesDefinition("Room").changed(settings)
        self._plan, self._refresh_days = SeriesPlan(series, series), refresh_days
        self._requests = SeriesHistory.of(rows, [False] * len(rows), UTC, []).requests
        self._closures: list[Closure] = []
        self.begin(START)
        for row in rows:
            if row.starts_at // DAY + row.nights > START:
                legs = nights_of("Room", date_of(row.starts_at // DAY), row.nights)
                execute(self._ledger, Book(row.booking, legs, price=row.price, is_fact=True), START * DAY)

    def begin(self, today: int) -> None:
        now, resources = today * DAY, self._ledger.resources
        if (today - START) % self._refresh_days == 0:
            self._read_journal(today)
            window = ObservedWindow(
                START - YEAR - HORIZON, np.inf, first_day=max(START - YEAR, today - 3 * 366)
            )
            known = SeriesHistory(self._requests, [], [window], self._closures, START)
            read = [r for r in resources.values() if (r.definition.departs_at or 0) > now - 3 * 366 * DAY]
            apply_changes(
                self._ledger, SeriesRefresh(self._plan, read, now, UTC, known).commands(force=True), now
            )
        self.solve(now)

    def solve(self, now: int) -> None:
        near = nights_of("Room", date_of(now // DAY - 1), HORIZON)
        reoptimize(self._ledger, [key for key in near if key in self._ledger.resources], now)

    def _read_journal(self, today: int) -> None:
        rows = [
            row for row, _ in JournalDemand("Room", self._ledger.resources, UTC).joined([], self._events)[1]
        ]
        if rows:
            parts = self._requests, SeriesHistory.of(rows, [False] * len(rows), UTC, []).requests
            names = [each.name for each in fields(Requests) if each.name != "party"]
            joined = Requests(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})
            self._requests = joined.select(joined.day > today - 3 * 366)
        self._events.clear()
        self._ledger.bookings.clear()

    def sell(self, key: str, customer: Customer) -> float:
        legs, now = nights_of("Room", date_of(customer.day), customer.nights), round(customer.at * DAY)
        nights = [self._ledger.resources[leg] for leg in legs]
        offer = trip_offer([Stock(night, now) for night in nights], [None] * len(nights), None, 1)
        if (
            offer is None
            or offer.price > customer.most * MONEY_SCALE
            or not all(each.left for each in nights)
        ):
            return 0
        booking, events = execute(self._ledger, Book(key, legs), now)
        self._events += [event for event in events if isinstance(event, Requested)]
        for day, night in enumerate(nights, customer.day):
            if not night.left:
                self._closures.append(Closure(day, day + 1 - customer.at, 0, (), np.inf))
        return 0 if booking.refusal else booking.price / MONEY_SCALE

    def going_price(self, day: int) -> float:
        return (going_price(self._ledger.resources[f"Room:{date_of(day)}"].definition) or 0) / MONEY_SCALE

    def frat5(self) -> Any:
        return learned_frat5(r.definition for r in self._ledger.resources.values() if not r.departed)


class Stored:
    """The same hotel through the public API."""

    def __init__(self, rows: list[Reservation], settings: Row, refresh_days: int) -> None:
        self._folder, self._refresh_days = TemporaryDirectory(), refresh_days
        self._now: datetime = to_datetime(START * DAY)
        self._ctl = Controller(f"sqlite:///{self._folder.name}/bookctl.db", clock=lambda: self._now)
        self._ctl.import_history(
            [
                {
                    "booking": row.booking,
                    "series": "Room",
                    "nights": row.nights,
                    "price": to_number(row.price or 0),
                }
                | {"booked_at": to_iso(row.booked_at), "starts_at": date_of(row.starts_at // DAY)}
                for row in rows
            ]
        )
        self._ctl.set_series("Room", **settings)

    def begin(self, today: int) -> None:
        self._now = to_datetime(today * DAY)
        self._ctl.run_due()
        if (today - START) % self._refresh_days == 0:
            self._ctl.learn()

    def solve(self, now: int) -> None:
        self._now = to_datetime(now)
        self._ctl.run_due()

    def sell(self, key: str, customer: Customer) -> float:
        self._now = to_datetime(round(customer.at * DAY))
        stay: Row = {"series": "Room", "first_night": date_of(customer.day), "nights": customer.nights}
        quote = self._ctl.quote(**stay)
        if not quote["bookable"] or float(quote["offer"] or 0) > customer.most:
            return 0
        return float(self._ctl.book(key, **stay)["price"])

    def going_price(self, day: int) -> float:
        learned = self._ctl.show(f"Room:{date_of(day)}")["learned"]
        return float(learned["going_price"] or 0) if learned else 0

    def frat5(self) -> Any:
        return self._ctl.show_series("Room")["learned_frat5"]


class Outcome(NamedTuple):
    revenue: Any
    """By first night, from START."""
    nights: Any
    hotel: InMemory | Stored


def play(market: Market, days: int, options: argparse.Namespace, **settings: Any) -> Outcome:
    customers = market.customers(days)
    settings |= {"capacity": ROOMS, "method": "price", "horizon_days": HORIZON + options.refresh_days}
    hotel = (Stored if options.stored else InMemory)(list(export(customers)), settings, options.refresh_days)
    revenue, nights = np.zeros((2, days + HORIZON))
    today, solves = START, 0
    for number, customer in enumerate(customers):
        if START <= customer.at < START + days:
            due = int((customer.at - START) * options.solves_a_day)
            if int(customer.at) > today:
                hotel.begin(today := today + 1)
            elif due > solves:
                hotel.solve(round(customer.at * DAY))
            solves = due
            if paid := hotel.sell(f"b{number}", customer):
                revenue[customer.day - START] += paid
                nights[customer.day - START] += customer.nights
    return Outcome(revenue[:days], nights[:days], hotel)


def learning_frat5(options: argparse.Namespace) -> bool:
    days, passed = options.days or YEAR + 91, True
    print("willingness  true  seed  learned (80% interval)  learning  not learning")
    for shape in options.shapes:
        for frat5 in options.frat5:
            for seed in options.seeds:
                market = Market(frat5, options.rooms or 40, shape, seed)
                runs = [
                    play(market, days, options, **own) for own in ({"explore": 0.1}, {}, {"frat5": frat5})
                ]
                learning, fixed, knowing = (run.revenue[-91:].sum() for run in runs)
                found = runs[0].hotel.frat5()
                learned = "{estimate:.2f} ({low:.2f} to {high:.2f})".format(**found)
                shares = f"{learning / knowing:12.1%} {fixed / knowing:13.1%}"
                print(f"{shape:12} {frat5:4} {seed:5}  {learned} {shares}", flush=True)
                passed &= shape != "exponential" or learning >= 0.95 * knowing
    return passed


def five_years(options: argparse.Namespace) -> bool:
    days, passed = options.days or 5 * YEAR, True
    for seed in options.seeds:
        run = play(Market(1 + math.log(2), options.rooms or 110, seed=seed), days, options)
        rates = []
        for first in range(0, days, YEAR):
            year = range(first, min(first + YEAR, days))
            rates.append(run.revenue[year].sum() / run.nights[year].sum())
            going = np.mean([run.hotel.going_price(START + day) for day in year])
            full = run.nights[year].mean() / ROOMS
            print(f"seed {seed}, year {len(rates)}: rate {rates[-1]:.2f}, going {going:.2f}, {full:.1%} full")
        passed &= abs(rates[-1] / rates[:2][-1] - 1) <= 0.05
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measure", choices=["frat5", "years"])
    parser.add_argument("--shapes", nargs="+", default=["exponential", "uniform", "log-normal"])
    parser.add_argument("--frat5", nargs="+", type=float, default=[1.35, 2.2])
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--rooms", type=float, help="the demand of an average night at the operator's prices")
    parser.add_argument("--days", type=int)
    parser.add_argument("--refresh-days", type=int, default=7)
    parser.add_argument("--solves-a-day", type=int, default=1)
    parser.add_argument("--stored", action="store_true")
    given = parser.parse_args()
    raise SystemExit(not (learning_frat5 if given.measure == "frat5" else five_years)(given))
