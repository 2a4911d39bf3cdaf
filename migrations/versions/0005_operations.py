"""Holds, leases, tokens, the feed's place, alerts and archiving."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    connection, stored = op.get_bind(), sa.MetaData()
    bookings, resources, locks = (
        sa.Table(f"bookctl_{name}", stored, autoload_with=connection)
        for name in ("bookings", "resources", "locks")
    )
    key, document = bookings.c.id.type, bookings.c.request.type
    if "changes" not in bookings.c:
        op.add_column("bookctl_bookings", sa.Column("changes", document))
    if "lapses_at" not in resources.c:
        op.add_column("bookctl_resources", sa.Column("lapses_at", sa.BigInteger))
    op.create_index("bookctl_resources_lapses", "bookctl_resources", ["lapses_at"], if_not_exists=True)
    if not connection.execute(locks.select().where(locks.c.name == "archived")).all():
        connection.execute(locks.insert().values(name="archived", counter=0))

    tables = {
        "leases": [
            sa.Column("name", key, primary_key=True),
            sa.Column("holder", key, nullable=False),
            sa.Column("term", sa.BigInteger, nullable=False),
            sa.Column("expires_at", sa.BigInteger, nullable=False),
            sa.Column("report", document, nullable=False),
        ],
        "tokens": [
            sa.Column("name", key, primary_key=True),
            sa.Column("digest", key, nullable=False),
            sa.Column("role", key, nullable=False),
            sa.Column("created_at", sa.BigInteger, nullable=False),
            sa.Column("revoked_at", sa.BigInteger),
        ],
        "feed_rows": [
            sa.Column("feed", key, primary_key=True),
            sa.Column("id", key, primary_key=True),
            sa.Column("digest", key, nullable=False),
            sa.Column("retry_at", sa.BigInteger),
            sa.Column("reason", key),
            sa.Column("problem", document),
        ],
        "alerts": [
            sa.Column("kind", key, primary_key=True),
            sa.Column("subject", key, primary_key=True),
            sa.Column("since", sa.BigInteger, nullable=False),
            sa.Column("message", document, nullable=False),
        ],
    }
    for name, columns in tables.items():
        op.create_table(f"bookctl_{name}", *columns, if_not_exists=True, mysql_engine="InnoDB")
    op.create_index("bookctl_event_legs_seq", "bookctl_event_legs", ["seq"], if_not_exists=True)
    op.create_index("bookctl_feed_rows_retry", "bookctl_feed_rows", ["retry_at"], if_not_exists=True)
