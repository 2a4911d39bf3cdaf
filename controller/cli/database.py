"""Commands on the schema. They work on a database that the others refuse."""

from contextlib import closing

import typer

from controller.cli.invocation import Invocation, command
from controller.cli.terminal import say

app = typer.Typer(help="Check or upgrade the database's schema.", no_args_is_help=True)


@command(app)
def status(run: Invocation) -> None:
    """Show the database's schema beside this release's."""
    from controller.store import schema
    from controller.store.database import Database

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
    from controller.store import schema
    from controller.store.database import Database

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
