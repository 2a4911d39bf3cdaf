"""Checks that apply to any database in the settings: reaching it, its version, its pooler and its clock."""

import os
import re
import time
from pathlib import Path

from sqlalchemy import text

from controller.errors import BookctlError, InvalidInput
from controller.schemas.responses.doctor import Finding
from controller.service.operations.findings import Findings, error, ok, refusal, warning
from controller.store.db.database import Database
from controller.store.db.engines import Unsuitable
from controller.store.db.server_facts import ServerFacts, Use

MOST_SKEW_SECONDS = 1

_CURES = {
    r"no host takes writes": "start or promote a primary, and list every host of the cluster in {setting}",
    r"WSREP|\(1047,": "bring back a majority of the Galera nodes, and list them all in {setting}",
    r"pg_hba\.conf|not allowed to connect": "let this machine and account in on the server",
    r"Unknown database|database \".*\" does not exist": "correct the database's name in {setting}",
    r"denied .*(to|for) database": "correct the database's name in {setting}, or {grants}",
    r"password|Access denied|role \".*\" does not exist": "correct the user and password in {setting}",
    r"not a database|malformed": "point {setting} at a SQLite database, or restore this one from a backup",
    r"unable to open": "correct the path in {setting}, and let this account read and write the file and its folder",
    r"database is locked": "end the program that keeps the file locked",
    r"SSL|TLS|certificate": "correct the TLS options in {setting}",
}
"""The cure for each way in which the drivers word a failure to connect."""
_OTHERWISE = "start the server, or correct the host and port in {setting}; a firewall may be in the way"


def url_setting(use: Use) -> str:
    return "database_url" if use == "store" else f"{use}.url"


def grants(use: Use) -> str:
    return f"have an administrator run the SQL that `bookctl ddl {use}` prints"


def sqlite_file(database: Database) -> Path | None:
    return Path(str(database.url.database)) if database.url.get_backend_name() == "sqlite" else None


def is_there(path: Path) -> bool:
    """Unlike `Path.exists`, this does not raise for a folder that the account may not enter."""
    return os.access(path, os.F_OK)


def not_connected(failure: BookctlError, use: Use) -> Finding:
    """Explain a failure to connect. A user's database that is merely away does not stop the daemon."""
    setting = url_setting(use)
    if isinstance(failure, Unsuitable | InvalidInput):
        check = "url" if isinstance(failure, InvalidInput) else "connection"
        # A fault that shows only on connecting to a user's database must not stop sales, unless writing there
        # could harm its replicas.
        is_unparsable = check == "url" and failure.reason != "driver_option"
        stops_serve = use == "store" or is_unparsable or "binlog_format" in str(failure)
        return refusal(check, failure, f"correct {setting}", stops_serve=stops_serve)
    cure = next((cure for words, cure in _CURES.items() if re.search(words, str(failure))), _OTHERWISE)
    return error(
        "connection",
        str(failure),
        cure.format(setting=setting, grants=grants(use)),
        stops_serve=use == "store",
    )


def version_and_pooler(facts: ServerFacts) -> Findings:
    yield ok("version", f"{facts.flavour} {'.'.join(map(str, facts.version))}")
    if facts.is_pooled:
        yield ok("pooler", "behind a pooler, so nothing is prepared and no setting outlasts a transaction")
    elif facts.flavour == "PostgreSQL":
        yield ok("pooler", "none; the connection is direct")


def takes_writes(database: Database, facts: ServerFacts, use: Use) -> Findings:
    if path := sqlite_file(database):
        yield from _file_takes_writes(path, use)
    elif problem := facts.why_not_writable():
        # The daemon starts all the same, because a failover may be under way.
        cure = f"point {url_setting(use)} at the server that takes writes, or list every host of the cluster in it"
        yield error("writes", problem, cure)


def _file_takes_writes(path: Path, use: Use) -> Findings:
    # SQLite also needs the folder, for its journal. That is the folder of the file itself, and not of a link to it.
    path = path.resolve()
    shut = [each for each in (path, path.parent) if is_there(each) and not os.access(each, os.W_OK)]
    if not is_there(path.parent):
        problem, cure = (
            f"this account sees no folder {path.parent}",
            f"create it, or correct {url_setting(use)}",
        )
    elif shut:
        problem, cure = (
            f"this account may not write to {shut[0]}",
            "give it to the account that runs the daemon",
        )
    else:
        return
    yield error("privileges", problem, cure, stops_serve=use == "store")


def clock(database: Database) -> Findings:
    """Compare the server's clock with ours. The server read its own at some time during the round trip."""
    if sqlite_file(database):
        return
    with database.snapshot() as connection:
        is_postgresql = connection.dialect.name == "postgresql"
        now = "extract(epoch FROM clock_timestamp())" if is_postgresql else "UNIX_TIMESTAMP(NOW(6))"
        asked = time.time()
        theirs = float(connection.execute(text(f"SELECT {now}")).scalar_one())
        answered = time.time()
    skew = theirs - min(max(theirs, asked), answered)
    if abs(skew) <= MOST_SKEW_SECONDS:
        yield ok("clock", f"within {MOST_SKEW_SECONDS} s of this machine's")
    else:
        yield warning(
            "clock",
            f"the server's clock is {abs(skew):,.1f} s {'ahead of' if skew > 0 else 'behind'} this machine's",
            "run NTP on both, since each daemon judges departures, holds and leases by its own clock",
        )
