"""Replaying a long log, beside only reading it."""

import csv
import json
import runpy
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import generated
from figures import Figure, paired, require, seconds
from rig import Rig, apart, peak_megabytes

EVENTS_A_FLIGHT = 300


def _command(*arguments: object) -> tuple[Any, float, float]:
    sys.argv = ["bookctl", *map(str, arguments), "--json"]
    started = time.perf_counter()
    with redirect_stdout(StringIO()) as output, suppress(SystemExit):
        runpy.run_module("controller", run_name="__main__")
    return json.loads(output.getvalue()), time.perf_counter() - started, peak_megabytes()


def _modelled(log: Path, opening: list[Any]) -> tuple[int, int]:
    """Acceptances and revenue under the opening limits, by standard nesting, apart from the product."""
    classes = {each["id"]: each["classes"] for each in opening}
    sold = {key: [0] * len(generated.CLASSES) for key in classes}
    held, accepted = {}, 0
    with log.open(newline="") as file:
        for row in csv.DictReader(file):
            if row["event"] == "book":
                key, rank, units = (
                    row["resource"],
                    generated.CLASSES.index(row["class"]),
                    int(row["quantity"]),
                )
                if all(sum(sold[key][j:]) + units <= classes[key][j]["limit"] for j in range(rank + 1)):
                    sold[key][rank] += units
                    held[row["booking"]] = key, rank, units
                    accepted += 1
            elif row["booking"] in held:
                key, rank, units = held.pop(row["booking"])
                sold[key][rank] -= units
    return accepted, sum(units * classes[key][rank]["fare"] for key, rank, units in held.values())


class Replay:
    def __init__(self, rig: Rig, events: int) -> None:
        flights = max(1, events // EVENTS_A_FLIGHT)
        self.log, inventory = rig.log(events, flights), rig.inventory(flights)
        self._tables = (
            inventory,
            "--curves",
            generated.written(rig.folder / "curves.csv", iter(generated.CURVES)),
        )
        self._expected = _modelled(self.log, apart(_command, "optimize", *self._tables)[0]["resources"])

    def run(self) -> tuple[float, float]:
        """The whole command: seconds and megabytes."""
        result, took, memory = apart(
            _command, "replay", self.log, "--reoptimize", "off", "--inventory", *self._tables
        )
        found = result["accepted"], result["revenue"]
        require(found == self._expected, f"the replay gave {found}, and the model {self._expected}")
        return took, memory

    def read(self) -> tuple[float, float]:
        with self.log.open(newline="") as file:
            return seconds(partial(deque, csv.reader(file), 0)), 0


def replay(rig: Rig) -> Iterator[Figure]:
    events = rig.sized(1_000_000)
    work = Replay(rig, events)
    runs = paired(rig.pairs, work.run, work.read)
    yield Figure(f"replay of {events:,} / csv.reader", [(a[0], b[0]) for a, b in runs], "s", "at most", 15)
    yield Figure("its memory / 500 MB", [(ours[1], 500) for ours, _ in runs], "MB", "at most", 1)
