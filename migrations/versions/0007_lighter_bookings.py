"""Less for each booking to write."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    # The journal is indexed by resource too, and this index cost every booking a page of its own.
    op.drop_index("bookctl_bookings_resource", "bookctl_bookings", if_exists=True)
    if op.get_bind().dialect.name == "postgresql":
        # With room on its page, a resource's new version touches no index and needs no vacuum.
        op.execute("ALTER TABLE bookctl_resources SET (fillfactor = 45)")
