"""Commands for running in production: tokens, the feed, alerts and archiving."""

import time
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from controller.cli import render
from controller.cli.invocation import Invocation, command
from controller.cli.terminal import complain, progress_bar, say, table
from controller.errors import InvalidInput

app = typer.Typer()
token_app = typer.Typer(help="Manage access tokens. Once one exists, the API asks for them.")
feed_app = typer.Typer(help="Inspect and repair the feed from your reservation system's table.")

_DAEMONS_NOTICE_SECONDS = 0.5
"""How long a token command waits, so that running daemons have read the change by the time it returns."""

TokenName = Annotated[str, typer.Argument(help="The token's name.")]


def _listed(run: Invocation, name: str, rows: list[Any], columns: tuple[str, ...]) -> None:
    run.emit(
        {name: rows},
        lambda _: table(
            [column.replace("_", " ") for column in columns], ([row[c] for c in columns] for row in rows)
        ),
    )


@command(token_app)
def create(
    run: Invocation,
    name: TokenName,
    role: Annotated[
        Literal["read", "book", "admin"],
        typer.Option(help="What the token may do. Each role includes those before it."),
    ],
) -> None:
    """Make a token and print it. It cannot be shown again, because only its hash is kept."""
    from controller.schemas import values
    from controller.schemas.fields import checked
    from controller.store.queries.access import tokens

    service, name = run.service, checked("name", values.name, name)
    token = service.database.transact(
        lambda connection: tokens.create(connection, name, role, service.clock())
    )
    time.sleep(_DAEMONS_NOTICE_SECONDS)
    complain("note", "this token is not shown again")
    run.emit({"name": name, "role": role, "token": token}, lambda _: say(token))


@command(token_app)
def revoke(run: Invocation, name: TokenName) -> None:
    """Stop a token from working, in running daemons too."""
    from controller.schemas import values
    from controller.schemas.fields import checked
    from controller.store.queries.access import tokens

    service, name = run.service, checked("name", values.name, name)
    service.database.transact(lambda connection: tokens.revoke(connection, name, service.clock()))
    time.sleep(_DAEMONS_NOTICE_SECONDS)
    run.emit({"name": name, "revoked": True}, lambda _: say(f"Token {name} is revoked"))


@command(token_app, "list")
def list_tokens(run: Invocation) -> None:
    """List tokens by name."""
    from controller.schemas.views import iso_or_none
    from controller.store.queries.access import tokens

    with run.service.database.snapshot() as connection:
        rows = [
            {
                "name": row.name,
                "role": row.role,
                "created_at": render.moment(iso_or_none(row.created_at)),
                "revoked_at": render.moment(iso_or_none(row.revoked_at)),
            }
            for row in tokens.every(connection)
        ]
    _listed(run, "tokens", rows, ("name", "role", "created_at", "revoked_at"))


def _feed_table(run: Invocation) -> str:
    if not run.service.settings.feed.url:
        raise InvalidInput("feed.url and feed.table are not set; give the daemon's --config")
    return run.service.settings.feed.table


@command(feed_app, "list")
def list_set_aside(
    run: Invocation,
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="The most rows to list.")] = 100,
) -> None:
    """List the rows that could not be applied, and then those that count in spite of a fault."""
    from controller.service.operations.status import set_aside
    from controller.store.queries.reservations import feed_rows

    feed = _feed_table(run)
    rows = set_aside(run.service, limit)
    with run.service.database.snapshot() as connection:
        notes = feed_rows.notes(connection, feed, limit)

    def show(_: object) -> None:
        table(("id", "reason", "problem"), ((row["id"], row["reason"], row["problem"]) for row in rows))
        if notes:
            say("These rows count, with a note:")
            table(("id", "note"), notes.items())

    run.emit({"set_aside": rows, "notes": [{"id": key, "note": note} for key, note in notes.items()]}, show)


@command(feed_app)
def deleted(
    run: Invocation,
    cancel: Annotated[bool, typer.Option("--cancel", help="Have the daemon cancel these bookings.")] = False,
    keep: Annotated[
        bool, typer.Option("--keep", help="Leave these bookings sold, and end the alert.")
    ] = False,
) -> None:
    """List the bookings that were not cancelled because too many rows were deleted at once, or decide on them."""
    from controller.store.queries.reservations import feed_rows

    if cancel and keep:
        raise InvalidInput("give --cancel or --keep, not both")
    feed, database = _feed_table(run), run.service.database
    if cancel or keep:
        count = len(
            database.transact(lambda connection: feed_rows.decide_deletions(connection, feed, cancel=cancel))
        )
        key, outcome = ("cancelling", "will be cancelled") if cancel else ("kept", "stay sold")
        run.emit({key: count}, lambda _: say(f"{count:,} bookings {outcome}"))
        return
    with database.snapshot() as connection:
        states = {mark.booking: mark.deletion for mark in feed_rows.deletions(connection, feed).values()}
    _listed(
        run,
        "deleted",
        [{"booking": key, "state": state} for key, state in states.items()],
        ("booking", "state"),
    )


