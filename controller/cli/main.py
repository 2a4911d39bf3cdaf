"""The entry point: gathers the commands, and turns errors into exit codes."""

import io
import sys
from typing import Annotated

import typer

from controller.cli import (
    analysis,
    database,
    inventory,
    journal,
    learning,
    offline,
    operating,
    overrides,
    serving,
)
from controller.cli.invocation import Config, DatabaseUrl, Json, Timezone, common_options
from controller.cli.terminal import complain, say
from controller.errors import BookctlError, InvalidInput

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for module in (serving, inventory, offline, analysis, learning, journal, operating):
    app.add_typer(module.app)
app.add_typer(overrides.app, name="override")
app.add_typer(operating.token_app, name="token")
app.add_typer(operating.feed_app, name="feed")
app.add_typer(database.app, name="db")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"bookctl {version('booking-controller')}")
        raise typer.Exit


@app.callback()
def bookctl(
    context: typer.Context,
    config: Config = None,
    database_url: DatabaseUrl = None,
    timezone: Timezone = None,
    as_json: Json = False,
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Booking Controller: nested booking limits, re-optimised on a schedule and kept in SQL."""
    common_options(context, config, database_url, timezone, as_json)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot encode must not hide a booking's answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="bookctl")
    except BookctlError as error:
        complain("error", str(error))
        sys.exit(2 if isinstance(error, InvalidInput) else 1)
