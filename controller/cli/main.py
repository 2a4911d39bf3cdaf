"""The entry point: gathers the commands, and turns errors into exit codes."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from controller.cli.commands import (
    analysis,
    database,
    doctor,
    exports,
    figures,
    forecasts,
    inventory,
    journal,
    offline,
    operations,
    overrides,
    rates,
    sales,
    series,
    serve,
)
from controller.cli.commands.connectors import notifications, pretix, rates_file, webhooks
from controller.cli.help_pages import PlainGroup
from controller.cli.invocation import Config, DatabaseUrl, Json, Timezone, common_options
from controller.cli.terminal import complain, say
from controller.errors import BookctlError, InvalidInput
from controller.garbage_collection import allow_collector_pauses

_GROUPS = {
    "series": series.app,
    "override": overrides.app,
    "token": operations.token_app,
    "feed": operations.feed_app,
    "rates-file": rates_file.app,
    "notify": notifications.app,
    "pretix": pretix.app,
    "webhook": webhooks.app,
    "db": database.app,
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from controller import __version__

        say(f"bookctl {__version__}")
        raise typer.Exit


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
    """Booking Controller sets nested booking limits, re-optimises them on a schedule and keeps them in SQL."""
    common_options(context, config, database_url, timezone, as_json)


def application(words: list[str] | None = None) -> typer.Typer:
    """The commands of `bookctl`.

    Building every command's options takes longer than most commands take to run. So if the command line's
    `words` are given, only the commands among them are built, and the rest are placeholders for `--help` to list.
    """
    modules = (
        exports,
        serve,
        inventory,
        sales,
        rates,
        offline,
        figures,
        analysis,
        forecasts,
        journal,
        operations,
        doctor,
    )
    commands = {str(each.name): each for module in modules for each in module.app.registered_commands}
    app = typer.Typer(
        cls=PlainGroup,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(bookctl)
    for name, each in commands.items():
        if words is None or name in words:
            app.registered_commands.append(each)
        else:
            app.command(name, help=each.help)(_not_asked_for)
    for name, group in _GROUPS.items():
        if words is None or name in words:
            app.add_typer(group, name=name, cls=PlainGroup, no_args_is_help=True)
        else:
            app.command(name, help=group.info.help)(_not_asked_for)
    return app


def _not_asked_for() -> None:
    raise AssertionError("only a command that is among the arguments can run")


def main() -> None:
    allow_collector_pauses()
    # With the default settings, a short command spends a fifth of its time collecting garbage among imports.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot encode must not hide a booking's answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        application(sys.argv[1:])(prog_name="bookctl")
    except BookctlError as error:
        complain("error", str(error))
        sys.exit(2 if isinstance(error, InvalidInput) else 1)
