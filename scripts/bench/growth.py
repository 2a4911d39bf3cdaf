"""Time and memory at ten times the work."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import generated
from figures import Figure, paired, require
from replays import Replay
from rig import Rig, apart, peak_megabytes
from sweeps import on_copy, sweep

from controller import Controller

Measured = Callable[[], tuple[float, float]]


def _load(url: str, inventory: Path, flights: int) -> tuple[float, float]:
    started = time.perf_counter()
    with Controller(url) as controller:
        created = controller.load(inventory, curves=generated.CURVES)["created"]
    require(created == flights, f"{created} of {flights} resources were created")
    return time.perf_counter() - started, peak_megabytes()


def _load_afresh(rig: Rig, flights: int) -> tuple[float, float]:
    with rig.database("SQLite") as url:
        return apart(_load, url, rig.inventory(flights), flights)


def _figures(rig: Rig, name: str, large: Measured, small: Measured) -> Iterator[Figure]:
    runs = paired(rig.pairs, large, small)
    for at, (what, unit) in enumerate((("time", "s"), ("memory", "MB"))):
        yield Figure(
            f"{name}: {what} at ten times the size", [(a[at], b[at]) for a, b in runs], unit, "at most", 10
        )


def growth(rig: Rig) -> Iterator[Figure]:
    few = rig.sized(10_000)
    yield from _figures(rig, "load", partial(_load_afresh, rig, 10 * few), partial(_load_afresh, rig, few))
    large, small = (
        partial(on_copy, rig, "SQLite", rig.stale("SQLite", flights), sweep, flights)
        for flights in (10 * few, few)
    )
    yield from _figures(rig, "sweep", large, small)
    yield from _figures(rig, "replay", Replay(rig, 100 * few).run, Replay(rig, 10 * few).run)
