"""Commands that make files for a channel manager."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.invocation import FromDate, Invocation, Series, ToDate, command
from controller.cli.terminal import say, table, warn
from controller.wording import count_of

if TYPE_CHECKING:
    from controller.schemas.responses import RatesFile, RatesFileStatus

app = typer.Typer(help="Write rates for a channel manager, in its own columns and room codes.")

Out = Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")]
Template = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Use this template, and not the setting rates_file.template."),
]


@command(app)
def template(run: Invocation, out: Out) -> None:
    """Write a template to start from, with a line for each of your series."""
    from controller.connectors.rates_file.starter import write_starter

    write_starter(run.service, out)
    advice = (
        "Put the other system's headings and codes in it, and name it in the setting rates_file.template."
    )
    run.emit({"template": str(out)}, lambda _: say(f"Wrote {out}. {advice}"))


@command(app)
def write(
    run: Invocation,
    out: Out,
    changes: Annotated[
        bool, typer.Option("--changes", help="Only what changed since the last file.")
    ] = False,
    since: Annotated[
        int | None, typer.Option(metavar="N", help="Only what changed since the file with this number.")
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Do not count the file as sent.")] = False,
    series: Series = None,
    first: FromDate = None,
    last: ToDate = None,
    template: Template = None,
) -> None:
    """Write the next file to upload, and count it as sent. It has every date to come unless you ask for less."""
    from controller.connectors.rates_file import uploads
    from controller.schemas.fields import parse
    from controller.schemas.requests.rates import RatesFileRequest

    given = {"changes": changes, "since": since, "series": series, "from": first, "to": last}
    request, own = parse(RatesFileRequest, given), uploads.template_of(run.service, template)
    result = uploads.write(run.service, own, request, out, [run.config], is_preview=preview)

    def show(_: object) -> None:
        if preview:
            say(f"A preview is written to {out}. It is not counted as sent, so do not upload it.")
        elif result["file"]:
            _show_file(result["file"], out)
        else:
            say("No date is waiting, so no file is written.")

    run.emit(result, show)
    warn(result["warnings"])


@command(app)
def copy(
    run: Invocation,
    out: Out,
    number: Annotated[
        int | None, typer.Option(metavar="N", help="The file's number. The default is the last.")
    ] = None,
    template: Template = None,
) -> None:
    """Write one of the last ten files again, byte for byte."""
    from controller.connectors.rates_file import uploads

    file = uploads.copy(run.service, uploads.template_of(run.service, template), number, out, [run.config])
    run.emit(file, lambda _: _show_file(file, out))


@command(app)
def status(run: Invocation, template: Template = None) -> None:
    """Count the dates that wait for a file, and list the last files."""
    from controller.connectors.rates_file import uploads

    found = uploads.status(run.service, uploads.template_of(run.service, template))
    run.emit(found, _show_status)
    warn(found["warnings"])


def _show_file(file: "RatesFile", out: Path) -> None:
    size = f"{count_of(file['dates'], 'date')} in {count_of(file['rows'], 'row')}"
    say(f"File {file['number']} is written to {out}: {size}.")


def _show_status(found: "RatesFileStatus") -> None:
    say(f"{count_of(found['waiting'], 'date is', 'dates are')} waiting for a file.")
    if files := found["files"]:
        table(
            ("file", "made at", "holds", "dates", "rows"),
            ((f["number"], f["made_at"], f["holds"], f["dates"], f["rows"]) for f in files),
        )
