"""Checks of the controller's own database."""

import re
import time
from collections import defaultdict
from contextlib import closing, suppress

from sqlalchemy import Connection, Table, select, text

from controller.api.access import is_loopback
from controller.diagnosis import server
from controller.diagnosis.catalogue import PRIVILEGES, CatalogueEntry, account, quote
from controller.diagnosis.durability import durability
from controller.errors import BookctlError, Unavailable
from controller.inventory.model.units import SECOND, to_iso
from controller.service.operations.findings import Examination, Findings, error, ok, warning
from controller.settings import ServerSettings, Settings
from controller.store.db import schema, server_facts, tables
from controller.store.db.database import Database
from controller.store.db.engines import Unsuitable
from controller.store.db.server_facts import ServerFacts
from controller.store.queries.access import tokens

_NEEDED_TO_SELL = {
    tables.locks: {"SELECT", "UPDATE"},
    tables.events: {"INSERT"},
    tables.resources: {"SELECT", "UPDATE"},
    tables.bookings: {"SELECT", "INSERT"},
    tables.tokens: {"SELECT"},
}
"""Without one of these no booking can be taken. The lack of any other privilege breaks only some of the work."""

_WILL_BE_CREATED = "there is no such database yet; `bookctl serve` will create it"
_IF_MISTYPED = "if you have one already, correct database_url"


def examine(found: Examination, database: Database, settings: Settings, *, at_start: bool) -> None:
    path = server.sqlite_file(database)
    # Connecting to SQLite would create the file.
    if path and not server.is_there(path):
        facts = server_facts.of_sqlite()
        found.run("version", server.version_and_pooler, facts)
        if found.run("privileges", server.takes_writes, database, facts, "store"):
            found.findings.append(warning("schema", _WILL_BE_CREATED, _IF_MISTYPED))
            found.run("durability", durability, database, facts)
        state = "empty"
    elif (reached := _facts_unless_absent(found, database)) is None:
        state = "empty"
    else:
        state = _examine_existing(found, database, reached, at_start=at_start)
    if state in ("empty", "current") and not at_start:
        found.run("token", _token, database if state == "current" else None, settings.server)


def _examine_existing(found: Examination, database: Database, facts: ServerFacts, *, at_start: bool) -> str:
    """Return the schema's state, or "unknown" if it cannot be read."""
    found.run("version", server.version_and_pooler, facts)
    found.run("writes", server.takes_writes, database, facts, "store")
    found.run("durability", durability, database, facts)
    if not at_start:
        found.run("encoding", _encoding, facts)
        found.run("clock", server.clock, database)
    found.running = "schema"
    try:
        revision = schema.current_revision(database)
    except Unavailable as failure:
        cure = "grant the account SELECT, INSERT, UPDATE and DELETE on every table whose name starts with bookctl_"
        is_denied = "denied" in str(failure)
        found.findings.append(
            error("privileges", str(failure), cure, stops_serve=True)
            if is_denied
            else server.not_connected(failure, "store")
        )
        return "unknown"
    state = schema.state_of(revision)
    # At a start, another daemon may be half way through creating the schema. The store waits for it to finish.
    if state == "empty" or not at_start:
        found.run("schema", _revision, database, revision)
    if state == "current" and found.run("tables", _tables, database):
        found.run("privileges", _privileges, database)
        if not at_start:
            found.run("indexes", _indexes, database)
            found.run("clock", _journal_time, database)
    return state


def _facts_unless_absent(found: Examination, database: Database) -> ServerFacts | None:
    """Connect. If the server lacks the database, examine the server through one that it always has."""
    try:
        return database.facts()
    except Unsuitable:
        raise
    except Unavailable as failure:
        # The server's language may be any, but it names the database only if it has been reached.
        name = str(database.url.database)
        if server.sqlite_file(database) or not re.search(
            rf"\(1049,|[\"«»]\s?{re.escape(name)}\b", str(failure)
        ):
            raise
        always_there = "postgres" if database.url.get_backend_name() == "postgresql" else "information_schema"
        url = database.url.set(database=always_there).render_as_string(hide_password=False)
        with suppress(BookctlError), closing(Database(url)) as other:
            facts = other.facts()
            with other.snapshot() as connection:
                findings = list(_absence(connection, name))
            if findings:
                found.run("version", server.version_and_pooler, facts)
                found.run("writes", server.takes_writes, other, facts, "store")
                found.run("durability", durability, other, facts)
                found.findings += findings
                return None
    return database.facts()  # Another daemon may have just created it.


def _absence(connection: Connection, name: str) -> Findings:
    if connection.dialect.name == "postgresql":
        listing = "SELECT 1 FROM pg_database WHERE datname = :name"
        may_create = connection.scalar(
            text("SELECT rolcreatedb OR rolsuper FROM pg_roles WHERE rolname = current_user")
        )
        cure = f"run CREATE DATABASE {quote(connection, name)} OWNER {account(connection)}"
    else:
        listing = "SELECT 1 FROM information_schema.schemata WHERE schema_name = :name"
        may_create = CatalogueEntry(connection, f"{name}.{tables.locks.name}").may_be_created()
        cure = server.grants("store")
    if connection.scalar(text(listing), {"name": name}):
        return
    if may_create:
        yield warning("schema", _WILL_BE_CREATED, _IF_MISTYPED)
    else:
        message = "there is no such database, and the account may not create it"
        yield error("privileges", message, f"correct database_url, or {cure}", stops_serve=True)


