"""A read is never stale, whichever daemon or command made the change, and also if only the clock has moved.

Changes are made one at a time while shoppers read from two daemons. Afterwards each answer is held against a model.
It must show every change that was answered before the read was sent, at a moment between its sending and its answer.
"""

import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from math import inf
from typing import NamedTuple

import pytest

from controller import Controller, InvalidInput
from tests import support
from tests.support import ROOT, bookctl, bookctl_json, inventory

pytestmark = pytest.mark.slow

SEATS, TOP_FARE, DAY = 1000, 500, 86_400
SOON = 0.3
"""In seconds, how long a hold or an override lasts, and how far off a cut-off or a departure is put."""


@dataclass(frozen=True)
class Flight:
    """The model. Class 1 is open until departure, and class 2 until a day before it. Times are in seconds."""

    departs: float
    low_fare: int = 100
    booked: int = 0
    holds: tuple = ()
    """Each one's units and expiry."""
    closed_until: float = 0
    optimized: float = 0

    def moments(self):
        return [self.departs, self.departs - DAY, self.closed_until, *(until for _, until in self.holds)]

    def held(self, now):
        return sum(units for units, until in self.holds if now < until)

    def available(self, now):
        left = SEATS - self.booked - self.held(now) if now < self.departs else 0
        return [left, left if self.closed_until <= now < self.departs - DAY else 0]

    def shown(self, now):
        status = "on_sale" if now < self.departs else "departed"
        return status, self.booked + self.held(now), self.held(now), self.low_fare, self.available(now)


def quoted(legs, now):
    available = [min(units) for units in zip(*(leg.available(now) for leg in legs), strict=True)]
    fares = [TOP_FARE * len(legs), sum(leg.low_fare for leg in legs)]
    return min((fare for fare, units in zip(fares, available, strict=True) if units), default=None), available


class Change(NamedTuple):
    sent: float
    answered: float
    flights: dict


class Reading(NamedTuple):
    sent: float
    answered: float
    trip: tuple
    is_quote: bool
    document: dict

    def matches(self, flights, now):
        legs, document = [flights[name] for name in self.trip], self.document
        available = support.column(document, "available")
        if self.is_quote:
            return (document["price"], available) == quoted(legs, now)
        counts = document["status"], document["sold"], document["held"], document["classes"][1]["fare"]
        (flight,) = legs
        is_reoptimized = seconds(document["optimized_at"]) >= flight.optimized
        return is_reoptimized and (*counts, available) == flight.shown(now)

    def is_fresh(self, changes):
        last_answered = max(n for n, change in enumerate(changes) if change.answered <= self.sent)
        for flights in (change.flights for change in changes[last_answered:] if change.sent <= self.answered):
            moments = [moment for name in self.trip for moment in flights[name].moments()]
            during = [self.sent, *(moment for moment in moments if self.sent < moment <= self.answered)]
            if any(self.matches(flights, now) for now in during):
                return True
        return False


def seconds(text):
    return datetime.fromisoformat(text).timestamp() if text else 0


def moment(at):
    return datetime.fromtimestamp(at, UTC)


def soon():
    return round(time.time() + SOON, 3)


def read(http, trip, is_quote):
    sent = time.time()
    answer = (
        http.get("/v1/quote", params={"resource": trip}) if is_quote else http.get(f"/v1/resources/{trip[0]}")
    )
    return Reading(sent, time.time(), trip, is_quote, answer.raise_for_status().json())


