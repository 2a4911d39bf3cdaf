"""The write path for more commands than fit in memory: one transaction, decided and saved a part at a time.

The locks are taken in the usual order. Every part's resources are locked before the first is decided, and the
journal's entries wait in a temporary file until the last is saved.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing, suppress
from typing import Any, TypeVar

from sqlalchemy import Connection

from controller.inventory.commands import Command
from controller.inventory.ledger import Ledger
from controller.inventory.model.units import Instant
from controller.inventory.reoptimization_schedule import Schedule
from controller.store import write_path
from controller.store.db import bulk, rows, sqlite
from controller.store.db import tables as t
from controller.store.db.database import Database, Overtaken
from controller.store.ledger_loading import load_ledger
from controller.store.queries import inventory
from controller.store.queries.leases import Lease
from controller.store.spill import Spill

T = TypeVar("T")


class PartWriter:
    """A transaction that holds its locks. `now` is the time of all that it decides."""

    def __init__(self, connection: Connection, now: Instant, schedule: Schedule, author: str | None) -> None:
        self.connection, self.now = connection, now
        self._schedule, self._author = schedule, author
        self._journal = Spill(tuple[str, list[rows.Values]])
        self._entries = 0

    def close(self) -> None:
        self._journal.close()

    def write(self, commands: Sequence[Command]) -> tuple[list[Any], Ledger]:
        """Decide and save one part, and return its answers and its ledger. An invalid command is raised."""
        ledger = self._locked_ledger(commands)
        ledger.schedule = self._schedule
        answers, entries = write_path.decide_and_save(
            self.connection, ledger, commands, self.now, self._author, all_or_nothing=True
        )
        for chunk in bulk.chunks(entries):
            for table, values in write_path.journal_rows(self._entries + 1, chunk):
                self._journal.append((str(table.name), values))
            self._entries += len(chunk)
        return answers, ledger

    def _locked_ledger(self, commands: Sequence[Command]) -> Ledger:
        # Loading writes nothing, so it alone is repeated when it finds more to lock, and not the earlier parts.
        # Should a late lock deadlock, the server ends one of the two transactions, which then starts again.
        chains: dict[str, tuple[str, ...]] = {}
        while True:
            with suppress(Overtaken):
                return load_ledger(self.connection, commands, self.now, lock=True, known_chains=chains)

    def append_journal(self) -> None:
        length = write_path.take_numbers(self.connection, self._entries)
        for table, values in self._journal:
            for row in values:
                row["seq"] += length
            bulk.insert(self.connection, t.metadata.tables[table], values)


def write_parts(
    database: Database,
    resource_ids: Collection[str],
    work: Callable[[PartWriter], T],
    clock: Callable[[], Instant],
    schedule: Schedule,
    *,
    lease: Lease | None = None,
    author: str | None = None,
) -> T:
    """Lock the catalogue and these resources, let `work` write its parts, and commit all of them or none.

    `work` is run again if the transaction conflicts with another. `write_path.write` describes the rest.
    """

    def transaction(connection: Connection) -> T:
        sqlite.plan_checkpoint(connection, bulk.CHUNK)
        if lease:
            lease.check(connection)
        inventory.take_lock(connection, "catalogue")
        bulk.select(connection, t.resources, ("departed",), resource_ids, lock=True)
        with closing(PartWriter(connection, clock(), schedule, author)) as writer:
            result = work(writer)
            writer.append_journal()
        return result

    return database.transact(transaction, idle_seconds=write_path.LOAD_IDLE_SECONDS)
