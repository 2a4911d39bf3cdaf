"""A load's time and memory at ten times the size, and bookings beside a load in parts."""

import json
import random
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import generated
from bookings import units_sold
from figures import Figure, require
from rig import Rig, apart, load, peak_megabytes, verify

from controller import Controller

Runs = dict[str, tuple[float, float]]
"""The seconds and the peak megabytes, of creating and of updating."""

CLIENTS = 4
CAPACITIES = {"creating": 200, "updating": 180}


def _load(url: str, inventory: Path, expected: dict[str, int], in_parts: bool = False) -> tuple[float, float]:
    """The seconds and the peak megabytes."""
    started = time.perf_counter()
    with Controller(url) as controller:
        result = dict(controller.load(inventory, curves=generated.CURVES, in_parts=in_parts))
        taken = time.perf_counter() - started
        require(expected.items() <= result.items(), f"the load gave {result}, not {expected}")
        last = controller.show(generated.flight(sum(expected.values()) - 1))
    limits = [each["limit"] or 0 for each in last["classes"]]
    require(last["capacity"] == limits[0] > limits[-1], f"the last flight has the limits {limits}")
    return taken, peak_megabytes()


def _create_and_update(rig: Rig, flights: int, *, verifying: bool = False) -> Runs:
    with rig.database("SQLite") as url:
        runs = {
            work: apart(_load, url, rig.inventory(flights, capacity), {outcome: flights})
            for (work, capacity), outcome in zip(CAPACITIES.items(), ("created", "updated"), strict=True)
        }
        if verifying:
            apart(verify, url)
    return runs


def _book(address: str, flights: Sequence[str], client: int, done: threading.Event) -> list[float]:
    """Book until `done`, with a short pause after each answer, and return the seconds that each one took."""
    chance, waits = random.Random(client), list[float]()
    with closing(HTTPConnection(urlsplit(address).netloc)) as connection:
        while not waits or not done.wait(0.02):
            body = json.dumps(
                {"id": f"{client}-{len(waits)}", "resource": chance.choice(flights), "class": "Y"}
            )
            started = time.perf_counter()
            connection.request("POST", "/v1/bookings", body, {"Content-Type": "application/json"})
            answer = connection.getresponse()
            content = answer.read()
            waits.append(time.perf_counter() - started)
            require(answer.status == 201, f"a booking was answered {answer.status}: {content!r}")
    return waits


def _longest_wait(rig: Rig, engine: str, flights: int) -> float:
    """Every fiftieth flight of the file is already on sale, and so are as many that it does not name."""
    inside = [row for row in generated.inventory(flights, 190) if row["resource"].endswith(("00", "50"))]
    outside = [row | {"resource": f"other-{row['resource']}"} for row in inside]
    on_sale = generated.written(rig.folder / "on-sale.csv", iter(inside + outside))
    ids = sorted({row["resource"] for row in inside + outside})
    expected = {"updated": len(ids) // 2, "created": flights - len(ids) // 2}
    with rig.database(engine) as url:
        apart(load, url, on_sale)
        with rig.daemon(url) as address, ThreadPoolExecutor(CLIENTS) as clients:
            done = threading.Event()
            booking = [clients.submit(_book, address, ids, client, done) for client in range(CLIENTS)]
            try:
                taken, _ = apart(_load, url, rig.inventory(flights), expected, True)
            finally:
                done.set()
            waits = [wait for each in booking for wait in each.result()]
        require(units_sold(url) == len(waits), f"{len(waits)} were booked, and {units_sold(url)} are sold")
    print(f"       {len(waits):,} bookings, none failed, in a load of {taken:.0f} s", flush=True)
    return max(waits)


def loads(rig: Rig) -> Iterator[Figure]:
    """A large load is long enough to even out the noise, so one is run for every three small ones."""
    few, smalls, larges = rig.sized(10_000), list[Runs](), list[Runs]()
    for turn in range(rig.pairs):
        smalls.append(_create_and_update(rig, few, verifying=not turn))
        larges.append(larges[-1] if turn % 3 else _create_and_update(rig, 10 * few))
    for work in CAPACITIES:
        times = [(large[work][0], small[work][0]) for large, small in zip(larges, smalls, strict=True)]
        yield Figure(f"load, {work}: time at ten times the size", times, "s", "at most", 12)
        memory = [(large[work][1], 400.0) for large in larges]
        yield Figure(f"load, {work}: memory / 400 MB", memory, "MB", "at most", 1)
    for engine in rig.engines:
        wait = _longest_wait(rig, engine, 10 * few)
        yield Figure(f"load in parts: longest wait / 1 s, {engine}", [(wait, 1.0)], "s", "at most", 1)
