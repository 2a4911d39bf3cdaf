"""The journal, resources, bookings, curves and overrides.

MariaDB commits each of these statements alone, so all of them are safe to run again after a crash.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "0001"
down_revision = None

KEY = (
    sa.String(128)
    .with_variant(sa.String(128, collation="C"), "postgresql")
    .with_variant(mysql.VARCHAR(128, charset="utf8mb4", collation="utf8mb4_nopad_bin"), "mysql", "mariadb")
)
DOCUMENT = sa.Text().with_variant(mysql.LONGTEXT(charset="utf8mb4"), "mysql", "mariadb")


def create(name: str, *columns: Any) -> sa.Table:
    return op.create_table(f"bookctl_{name}", *columns, if_not_exists=True, mysql_engine="InnoDB")


def index(table: str, name: str, *columns: str) -> None:
    op.create_index(f"bookctl_{table}_{name}", f"bookctl_{table}", columns, if_not_exists=True)


def upgrade() -> None:
    locks = create(
        "locks",
        sa.Column("name", KEY, primary_key=True),
        sa.Column("counter", sa.BigInteger, nullable=False),
    )
    if not op.get_bind().execute(locks.select()).all():
        op.bulk_insert(locks, [{"name": "catalogue", "counter": 0}, {"name": "journal", "counter": 0}])
    create(
        "events",
        sa.Column(
            "seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=False
        ),
        sa.Column("occurred_at", sa.BigInteger, nullable=False),
        sa.Column("kind", KEY, nullable=False),
        sa.Column("resource", KEY),
        sa.Column("booking", KEY),
        sa.Column("data", DOCUMENT, nullable=False),
    )
    index("events", "resource", "resource", "seq")
    create(
        "resources",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("series", KEY),
        sa.Column("departs_at", sa.BigInteger),
        sa.Column("capacity", sa.Integer, nullable=False),
        sa.Column("sold", sa.Integer, nullable=False),
        sa.Column("departed", sa.Boolean, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("due_at", sa.BigInteger),
        sa.Column("solved_at", sa.BigInteger),
        sa.Column("sold_since_solve", sa.BigInteger, nullable=False),
        sa.Column("sales", DOCUMENT, nullable=False),
        sa.Column("limits", DOCUMENT, nullable=False),
        sa.Column("overrides", DOCUMENT, nullable=False),
        sa.Column("definition", DOCUMENT, nullable=False),
        sa.Column("solution", DOCUMENT),
        sa.Column("solve_error", DOCUMENT),
    )
    index("resources", "series", "series", "departs_at")
    index("resources", "due", "due_at")
    index("resources", "solved", "solved_at")
    create(
        "bookings",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("resource", KEY, nullable=False),
        sa.Column("fare_class", KEY, nullable=False),
        sa.Column("quantity", sa.Integer, nullable=False),
        sa.Column("price", sa.BigInteger, nullable=False),
        sa.Column("requested_at", sa.BigInteger, nullable=False),
        sa.Column("refusal", KEY),
        sa.Column("available", sa.Integer, nullable=False),
        sa.Column("cancelled", sa.Integer, nullable=False),
        sa.Column("no_shows", sa.Integer, nullable=False),
        sa.Column("request", DOCUMENT, nullable=False),
    )
    index("bookings", "resource", "resource")
    create(
        "cancellations",
        sa.Column("booking", KEY, primary_key=True),
        sa.Column("id", KEY, primary_key=True),
        sa.Column("answer", DOCUMENT, nullable=False),
    )
    create(
        "curves",
        sa.Column("name", KEY, primary_key=True),
        sa.Column("points", DOCUMENT, nullable=False),
    )
    create(
        "overrides",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("set_at", sa.BigInteger, nullable=False),
        sa.Column("ends_at", sa.BigInteger),
        sa.Column("record", DOCUMENT, nullable=False),
    )
    index("overrides", "ends", "ends_at")
