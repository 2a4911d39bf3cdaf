"""Rates of quoting and reading over HTTP, by wrk, and the daemon's memory under a long mixed load."""

import json
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import generated
import httpx
from bookings import FLIGHTS, units_sold, wrk
from figures import Figure, paired, require
from rig import BOOKCTL, Rig, apart, verify

from controller import Controller

TYPES, NIGHTS = 5, 365
SOAK_SECONDS, SOAK_RATE = 900, 50
QUOTES_TO_FILL = 50_000
"""More than the daemon keeps answers to."""


def _night(offset: int) -> str:
    return f"{generated.TODAY + timedelta(days=offset):%F}"


def _load_hotel(url: str) -> None:
    with Controller(url) as controller:
        controller.load(
            [
                {
                    "resource": f"Type{kind}:{_night(n)}",
                    "departs_at": f"{_night(n)}T23:59Z",
                    "method": "price",
                }
                | {
                    "capacity": rooms,
                    "class": "rate",
                    "fare": 90 + 30 * kind,
                    "mean": rooms * (0.7 + n % 7 / 10),
                }
                for kind, rooms in enumerate((60, 40, 24, 12, 6))
                for n in range(1, NIGHTS + 1)
            ]
        )


@contextmanager
def _shop(rig: Rig, engine: str) -> Iterator[tuple[str, httpx.Client, str]]:
    """A database of flights and a hotel's year, a client of its daemon, and the token that the daemon asks for."""
    with rig.loaded(engine, FLIGHTS) as url:
        apart(_load_hotel, url)
        command = [BOOKCTL, "token", "create", "shop", "--role", "book", "--json"]
        token = json.loads(
            subprocess.check_output(
                command, stderr=subprocess.PIPE, env=os.environ | {"BOOKCTL_DATABASE_URL": url}
            )
        )["token"]
        headers = {"Authorization": f"Bearer {token}"}
        with (
            rig.daemon(url) as address,
            httpx.Client(base_url=address, headers=headers, timeout=30, trust_env=False) as client,
        ):
            yield url, client, token
        verify(url)


def _address(client: httpx.Client) -> str:
    return str(client.base_url).rstrip("/")


def _rate(url: str, address: str, token: str, kind: str) -> float:
    before = units_sold(url)
    answered, rate = wrk(address, kind, FLIGHTS, token=token)
    booked, stored = answered // 21 if kind == "shop" else 0, units_sold(url) - before
    # wrk leaves without the answers to its last requests, and so did the run before.
    require(abs(stored - booked) <= 64, f"{booked} bookings were answered, and {stored} stored")
    return rate


def _empty_rate(address: str) -> float:
    """It has no jobs or caches to even out, so a shorter run does."""
    return wrk(address, "empty", FLIGHTS, seconds=2)[1]


def _check_answers(url: str, client: httpx.Client) -> None:
    """The daemon must answer as a process that shares no snapshot does, just before or just after it."""
    chance = random.Random(1)
    with Controller(url) as controller:
        for _ in range(40):
            flight, quantity = generated.flight(chance.randrange(FLIGHTS)), chance.randint(1, 4)
            stay = {"series": f"Type{chance.randrange(TYPES)}", "first_night": _night(chance.randint(1, 360))}
            _compare(client, f"/v1/resources/{flight}", {}, partial(controller.show, flight))
            trips: list[dict[str, Any]] = [{"resource": flight}, stay | {"nights": 3}]
            for query in trips:
                query["quantity"] = quantity
                _compare(client, "/v1/quote", query, partial(controller.quote, **query))


def _compare(client: httpx.Client, path: str, query: dict[str, Any], alone: Callable[[], object]) -> None:
    before, answer = alone(), client.get(path, params=query).json()
    require(answer in (before, alone()), f"{path} {query} gave {answer}, and not {before}")


def reads(rig: Rig) -> Iterator[Figure]:
    for engine in rig.engines:
        with (
            _shop(rig, engine) as (url, client, token),
            rig.server(sys.executable, str(Path(__file__).with_name("empty_server.py"))) as empty,
        ):
            ours = partial(_rate, url, _address(client), token)
            ours("quote")
            for kind, name, target in (
                ("quote", "quotes", 0.5),
                ("read", "resources", 0.5),
                ("stay", "priced stays", 0.3),
                ("shop", "20 quotes a booking", 0.4),
            ):
                rates = paired(rig.pairs, partial(ours, kind), partial(_empty_rate, empty))
                yield Figure(f"{name} / empty endpoint, {engine}", rates, "a second", "at least", target)
            if engine == "SQLite":
                rates = paired(rig.pairs, partial(ours, "new-quote"), partial(_empty_rate, empty))
                yield Figure(f"quotes never asked before / the same, {engine}", rates, "a second")
            _check_answers(url, client)


def _visit(client: httpx.Client, chance: random.Random, number: int) -> None:
    """Send one request. No two quotes are alike, so anything that is kept for each would show."""
    flight, draw = generated.flight(chance.randrange(FLIGHTS)), chance.random()
    stay = {"series": f"Type{chance.randrange(TYPES)}", "first_night": _night(chance.randint(2, 350))}
    trip: dict[str, Any] = chance.choice([{"resource": flight}, stay | {"nights": chance.randint(1, 7)}])
    if draw < 0.04:
        answer, expected = (
            client.post("/v1/bookings", json=trip | {"id": f"b{number}", "price": 2000}),
            (201, 409),
        )
    elif draw < 0.05:
        hold = {"id": f"h{number}", "price": 2000, "expires_in": 5}
        answer, expected = client.post("/v1/holds", json=trip | hold), (201, 409)
    elif draw < 0.1:
        answer, expected = client.get(f"/v1/resources/unknown-{number}"), (404, 404)
    elif draw < 0.3:
        answer, expected = client.get(f"/v1/resources/{flight}"), (200, 200)
    else:
        party: dict[str, Any] = {
            "quantity": chance.randint(1, 9),
            "price": chance.randrange(200_000) / 100,
            "segment": f"s{number}",
        }
        answer, expected = client.get("/v1/quote", params=trip | party), (200, 200)
    require(answer.status_code in expected, f"{answer.url} gave {answer.status_code}: {answer.text}")


def _megabytes(pid: int) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


def soak(rig: Rig) -> Iterator[Figure]:
    """On one database, a server if there is one. The second fifth of the run is compared with the last."""
    engine, chance, seconds = rig.engines[-1], random.Random(1), rig.sized(SOAK_SECONDS)
    with _shop(rig, engine) as (_, client, token):
        # The caches grow to their bounds, which is no leak, so they are filled beforehand.
        asked = 0
        while asked < rig.sized(QUOTES_TO_FILL):
            asked += wrk(_address(client), "new-quote", FLIGHTS, token=token)[0]
        nights = [f"Type{kind}:{_night(n)}" for kind in range(TYPES) for n in range(1, NIGHTS + 1)]
        for resource in (*map(generated.flight, range(FLIGHTS)), *nights):
            client.get(f"/v1/resources/{resource}").raise_for_status()
        started, memory = time.monotonic(), []
        for number in range(seconds * SOAK_RATE):
            time.sleep(max(0, started + number / SOAK_RATE - time.monotonic()))
            _visit(client, chance, number)
            if number % SOAK_RATE == 0:
                memory.append(_megabytes(rig.pids[_address(client)]))
    fifth = len(memory) // 5
    late, early = statistics.median(memory[-fifth:]), statistics.median(memory[fifth : 2 * fifth])
    yield Figure(f"memory late / early in {seconds} s, {engine}", [(late, early)], "MB", "at most", 1.05)
