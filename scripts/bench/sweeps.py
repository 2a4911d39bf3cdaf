"""Re-optimising every stored resource: its time, and what it does to bookings meanwhile."""

import asyncio
import json
import random
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count
from statistics import NormalDist, quantiles
from typing import Any
from urllib.parse import urlsplit

import generated
import numpy as np
import psycopg
from figures import Figure, paired, require
from rig import LOADED_AT, Rig, apart, peak_megabytes

from controller import Controller

BOOKINGS_A_SECOND = 200
WINDOW_SECONDS = 12

_PAGE = 1000
_REWRITTEN = ("sales", "limits", "overrides", "solution", "due_at", "solved_at")


def _connect(url: str) -> Any:
    if not url.startswith("sqlite"):
        return psycopg.connect(url)
    connection = sqlite3.connect(url.removeprefix("sqlite:///"))
    connection.execute("PRAGMA synchronous = FULL")
    return connection


def bare_sweep(url: str, with_journal: bool = False) -> tuple[float, float]:
    """The driver alone reads each row and writes its state back, a thousand rows to a commit."""
    mark = "?" if url.startswith("sqlite") else "%s"
    read = f"SELECT {', '.join(_REWRITTEN)}, id, definition FROM bookctl_resources WHERE id > {mark}"
    write = f"UPDATE bookctl_resources SET {', '.join(f'{c} = {mark}' for c in _REWRITTEN)} WHERE id = {mark}"
    append = f"INSERT INTO bookctl_events VALUES ({mark}, 0, 'limits', {mark}, NULL, {mark})"
    started, last, numbers = time.perf_counter(), "", count(10**9)
    with closing(_connect(url)) as connection:
        while rows := connection.execute(f"{read} ORDER BY id LIMIT {_PAGE}", [last]).fetchall():
            cursor = connection.cursor()
            cursor.executemany(write, [(*row[:4], row[4] + 1, row[5] + 1, row[6]) for row in rows])
            if with_journal:
                cursor.executemany(append, [(next(numbers), row[6], row[1] + row[3]) for row in rows])
            connection.commit()
            last = rows[-1][6]
    return time.perf_counter() - started, peak_megabytes()


def _expected_protection(number: int, flights: int) -> list[float]:
    """EMSR-b on the demand still to come, worked out apart from the product."""
    fare, mean, sd = (each[number] for each in generated.demand(flights))
    departs = generated.TODAY + timedelta(days=100 + number % 200, hours=9)
    days = [(departs - moment) / timedelta(days=1) for moment in (generated.TODAY, LOADED_AT)]
    shares = []
    for name in ["late"] * 4 + ["early"] * 6:
        points = [(p["days_before"], p["share_to_come"]) for p in generated.CURVES if p["curve"] == name]
        now, then = np.interp(days, *np.array(points).T)
        shares.append(now / then)
    mean, variance = mean * shares, sd**2 * shares
    return [
        NormalDist(mean[:j].sum(), variance[:j].sum() ** 0.5).inv_cdf(
            1 - fare[j] * mean[:j].sum() / (fare @ np.where(np.arange(10) < j, mean, 0))
        )
        for j in range(1, 10)
    ]


def sweep(url: str, flights: int) -> tuple[float, float]:
    """Sixty days after loading, so that every resource gets new limits."""
    with Controller(url, clock=lambda: generated.TODAY) as controller:
        started = time.perf_counter()
        outcomes = controller.run_due()
        measured = time.perf_counter() - started, peak_megabytes()
        require(list(outcomes.values()) == ["published"] * flights, "not every resource was published")
        for number in random.Random(4).sample(range(flights), min(flights, 10)):
            shown = [
                each["protection_exact"] for each in controller.show(generated.flight(number))["classes"]
            ]
            expected = np.maximum.accumulate(np.maximum(_expected_protection(number, flights), 0))
            require(
                np.abs(expected - np.array(shown[:-1])).max() < 0.006, f"flight {number} has wrong levels"
            )
    return measured


def on_copy(rig: Rig, engine: str, url: str, work: Callable[..., Any], *arguments: Any) -> Any:
    with rig.database(engine, url) as copy:
        return apart(work, copy, *arguments)


