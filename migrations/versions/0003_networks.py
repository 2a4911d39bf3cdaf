"""Products, the links that they make between resources, and trips in the journal."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    connection = op.get_bind()
    bookings = sa.Table("bookctl_bookings", sa.MetaData(), autoload_with=connection)
    key, document = bookings.c.id.type, bookings.c.request.type
    if "trip" not in bookings.c:
        op.add_column("bookctl_bookings", sa.Column("trip", document))
    tables = {
        "bookctl_products": [
            sa.Column("id", key, primary_key=True),
            sa.Column("first_leg", key, nullable=False),
            sa.Column("definition", document, nullable=False),
        ],
        "bookctl_links": [
            sa.Column("resource", key, primary_key=True),
            sa.Column("neighbour", key, primary_key=True),
        ],
        "bookctl_event_legs": [
            sa.Column("resource", key, primary_key=True),
            sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        ],
    }
    for name, columns in tables.items():
        op.create_table(name, *columns, if_not_exists=True, mysql_engine="InnoDB")
    op.create_index("bookctl_products_leg", "bookctl_products", ["first_leg"], if_not_exists=True)
