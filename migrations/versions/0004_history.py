"""Imported reservations, and when each departed resource's classes were closed."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    bookings = sa.Table("bookctl_bookings", sa.MetaData(), autoload_with=op.get_bind())
    key, document = bookings.c.id.type, bookings.c.request.type
    op.create_table(
        "bookctl_history",
        sa.Column("series", key, primary_key=True),
        sa.Column("booking", key, primary_key=True),
        sa.Column("starts_at", sa.BigInteger, nullable=False),
        sa.Column("reservation", document, nullable=False),
        if_not_exists=True,
        mysql_engine="InnoDB",
    )
    op.create_index("bookctl_history_starts", "bookctl_history", ["series", "starts_at"], if_not_exists=True)
    op.create_table(
        "bookctl_closures",
        sa.Column("resource", key, primary_key=True),
        sa.Column("spells", document, nullable=False),
        if_not_exists=True,
        mysql_engine="InnoDB",
    )
