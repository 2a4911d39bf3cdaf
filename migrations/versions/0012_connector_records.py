"""What the connectors remember: their places in the journal, what they have sent, and what is waiting."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    bookings = sa.Table("bookctl_bookings", sa.MetaData(), autoload_with=op.get_bind())
    op.create_table(
        "bookctl_connector_records",
        sa.Column("owner", bookings.c.id.type, primary_key=True),
        sa.Column("id", bookings.c.id.type, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("data", bookings.c.request.type, nullable=False),
        mysql_engine="InnoDB",
        if_not_exists=True,
    )
    op.create_index(
        "bookctl_connector_records_order",
        "bookctl_connector_records",
        ["owner", "position", "id"],
        if_not_exists=True,
    )
