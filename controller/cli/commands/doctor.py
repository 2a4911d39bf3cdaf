"""The command that checks the settings and their databases."""

from typing import TYPE_CHECKING

import typer

from controller.cli.invocation import Invocation, command
from controller.cli.terminal import progress_bar, say, table

if TYPE_CHECKING:
    from controller.schemas.responses.doctor import DoctorReport, SampleRow

app = typer.Typer()


@command(app)
def doctor(run: Invocation) -> None:
    """Check each database and connector, and say what is wrong and how to cure it. An error exits with 1."""
    from controller.diagnosis.examine import report

    with progress_bar("Checking"):
        found = report(run.settings)
    run.emit(found, _render)
    if not found["ok"]:
        raise typer.Exit(1)


def _render(report: "DoctorReport") -> None:
    stops_serve = False
    for section in report["sections"]:
        say(section["name"] + (f": {section['database']}" if section["database"] else ""))
        for finding in section["findings"]:
            say(f"  {finding['level']:<8} {finding['check']:<11} {finding['message']}")
            if finding["cure"]:
                say(f"  {'':<8} {'cure:':<11} {finding['cure']}")
            stops_serve |= finding["stops_serve"]
        if section["sample"]:
            say()
            _sample(section["sample"])
        say()
    counts = [
        f"{count} {noun}{'' if count == 1 else 's'}"
        for count, noun in ((report["errors"], "error"), (report["warnings"], "warning"))
    ]
    say(f"{', '.join(counts)}.{' `bookctl serve` will not start.' if stops_serve else ''}")


def _sample(rows: "list[SampleRow]") -> None:
    keys = ("key", "event", "booking", "sold", "nights", "fare_class", "quantity", "price", "time")
    shown = [key for key in keys if any(row.get(key) is not None for row in rows)]
    if all(row["booking"] in (row["key"], None) for row in rows) and "booking" in shown:
        shown.remove("booking")
    table([key.removeprefix("fare_") for key in shown], ([row.get(key) for key in shown] for row in rows))
    for row in rows:
        for problem in row["problems"]:
            say(f"row {row['key']}: {problem}")
