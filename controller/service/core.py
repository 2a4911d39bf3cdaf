"""The service object, which holds what every operation needs: the database, the settings and the clock."""

import getpass
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from typing import Any, TypeAlias, TypeVar, cast

from sqlalchemy import Connection

from controller.inventory.answered import Answered
from controller.inventory.commands import Command
from controller.inventory.decide import AnswerT
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant
from controller.settings import Settings
from controller.store.db import schema
from controller.store.db.database import Database
from controller.store.part_writing import PartWriter, write_parts
from controller.store.queries.leases import Lease
from controller.store.steady_clock import SteadyClock, latest_time
from controller.store.steady_clock import system_clock as system_clock
from controller.store.write_path import Written, write

T = TypeVar("T")

Progress: TypeAlias = Callable[[int, int], None]
"""A callback that receives the number of items done and the total number."""


def no_progress(done: int, total: int) -> None:
    """Ignore progress. This is the default for callers that do not display it."""


def login_name() -> str:
    """Return the author to record for a local command or script that names none."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container may run as a user who has no name.
        return "unknown"


class Service:
    def __init__(self, settings: Settings, clock: Callable[[], Instant] = system_clock) -> None:
        """The machine's clock is kept from running backwards. Any other `clock` is believed as it is."""
        self.settings = settings
        self.clock = clock
        self.zone = settings.zone
        self.schedule = settings.reoptimize.schedule()
        self._lease: Lease | None = None
        self.author: str | None = None
        self._foreign: dict[tuple[str, str], Database] = {}
        self._opening = threading.Lock()
        self.database = Database(settings.database_url)
        try:
            self.database_is_new = schema.prepare(self.database)
            if clock is system_clock:
                with self.database.snapshot() as connection:
                    self.clock = SteadyClock(latest_time(connection))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        for database in (*self._foreign.values(), self.database):
            database.close()

    def fenced(self, lease: Lease) -> "Service":
        """Return a copy of this service whose writes fail once the lease has passed to another daemon."""
        fenced = copy(self)
        fenced._lease = lease
        return fenced

    def acting_for(self, author: str | None) -> "Service":
        """Return a copy of this service that records `author` with each change to inventory."""
        acting = copy(self)
        acting.author = author
        return acting

    def foreign(self, setting: str, url: str) -> Database:
        """Return the user's database that a setting names. It is opened once, and closed with this service.

        If it is also the controller's SQLite file, the existing connections are returned, because that file
        must have only one writing connection.
        """
        with self._opening:
            if (setting, url) not in self._foreign:
                self._foreign[setting, url] = Database(url, setting)
        database = self._foreign[setting, url]
        is_our_file = database.url == self.database.url and database.url.get_backend_name() == "sqlite"
        return self.database if is_our_file else database

    def transact(self, work: Callable[[Connection], T]) -> T:
        """Commit work on tables that are not in the journal. Under a lease that was lost, it raises LeaseLost."""

        def fenced(connection: Connection) -> T:
            if self._lease:
                self._lease.check(connection)
            return work(connection)

        return self.database.transact(fenced)

    def answer(self, command: Answered[AnswerT]) -> AnswerT:
        """Decide and commit one command, and return its answer. Raises InvalidInput if it makes no sense."""
        answer: AnswerT = self.write([cast(Command, command)], all_or_nothing=True).answers[0]
        return answer

    def write(
        self,
        commands: Sequence[Command],
        *,
        all_or_nothing: bool = False,
        earlier: Mapping[str, Resource] = {},
        also: Callable[[Connection, list[Any]], None] | None = None,
    ) -> Written:
        """Decide and commit commands in one transaction. `write_path.write` describes the arguments."""
        return write(
            self.database,
            commands,
            self.clock,
            self.schedule,
            all_or_nothing=all_or_nothing,
            lease=self._lease,
            author=self.author,
            earlier=earlier,
            also=also,
        )

    def write_parts(self, resource_ids: Collection[str], work: Callable[[PartWriter], T]) -> T:
        """Commit in one transaction the parts that `work` writes. See `part_writing.write_parts`."""
        return write_parts(
            self.database,
            resource_ids,
            work,
            self.clock,
            self.schedule,
            lease=self._lease,
            author=self.author,
        )