class Airline:
    """Each kind of change is made for real, and returns the flight as the model then has it, under its name."""

    def __init__(self, url, controller, daemons, chance):
        self.url, self.controller, self.daemons, self.chance = url, controller, daemons, chance
        self.ids = map(str, count())
        self.changes = [Change(-inf, -inf, {})]
        for name in "AB":
            self.make(lambda *_, name=name: self.new_flight(name, round(time.time()) + 100 * DAY))

    def make(self, change):
        """Make a change to one of the two lasting flights, and return the name of the flight that it reached."""
        flights, name, sent = self.changes[-1].flights, self.chance.choice("AB"), time.time()
        name, flight = change(name, flights.get(name))
        self.changes.append(Change(sent, time.time(), flights | {name: flight}))
        return name

    def post(self, path, **body):
        return self.chance.choice(self.daemons).http.post(f"/v1/{path}", json=body).raise_for_status().json()

    def load(self, name, flight):
        fares, departs = [TOP_FARE, flight.low_fare], moment(flight.departs)
        self.controller.load(
            inventory(SEATS, fares, name, departs_at=departs, method="fcfs", advance_days=[0, 1])
        )
        return name, flight

    def new_flight(self, name, departs):
        return self.load(name, Flight(departs))

    def book(self, name, flight):
        units = self.chance.randint(1, 3)
        self.post("bookings", id=next(self.ids), resource=name, quantity=units, **{"class": "1"})
        return name, replace(flight, booked=flight.booked + units)

    def book_by_command(self, name, flight):
        bookctl("book", name, "--class", "1", "--id", next(self.ids), "--database-url", self.url)
        return name, replace(flight, booked=flight.booked + 1)

    def change_a_fare(self, name, flight):
        return self.load(name, replace(flight, low_fare=flight.low_fare + 1))

    def reoptimize_by_command(self, name, flight):
        """The limits stay as they are, so this changes the flight's row and adds nothing to the journal."""
        bookctl("reoptimize", name, "--database-url", self.url)
        shown = bookctl_json("show", name, "--database-url", self.url)
        return name, replace(flight, optimized=seconds(shown["optimized_at"]))

    def hold(self, name, flight):
        held = self.post(
            "holds", id=next(self.ids), resource=name, quantity=2, expires_in=SOON, **{"class": "1"}
        )
        return name, replace(flight, holds=(*flight.holds, (2, seconds(held["expires_at"]))))

    def close_for_a_while(self, name, flight):
        until = soon()
        try:
            self.controller.override(
                "close", name, fare_class="2", author="ana", reason="test", expires_at=moment(until)
            )
        except InvalidInput:
            assert time.time() >= until  # The machine stalled, and the expiry had passed.
            return name, flight
        return name, replace(flight, closed_until=until)

    def add_one_near_its_cut_off(self, *_):
        return self.new_flight(f"N{next(self.ids)}", soon() + DAY)

    def add_one_about_to_leave(self, *_):
        return self.new_flight(f"N{next(self.ids)}", soon())


def stale_readings(url, start_daemon, seed):
    """Return the readings that the model rules out, and the number of readings in all."""
    chance, readings, done = random.Random(seed), [], threading.Event()

    def shop(daemon, chance):
        with daemon.client() as http:
            while not done.wait(0.01):
                trip = chance.choice([("A",), ("B",), ("A", "B")])
                readings.append(read(http, trip, len(trip) > 1 or chance.random() < 0.5))

    def read_everywhere(name):
        readings.extend(read(each.http, (name,), is_quote) for each in daemons for is_quote in (False, True))

    with Controller(url) as controller, ThreadPoolExecutor(4) as pool:
        daemons = list(pool.map(start_daemon, [url, url]))
        airline = Airline(url, controller, daemons, chance)
        at_once = [
            airline.book,
            airline.book_by_command,
            airline.change_a_fare,
            airline.reoptimize_by_command,
        ]
        timed = [
            airline.hold,
            airline.close_for_a_while,
            airline.add_one_near_its_cut_off,
            airline.add_one_about_to_leave,
        ]
        shoppers = [
            pool.submit(shop, daemon, random.Random(seed + n)) for n, daemon in enumerate(2 * daemons)
        ]
        try:
            for change in chance.sample(3 * at_once + timed, 16):
                name = airline.make(change)
                read_everywhere(name)
                if change in timed:
                    time.sleep(SOON)
                    read_everywhere(name)
        finally:
            done.set()
        for shopper in shoppers:
            shopper.result()
    return [each for each in readings if not each.is_fresh(airline.changes)], len(readings)


def test_every_read_sees_each_answered_change_and_the_time(database_url, start_daemon):
    stale, readings = stale_readings(database_url, start_daemon, seed=18)
    assert (stale, readings > 80) == ([], True)


@pytest.mark.parametrize("fault", ["rows", "clock"])
def test_the_model_notices_when_a_check_is_taken_out(sqlite_url, start_daemon, monkeypatch, fault):
    monkeypatch.setattr(
        support, "BOOKCTL", [sys.executable, ROOT / "scripts/faults/with_stale_reads.py", fault]
    )
    # A machine that stalls could hide the fault from one run.
    assert any(stale_readings(f"{sqlite_url}{seed}", start_daemon, seed)[0] for seed in range(3))