def _sweep_figures(rig: Rig, engine: str, target: float, *, with_journal: bool) -> Iterator[Figure]:
    flights = rig.sized(100_000)
    run = partial(on_copy, rig, engine, rig.stale(engine, flights))
    runs = paired(rig.pairs, partial(run, sweep, flights), partial(run, bare_sweep, with_journal))
    peer = "bare SQL with entries" if with_journal else "bare SQL"
    times = [(ours[0], bare[0]) for ours, bare in runs]
    yield Figure(f"sweep of {flights:,} / {peer}, {engine}", times, "s", "at most", target)
    memory = [(ours[1], 500.0) for ours, _ in runs]
    yield Figure(f"its memory / 500 MB, {engine}", memory, "MB", "at most", 1)


def sweep_time(rig: Rig) -> Iterator[Figure]:
    yield from _sweep_figures(rig, "SQLite", 2.5, with_journal=True)


def server_sweep_time(rig: Rig) -> Iterator[Figure]:
    if rig.postgresql:
        yield from _sweep_figures(rig, "PostgreSQL", 3, with_journal=False)


async def _latencies(address: str, flights: int, seconds: float) -> list[float]:
    """Requests leave on time whether or not earlier ones are answered, so a stall counts in full."""
    server, chance, prefix = urlsplit(address), random.Random(5), time.time_ns()
    idle: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []

    async def book(number: int) -> float:
        flight = generated.flight(chance.randrange(flights))
        body = json.dumps({"id": f"{prefix}-{number}", "resource": flight, "class": "Y"})
        head = f"POST /v1/bookings HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
        started = time.perf_counter()
        reader, writer = idle.pop(0) if idle else await asyncio.open_connection(server.hostname, server.port)
        writer.write(f"{head}\r\nHost: localhost\r\n\r\n{body}".encode())
        answer = (await reader.readuntil(b"\r\n\r\n")).lower()
        await reader.readexactly(int(answer.partition(b"content-length:")[2].split()[0]))
        require(answer.split()[1] == b"201", f"a booking was answered {answer.split()[1]!r}")
        idle.append((reader, writer))
        return time.perf_counter() - started

    began, sent = time.perf_counter(), []
    for number in range(max(2, round(seconds * BOOKINGS_A_SECOND))):
        sent.append(asyncio.create_task(book(number)))
        await asyncio.sleep(began + (number + 1) / BOOKINGS_A_SECOND - time.perf_counter())
    latencies = await asyncio.gather(*sent)
    for _, writer in idle:
        writer.close()
    return latencies


def _swept(url: str) -> int:
    yesterday = round((datetime.now(UTC) - timedelta(days=1)).timestamp() * 1e6)
    with closing(_connect(url)) as connection:
        return int(
            connection.execute(
                f"SELECT COUNT(*) FROM bookctl_resources WHERE solved_at > {yesterday}"
            ).fetchone()[0]
        )


def _p99(rig: Rig, engine: str, original: str, flights: int, *, sweeping: bool) -> tuple[float, float]:
    """With the seconds that a whole sweep would take. A daemon sweeps stale limits, and leaves fresh ones."""
    with rig.database(engine, original) as url, rig.daemon(url) as address:
        seconds = WINDOW_SECONDS * min(rig.scale, 1)
        asyncio.run(_latencies(address, flights, seconds / 6))
        before = _swept(url)
        latencies = asyncio.run(_latencies(address, flights, seconds))
        swept = _swept(url)
    require(
        before < swept < flights if sweeping else before == flights, f"{before}, then {swept}, were swept"
    )
    return quantiles(latencies, n=100)[-1] * 1e3, flights * seconds / max(swept - before, 1)


def latency(rig: Rig) -> Iterator[Figure]:
    flights = rig.sized(100_000)
    for engine in rig.engines:
        during = partial(_p99, rig, engine, rig.stale(engine, flights), flights, sweeping=True)
        quiet = partial(_p99, rig, engine, rig.swept(engine, flights), flights, sweeping=False)
        runs = paired(rig.pairs, during, quiet)
        yield Figure(
            f"p99 in a sweep / with none, {engine}", [(a[0], b[0]) for a, b in runs], "ms", "at most", 3
        )
        # Or a sweep could pass by hardly running.
        yield Figure(
            f"that sweep / the wait for an alert, {engine}",
            [(a[1], 360.0) for a, _ in runs],
            "s",
            "at most",
            1,
        )