def _encoding(facts: ServerFacts) -> Findings:
    if facts.encoding != "UTF8":
        message = (
            f"the database's encoding is {facts.encoding}, so an id or name that it cannot hold is refused"
        )
        yield warning("encoding", message, "give the controller a database created with ENCODING 'UTF8'")


def _revision(database: Database, revision: str | None) -> Findings:
    state, latest = schema.state_of(revision), schema.revisions()[-1]
    if state == "current":
        yield ok("schema", f"revision {revision}, which is this release's")
    elif state == "older":
        cure = "stop any daemon, back the database up, and run `bookctl db upgrade`"
        yield error(
            "schema", f"has schema {revision} and this release needs {latest}", cure, stops_serve=True
        )
    elif state == "newer":
        message = f"has schema {revision}, which is newer than this release's {latest}"
        yield error("schema", message, "install a newer booking-controller", stops_serve=True)
    else:
        with database.snapshot() as connection:
            if CatalogueEntry(connection, tables.locks.name).may_be_created():
                message = "the database has none of our tables yet; `bookctl serve` will create them"
                yield warning("schema", message, _IF_MISTYPED)
            else:
                message = "the database has none of our tables, and the account may not create them"
                yield error("privileges", message, server.grants("store"), stops_serve=True)


def _tables(database: Database) -> Findings:
    with database.snapshot() as connection:
        kinds = {
            table: CatalogueEntry(connection, table.name).kind() for table in tables.metadata.sorted_tables
        }
    if missing := [table for table, kind in kinds.items() if kind is None]:
        yield error(
            "tables",
            f"missing, or hidden from this account: {', '.join(table.name for table in missing)}",
            "grant the account each of them, or restore the database from a backup",
            stops_serve=any(table in _NEEDED_TO_SELL for table in missing),
        )
    for table, kind in kinds.items():
        if kind and kind.unsafe_storage:
            change = "SET LOGGED" if kind.unsafe_storage == "UNLOGGED" else "ENGINE = InnoDB"
            message = f"{table.name} is {kind.unsafe_storage}, so a crash can lose its rows"
            yield error("tables", message, f"ALTER TABLE {table.name} {change}")


def _privileges(database: Database) -> Findings:
    if server.sqlite_file(database):
        return
    lacking: dict[tuple[str, ...], list[Table]] = defaultdict(list)
    with database.snapshot() as connection:
        user, is_mariadb = account(connection), connection.dialect.name == "mysql"
        whole_database = f"{quote(connection, str(database.url.database))}.*"
        for table in tables.metadata.sorted_tables:
            if missing := CatalogueEntry(connection, table.name).missing_privileges(table.columns.keys()):
                lacking[tuple(missing)].append(table)
    for privileges, affected in lacking.items():
        what, names = ", ".join(privileges), ", ".join(table.name for table in affected)
        yield error(
            "privileges",
            f"{user} lacks {what} on {names if len(affected) <= 3 else f'{len(affected)} of our tables'}",
            f"GRANT {what} ON {whole_database if is_mariadb and len(affected) > 1 else names} TO {user}",
            stops_serve=any(_NEEDED_TO_SELL.get(table, set()).intersection(privileges) for table in affected),
        )
    if not lacking:
        yield ok("privileges", f"{user} has {', '.join(PRIVILEGES)} on our tables")


def _indexes(database: Database) -> Findings:
    findings = []
    with database.snapshot() as connection:
        for table in tables.metadata.sorted_tables:
            entry = CatalogueEntry(connection, table.name)
            present, key = entry.indexes(), tuple(table.primary_key.columns.keys())
            if (key, True) not in present:
                cure = entry.index_statement(f"{table.name}_key", key, unique=True)
                findings.append(
                    error("indexes", f"{table.name} has lost its key, so rows can be doubled", cure)
                )
            for index in sorted(table.indexes, key=lambda index: str(index.name)):
                columns = tuple(index.columns.keys())
                if not any(each.columns[: len(columns)] == columns for each in present):
                    cure = entry.index_statement(str(index.name), columns)
                    findings.append(warning("indexes", f"{index.name} is missing, which slows queries", cure))
    yield from findings or [ok("indexes", "all are there")]


def _journal_time(database: Database) -> Findings:
    column = tables.events.c
    with database.snapshot() as connection:
        last = connection.scalar(select(column.occurred_at).order_by(column.seq.desc()).limit(1))
    if last is not None and last / SECOND > time.time() + server.MOST_SKEW_SECONDS:
        message = (
            f"the journal's last entry is dated {to_iso(last)}, which by this machine's clock is yet to come"
        )
        yield warning("clock", message, "run NTP on every machine that runs a daemon or a command")


def _token(database: Database | None, settings: ServerSettings) -> Findings:
    if is_loopback(settings.host):
        return
    if database:
        with database.snapshot() as connection:
            if any(token.revoked_at is None for token in tokens.every(connection)):
                return
    message = f"server.host {settings.host!r} is not a loopback address, so it needs a token"
    yield error("token", message, "run `bookctl token create`", stops_serve=True)
