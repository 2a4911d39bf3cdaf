"""Checks of the followed table. Only the columns that the feed itself reads are ever selected."""

import time
from datetime import datetime, timedelta

from sqlalchemy import text

from controller.connectors.sql.columns import TableColumns
from controller.connectors.sql.feed_mapping import COLUMNS, Ending, FeedMapping
from controller.connectors.sql.feed_table import FeedTable, Row, key_text
from controller.diagnosis import server
from controller.diagnosis.catalogue import CatalogueEntry
from controller.errors import InvalidInput, Unavailable
from controller.inventory.model.units import SECOND, Instant, to_datetime, to_decimal, to_instant
from controller.schemas import values
from controller.schemas.responses.doctor import SampleRow
from controller.service.operations.findings import (
    Examination,
    Findings,
    encodable,
    error,
    ok,
    refusal,
    warning,
)
from controller.settings import FeedSettings, Settings
from controller.store.db.database import Database
from controller.store.db.server_facts import ServerFacts

ROWS_READ = 200
_ROWS_SHOWN = 5
_TIME_COLUMNS = ("starts_at", "booked_at", "time", "updated_at")
_MOST_AHEAD_SECONDS = 600
_UTC_OFFSET = {
    "postgresql": "SELECT extract(timezone FROM now())",
    "mysql": "SELECT TIMESTAMPDIFF(SECOND, UTC_TIMESTAMP(), CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', @@global.time_zone))",
}


def examine(found: Examination, database: Database, settings: Settings, *, at_start: bool) -> None:
    facts, feed = database.facts(), settings.feed
    if at_start:
        return
    found.run("version", server.version_and_pooler, facts)
    found.run("clock", server.clock, database)
    found.running = "columns"
    try:
        table = FeedTable(database, feed.table, feed.columns, *COLUMNS[feed.mode])
    except InvalidInput as failure:
        found.findings.append(refusal("columns", failure, server.grants("feed")))
        return
    except Unavailable as failure:
        found.findings.append(
            error("columns", str(failure), f"correct feed.table, or {server.grants('feed')}")
        )
        return
    names = _their_names(database, feed)
    found.run("columns", _columns, names, feed)
    found.run("indexes", _indexes, database, names, feed)
    found.run("rows", _rows, found, database, facts, table, settings)


def _their_names(database: Database, feed: FeedSettings) -> dict[str, str]:
    """Return the table's own name for each of our columns that it has."""
    with database.snapshot() as connection:
        readable = {name.lower(): name for name in TableColumns(connection, feed.table).readable}
    renamed: dict[str, str] = {ours: theirs for ours, theirs in feed.columns.items()}  # noqa: C416
    wanted = {ours: renamed.get(ours, ours).lower() for group in COLUMNS[feed.mode] for ours in group}
    return {ours: readable[theirs] for ours, theirs in wanted.items() if theirs in readable}


def _columns(names: dict[str, str], feed: FeedSettings) -> Findings:
    listed = (ours if ours == theirs.lower() else f"{ours} (from {theirs})" for ours, theirs in names.items())
    yield ok("columns", f"{feed.table} gives {', '.join(listed)}")
    cure = "name the column under [feed.columns], and grant it to the account"
    if not ({"resource", "product", "from_hold"} & names.keys() or {"series", "starts_at"} <= names.keys()):
        message = "no column says what was sold: the feed needs resource, product, or series and starts_at"
        yield error("columns", message, cure)
    if feed.mode == "rows" and "status" not in names and feed.deleted != "cancel":
        message = "there is no status column, so no cancellation is seen"
        yield warning(
            "columns", message, f'{cure}; if cancelled rows are deleted, set feed.deleted = "cancel"'
        )
    if (booked := "booked_at" if feed.mode == "rows" else "time") not in names:
        yield warning(
            "columns", f"there is no {booked} column, so forecasts will expect demand too late", cure
        )


def _indexes(database: Database, names: dict[str, str], feed: FeedSettings) -> Findings:
    searched = [names[ours] for ours in COLUMNS[feed.mode][0] if ours != "event"]
    with database.snapshot() as connection:
        entry = CatalogueEntry(connection, feed.table)
        if (kind := entry.kind()) is None or kind.is_view:
            yield ok("indexes", f"not checked for a view; its tables need them on {' and '.join(searched)}")
            return
        leading = {index.columns[0] for index in entry.indexes()}
        missing = [column for column in searched if column.lower() not in leading]
        for column in missing:
            cure = entry.index_statement(f"{feed.table.rpartition('.')[2]}_{column}".lower(), [column])
            yield warning(
                "indexes", f"no index starts with {column}, so each search by it scans the table", cure
            )
    if not missing:
        yield ok("indexes", f"on {' and '.join(searched)}")


