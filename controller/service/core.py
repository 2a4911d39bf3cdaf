"""The one wiring point: a database, settings and a clock."""

import time
from collections.abc import Callable, Sequence
from typing import TypeAlias

from controller.inventory.commands import Command
from controller.inventory.units import Instant
from controller.settings import Settings
from controller.store import schema
from controller.store.database import Database
from controller.store.writing import Written, write

Progress: TypeAlias = Callable[[int, int], None]
"""Told how much is done, and of how much."""


def no_progress(done: int, total: int) -> None:
    """For callers that show none."""


def system_clock() -> Instant:
    return time.time_ns() // 1000


class Service:
    def __init__(self, settings: Settings, clock: Callable[[], Instant] = system_clock) -> None:
        self.settings = settings
        self.clock = clock
        self.zone = settings.zone
        self.schedule = settings.reoptimize.schedule()
        self.database = Database(settings.database_url)
        try:
            self.database_is_new = schema.prepare(self.database)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.database.close()

    def write(self, commands: Sequence[Command], *, all_or_nothing: bool = False) -> Written:
        return write(self.database, commands, self.clock, self.schedule, all_or_nothing=all_or_nothing)
