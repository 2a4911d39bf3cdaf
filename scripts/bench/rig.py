"""Scratch databases, daemons and measured processes."""

import json
import multiprocessing
import os
import re
import resource
import secrets
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

import generated
import psycopg
from figures import require
from sqlalchemy import make_url

from controller import Controller
from controller.garbage_collection import allow_collector_pauses

# These processes stand in for the daemon and the command line, which pause the garbage collector during bulk work.
allow_collector_pauses()

T = TypeVar("T")

BOOKCTL = str(Path(sys.executable).with_name("bookctl"))
LOADED_AT = generated.TODAY - timedelta(days=60)


def peak_megabytes() -> float:
    # Linux hands a child its parent's ru_maxrss, so ask it for the process's own.
    if (status := Path("/proc/self/status")).exists():
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def apart(work: Callable[..., T], *arguments: Any) -> T:
    """In a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def load(url: str, inventory: Path, now: datetime | None = None) -> None:
    with Controller(url, clock=(lambda: now) if now else None) as controller:
        controller.load(inventory, curves=generated.CURVES)


def _run_due(url: str) -> None:
    with Controller(url) as controller:
        controller.run_due()


def verify(url: str) -> None:
    with Controller(url) as controller:
        found = controller.verify()
    require(found["ok"], f"verify found {found['differences'][:3]}")


@dataclass(frozen=True)
class Rig:
    folder: Path
    pairs: int
    scale: float
    postgresql: str | None
    cleanup: ExitStack = field(default_factory=ExitStack)
    pids: dict[str, int] = field(default_factory=dict)
    """The process of each server, by its address."""
    _kept: dict[tuple[str, str, int], str] = field(default_factory=dict)

    def sized(self, count: int) -> int:
        return max(10, round(count * self.scale))

    @property
    def engines(self) -> list[str]:
        return ["SQLite", "PostgreSQL"] if self.postgresql else ["SQLite"]

    def inventory(self, count: int, capacity: int = 200) -> Path:
        path = self.folder / f"inventory-{count}-{capacity}.csv"
        return generated.written(path, generated.inventory(count, capacity))

    def log(self, events: int, flights: int) -> Path:
        return generated.written(self.folder / f"log-{events}.csv", generated.log(events, flights))

    @contextmanager
    def database(self, engine: str, copy_of: str | None = None) -> Iterator[str]:
        name = f"bookctl_bench_{secrets.token_hex(4)}"
        original = make_url(copy_of).database if copy_of else None
        if engine == "SQLite":
            if original:
                shutil.copy(original, self.folder / name)
                os.sync()
            try:
                yield f"sqlite:///{self.folder / name}"
            finally:
                for path in self.folder.glob(f"{name}*"):
                    path.unlink()
            return
        assert self.postgresql
        with psycopg.connect(self.postgresql, autocommit=True) as admin:
            for setting in ("fsync", "synchronous_commit"):
                require(admin.execute(f"SHOW {setting}").fetchone() != ("off",), f"{setting} is off")
            admin.execute(f"CREATE DATABASE {name}" + (f" TEMPLATE {original}" if original else ""))
            try:
                yield make_url(self.postgresql).set(database=name).render_as_string(hide_password=False)
            finally:
                admin.execute(f"DROP DATABASE {name} WITH (FORCE)")

    @contextmanager
    def loaded(self, engine: str, count: int, capacity: int = 200) -> Iterator[str]:
        with self.database(engine) as url:
            apart(load, url, self.inventory(count, capacity))
            yield url

    def stale(self, engine: str, count: int) -> str:
        """A database to copy, whose every limit is out of date. It is made once."""
        if (key := ("stale", engine, count)) not in self._kept:
            self._kept[key] = self.cleanup.enter_context(self.database(engine))
            apart(load, self._kept[key], self.inventory(count), LOADED_AT)
        return self._kept[key]

    def swept(self, engine: str, count: int) -> str:
        """The same with nothing due, for the next hour."""
        if (key := ("swept", engine, count)) not in self._kept:
            self._kept[key] = self.cleanup.enter_context(self.database(engine, self.stale(engine, count)))
            apart(_run_due, self._kept[key])
        return self._kept[key]

    @contextmanager
    def server(self, *command: str, **variables: str) -> Iterator[str]:
        """A process that announces its address on its first line."""
        with (
            (self.folder / "servers.log").open("a") as errors,
            subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=errors, env=os.environ | variables
            ) as process,
        ):
            try:
                assert process.stdout
                address = json.loads(process.stdout.readline())["url"]
                self.pids[address] = process.pid
                yield address
            finally:
                process.terminate()

    @contextmanager
    def daemon(self, url: str) -> Iterator[str]:
        """With the default settings, and so with all its jobs running."""
        with self.server(BOOKCTL, "serve", "--port", "0", "--json", BOOKCTL_DATABASE_URL=url) as address:
            yield address
