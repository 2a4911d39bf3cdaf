"""The columns of the two tables that are written back: limits, and rates."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from controller.connectors.sql.columns import quoted
from controller.inventory.rates.open_stays import LONGEST_STAY
from controller.settings import Settings

# This is the one binary collation that both MySQL and MariaDB have.
_NAME = (
    sa.String(128)
    .with_variant(sa.String(128, collation="C"), "postgresql")
    .with_variant(mysql.VARCHAR(128, charset="utf8mb4", collation="utf8mb4_bin"), "mysql")
)
PRICE_TYPE = sa.Numeric(17, 4, asdecimal=False)


class LimitRow(NamedTuple):
    booking_limit: int
    available: int
    bid_price: Decimal | None


class WrittenRate(NamedTuple):
    series: str | None
    date: datetime.date
    price: Decimal | None
    bid_price: Decimal | None
    available: int
    min_stay: int | None
    open_stays: str | None


Figures = LimitRow | WrittenRate
"""What a row holds besides its key, its version and its time."""


def _table(name: str, *columns: sa.Column[Any]) -> sa.Table:
    schema, _, table = name.rpartition(".")
    time = sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), "mysql")
    return sa.Table(
        quoted(table),
        sa.MetaData(),
        sa.Column("resource", _NAME, primary_key=True),
        *columns,
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("updated_at", time, nullable=False),
        schema=quoted(schema) if schema else None,
        mysql_engine="InnoDB",
    )


def _limits_table(name: str) -> sa.Table:
    return _table(
        name,
        sa.Column("class", _NAME, primary_key=True),
        sa.Column("booking_limit", sa.Integer, nullable=False),
        sa.Column("available", sa.Integer, nullable=False),
        sa.Column("bid_price", PRICE_TYPE),
    )


def _rates_table(name: str) -> sa.Table:
    return _table(
        name,
        sa.Column("series", _NAME),
        sa.Column("date", sa.Date, nullable=False),
        sa.Column("price", PRICE_TYPE),
        sa.Column("bid_price", PRICE_TYPE),
        sa.Column("available", sa.Integer, nullable=False),
        sa.Column("min_stay", sa.Integer),
        sa.Column("open_stays", sa.String(LONGEST_STAY)),
    )


class TableLayout(NamedTuple):
    setting: str
    """The field of `[writeback]` that names the table."""
    table: Callable[[str], sa.Table]
    figures: type[Figures]


LIMITS = TableLayout("table", _limits_table, LimitRow)
RATES = TableLayout("rates_table", _rates_table, WrittenRate)


def tables_in(settings: Settings) -> list[tuple[TableLayout, str]]:
    """The tables that the settings ask for, each with its name."""
    return [(each, name) for each in (LIMITS, RATES) if (name := getattr(settings.writeback, each.setting))]
