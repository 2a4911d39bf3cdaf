"""Tables in the user's own database: the one that is followed, and the one that limits are written to."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from controller.errors import InvalidInput, suggestion
from controller.inventory.units import Instant, to_datetime
from controller.store.database import Database
from controller.store.queries import chunks
from controller.store.tables import Key

Row = dict[str, Any]

_GAPS_AT_ONCE = 200


def _split(name: str) -> tuple[str | None, str]:
    schema, _, table = name.rpartition(".")
    return schema or None, table


class Source:
    """A followed table or view. Rows come under the controller's names for their columns."""

    def __init__(
        self,
        database: Database,
        name: str,
        mapping: Mapping[Any, str],
        required: Sequence[str],
        optional: Sequence[str],
    ) -> None:
        """The first of `required` is the key."""
        self._database = database
        schema, table = _split(name)
        self._table = sa.table(table, schema=schema)
        with database.snapshot() as connection:
            names = connection.execute(sa.select(sa.text("*")).select_from(self._table).limit(0)).keys()
        found = {name.lower(): name for name in names}
        self._columns: dict[str, sa.ColumnClause[Any]] = {}
        for ours in (*required, *optional):
            theirs = mapping.get(ours, ours)
            if theirs.lower() in found:
                self._columns[ours] = sa.column(found[theirs.lower()])
            elif ours in required or ours in mapping:
                hint = suggestion(theirs.lower(), found) or "; name it under [feed.columns]"
                raise InvalidInput(f"feed table {name!r} has no column {theirs!r}{hint}")
        self.key = required[0]

    def _rows(self, *where: Any, order: Any = None, limit: int | None = None) -> list[Row]:
        key = self._columns[self.key]
        statement = sa.select(*(column.label(name) for name, column in self._columns.items())).select_from(
            self._table
        )
        statement = (
            statement.where(key.is_not(None), *where).order_by(key if order is None else order).limit(limit)
        )
        with self._database.snapshot() as connection:
            return [dict(row) for row in connection.execute(statement).mappings()]

    def after(self, key: object, limit: int) -> list[Row]:
        return self._rows(*(() if key is None else (self._columns[self.key] > _untyped(key),)), limit=limit)

    def between(self, gaps: Sequence[tuple[int | None, int]], limit: int) -> list[Row]:
        """Rows whose keys lie strictly inside any of the gaps."""
        key, rows = self._columns[self.key], []
        for chunk in chunks(gaps, _GAPS_AT_ONCE):
            inside = (key < high if low is None else sa.and_(key > low, key < high) for low, high in chunk)
            rows += self._rows(sa.or_(*inside), limit=limit)
        return rows

    def newest(self, by: str, limit: int) -> list[Row]:
        if by not in self._columns:
            return []
        column = self._columns[by]
        return self._rows(column.is_not(None), order=column.desc(), limit=limit)[::-1]

    def with_keys(self, keys: Sequence[str]) -> list[Row]:
        if not (sample := self.after(None, 1)):
            return []
        typed = [_untyped(type(sample[0][self.key])(key)) for key in keys]
        return [row for chunk in chunks(typed) for row in self._rows(self._columns[self.key].in_(chunk))]


def _untyped(value: object) -> Any:
    """Left for the driver to adapt, since the column's type is not known here."""
    return sa.bindparam(None, value, type_=sa.types.NullType())


class Standing(NamedTuple):
    booking_limit: int
    available: int
    bid_price: Decimal | None


class Target:
    """The table of limits, a row for each resource and class."""

    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        schema, table = _split(name)
        self._table = sa.Table(
            table,
            sa.MetaData(),
            sa.Column("resource", Key, primary_key=True),
            sa.Column("class", Key, primary_key=True),
            sa.Column("booking_limit", sa.Integer, nullable=False),
            sa.Column("available", sa.Integer, nullable=False),
            sa.Column("bid_price", sa.Numeric(17, 4, asdecimal=False)),
            sa.Column("version", sa.BigInteger, nullable=False),
            sa.Column(
                "updated_at",
                sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), "mysql"),
                nullable=False,
            ),
            schema=schema,
        )
        database.transact(lambda connection: self._table.create(connection, checkfirst=True))

    def write(self, limits: Mapping[str, Mapping[str, Standing]], version: int, now: Instant) -> int:
        """Returns how many rows changed. A resource with a newer row than these is left alone."""
        return self._database.transact(
            lambda connection: self._write(connection, limits, version, to_datetime(now))
        )

    def _write(
        self,
        connection: sa.Connection,
        limits: Mapping[str, Mapping[str, Standing]],
        version: int,
        now: datetime,
    ) -> int:
        table, column = self._table, self._table.c
        stored: dict[str, dict[str, Any]] = {key: {} for key in limits}
        statement = (
            sa.select(table)
            .where(column.resource.in_(list(limits)))
            .order_by(column.resource)
            .with_for_update()
        )
        for row in connection.execute(statement).mappings():
            stored.setdefault(row["resource"], {})[row["class"]] = row
        new, changed, gone = [], [], []
        for key, classes in limits.items():
            old = stored[key]
            if (
                _overtaken(old.values(), version, now)
                or {name: _standing(row) for name, row in old.items()} == classes
            ):
                continue
            for name, standing in classes.items():
                price = None if standing.bid_price is None else float(standing.bid_price)
                values = standing._asdict() | {"bid_price": price, "version": version, "updated_at": now}
                if name in old:
                    changed.append(values | {"key": key, "name": name})
                else:
                    new.append(values | {"resource": key, "class": name})
            gone += [{"key": key, "name": name} for name in old if name not in classes]
        one = (column.resource == sa.bindparam("key"), column["class"] == sa.bindparam("name"))
        for action, parameters in (
            (table.insert(), new),
            (table.update().where(*one), changed),
            (table.delete().where(*one), gone),
        ):
            if parameters:
                connection.execute(action, parameters)
        return len(new) + len(changed) + len(gone)


def _standing(row: Mapping[str, Any]) -> Standing:
    price = row["bid_price"]
    return Standing(
        row["booking_limit"], row["available"], None if price is None else round(Decimal(str(price)), 4)
    )


def _overtaken(rows: Iterable[Mapping[str, Any]], version: int, now: datetime) -> bool:
    # Bid prices and cut-offs move with the clock, within one version.
    def written(row: Mapping[str, Any]) -> datetime:
        moment: datetime = row["updated_at"]
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    return any(row["version"] > version or (row["version"] == version and written(row) > now) for row in rows)
