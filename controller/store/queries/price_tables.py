"""Storing price tables. They are too large to read for every booking, so each process caches those in use."""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping

from msgspec import MsgspecError, msgpack
from sqlalchemy import Connection

from controller.inventory.model.price_table import PriceTable, digest_of
from controller.inventory.model.resource import Resource
from controller.store.db import bulk
from controller.store.db import tables as t

CACHE_BYTES = 128 * 2**20
_TABLES_AT_ONCE = 100

_decoder = msgpack.Decoder(PriceTable)
_column = t.price_tables.c


class _Cache:
    """The most recently used tables, up to CACHE_BYTES in all.

    The key is the digest of a table's content, so a cached table can never be out of date.
    """

    def __init__(self) -> None:
        self._tables: OrderedDict[str, PriceTable] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, digest: str) -> PriceTable | None:
        with self._lock:
            if table := self._tables.get(digest):
                self._tables.move_to_end(digest)
            return table

    def put(self, table: PriceTable) -> PriceTable:
        """Return the one copy that resources with this table should share."""
        with self._lock:
            if (shared := self._tables.setdefault(table.digest, table)) is table:
                self._bytes += len(table.values)
            while self._bytes > CACHE_BYTES:
                self._bytes -= len(self._tables.popitem(last=False)[1].values)
        return shared


_cache = _Cache()


def _digest_in_use(resource: Resource) -> str | None:
    return None if resource.departed else resource.limits.table


def attach(connection: Connection, resources: Iterable[Resource]) -> None:
    """Give each resource the price table that its limits name.

    A resource whose table is missing or damaged gets none, and sells nothing until it is next re-optimised.
    """
    uncached = {}
    for resource in resources:
        if resource.limits.table and (digest := _digest_in_use(resource)):
            resource.table = _cache.get(digest)
            if resource.table is None:
                uncached[resource.id] = resource
    if uncached:
        for key, table in _fetch(connection, uncached):
            uncached[key].table = table


def _fetch(connection: Connection, resources: Mapping[str, Resource]) -> Iterator[tuple[str, PriceTable]]:
    """Read these resources' tables from the database and cache them, leaving out any that is missing or damaged."""
    for chunk in bulk.chunks(list(resources), _TABLES_AT_ONCE):
        for key, content in bulk.select(connection, t.price_tables, ("resource", "content"), chunk):
            try:
                table = _decoder.decode(content)
            except MsgspecError:
                continue
            if digest_of(table) == table.digest == resources[key].limits.table:
                yield key, _cache.put(table)


def save(
    connection: Connection, resources: Mapping[str, Resource], before: Mapping[str, PriceTable | None]
) -> None:
    """Store or delete the table of each resource that no longer has the one that it had `before`."""
    for key, resource in resources.items():
        if resource.table is not before.get(key):
            connection.execute(t.price_tables.delete().where(_column.resource == key))
            if table := resource.table:
                values = {"resource": key, "digest": table.digest, "content": msgpack.encode(table)}
                connection.execute(t.price_tables.insert(), values)


def differences(connection: Connection, rebuilt: Iterable[Resource]) -> Iterator[str]:
    """Report the resources whose stored table is not the one that the journal names."""
    for resource in rebuilt:
        if _digest_in_use(resource) and not any(_fetch(connection, {resource.id: resource})):
            yield f"resource {resource.id!r}: its bid prices are not those that the journal names"
