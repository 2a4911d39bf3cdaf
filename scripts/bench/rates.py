"""A year's rates for five room types, beside one quote for a stay, from one client of the same daemon."""

import json
import math
import random
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from datetime import date, timedelta
from http.client import HTTPConnection
from itertools import count
from statistics import median
from typing import Any, NamedTuple

import generated
from figures import Figure, paired, require
from rig import Rig, apart

from controller import Controller

ROOMS = {"type0": 24, "type1": 16, "type2": 12, "type3": 8, "type4": 4}
TODAY = generated.TODAY.date()
QUOTES, CALLS = 100, 5
"""The requests whose median time is one side of a pair."""
SETTLING_SECONDS = 5
"""The daemon's first round of jobs would slow a quote by more than it slows the rates."""


class Hotel(NamedTuple):
    method: str
    is_learned: bool
    has_upgrades: bool = False

    def __str__(self) -> str:
        return f"{self.method}, {'learned' if self.is_learned else 'given'}{', upgrades' * self.has_upgrades}"


HOTELS = [
    Hotel(method, *kind) for method in ("price", "decomposition") for kind in ([False], [True], [True, True])
]


def _day(night: int) -> date:
    return TODAY + timedelta(days=night)


def _arrivals(series: str, night: int) -> float:
    return 0.3 * ROOMS[series] * (1 + 0.3 * math.sin(night / 58)) * (1.4 if _day(night).weekday() > 3 else 1)


def _rate(series: str) -> int:
    return 90 + 30 * list(ROOMS).index(series)


def _history(nights: int) -> Iterator[dict[str, Any]]:
    """The stays of the last half year, and those already booked. None is sold beyond capacity."""
    chance, ids = random.Random(1), count()
    for series, rooms in ROOMS.items():
        sold = Counter[int]()
        for night in range(-180, nights):
            for _ in range(int(_arrivals(series, night) + chance.random())):
                booked, length = night - int(chance.expovariate(1 / 40)), chance.choice([1, 1, 2, 2, 3, 4, 7])
                stay = range(night, night + length)
                if booked < 0 and all(sold[each] < rooms for each in stay):
                    sold.update(stay)
                    yield {
                        "booking": f"h{next(ids)}",
                        "series": series,
                        "booked_at": str(_day(booked)),
                        "starts_at": str(_day(night)),
                        "nights": length,
                        "price": round(length * _rate(series) * chance.uniform(0.8, 1.2), 2),
                    }


def _load_given(controller: Controller, method: str, nights: int) -> None:
    """Under `price` each night has a class. Otherwise the stays are products."""
    rows, products = [], []
    for series, rooms in ROOMS.items():
        for night in range(1, nights + 1):
            key, mean, rate = f"{series}:{_day(night)}", _arrivals(series, night), _rate(series)
            row = {"resource": key, "capacity": rooms, "departs_at": f"{_day(night)}T23:59", "method": method}
            if method == "price":
                rows.append(row | {"class": "rate", "fare": rate, "mean": 3 * mean})
                continue
            rows.append(row | {"going_price": rate})
            for length in (1, 3) if night + 2 <= nights else (1,):
                legs = [f"{series}:{_day(night + later)}" for later in range(length)]
                products.append(
                    {"product": f"{key}/{length}", "resources": legs, "fare": rate * length, "mean": mean}
                )
    controller.load(rows, products=products or None)


def open_hotel(url: str, hotel: Hotel, nights: int) -> None:
    with Controller(url) as controller:
        if not hotel.is_learned:
            _load_given(controller, hotel.method, nights)
            return
        above = None
        for series in reversed(ROOMS):
            controller.set_series(
                series, capacity=ROOMS[series], method=hotel.method, horizon_days=nights, upgrade_to=above
            )
            above = series if hotel.has_upgrades else None
        controller.import_history(list(_history(nights)))
        controller.run_due()


class _Client:
    def __init__(self, connection: HTTPConnection, nights: int) -> None:
        self._connection, self._nights, self._chance = connection, nights, random.Random(2)
        self._ids = count()

    def _timed(self, path: str, body: dict[str, Any] | None = None) -> tuple[float, int, Any]:
        """The milliseconds until the last byte, the status and the document."""
        began = time.perf_counter()
        if body is None:
            self._connection.request("GET", path)
        else:
            self._connection.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})
        response = self._connection.getresponse()
        content = response.read()
        return (time.perf_counter() - began) * 1e3, response.status, json.loads(content)

    def _stay(self) -> tuple[str, int]:
        return self._chance.choice(list(ROOMS)), self._chance.randint(1, self._nights - 2)

    def _quote(self) -> float:
        series, night = self._stay()
        took, status, quote = self._timed(f"/v1/quote?series={series}&first_night={_day(night)}&nights=3")
        require(status == 200, f"a quote was answered with {quote}")
        return took

    def quotes(self) -> float:
        return median(self._quote() for _ in range(QUOTES))

    def year(self) -> tuple[float, dict[str, Any]]:
        took, _, found = self._timed(f"/v1/rates?from={_day(1)}&to={_day(self._nights)}")
        rows = {row["resource"]: row for row in found["rates"]}
        require(len(rows) == len(ROOMS) * self._nights, f"there are {len(rows)} rates")
        return took, rows

    def years(self) -> float:
        """A stay is booked at its listed prices before each call. The rows must foretell its answer, and show it."""
        times, (_, rows) = [], self.year()
        for _ in range(CALLS):
            series, night = self._stay()
            stay = [f"{series}:{_day(night + later)}" for later in range(3)]
            price = round(sum(rows[key]["price"] for key in stay), 6)
            request = {"id": f"b{next(self._ids)}", "resources": stay, "price": price}
            is_sold, first = self._timed("/v1/bookings", request)[1] == 201, rows[stay[0]]
            require(first["open_stays"][2] == "01"[is_sold], f"{request} went against {first}")
            took, rows = self.year()
            sold = first["available"] - rows[stay[0]]["available"]
            require(sold == is_sold, f"{rows[stay[0]]} does not show what became of {request}")
            times.append(took)
        return median(times)


def rates(rig: Rig) -> Iterator[Figure]:
    nights = rig.sized(365)
    for hotel in HOTELS:
        with rig.database("SQLite") as url:
            apart(open_hotel, url, hotel, nights)
            with (
                rig.daemon(url) as address,
                closing(HTTPConnection(address.removeprefix("http://"))) as connection,
            ):
                client = _Client(connection, nights)
                first, _ = client.year()
                connection.close()  # The daemon would drop it as idle. The next request opens it again.
                time.sleep(SETTLING_SECONDS)
                pairs = paired(rig.pairs, client.years, client.quotes)
        yield Figure(f"rates / a quote: {hotel}", pairs, "ms", "at most", 100)
        yield Figure("  the first call after a start", [(first, median(quote for _, quote in pairs))], "ms")
