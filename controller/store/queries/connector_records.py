"""What the connectors remember, in one table, so that a new connector needs no migration."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from msgspec import json
from sqlalchemy import Connection, func, select

from controller.store.db import bulk
from controller.store.db import tables as t

T = TypeVar("T")

_table, _column = t.connector_records, t.connector_records.c


class Record(NamedTuple, Generic[T]):
    id: str
    position: int
    value: T


@dataclass(frozen=True)
class Records(Generic[T]):
    """One owner's values by id, stored as JSON. Ids and owners have at most 128 characters.

    Each record has a position, such as a time or a place in the journal, so that the records can be a queue.
    """

    owner: str
    value_type: type[T]

    def get(self, connection: Connection, ids: Collection[str]) -> dict[str, T]:
        mine = select(_column.id, _column.data).where(_column.owner == self.owner)
        return {
            key: self._decoded(data)
            for chunk in bulk.chunks(sorted(ids))
            for key, data in connection.execute(mine.where(_column.id.in_(chunk)))
        }

    def in_order(
        self, connection: Connection, limit: int | None = None, after: int | None = None
    ) -> list[Record[T]]:
        """Return the records by position, and then by id. With `after`, only those at a later position."""
        mine = select(_column.id, _column.position, _column.data).where(_column.owner == self.owner)
        if after is not None:
            mine = mine.where(_column.position > after)
        rows = connection.execute(mine.order_by(_column.position, _column.id).limit(limit))
        return [Record(key, position, self._decoded(data)) for key, position, data in rows]

    def count(self, connection: Connection) -> int:
        return connection.scalar(select(func.count()).where(_column.owner == self.owner)) or 0

    def put(self, connection: Connection, values: Mapping[str, T], position: int = 0) -> None:
        """Add records, or replace those that have the same ids."""
        self.put_each(connection, [Record(key, position, value) for key, value in sorted(values.items())])

    def put_each(self, connection: Connection, records: Sequence[Record[T]]) -> None:
        """Do as `put` does, for records that each have a position of their own."""
        self.delete(connection, [record.id for record in records])
        rows = [
            {"owner": self.owner, "id": key, "position": position, "data": json.encode(value).decode()}
            for key, position, value in records
        ]
        bulk.insert(connection, _table, rows)

    def lock(self, connection: Connection, key: str, default: T) -> T:
        """Return one record and lock it until the commit, for writers that hold no lease. Change it with `replace`.

        If it is missing it is added. Of two transactions that add it at once, one conflicts and starts again.
        """
        mine = select(_column.data).where(_column.owner == self.owner, _column.id == key)
        if (data := connection.scalar(mine.with_for_update())) is None:
            data = json.encode(default).decode()
            connection.execute(_table.insert().values(owner=self.owner, id=key, position=0, data=data))
        return self._decoded(data)

    def replace(self, connection: Connection, key: str, value: T) -> None:
        """Change a record in place, so that a transaction that waits to lock it still finds it."""
        mine = _table.update().where(_column.owner == self.owner, _column.id == key)
        connection.execute(mine.values(data=json.encode(value).decode()))

    def delete(self, connection: Connection, ids: Collection[str]) -> None:
        for chunk in bulk.chunks(sorted(ids)):
            connection.execute(_table.delete().where(_column.owner == self.owner, _column.id.in_(chunk)))

    def clear(self, connection: Connection) -> None:
        connection.execute(_table.delete().where(_column.owner == self.owner))

    def _decoded(self, data: str) -> T:
        return json.decode(data, type=self.value_type)
