"""Sign-ins to the console, and an index that holds all that its overview searches and sorts by."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    key = sa.Table("bookctl_tokens", sa.MetaData(), autoload_with=op.get_bind()).c.name.type
    op.create_table(
        "bookctl_sign_ins",
        sa.Column("digest", key, primary_key=True),
        sa.Column("token", key, nullable=False),
        sa.Column("expires_at", sa.BigInteger, nullable=False),
        if_not_exists=True,
        mysql_engine="InnoDB",
    )
    columns = ["departed", "departs_at", "id", "series"]
    op.create_index("bookctl_resources_listing", "bookctl_resources", columns, if_not_exists=True)
