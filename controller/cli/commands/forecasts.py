"""Commands that learn from history."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import render
from controller.cli.commands import exports
from controller.cli.commands.offline import Html, Method, report_file
from controller.cli.input_files import Answers, Complete, ExportFile, MappingFile
from controller.cli.invocation import Invocation, command
from controller.cli.terminal import cell, progress_bar, say, table, warn
from controller.wording import count_of

if TYPE_CHECKING:
    from controller.files.formats.reservations import Reservations

app = typer.Typer()

Rejects = Annotated[
    Path | None, typer.Option(help="Write every row that could not be used to this file, with the reason.")
]
OneSeries = Annotated[str | None, typer.Option(help="Work on this series only.")]


def _write_rejects(file: "Reservations", target: Path | None, source: Path) -> None:
    from controller.files.csv_output import replacing, write_rows

    if target is not None:
        with replacing(target, [source]) as out:
            write_rows(
                out,
                ("row", "column", "problem"),
                sorted((f.row, f.column or "", f.problem) for f in file.faults),
            )


@command(app, "import", signed=True)
def import_history(
    run: Invocation,
    reservations: ExportFile,
    mapping: MappingFile = None,
    rejects: Rejects = None,
    complete: Complete = False,
    answer: Answers = None,
) -> None:
    """Keep a reservations export as history to learn from. Importing it again adds nothing."""
    from controller.service.forecasts import history_import

    export = exports.read(run, reservations, mapping, answer, asking=True)
    _write_rejects(export.settled(), rejects, reservations)
    with progress_bar("Importing") as progress:
        result = history_import.import_history(run.service, export, complete=complete, progress=progress)
    warn(result["warnings"])
    exports.left_out(result["unusable"])
    run.emit(result, exports.print_import)


@command(app, signed=True)
def forecast(
    run: Invocation,
    series: OneSeries = None,
    accuracy: Annotated[
        bool, typer.Option("--accuracy", help="Test the forecaster on the past year, and refresh nothing.")
    ] = False,
) -> None:
    """Refresh learned forecasts and open future resources now, as the daemon does on its schedule."""
    from controller.service.forecasts import forecast_refresh

    with progress_bar("Forecasting") as progress:
        if accuracy:
            found = forecast_refresh.forecast_accuracy(run.service, series, progress)
        else:
            results = forecast_refresh.refresh(run.service, series, force=True, progress=progress)
    if accuracy:
        run.emit({"accuracy": found}, lambda _: _accuracy(found))
        return
    warn(f"{each['series']}: {note}" for each in results for note in each["notes"])
    columns = ("series", "opened", "refreshed", "carried")
    rows: list[dict[str, Any]] = [dict(each) for each in results]
    run.emit({"series": results}, lambda _: table(columns, ([row[key] for key in columns] for row in rows)))


def _accuracy(rows: list[Any]) -> None:
    columns = {
        "series": "series",
        "days_before": "days before",
        "dates": "dates",
        "mean_demand": "mean demand",
        "error": "forecast error",
        "bias": "bias",
        "interval_held": "80% interval held",
        "naive_error": "same weekday last year",
    }
    table(list(columns.values()), ([row[key] for key in columns] for row in rows))


@command(app)
def backtest(
    run: Invocation,
    reservations: ExportFile,
    first: Annotated[
        str,
        typer.Option(
            "--from",
            metavar="DATE",
            help="Score stays from this date on. Earlier stays are only learned from.",
        ),
    ],
    last: Annotated[
        str | None,
        typer.Option("--to", metavar="DATE", help="The last date to score. The default is yesterday."),
    ] = None,
    capacity: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[SERIES=]N",
            help="The capacity of one series, or of all the others, in place of the settings. It may be repeated.",
        ),
    ] = None,
    upgrade: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SERIES=OTHER",
            help="Let the series OTHER take the overflow of SERIES. It may be repeated.",
        ),
    ] = None,
    denied_cost: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT", help="The cost of each unit-night over capacity. It turns on overbooking."
        ),
    ] = None,
    method: Method = None,
    series: OneSeries = None,
    mapping: MappingFile = None,
    answer: Answers = None,
    decisions: Annotated[
        Path | None, typer.Option(help="Write a CSV row for each request to this file.")
    ] = None,
    write_settings: Annotated[
        Path | None,
        typer.Option(
            help="Write the settings that were used to this file, for --config. Its other settings are kept."
        ),
    ] = None,
    rejects: Rejects = None,
    html: Html = None,
) -> None:
    """Run the controller over a real history, and show what it would have earned."""
    from controller.files.csv_output import replacing, write_rows
    from controller.files.exports.export import Export
    from controller.files.exports.questions import answers_in, capacities_in
    from controller.files.toml_output import editing, merge
    from controller.replay.backtest.run import Backtest
    from controller.replay.replay_result import Decision
    from controller.service.forecasts.export_inspection import mappings_at_hand
    from controller.settings import given_settings, settings_text

    usual, own = capacities_in(capacity)
    upgrades = _upgrades(upgrade or [])
    report = report_file(run, html, reservations, other=decisions)
    with progress_bar("Backtesting") as progress:
        # A series' settings may be incomplete until the file has named it and the flags are added.
        general = run.settings(without_series=True)
        export = Export(
            reservations,
            general.reading,
            mapping,
            answers=answers_in(answer),
            saved=lambda: mappings_at_hand(general),
        )
        file = export.settled()
        file.warnings += export.guesses
        test = Backtest(file, general, first, last, series)
        flags = test.series_flags(
            {"capacity": usual, "denied_cost": denied_cost, "method": method}, own, upgrades
        )
        given = run.settings(series=flags)
        settings = test.with_defaults(given)
        # The file is opened first, so that a bad path is refused at once. It appears only on success.
        with ExitStack() as written:
            if write_settings:
                document = written.enter_context(editing(write_settings, [reservations, run.named_config]))
                kept = merge(document, settings_text(settings, test.series), given_settings(given))
                file.warnings += [
                    f"{write_settings}: keeps its own {key}, which the backtest did not use" for key in kept
                ]
            result: dict[str, Any] = dict(test.run(settings, progress))
    decided = result.pop("decisions")
    if decisions is not None:
        with replacing(decisions, [reservations]) as out:
            write_rows(out, Decision._fields, decided)
    if report:
        from controller.console.reports import score_report

        report.write(score_report("Backtest", reservations, result, (each.reason for each in decided)))
    _write_rejects(file, rejects, reservations)
    warn(result["warnings"])
    exports.left_out(result["unusable"])
    run.emit(result, _scored)


def _upgrades(flags: list[str]) -> dict[str, str]:
    """Read `--upgrade`: by series, the one that takes its overflow."""
    from controller.errors import InvalidInput

    found: dict[str, str] = {}
    for flag in flags:
        name, _, upper = flag.partition("=")
        if not name or not upper:
            raise InvalidInput(f"upgrade: must be SERIES=OTHER, not {flag!r}")
        if found.setdefault(name, upper) != upper:
            raise InvalidInput(f"upgrade: {name!r} can have only one type directly above it")
    return found


def _by_series_and_month(result: dict[str, Any]) -> None:
    def cells(row: dict[str, Any]) -> list[Any]:
        revenues = (float(row[key]) for key in ("no_control_revenue", "net_revenue", "perfect_revenue"))
        load = None if row["load_factor"] is None else 100 * row["load_factor"]
        counts = (row[key] for key in ("rejected", "denied", "full_dates"))
        return [row["series"], row.get("month", "all"), *revenues, load, *counts]

    rows = []
    for series in result["series"]:
        rows += [*(month for month in result["months"] if month["series"] == series["series"]), series]
    headings = ("no control", "controller", "perfect", "load %", "rejected", "denied", "full in file")
    table(("series", "month", *headings), map(cells, rows))


def _scored(result: dict[str, Any]) -> None:
    say(f"From {result['from_date']} to {result['to_date']}")
    render.score(result)
    say(f"{count_of(result['denied'], 'unit-night')} denied at a cost of {cell(result['denied_cost'])}")
    say(f"{count_of(result['history'], 'earlier stay was', 'earlier stays were')} history only")
    say()
    _by_series_and_month(result)
    if result["accuracy"]:
        say()
        _accuracy(result["accuracy"])
    for note in result["notes"]:
        say()
        say(note)
