"""What every command shares: settings flags, `--json`, and the service."""

import inspect
import json
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

if TYPE_CHECKING:
    from controller.service.core import Service
    from controller.settings import Settings

T = TypeVar("T")

_COMMON = "Common options"
Config = Annotated[Path | None, typer.Option(help="A TOML file of settings.", rich_help_panel=_COMMON)]
DatabaseUrl = Annotated[
    str | None, typer.Option(help="SQLite, PostgreSQL or MariaDB.", metavar="URL", rich_help_panel=_COMMON)
]
Timezone = Annotated[
    str | None,
    typer.Option(help="The zone of times with no offset.", metavar="ZONE", rich_help_panel=_COMMON),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.", rich_help_panel=_COMMON)]

Series = Annotated[str | None, typer.Option(help="Select by series.")]
FromDate = Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first departure date.")]
ToDate = Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last departure date.")]
Curves = Annotated[Path | None, typer.Option(help="A file of booking curves.")]


@dataclass
class Invocation:
    config: Path | None = None
    database_url: str | None = None
    timezone: str | None = None
    as_json: bool = False
    cleanup: ExitStack = field(default_factory=ExitStack)

    def settings(self, **flags: Any) -> "Settings":
        from controller.settings import load_settings

        return load_settings(self.config, database_url=self.database_url, timezone=self.timezone, **flags)

    @cached_property
    def service(self) -> "Service":
        from controller.service.core import Service

        return self.cleanup.enter_context(closing(Service(self.settings())))

    def emit(self, document: T, render: Callable[[T], None]) -> None:
        if self.as_json:
            print(json.dumps(document), flush=True)
        else:
            render(document)


def common_options(
    context: typer.Context,
    config: Config = None,
    database_url: DatabaseUrl = None,
    timezone: Timezone = None,
    as_json: Json = False,
) -> Invocation:
    """These may stand before the command or after it."""
    before = context.obj or Invocation()
    context.obj = invocation = Invocation(
        config or before.config,
        before.database_url if database_url is None else database_url,
        timezone or before.timezone,
        as_json or before.as_json,
    )
    return invocation


def command(
    app: typer.Typer, name: str | None = None
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a function whose first parameter is the Invocation, adding the common options to its own."""
    common = inspect.signature(common_options).parameters

    def register(function: Callable[..., None]) -> Callable[..., None]:
        def run(**arguments: Any) -> None:
            invocation = common_options(**{key: arguments.pop(key) for key in common})
            with invocation.cleanup:
                function(invocation, **arguments)

        own = list(inspect.signature(function).parameters.values())[1:]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *common.values())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        app.command(name or function.__name__, help=inspect.getdoc(function))(run)
        return function

    return register