def _rows(
    found: Examination, database: Database, facts: ServerFacts, table: FeedTable, settings: Settings
) -> Findings:
    order = "updated_at" if settings.feed.mode == "rows" else table.key
    rows = (table.newest(order, ROWS_READ) or table.rows(limit=ROWS_READ))[-ROWS_READ:]
    if not rows:
        yield warning(
            "rows", "the table has no rows", "if it should have, check feed.table and any row security"
        )
        return
    mapping = FeedMapping(settings)
    read = [_as_read(row, table.key, mapping, settings) for row in rows]
    refused = [row for row in read if row["event"] is None]
    noted = [row for row in read if row["event"] and row["problems"]]
    sound = [row for row in read if not row["problems"]]
    found.sample = sound[-_ROWS_SHOWN:] + noted[-_ROWS_SHOWN:] + refused[-_ROWS_SHOWN:]
    cure = "correct the rows, or [feed.columns] and [feed.values]; the sample gives the reasons"
    of_all = f"of the newest {len(read)}"
    if refused:
        level = error if len(refused) == len(read) else warning
        yield level("rows", f"{len(refused)} {of_all} cannot be read, and would be set aside uncounted", cure)
    if noted:
        yield warning("rows", f"{len(noted)} {of_all} would count, but with a cell taken as empty", cure)
    if len(sound) == len(read):
        yield ok("rows", f"all {of_all} can be read")
    yield from _zone(database, facts, rows, settings)


def _as_read(row: Row, key: str, mapping: FeedMapping, settings: Settings) -> SampleRow:
    def local(instant: Instant | None) -> str | None:
        return (
            None
            if instant is None
            else to_datetime(instant).astimezone(settings.zone).isoformat("T", "seconds")
        )

    shown = SampleRow(
        key=encodable(key_text(row[key])[: values.MAX_NAME]),
        event=None,
        booking=None,
        sold=None,
        nights=None,
        fare_class=None,
        quantity=None,
        price=None,
        time=None,
        problems=[],
    )
    try:
        said = mapping.read(row)
    except InvalidInput as failure:
        shown["problems"] = [encodable(str(failure))]
        return shown
    shown["booking"], shown["problems"] = said.booking, list(map(encodable, said.notes))
    if isinstance(said, Ending):
        shown["event"] = "no_show" if said.cancel.no_show else "cancel"
        shown["quantity"], shown["time"] = said.cancel.quantity, local(said.changed_at)
        return shown
    request = said.request
    dated = said.series and f"{said.series} from {local(said.starts_at)}"
    shown["event"], shown["sold"] = (
        said.ended or "book",
        request.product or " ".join(request.resources) or dated,
    )
    shown["nights"] = said.nights if dated else None
    shown["fare_class"], shown["quantity"] = request.fare_class, request.quantity
    shown["price"] = None if request.price is None else float(to_decimal(request.price))
    shown["time"] = local(request.made_at or said.changed_at)
    return shown


def _zone(database: Database, facts: ServerFacts, rows: list[Row], settings: Settings) -> Findings:
    """Look for signs that the times which have no offset are not in the zone that we read them in."""
    unzoned = {
        column: moments
        for column in _TIME_COLUMNS
        if (moments := [moment for row in rows if (moment := _time_without_offset(row.get(column)))])
    }
    if not unzoned:
        yield ok("zone", "no time of day in these rows lacks an offset")
        return
    reading = f"{', '.join(unzoned)}: no offset, so read in {settings.timezone}"
    cure = "if the table's times are in another zone, correct `timezone`, or follow a view that gives them an offset"
    past = [moment for column, moments in unzoned.items() if column != "starts_at" for moment in moments]
    ahead = [to_instant(moment, settings.zone) / SECOND - time.time() for moment in past]
    # No two zones are further apart than this, so a later time is a wrong cell and not a wrong zone.
    if hours := [seconds / 3600 for seconds in ahead if _MOST_AHEAD_SECONDS < seconds <= 26 * 3600]:
        yield warning("zone", f"{reading}, which dates a change {max(hours):.1f} hours in the future", cure)
    elif _server_offset(database) not in (None, datetime.now(settings.zone).utcoffset()):
        yield warning("zone", f"{reading}, but the server's zone is {facts.time_zone}", cure)
    else:
        yield ok("zone", reading)


def _time_without_offset(cell: object) -> datetime | None:
    if not (isinstance(cell, datetime) or (isinstance(cell, str) and ":" in cell)):
        return None
    try:
        moment = values.moment(cell)
    except ValueError:
        return None
    return None if moment.tzinfo else moment


def _server_offset(database: Database) -> timedelta | None:
    if (statement := _UTC_OFFSET.get(database.url.get_backend_name())) is None:
        return None
    with database.snapshot() as connection:
        seconds = connection.scalar(text(statement))
    return None if seconds is None else timedelta(seconds=int(seconds))
