"""The options of `bookctl rates` that make a file for a channel manager."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.invocation import Invocation
from controller.cli.terminal import say, table, warn
from controller.errors import InvalidInput
from controller.wording import count_of

if TYPE_CHECKING:
    from controller.schemas.responses import RatesFile, RatesFileStatus

_CLASHES = {
    "waiting": ("all", "changes", "since", "preview", "again", "out"),
    "again": ("all", "changes", "since", "preview", "series", "from", "to"),
    "all": ("changes", "since"),
}


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel="For a channel manager")


def options(
    template: Annotated[
        Path | None, _option("--template", "Use this template, and not the setting rates_file.template.")
    ] = None,
    whole: Annotated[bool, _option("--all", "Write every date to --out, and count it as sent.")] = False,
    changes: Annotated[bool, _option("--changes", "Write only what changed since the last file.")] = False,
    since: Annotated[
        int | None, _option("--since", "Write only what changed since the file with this number.", "N")
    ] = None,
    preview: Annotated[bool, _option("--preview", "Write the file, but do not count it as sent.")] = False,
    again: Annotated[bool, _option("--again", "Write the last file again.")] = False,
    waiting: Annotated[
        bool, _option("--waiting", "Count the dates that wait, and list the last files.")
    ] = False,
) -> dict[str, Any]:
    """Return those that were given."""
    every = {"template": template, "all": whole, "changes": changes, "since": since}
    every |= {"preview": preview, "again": again, "waiting": waiting}
    return {name: value for name, value in every.items() if value is not None and value is not False}


def run_with(run: Invocation, selection: Mapping[str, str | None], out: Path | None) -> None:
    from controller.connectors.rates_file import uploads
    from controller.schemas.fields import parse
    from controller.schemas.requests.rates import RatesFileRequest

    given = run.taken
    _refuse_clashes({name for name, value in {**given, **selection, "out": out}.items() if value is not None})
    request = parse(
        RatesFileRequest, {**selection, "changes": "changes" in given, "since": given.get("since")}
    )
    service, inputs = run.service, [run.config]
    template = uploads.template_of(service, given.get("template"))
    left_out: Mapping[str, str] = {}
    if out is None:
        status = uploads.status(service, template, request)
        run.emit(status, _show_status)
        left_out = status["left_out"]
    elif "again" in given:
        file, download = uploads.kept(service, template)
        uploads.save(download, template, out, inputs)
        run.emit({"file": file}, lambda _: _show_file(file, out))
    elif "preview" in given:
        download, left_out = uploads.preview(service, template, request)
        uploads.save(download, template, out, inputs)
        message = f"A preview is written to {out}. It is not counted as sent, so do not upload it."
        run.emit({"file": None, "left_out": left_out}, lambda _: say(message))
    else:
        result = uploads.write(service, template, request, out, inputs)
        run.emit(result, lambda _: _show_file(result["file"], out))
        left_out = result["left_out"]
    warn(f"series {series!r}: {problem}" for series, problem in left_out.items())


def _refuse_clashes(given: set[str]) -> None:
    for name in given & _CLASHES.keys():
        for other in _CLASHES[name]:
            if other in given:
                raise InvalidInput(f"--{name}: does not go with --{other}")
    if not given & {"out", "waiting"}:
        raise InvalidInput("--out: is required, to name the file for the channel manager")


def _show_file(file: "RatesFile | None", out: Path) -> None:
    if file is None:
        say("No date is waiting, so no file is written.")
        return
    size = f"{count_of(file['dates'], 'date')} in {count_of(file['rows'], 'row')}"
    say(f"File {file['number']} is written to {out}: {size}.")


def _show_status(status: "RatesFileStatus") -> None:
    say(f"{count_of(status['waiting'], 'date is', 'dates are')} waiting for a file.")
    if files := status["files"]:
        table(
            ("file", "made at", "holds", "dates", "rows"),
            ((f["number"], f["made_at"], f["holds"], f["dates"], f["rows"]) for f in files),
        )
