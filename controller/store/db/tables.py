"""The schema. Times are microseconds since 1970 UTC, and money is in millionths."""

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, LargeBinary, MetaData, String, Table, Text
from sqlalchemy.dialects import mysql

# Keys use binary collations, so that `abc`, `ABC` and `abc ` are different keys, and so that Python and every
# database sort them alike.
Key = (
    String(128)
    .with_variant(String(128, collation="C"), "postgresql")
    .with_variant(mysql.VARCHAR(128, charset="utf8mb4", collation="utf8mb4_nopad_bin"), "mysql", "mariadb")
)
Document = Text().with_variant(mysql.LONGTEXT(charset="utf8mb4"), "mysql", "mariadb")

metadata = MetaData()


def _table(name: str, *parts: Any) -> Table:
    # The prefix lets the controller share a database with the reservation system.
    return Table(f"bookctl_{name}", metadata, *parts, mysql_engine="InnoDB", mariadb_engine="InnoDB")


# Transactions lock these rows to take turns. The counters hold the numbers of entries written and archived.
locks = _table(
    "locks",
    Column("name", Key, primary_key=True),
    Column("counter", BigInteger, nullable=False),
)

events = _table(
    "events",
    # SQLite keeps rows in key order only for a key declared as INTEGER.
    Column("seq", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
    Column("occurred_at", BigInteger, nullable=False),
    Column("kind", Key, nullable=False),
    Column("resource", Key),
    Column("booking", Key),
    Column("data", Document, nullable=False),
    Index("bookctl_events_resource", "resource", "seq"),
)

# A trip's entries are filed under its first leg, and listed here for the others.
event_legs = _table(
    "event_legs",
    Column("resource", Key, primary_key=True),
    Column("seq", BigInteger, primary_key=True, autoincrement=False),
    Index("bookctl_event_legs_seq", "seq"),
)

products = _table(
    "products",
    Column("id", Key, primary_key=True),
    Column("first_leg", Key, nullable=False),
    Column("definition", Document, nullable=False),
    Index("bookctl_products_leg", "first_leg"),
)

# Pairs of resources that share a product, stored in both directions.
links = _table("links", Column("resource", Key, primary_key=True), Column("neighbour", Key, primary_key=True))

# A resource names the type above it. This finds the types below one that is about to be created.
upgrades = _table(
    "upgrades", Column("upper_type", Key, primary_key=True), Column("lower_type", Key, primary_key=True)
)

resources = _table(
    "resources",
    Column("id", Key, primary_key=True),
    Column("series", Key),
    Column("departs_at", BigInteger),
    Column("capacity", Integer, nullable=False),
    Column("sold", Integer, nullable=False),
    Column("departed", Boolean, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("due_at", BigInteger),
    Column("solved_at", BigInteger),
    Column("sold_since_solve", BigInteger, nullable=False),
    Column("sales", Document, nullable=False),
    Column("limits", Document, nullable=False),
    Column("overrides", Document, nullable=False),
    Column("definition", Document, nullable=False),
    Column("solution", Document),
    Column("solve_error", Document),
    Column("lapses_at", BigInteger),
    Index("bookctl_resources_listing", "departed", "departs_at", "id", "series"),
    Index("bookctl_resources_lapses", "lapses_at"),
    Index("bookctl_resources_series", "series", "departs_at"),
    Index("bookctl_resources_due", "due_at"),
    Index("bookctl_resources_solved", "solved_at"),
)

history = _table(
    "history",
    Column("series", Key, primary_key=True),
    Column("booking", Key, primary_key=True),
    Column("starts_at", BigInteger, nullable=False),
    Column("reservation", Document, nullable=False),
    Index("bookctl_history_starts", "series", "starts_at"),
)

# How each layout of export was last read, so that the next one is read alike. The key is a digest of its columns.
mappings = _table(
    "mappings",
    Column("layout", Key, primary_key=True),
    Column("saved_at", BigInteger, nullable=False),
    Column("mapping", Document, nullable=False),
)

# A resource's closed periods are worked out from the journal once, after it departs, and kept here.
closures = _table(
    "closures", Column("resource", Key, primary_key=True), Column("spells", Document, nullable=False)
)

price_tables = _table(
    "price_tables",
    Column("resource", Key, primary_key=True),
    Column("digest", Key, nullable=False),
    Column("content", LargeBinary().with_variant(mysql.LONGBLOB(), "mysql", "mariadb"), nullable=False),
)

bookings = _table(
    "bookings",
    Column("id", Key, primary_key=True),
    Column("resource", Key, nullable=False),
    Column("fare_class", Key, nullable=False),
    Column("quantity", Integer, nullable=False),
    Column("price", BigInteger, nullable=False),
    Column("requested_at", BigInteger, nullable=False),
    Column("refusal", Key),
    Column("available", Integer, nullable=False),
    Column("cancelled", Integer, nullable=False),
    Column("no_shows", Integer, nullable=False),
    Column("request", Document, nullable=False),
    Column("trip", Document),
    Column("changes", Document),
    Column("details", Document),
)

series = _table(
    "series",
    Column("id", Key, primary_key=True),
    Column("definition", Document, nullable=False),
)

# The answers to cancellations and changes, kept so that a repeated request gets the same answer.
cancellations = _table(
    "cancellations",
    Column("booking", Key, primary_key=True),
    Column("id", Key, primary_key=True),
    Column("answer", Document, nullable=False),
)

curves = _table(
    "curves",
    Column("name", Key, primary_key=True),
    Column("points", Document, nullable=False),
)

overrides = _table(
    "overrides",
    Column("id", Key, primary_key=True),
    Column("set_at", BigInteger, nullable=False),
    Column("ends_at", BigInteger),
    Column("record", Document, nullable=False),
    Index("bookctl_overrides_ends", "ends_at"),
)

leases = _table(
    "leases",
    Column("name", Key, primary_key=True),
    Column("holder", Key, nullable=False),
    Column("term", BigInteger, nullable=False),
    Column("expires_at", BigInteger, nullable=False),
    Column("report", Document, nullable=False),
)

tokens = _table(
    "tokens",
    Column("name", Key, primary_key=True),
    Column("digest", Key, nullable=False),
    Column("role", Key, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("revoked_at", BigInteger),
)

sign_ins = _table(
    "sign_ins",
    Column("digest", Key, primary_key=True),
    Column("token", Key, nullable=False),
    Column("expires_at", BigInteger, nullable=False),
)

feed_rows = _table(
    "feed_rows",
    Column("feed", Key, primary_key=True),
    Column("id", Key, primary_key=True),
    Column("digest", Key, nullable=False),
    Column("retry_at", BigInteger),
    Column("reason", Key),
    Column("problem", Document),
    Column("booking", Key),
    Column("known_as", Key),
    Column("deletion", Key),
    Index("bookctl_feed_rows_retry", "retry_at"),
    Index("bookctl_feed_rows_booking", "booking"),
    Index("bookctl_feed_rows_known_as", "known_as"),
)

# What the connectors remember. It is not in the journal, because it describes other systems and decides nothing.
connector_records = _table(
    "connector_records",
    Column("owner", Key, primary_key=True),
    Column("id", Key, primary_key=True),
    Column("position", BigInteger, nullable=False),
    Column("data", Document, nullable=False),
    Index("bookctl_connector_records_order", "owner", "position", "id"),
)

alerts = _table(
    "alerts",
    Column("kind", Key, primary_key=True),
    Column("subject", Key, primary_key=True),
    Column("since", BigInteger, nullable=False),
    Column("message", Document, nullable=False),
)
