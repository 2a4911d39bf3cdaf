"""Checks of the tables that limits and rates are written to."""

from sqlalchemy import Connection, Table

from controller.connectors.sql.writeback_layouts import tables_in
from controller.diagnosis import server
from controller.diagnosis.catalogue import PRIVILEGES, CatalogueEntry, account
from controller.service.operations.findings import Examination, Findings, error, ok, warning
from controller.settings import Settings
from controller.store.db import server_facts
from controller.store.db.database import Database

_REMAKE = "alter it to match the table that `bookctl ddl writeback` prints"
_IF_MISTYPED = "if you made one beforehand, correct writeback.url and writeback.table"

# Each gives a column's name, type and collation, and whether an INSERT must give it a value.
_COLUMNS = {
    "postgresql": "SELECT attname, format_type(atttypid, atttypmod), NULL,"
    " attnotnull AND NOT atthasdef AND attidentity = ''"
    " FROM pg_attribute WHERE attrelid = to_regclass(:quoted) AND attnum > 0 AND NOT attisdropped",
    "mysql": "SELECT lower(column_name), column_type, collation_name,"
    " is_nullable = 'NO' AND column_default IS NULL AND extra = '' FROM information_schema.columns"
    " WHERE table_schema = COALESCE(:schema, DATABASE()) AND table_name = :table",
    "sqlite": "SELECT lower(name), NULL, NULL, \"notnull\" AND dflt_value IS NULL AND NOT (pk AND type = 'INTEGER')"
    " FROM pragma_table_info(:table)",
}
_TEXT = ("char", "text", "enum", "binary")
_NUMBER = ("int", "numeric", "decimal", "double", "real", "float")
_TYPES = {
    **dict.fromkeys(("resource", "class", "series", "open_stays"), _TEXT),
    **dict.fromkeys(("booking_limit", "available", "min_stay", "version"), _NUMBER),
    **dict.fromkeys(("price", "bid_price"), (*_NUMBER, "money")),
    "date": ("date",),
    "updated_at": ("timestamp", "datetime"),
}
"""For each column, the words of which its type's name should hold one."""


def examine(found: Examination, database: Database, settings: Settings, *, at_start: bool) -> None:
    path = server.sqlite_file(database)
    is_absent = path is not None and not server.is_there(path)
    facts = server_facts.of_sqlite() if is_absent else database.facts()
    if at_start:
        return
    found.run("version", server.version_and_pooler, facts)
    takes_writes = found.run("writes", server.takes_writes, database, facts, "writeback")
    if not is_absent:
        found.run("clock", server.clock, database)
        for layout, name in tables_in(settings):
            found.run("table", _table, database, name, layout.table(name))
    elif takes_writes:
        found.findings.append(
            warning("table", "there is no such file; the daemon will create it", _IF_MISTYPED)
        )


def _table(database: Database, name: str, ours: Table) -> Findings:
    key = tuple(ours.primary_key.columns.keys())
    with database.snapshot() as connection:
        entry = CatalogueEntry(connection, name)
        if (kind := entry.kind()) is None:
            if entry.may_be_created():
                yield ok("table", f"there is no table {name} yet; the daemon will create it")
            else:
                message = f"the account sees no table {name}, and may not create one"
                yield error("table", message, server.grants("writeback"))
            return
        faults = list(_columns(entry, ours))
        if not kind.is_view and not any(
            set(each.columns) == set(key) for each in entry.indexes() if each.is_unique
        ):
            cure = entry.index_statement(f"{name.rpartition('.')[2]}_key", key, unique=True)
            faults.append(warning("table", f"({', '.join(key)}) is not a key, so rows can be doubled", cure))
        yield from faults or [ok("table", f"{name} has the columns and the key that are written")]
        yield from _privileges(connection, entry, ours)


def _columns(entry: CatalogueEntry, table: Table) -> Findings:
    ours = table.columns.keys()
    theirs = {name: rest for name, *rest in entry.ask(_COLUMNS)}
    if missing := [name for name in ours if name not in theirs]:
        yield error("table", f"{entry.name} has no column {', '.join(missing)}", _REMAKE)
    for name, (declared, collation, is_required) in theirs.items():
        if is_required and name in ours and table.c[name].nullable:
            what = "one" if name != "bid_price" else "a bid price"
            yield error("table", f"{name} is NOT NULL, but not every resource has {what}", _REMAKE)
        elif is_required and name not in ours:
            message = f"{name} is NOT NULL with no default, and is not written, so no row can be added"
            yield error("table", message, "give the column a default")
        if declared and name in ours and not any(word in declared for word in _TYPES[name]):
            yield warning(
                "table", f"{name} is of type {declared}, which may not hold what is written", _REMAKE
            )
        if name in table.primary_key.columns and collation and collation.endswith("_ci"):
            yield warning(
                "table", f"{name} ignores case ({collation}), so ids such as Y and y collide", _REMAKE
            )


def _privileges(connection: Connection, entry: CatalogueEntry, ours: Table) -> Findings:
    if connection.dialect.name == "sqlite":
        return
    user = account(connection)
    if missing := entry.missing_privileges(ours.columns.keys()):
        yield error(
            "privileges", f"{user} lacks {', '.join(missing)} on {entry.name}", server.grants("writeback")
        )
    else:
        yield ok("privileges", f"{user} has {', '.join(PRIVILEGES)}")
