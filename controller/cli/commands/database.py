"""Commands on the database as a whole. They work even if its schema is not this release's."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.invocation import Invocation, command
from controller.cli.terminal import progress_bar, say
from controller.wording import count_of

app = typer.Typer(help="Check, upgrade, back up or restore the database.")


@command(app)
def status(run: Invocation) -> None:
    """Show the database's schema version, and the version that this release uses."""
    from controller.store.db import schema
    from controller.store.db.database import Database

    with closing(Database(run.settings().database_url)) as database:
        revision = schema.current_revision(database)
    state, latest = schema.state_of(revision), schema.revisions()[-1]
    document = {"database": database.name, "state": state, "revision": revision, "latest": latest}
    run.emit(
        document,
        lambda _: say(f"{database.name}: {state} (schema {revision or 'none'}; this release uses {latest})"),
    )


@command(app)
def upgrade(run: Invocation) -> None:
    """Create the schema or bring it up to date. Stop any daemon and take a backup first."""
    from controller.store.db import schema
    from controller.store.db.database import Database

    with closing(Database(run.settings().database_url)) as database:
        before, after = schema.upgrade(database)
    done = (
        f"already at schema {after}"
        if before == after
        else f"brought from schema {before or 'none'} to {after}"
    )
    run.emit(
        {"database": database.name, "from": before, "revision": after},
        lambda _: say(f"{database.name}: {done}"),
    )


@command(app)
def backup(run: Invocation, file: Annotated[Path, typer.Argument(help="The new file to write.")]) -> None:
    """Copy a SQLite database to a new file. The daemon can keep running."""
    from controller.store.admin import backup
    from controller.store.db.database import Database

    with closing(Database(run.settings().database_url)) as database, progress_bar("Backing up"):
        backup.back_up(backup.file_of(database), file)
    run.emit({"file": str(file)}, lambda _: say(f"{database.name} is backed up to {file}"))


@command(app)
def restore(
    run: Invocation,
    file: Annotated[Path, typer.Argument(help="The backup to restore.")],
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite the database if it exists.")] = False,
) -> None:
    """Verify a backup and make it the SQLite database. Stop the daemon first."""
    from controller.service.operations import backup_and_archive

    with progress_bar("Restoring") as progress:
        result = backup_and_archive.restore(run.settings(), file, replace=replace, progress=progress)
    run.emit(
        result,
        lambda _: say(
            f"Restored and verified: {count_of(result['events'], 'entry', 'entries')}, "
            f"{count_of(result['bookings'], 'request')}\n"
            "Other systems may hold newer limits and rates. If you use them, empty the write-back's tables, "
            "and upload a rates file of every date."
        ),
    )
