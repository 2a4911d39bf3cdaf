"""The one write path: lock, decide, write the journal and the state, commit, and only then answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Table

from controller.errors import InvalidInput
from controller.inventory import events as e
from controller.inventory.commands import CatalogueCommand, Command, ExpireHolds
from controller.inventory.decide import execute
from controller.inventory.ledger import Ledger
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant
from controller.inventory.reoptimization_schedule import Schedule
from controller.store.db import bulk, encodings, rows, sqlite
from controller.store.db import tables as t
from controller.store.db.database import Database
from controller.store.ledger_loading import load_ledger
from controller.store.ledger_saving import LedgerSaver
from controller.store.queries import inventory
from controller.store.queries.leases import Lease

LOAD_IDLE_SECONDS = 60
_SOLVES_PER_REQUEST = 16
"""In sizing SQLite's checkpoints, this many of a sweep's results count as one booking request."""
_ADD_TO_JOURNAL = f"UPDATE {t.locks.name} SET counter = counter + %s WHERE name = 'journal' RETURNING counter"


@dataclass(frozen=True)
class Written:
    answers: list[Any]
    """The answer to each command, or the InvalidInput that it raised."""
    ledger: Ledger
    now: Instant
    entries: range
    """The numbers of the journal entries that were written."""


def write(
    database: Database,
    commands: Sequence[Command],
    clock: Callable[[], Instant],
    schedule: Schedule,
    *,
    all_or_nothing: bool = False,
    lease: Lease | None = None,
    author: str | None = None,
    earlier: Mapping[str, Resource] = {},
    also: Callable[[Connection, list[Any]], None] | None = None,
) -> Written:
    """Decide the commands in order, and commit their effects in one transaction.

    An invalid command gets its InvalidInput as its answer, and the others go ahead. With `all_or_nothing` the
    error is raised and nothing is written. If `lease` has passed to another daemon, LeaseLost is raised and
    nothing is written. `author` is recorded with any change to inventory.

    `earlier` holds resources that the caller has already read, whose unchanged documents need not be read
    again. `also` is called with the answers before the commit, to add its own writes to the transaction.
    """
    refused = _unstorable(commands, database.encoding)
    if refused and all_or_nothing:
        raise next(iter(refused.values()))
    storable = [each for n, each in enumerate(commands) if n not in refused] if refused else commands

    def work(connection: Connection) -> Written:
        sqlite.plan_checkpoint(connection, len(commands) // _SOLVES_PER_REQUEST if earlier else len(commands))
        if lease:
            lease.check(connection)
        ledger = load_ledger(
            connection, storable, clock(), lock=True, earlier=earlier, known_chains=database.chains
        )
        ledger.schedule = schedule
        # The clock is read after the locks are taken, so that a request that waited for them cannot book a
        # resource that departed meanwhile.
        now = clock()
        answers, entries = decide_and_save(connection, ledger, commands, now, author, all_or_nothing, refused)
        if also:
            also(connection, answers)
        if not entries and not ledger.resources:
            # A repeated request may have read a commit that has not reached the synchronous standby. PostgreSQL
            # makes our commit wait for the standby too, but only if it has locked a row.
            inventory.take_lock(connection, "journal")
        # The journal comes last, because its lock makes every other writer wait until the commit.
        return Written(answers, ledger, now, append(connection, entries))

    # Deciding a large load leaves the connection idle for a while, and the server must not take that for a
    # stalled daemon.
    may_be_slow = any(issubclass(kind, CatalogueCommand) for kind in set(map(type, commands)))
    return database.transact(work, idle_seconds=LOAD_IDLE_SECONDS if may_be_slow else None)


def decide_and_save(
    connection: Connection,
    ledger: Ledger,
    commands: Sequence[Command],
    now: Instant,
    author: str | None,
    all_or_nothing: bool,
    refused: Mapping[int, InvalidInput] = {},
) -> tuple[list[Any], list[e.JournalEvent]]:
    """Decide commands on a freshly locked ledger and save it. Return the answers, and the entries for the journal."""
    saver = LedgerSaver(ledger)
    answers: list[Any] = []
    happened: list[e.Event] = []
    for resource in ledger.resources.values():
        if resource.sales.holds:
            happened += execute(ledger, ExpireHolds(resource.id), now)[1]
    for position, command in enumerate(commands):
        answer: object
        try:
            if position in refused:
                raise refused[position]
            answer, events = execute(ledger, command, now)
        except InvalidInput as error:
            if all_or_nothing:
                raise
            answer, events = error, []
        answers.append(answer)
        happened += events
    saver.save(connection, happened)
    entries = [event for event in happened if not isinstance(event, e.Solved)]
    return answers, entries if author is None else [e.signed(event, author) for event in entries]


def require_storable(commands: Sequence[Command], encoding: str) -> None:
    """Raise the error of the first command whose text the server cannot hold."""
    if faults := _unstorable(commands, encoding):
        raise next(iter(faults.values()))


def _unstorable(commands: Sequence[Command], encoding: str) -> dict[int, InvalidInput]:
    """Return, by position, the errors of commands whose text would fail the whole transaction on the server."""
    if encoding == "UTF8":
        return {}
    faults = (encodings.fault_in(command, encoding) for command in commands)
    return {position: fault for position, fault in enumerate(faults) if fault}


def take_numbers(connection: Connection, count: int) -> int:
    """Reserve the next `count` entry numbers, and return the journal's length before them."""
    if connection.dialect.name == "postgresql":  # One round trip, while every other writer waits.
        length: int = connection.exec_driver_sql(_ADD_TO_JOURNAL, (count,)).scalar_one() - count
        return length
    length = inventory.take_lock(connection, "journal")
    bulk.update(connection, t.locks, [{"counter": length + count, "name": "journal"}])
    return length


def append(connection: Connection, happened: Sequence[e.JournalEvent]) -> range:
    """Add events to the journal, and return their entry numbers.

    The numbers come from a row that stays locked until the commit, so entries become visible in order, and a
    reader never sees a gap that is filled later.
    """
    if not happened:
        return range(0)
    length = take_numbers(connection, len(happened))
    for chunk in bulk.chunks(happened):
        for table, values in journal_rows(length + 1, chunk):
            bulk.insert(connection, table, values)
        length += len(chunk)
    return range(length - len(happened) + 1, length + 1)


def journal_rows(first_seq: int, happened: Sequence[e.JournalEvent]) -> list[tuple[Table, list[rows.Values]]]:
    """Encode events as the rows of the journal's two tables."""
    further = [
        {"resource": leg, "seq": seq}
        for seq, event in enumerate(happened, first_seq)
        if not isinstance(event, e.ResourceEvent)
        for leg in e.legs(event)[1:]
    ]
    return [(t.events, rows.event_values(first_seq, happened)), (t.event_legs, further)]
