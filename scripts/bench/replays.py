"""Replaying a long log, beside only reading it."""

import csv
import json
import os
import re
import resource
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import generated
from figures import Figure, paired, require, seconds
from rig import Rig

EVENTS_A_FLIGHT = 300


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    processor_seconds: float


def _kilobytes(path: Path, names: str) -> int:
    return sum(map(int, re.findall(rf"(?:{names}):\s*(\d+)", path.read_text())))


def _megabytes(pid: int) -> float:
    """A process's peak so far, with the memory that its forked copies do not share with it. It is 0 without /proc."""
    try:
        copies = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        private = sum(_kilobytes(Path(f"/proc/{each}/smaps_rollup"), "Private_Dirty") for each in copies)
        return (_kilobytes(Path(f"/proc/{pid}/status"), "VmHWM") + private) / 1024
    except OSError:
        return 0


def _processor_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _command(*arguments: object) -> tuple[Any, Usage]:
    """Run `bookctl` as a process of its own, as installed with its modules compiled, so that its imports count."""
    command = [sys.executable, "-m", "controller", *map(str, arguments), "--json"]
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    started, used, memory, output = time.perf_counter(), _processor_seconds(), 0.0, None
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=variables) as process:
        while output is None:
            memory = max(memory, _megabytes(process.pid))
            with suppress(subprocess.TimeoutExpired):
                output = process.communicate(timeout=0.2)[0]
    took = time.perf_counter() - started
    require(process.returncode == 0, f"{arguments[0]} failed")
    # Outside Linux, the largest child so far stands in for this one.
    memory = memory or resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    return json.loads(output), Usage(took, memory, _processor_seconds() - used)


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
        self._expected = _modelled(self.log, _command("optimize", *self._tables)[0]["resources"])

    def measure(self) -> Usage:
        result, usage = _command("replay", self.log, "--reoptimize", "off", "--inventory", *self._tables)
        found = result["accepted"], result["revenue"]
        require(found == self._expected, f"the replay gave {found}, and the model {self._expected}")
        return usage

    def run(self) -> tuple[float, float]:
        """The whole command: seconds and megabytes."""
        return self.measure()[:2]

    def read(self) -> Usage:
        with self.log.open(newline="") as file:
            took = seconds(partial(deque, csv.reader(file), 0))
        return Usage(took, 0, took)


def replay(rig: Rig) -> Iterator[Figure]:
    events = rig.sized(1_000_000)
    work = Replay(rig, events)
    runs = paired(rig.pairs, work.measure, work.read)
    elapsed = [(ours.seconds, peer.seconds) for ours, peer in runs]
    yield Figure(f"replay of {events:,} / csv.reader", elapsed, "s", "at most", 12)
    yield Figure(
        "its processor time / the same", [(ours.processor_seconds, peer.seconds) for ours, peer in runs], "s"
    )
    yield Figure("its memory / 500 MB", [(ours.megabytes, 500) for ours, _ in runs], "MB", "at most", 1)
