"""Bookings lose their index by resource: the journal has one, and this cost every booking a page of its own."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.drop_index("bookctl_bookings_resource", "bookctl_bookings", if_exists=True)
