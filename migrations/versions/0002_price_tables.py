"""Bid prices by time and units left."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    key = sa.Table("bookctl_resources", sa.MetaData(), autoload_with=op.get_bind()).c.id.type
    op.create_table(
        "bookctl_price_tables",
        sa.Column("resource", key, primary_key=True),
        sa.Column("digest", key, nullable=False),
        sa.Column("content", sa.LargeBinary().with_variant(mysql.LONGBLOB(), "mysql"), nullable=False),
        if_not_exists=True,
        mysql_engine="InnoDB",
    )
