"""Reading the journal."""

from collections.abc import Collection, Sequence

from sqlalchemy import BindParameter, ColumnElement, Connection, bindparam, exists, func, select, union_all

from controller.inventory.events import JournalEvent, Requested
from controller.inventory.model.booking import Book
from controller.inventory.model.units import DAY, Instant
from controller.store.db import bulk, rows
from controller.store.db import tables as t


def changed_ids(connection: Connection, after: int, solved_since: Instant) -> tuple[set[str], set[str]]:
    """Return two sets of resources: those that changed, and those that were only re-optimised.

    A resource has changed if it has an entry after number `after` other than new limits. It was re-optimised
    if it has new limits since that entry, or was solved after `solved_since`.
    """
    length, changed, solved = journal_length(connection), set[str](), set[str]()
    if length > after:
        # With DISTINCT, or with no upper bound on `seq`, SQLite would scan the whole index by resource.
        filed = select(t.events.c.resource, t.events.c.kind).where(t.events.c.seq.between(after + 1, length))
        for resource, kind in connection.execute(filed):
            (solved if kind == "limits" else changed).update([resource] if resource else ())
        further = select(t.event_legs.c.resource).where(t.event_legs.c.seq.between(after + 1, length))
        changed.update(connection.scalars(further))
    solved.update(connection.scalars(select(t.resources.c.id).where(t.resources.c.solved_at > solved_since)))
    return changed, solved - changed


def entries_about(resource_ids: Sequence[str | BindParameter[str]]) -> ColumnElement[bool]:
    """Return a condition that matches these resources' entries, including trips filed under another leg."""
    filed = select(t.events.c.seq).where(t.events.c.resource.in_(resource_ids)).correlate(None)
    listed = select(t.event_legs.c.seq).where(t.event_legs.c.resource.in_(resource_ids))
    return t.events.c.seq.in_(select(union_all(filed, listed).subquery().c.seq))


# The alerts job runs this for each resource that is ahead of its pace, and building it costs more than running it.
_REQUESTS_SINCE = select(t.events.c.data).where(
    entries_about([bindparam("resource")]),
    t.events.c.kind == "book",
    t.events.c.occurred_at >= bindparam("since"),
)


def read_journal(
    connection: Connection,
    *,
    after: int | None,
    limit: int,
    resource: str | None = None,
    booking: str | None = None,
    kinds: Collection[str] = (),
    through: int | None = None,
) -> list[tuple[int, JournalEvent]]:
    """Return the entries that follow number `after`, or the latest entries if it is None, oldest first."""
    column = t.events.c
    statement = select(column.seq, column.data).limit(limit)
    if after is None:
        statement = statement.order_by(column.seq.desc())
    else:
        statement = statement.where(column.seq > after).order_by(column.seq)
    if through is not None:
        statement = statement.where(column.seq <= through)
    if resource is not None:
        statement = statement.where(entries_about([resource]))
    if booking is not None:
        statement = statement.where(column.booking == booking)
    if kinds:
        statement = statement.where(column.kind.in_(kinds))
    found = [(row.seq, rows.event_from(row)) for row in connection.execute(statement)]
    return found[::-1] if after is None else found


def count_entries(connection: Connection, after: int, through: int) -> int:
    """Return how many of these numbers have an entry. The others were archived."""
    return connection.scalar(select(func.count()).where(t.events.c.seq.between(after + 1, through))) or 0


def last_entry_before(connection: Connection, time: Instant) -> int:
    """Return the number that comes before the journal's entries from a recent time on."""
    column = t.events.c
    return (
        connection.scalar(
            select(column.seq).where(column.occurred_at < time).order_by(column.seq.desc()).limit(1)
        )
        or 0
    )


def units_asked(connection: Connection, resource: str, since: Instant) -> int:
    """Return the units requested on a resource since a time, whether accepted or refused, unless for their price.

    A reported sale counts only if the customer made it since then.
    """
    found = map(rows.event_from, connection.execute(_REQUESTS_SINCE, {"resource": resource, "since": since}))
    return sum(
        event.booking.request.quantity
        for event in found
        if isinstance(event, Requested)
        and event.booking.refusal != "price_changed"
        and _is_since(event.booking.request, since)
    )


def _is_since(request: Book, since: Instant) -> bool:
    if request.is_backlog:
        return request.made_at is not None and request.made_at >= since
    return request.made_at is None or request.made_at + DAY > since  # A feed may give only the date.


def sales_journal(connection: Connection, resource_ids: Sequence[str]) -> dict[int, JournalEvent]:
    """Return every entry about a booking on these resources, by entry number and in order."""
    column = t.events.c
    statement = select(column.seq, column.data).where(
        entries_about(resource_ids), column.booking.is_not(None)
    )
    return {row.seq: rows.event_from(row) for row in connection.execute(statement.order_by(column.seq))}


def booking_ids_on(connection: Connection, resource_ids: Sequence[str]) -> set[str]:
    """Return every booking that has ever asked for one of these resources, even before the resource existed."""
    column, found = t.events.c, set[str]()
    for chunk in bulk.chunks(resource_ids):
        found.update(
            connection.scalars(
                select(column.booking).where(entries_about(chunk), column.booking.is_not(None))
            )
        )
    return found


def entry_counts(connection: Connection, resource_ids: Sequence[str]) -> dict[str, int]:
    """Return how many entries are about each of these resources that has any, even before it existed."""
    counts: dict[str, int] = {}
    for column in (t.events.c.resource, t.event_legs.c.resource):
        for chunk in bulk.chunks(resource_ids):
            counted = select(column, func.count()).where(column.in_(chunk)).group_by(column)
            for key, count in connection.execute(counted).all():
                counts[key] = counts.get(key, 0) + count
    return counts


def ever_removed(connection: Connection, resource_ids: Collection[str]) -> set[str]:
    """Return those of the ids whose resource was removed at some time. It may have been loaded again since."""
    column, found = t.events.c, set[str]()
    for chunk in bulk.chunks(list(resource_ids)):
        removals = select(column.resource).where(
            column.resource.in_(chunk), column.kind == "resource_removed"
        )
        found.update(connection.scalars(removals))
    return found


def awaited_ids(connection: Connection, first: str, last: str) -> set[str]:
    """Return the ids in this range that entries are about, but that are not resources."""
    found: set[str] = set()
    for column in (t.events.c.resource, t.event_legs.c.resource):
        named = select(column).where(column.between(first, last)).distinct().subquery()
        missing = select(named.c.resource).where(~exists().where(t.resources.c.id == named.c.resource))
        found.update(connection.scalars(missing))
    return found


def journal_length(connection: Connection, counter: str = "journal") -> int:
    """Return the number of entries ever written or, with `counter="archived"`, the number archived."""
    length: int = bulk.select(connection, t.locks, ("counter",), [counter])[0][0]
    return length
