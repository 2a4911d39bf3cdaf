"""Writing back the part of a ledger that events changed."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table

from controller.inventory import events as e
from controller.inventory.ledger import Ledger
from controller.inventory.model.resource import Resource
from controller.store.db import bulk, rows
from controller.store.db import tables as t
from controller.store.queries import networks, price_tables, upgrades


class _PartialUpdate(NamedTuple):
    """An update of some of a resource's columns, which is enough while the rest of the resource is unchanged.

    Partial updates avoid encoding the long documents, and rewriting indexes, which SQLite does even for an
    unchanged value. They are chosen by comparing state, so a new kind of event needs no entry here.
    """

    values: Callable[[Resource], rows.Values]
    rest: Callable[[Resource], object]
    """Reads the part of a resource that `values` does not store."""


def _all_fields_but(*stored: str) -> Callable[[Resource], object]:
    """Return a reader of Resource's other fields, including any added later, and of the next hold's expiry."""
    return attrgetter("sales.lapses_at", *(name for name in Resource.__struct_fields__ if name not in stored))


_SALE_FIELDS = ("sales", "sold_since_solve")
_RUN_FIELDS = (
    *_SALE_FIELDS,
    "limits",
    "table",
    "overrides",
    "solution",
    "due_at",
    "solved_at",
    "solve_error",
)
_PARTIAL_UPDATES = (
    _PartialUpdate(rows.sale_values, _all_fields_but(*_SALE_FIELDS)),
    _PartialUpdate(rows.run_values, _all_fields_but(*_RUN_FIELDS)),
)

# A new column might be derived from a field that a partial update stores, as `sold` and `lapses_at` are from
# `sales`. Whole rows are therefore written until the column has been provided for above and listed here.
_COLUMNS_PROVIDED_FOR = {
    *("id", "definition", "series", "departs_at", "capacity", "revision", "departed"),
    *("sales", "sold", "lapses_at", "sold_since_solve"),
    *("limits", "overrides", "solution", "due_at", "solved_at", "solve_error"),
}


class LedgerSaver:
    """Notes what a freshly loaded ledger holds, so that `save` can later write only what has changed."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._partial_updates = [
            (update, {key: update.rest(resource) for key, resource in ledger.resources.items()})
            for update in (_PARTIAL_UPDATES if _COLUMNS_PROVIDED_FOR.issuperset(t.resources.c.keys()) else ())
        ]
        self._price_tables = {key: resource.table for key, resource in ledger.resources.items()}
        self._stored_keys = {
            t.resources: set(ledger.resources),
            t.bookings: set(ledger.bookings),
            t.curves: set(ledger.curves),
            t.series: set(ledger.series),
            t.products: set(ledger.products),
            t.overrides: set(ledger.overrides),
        }

    def save(self, connection: Connection, happened: Sequence[e.Event]) -> None:
        """Write the state that these events changed. They have already been applied to the ledger."""
        resources, stored = self._ledger.resources, self._stored_keys
        keys_by_values = defaultdict(list)
        # A fact may name nights that do not exist yet.
        for key in resources.keys() & chain.from_iterable(map(e.legs, happened)):
            keys_by_values[self._narrowest_values(key, resources[key])].append(key)
        for values, keys in keys_by_values.items():
            _save(connection, t.resources, resources, keys, values, stored[t.resources])
        _save_records(connection, self._ledger, happened, stored)
        upgrades.save(connection, happened)
        price_tables.save(connection, resources, self._price_tables)
        if removed := stored[t.resources].difference(resources):
            for column in (
                t.resources.c.id,
                t.price_tables.c.resource,
                t.closures.c.resource,
                t.links.c.resource,
            ):
                connection.execute(column.table.delete().where(column.in_(removed)))

    def _narrowest_values(self, key: str, resource: Resource) -> Callable[[Resource], rows.Values]:
        """Choose the fewest columns that hold every change to a resource. A new resource gets them all."""
        for (values, rest), rests in self._partial_updates:
            if rest(resource) == rests.get(key):
                return values
        return rows.resource_values


def _save_records(
    connection: Connection, ledger: Ledger, happened: Sequence[e.Event], stored: Mapping[Table, set[str]]
) -> None:
    """Write the bookings, cancellations, curves, products, series and overrides that the events name."""
    bookings, curves, products, overrides, cancellations = set(), set(), set(), set(), []
    series = set()
    for event in happened:
        if isinstance(event, e.ResourceEvent):
            continue
        if booking := e.subjects(event)[1]:
            bookings.add(booking)
            if answer := e.repeatable(event):
                cancellations.append(rows.cancellation_values(answer[1]))
        elif isinstance(event, e.ProductSet):
            products.add(event.product.id)
        elif isinstance(event, e.ProductRemoved):
            connection.execute(t.products.delete().where(t.products.c.id == event.id))
        elif isinstance(event, e.CurveSet):
            curves.add(event.name)
        elif isinstance(event, e.SeriesSet):
            series.add(event.definition.id)
        elif isinstance(event, e.SeriesDateRemoved):
            series.add(event.series)
        elif isinstance(event, e.OverrideSet | e.OverrideLifted):
            overrides.add(event.override.id if isinstance(event, e.OverrideSet) else event.id)
    _save(connection, t.bookings, ledger.bookings, bookings, rows.booking_values, stored[t.bookings])
    _save(connection, t.curves, ledger.curves, curves, rows.curve_values, stored[t.curves])
    _save(connection, t.overrides, ledger.overrides, overrides, rows.override_values, stored[t.overrides])
    _save(connection, t.products, ledger.products, products, rows.product_values, stored[t.products])
    _save(connection, t.series, ledger.series, series, rows.series_values, stored[t.series])
    networks.save_links(connection, [ledger.products[key] for key in products])
    bulk.insert(connection, t.cancellations, cancellations)


def _save(
    connection: Connection,
    table: Table,
    state: Mapping[str, Any],
    keys: Collection[str],
    values: Callable[[Any], rows.Values],
    stored: Collection[str],
) -> None:
    """Write the records of `state` with these keys: an update for a key in `stored`, and otherwise an insert."""
    for chunk in bulk.chunks(sorted(keys)):
        key_column, new, old = table.c[0].name, list[rows.Values](), list[rows.Values]()
        for key in chunk:
            row = values(state[key])
            row[key_column] = key
            (old if key in stored else new).append(row)
        bulk.insert(connection, table, new)
        bulk.update(connection, table, old)
