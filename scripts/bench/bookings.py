"""Rates of booking over HTTP, by wrk."""

import random
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path

import generated
import psycopg
from figures import Figure, paired, require
from rig import Rig, verify
from sqlalchemy import text

from controller import Controller
from controller.garbage_collection import collector_paused
from controller.inventory.model.booking import Book
from controller.service.core import Service
from controller.settings import Settings
from controller.store.db.database import Database

FLIGHTS = 2000
SEATS = 1_000_000
"""So many that every request is accepted, and one flight can take them all."""
SECONDS = 4

_HERE = Path(__file__).parent
_seeds = count(1)

_PGBENCH_TABLES = """
CREATE TABLE flights AS SELECT n AS id, 0 AS sold FROM generate_series(1, 2000) n;
ALTER TABLE flights ADD PRIMARY KEY (id);
CREATE TABLE bookings (id bigserial PRIMARY KEY, flight int, class int);
CREATE TABLE events (seq bigserial PRIMARY KEY, flight int, class int);
ANALYZE
"""
_PGBENCH_SCRIPT = r"""
\set flight random(1, 2000)
BEGIN;
SELECT sold FROM flights WHERE id = :flight FOR UPDATE;
UPDATE flights SET sold = sold + 1 WHERE id = :flight;
INSERT INTO bookings (flight, class) VALUES (:flight, 1);
INSERT INTO events (flight, class) VALUES (:flight, 1);
COMMIT;
"""


def wrk(
    address: str, kind: str, flights: int, connections: int = 64, token: str = "", seconds: int = SECONDS
) -> tuple[int, float]:
    """The requests answered, and their rate."""
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", f"-s{_HERE / 'requests.lua'}"]
    options += [f"-HAuthorization: Bearer {token}"] if token else []
    command = ["wrk", *options, address, "--", kind, str(flights), str(next(_seeds))]
    answered, microseconds, errors = map(int, subprocess.check_output(command).splitlines()[-1].split())
    require(answered and not errors, f"{errors} of {answered} requests failed")
    return answered, answered / microseconds * 1e6


def units_sold(url: str) -> int:
    with closing(Database(url)) as database, database.snapshot() as connection:
        return int(connection.scalar(text("SELECT SUM(sold) FROM bookctl_resources")))


def booking_rate(address: str, url: str, flights: int, *, batches: bool = False) -> float:
    size, connections = (500, 4) if batches else (1, 64)
    before = units_sold(url)
    answered, rate = wrk(address, "batch" if batches else "book", flights, connections)
    # wrk leaves without the answers to its last requests, and so did the run before.
    stored = units_sold(url) - before
    require(
        0 <= stored - answered * size <= 2 * connections * size,
        f"{answered * size} answered, {stored} stored",
    )
    return rate * size


def singles(rig: Rig) -> Iterator[Figure]:
    for engine in rig.engines:
        with rig.loaded(engine, FLIGHTS, SEATS) as url:
            with (
                rig.daemon(url) as address,
                rig.server(sys.executable, str(_HERE / "empty_server.py")) as empty,
            ):
                spread, one = (partial(booking_rate, address, url, flights) for flights in (FLIGHTS, 1))
                spread()
                rates = paired(rig.pairs, spread, lambda: wrk(empty, "book", FLIGHTS)[1])
                yield Figure(f"bookings / empty endpoint, {engine}", rates, "a second", "at least", 0.55)
                rates = paired(rig.pairs, one, spread)
                yield Figure(f"on one resource / spread, {engine}", rates, "a second", "at least", 1)
            verify(url)


def batches(rig: Rig) -> Iterator[Figure]:
    if not rig.postgresql:
        return
    script = rig.folder / "booking.sql"
    script.write_text(_PGBENCH_SCRIPT)
    with rig.loaded("PostgreSQL", FLIGHTS, SEATS) as url, rig.database("PostgreSQL") as bare:
        with psycopg.connect(bare) as connection:
            connection.execute(_PGBENCH_TABLES)

        def pgbench(clients: int) -> float:
            command = ["pgbench", "-n", "-Mprepared", f"-c{clients}", f"-T{SECONDS}", f"-f{script}", bare]
            return float(re.findall(r"tps = ([\d.]+)", subprocess.check_output(command, text=True))[0])

        best = max((1, 4, 16, 64), key=pgbench)
        with rig.daemon(url) as address:
            ours = partial(booking_rate, address, url, FLIGHTS, batches=True)
            ours()
            rates = paired(rig.pairs, ours, partial(pgbench, best))
        yield Figure(f"batches / pgbench with {best} clients", rates, "bookings a second", "at least", 2)
        verify(url)


def _fill(url: str, events: int) -> None:
    """Through the write path, so that the tables and their indexes are as years of sales would leave them."""
    chance = random.Random(3)
    with closing(Service(Settings(database_url=url))) as service, collector_paused():
        for start in range(0, events, 20_000):
            service.write(
                [
                    Book(
                        f"{chance.getrandbits(24):06x}-0-{number:x}",
                        (generated.flight(chance.randrange(FLIGHTS)),),
                        chance.choice(generated.CLASSES),
                    )
                    for number in range(start, min(start + 20_000, events))
                ]
            )


def long_journal(rig: Rig) -> Iterator[Figure]:
    events = rig.sized(5_000_000)
    for engine in rig.engines:
        with rig.loaded(engine, FLIGHTS, SEATS) as empty, rig.database(engine, empty) as full:
            _fill(full, events)
            runs = paired(rig.pairs, partial(_rates, rig, full), partial(_rates_afresh, rig, engine, empty))
        for at, work in enumerate(("reading", "booking")):
            rates = [(long[at], short[at]) for long, short in runs]
            yield Figure(
                f"{work} at {events:,} events / none, {engine}", rates, "a second", "at least", 1 / 1.2
            )


def _rates(rig: Rig, url: str) -> tuple[float, float]:
    with Controller(url) as controller:
        # Against the old forecasts, all those sales would raise an alert on every flight, on one side only.
        now = datetime.now(UTC)
        controller.load([row | {"as_of": now} for row in generated.inventory(FLIGHTS, SEATS)])
    with closing(Database(url)) as database, database.snapshot() as connection:
        # A daemon that has been running has the index of ids in memory.
        connection.execute(text("SELECT COUNT(id) FROM (SELECT id FROM bookctl_bookings ORDER BY id) AS ids"))
    with rig.daemon(url) as address:
        wrk(address, "book", FLIGHTS)
        rates = wrk(address, "read", FLIGHTS, 4)[1], booking_rate(address, url, FLIGHTS)
    with Controller(url) as controller:
        flight = generated.flight(7)
        asked = sum(entry["event"] == "book" for entry in controller.history(flight))
        require(controller.show(flight)["sold"] == asked, f"{flight} does not hold its {asked} bookings")
    return rates


def _rates_afresh(rig: Rig, engine: str, empty: str) -> tuple[float, float]:
    with rig.database(engine, empty) as url:
        return _rates(rig, url)
