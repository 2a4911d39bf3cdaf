"""The one write path: lock, decide, write the journal and the state, commit, and only then answer."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlalchemy import Connection, Insert, Table, Update, bindparam

from controller.errors import InvalidInput
from controller.inventory import events as e
from controller.inventory.commands import CatalogueCommand, Command, Lapse
from controller.inventory.decide import execute
from controller.inventory.ledger import Ledger
from controller.inventory.schedule import Schedule
from controller.inventory.units import Instant
from controller.store import networks, price_tables, queries, rows
from controller.store import tables as t
from controller.store.database import Database
from controller.store.leases import Lease
from controller.store.loading import load_ledger

_LOAD_IDLE_SECONDS = 60


@dataclass(frozen=True)
class Written:
    answers: list[Any]
    """One for each command; an InvalidInput for one that made no sense."""
    ledger: Ledger
    now: Instant


def write(
    database: Database,
    commands: Sequence[Command],
    clock: Callable[[], Instant],
    schedule: Schedule,
    *,
    all_or_nothing: bool = False,
    lease: Lease | None = None,
    also: Callable[[Connection, list[Any]], None] | None = None,
) -> Written:
    """With a `lease` that has been lost, nothing is written. `also` gets the answers before the commit."""

    def work(connection: Connection) -> Written:
        if lease:
            lease.check(connection)
        ledger = load_ledger(connection, commands, clock(), lock=True)
        ledger.schedule = schedule
        stored = {
            t.resources: set(ledger.resources),
            t.bookings: set(ledger.bookings),
            t.curves: set(ledger.curves),
            t.products: set(ledger.products),
            t.overrides: set(ledger.overrides),
        }
        tables = {key: resource.table for key, resource in ledger.resources.items()}
        # Read after the locks, so that a request that waited for them cannot book a departed resource.
        now = clock()
        answers: list[Any] = []
        happened: list[e.Event] = []
        for resource in ledger.resources.values():
            if resource.sales.holds:
                happened += execute(ledger, Lapse(resource.id), now)[1]
        for command in commands:
            try:
                answer, events = execute(ledger, command, now)
            except InvalidInput as error:
                if all_or_nothing:
                    raise
                answer, events = error, []
            answers.append(answer)
            happened += events
        _save_resources(connection, ledger, happened, stored[t.resources])
        _save_records(connection, ledger, happened, stored)
        price_tables.save(connection, ledger.resources, tables)
        if also:
            also(connection, answers)
        # Last, since every other writer waits from here until the commit.
        append(connection, [event for event in happened if not isinstance(event, e.Solved)])
        return Written(answers, ledger, now)

    # Deciding a large load leaves the connection idle for a while, which must not pass for a stall.
    slow = any(isinstance(command, CatalogueCommand) for command in commands)
    return database.transact(work, idle_seconds=_LOAD_IDLE_SECONDS if slow else None)


def append(connection: Connection, happened: Sequence[e.JournalEvent]) -> None:
    """Numbers come from a row locked until commit, so a reader never finds a gap that later fills."""
    if not happened:
        return
    length = queries.take_lock(connection, "journal")
    connection.execute(_update(t.locks), {"key": "journal", "counter": length + len(happened)})
    for chunk in queries.chunks(happened):
        connection.execute(_insert(t.events), rows.event_values(length + 1, chunk))
        trips = enumerate(chunk, length + 1)
        if further := [{"resource": leg, "seq": seq} for seq, event in trips for leg in e.legs(event)[1:]]:
            connection.execute(_insert(t.event_legs), further)
        length += len(chunk)


def _save_resources(
    connection: Connection, ledger: Ledger, happened: Sequence[e.Event], stored: set[str]
) -> None:
    # Each writes more columns than the one before; a resource gets the widest that its events need.
    widths = (rows.sales_values, rows.run_values, rows.resource_values)
    width: dict[str, int] = defaultdict(int)
    for event in happened:
        if isinstance(event, e.Requested | e.Released | e.Confirmed | e.Amended | e.Lapsed):
            for resource_id in e.legs(event):
                width.setdefault(resource_id, 0)
        elif isinstance(event, e.ResourceEvent):
            needed = 1 if isinstance(event, e.Solved | e.Published | e.Departed) else 2
            width[event.resource] = max(width[event.resource], needed)
    for level, values in enumerate(widths):
        keys = [key for key, needed in width.items() if needed == level]
        _save(connection, t.resources, ledger.resources, keys, values, stored)


def _save_records(
    connection: Connection, ledger: Ledger, happened: Sequence[e.Event], stored: Mapping[Table, set[str]]
) -> None:
    bookings, curves, products, overrides, cancellations = set(), set(), set(), set(), []
    for event in happened:
        if (booking := e.subjects(event)[1]) and not isinstance(event, e.Lapsed):
            bookings.add(booking)
            if kept := e.repeatable(event):
                cancellations.append(rows.cancellation_values(kept[1]))
        elif isinstance(event, e.ProductSet):
            products.add(event.product.id)
        elif isinstance(event, e.CurveSet):
            curves.add(event.name)
        elif isinstance(event, e.OverrideSet | e.OverrideLifted):
            overrides.add(event.override.id if isinstance(event, e.OverrideSet) else event.id)
    _save(connection, t.bookings, ledger.bookings, bookings, rows.booking_values, stored[t.bookings])
    _save(connection, t.curves, ledger.curves, curves, rows.curve_values, stored[t.curves])
    _save(connection, t.overrides, ledger.overrides, overrides, rows.override_values, stored[t.overrides])
    _save(connection, t.products, ledger.products, products, rows.product_values, stored[t.products])
    networks.save_links(connection, [ledger.products[key] for key in products])
    if cancellations:
        connection.execute(_insert(t.cancellations), cancellations)


def _save(
    connection: Connection,
    table: Table,
    state: Mapping[str, Any],
    keys: Collection[str],
    values: Callable[[Any], rows.Values],
    stored: set[str],
) -> None:
    (primary,) = table.primary_key
    for chunk in queries.chunks(sorted(keys)):
        if new := [{primary.name: key, **values(state[key])} for key in chunk if key not in stored]:
            connection.execute(_insert(table), new)
        if old := [{"key": key, **values(state[key])} for key in chunk if key in stored]:
            connection.execute(_update(table), old)


@cache
def _insert(table: Table) -> Insert:
    return table.insert()


@cache
def _update(table: Table) -> Update:
    (primary,) = table.primary_key
    return table.update().where(primary == bindparam("key"))