@command(feed_app)
def retry(
    run: Invocation,
    ids: Annotated[
        list[str] | None, typer.Argument(help="The rows' ids. The default is every row that is set aside.")
    ] = None,
) -> None:
    """Have the daemon retry set-aside rows at its next poll. Otherwise it retries them within a minute."""
    from controller.connectors.sql.feed_table import row_id
    from controller.store.queries.reservations import feed_rows

    feed, only = _feed_table(run), [row_id(each) for each in ids or ()]
    count = run.service.database.transact(lambda connection: feed_rows.retry_now(connection, feed, only))
    run.emit({"retrying": count}, lambda _: say(f"{count:,} rows will be tried again"))


@command(feed_app)
def dismiss(
    run: Invocation,
    ids: Annotated[list[str] | None, typer.Argument(help="The rows' ids.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Dismiss every row that is set aside now.")] = False,
) -> None:
    """Give up on rows that were set aside, such as bookings on resources that you will not load."""
    from controller.connectors.sql.feed_table import row_id
    from controller.store.queries.reservations import feed_rows

    if bool(ids) == every:
        raise InvalidInput("give the rows' ids, or --all")
    feed, only = _feed_table(run), [row_id(each) for each in ids or ()]
    count = run.service.database.transact(lambda connection: feed_rows.dismiss(connection, feed, only))
    run.emit({"dismissed": count}, lambda _: say(f"{count:,} rows will not be applied"))


@command(feed_app)
def reconcile(run: Invocation) -> None:
    """Compare each resource's units sold with the feed's table. The exit code is 1 if they differ."""
    from controller.connectors.sql.reconciliation import drift

    _feed_table(run)
    with progress_bar("Reconciling"):
        found = drift(run.service, run.service.foreign("feed", run.service.settings.feed.url))
    _listed(run, "drift", found, ("resource", "source", "controller"))
    if found:
        raise typer.Exit(1)


@command(app)
def ddl(
    run: Invocation,
    use: Annotated[
        Literal["store", "feed", "writeback"],
        typer.Argument(help="The controller's own database, the feed's table or the write-back table."),
    ],
    client_host: Annotated[
        str,
        typer.Option(metavar="HOST", help="The host in a MariaDB or MySQL account's name. % is any host."),
    ] = "%",
) -> None:
    """Print the SQL that gives an account what it needs, and creates the write-back table. Nothing is run."""
    from controller.connectors.sql import grants

    statements = grants.statements(run.settings(), use, client_host)

    def show(_: object) -> None:
        for line in "".join(f"{each};\n" for each in statements).splitlines():
            say(line)
        if not statements:
            complain("note", "SQLite has no accounts, so there is nothing to grant")

    run.emit({"statements": statements}, show)


@command(app)
def alerts(run: Invocation) -> None:
    """Check every resource now, and list what needs attention."""
    from controller.service.operations import alerts
    from controller.service.operations.change_watcher import ChangeWatcher

    watcher = ChangeWatcher(run.service)
    with progress_bar("Checking"):
        while not watcher.caught_up:
            alerts.check_resources(run.service, watcher)
    _listed(run, "alerts", alerts.current(run.service, 1_000_000), ("kind", "subject", "since", "message"))


@command(app)
def status(run: Invocation) -> None:
    """Show which daemon runs each scheduled job, and how far behind it is."""
    from controller.service.operations import status

    found = status.status(run.service)
    rows = ((name, job["holder"], job["lag_seconds"], job["error"]) for name, job in found["jobs"].items())
    run.emit(found, lambda _: table(("job", "daemon", "seconds since caught up", "error"), rows))


@command(app)
def archive(
    run: Invocation,
    file: Annotated[
        Path,
        typer.Argument(
            help="A new file for the entries, as JSON lines. It is compressed if its name ends in .gz."
        ),
    ],
    before: Annotated[
        str, typer.Option(metavar="DATE", help="Archive the resources that departed before this date.")
    ],
) -> None:
    """Move departed resources' journal entries and bookings to a file. Their final state stays."""
    from controller.connectors.webhooks.bookings import queue_bookings
    from controller.schemas import values
    from controller.schemas.fields import checked
    from controller.service.operations import backup_and_archive

    queue_bookings(run.service)  # Those made while no daemon ran have yet to be sent.
    with progress_bar("Archiving") as progress:
        totals = backup_and_archive.archive(
            run.service, checked("before", values.day, before), file, progress
        )
    run.emit(
        totals,
        lambda _: say(
            f"{totals['resources']:,} resources archived, {totals['entries']:,} entries moved to {file}"
        ),
    )
