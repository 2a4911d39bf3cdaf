"""Commands that work on files and touch no database."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from controller.cli import render
from controller.cli.input_files import InventoryFile, further_inputs
from controller.cli.invocation import Invocation, command
from controller.cli.terminal import cell, progress_bar, say, table, warn
from controller.errors import InvalidInput
from controller.wording import count_of

if TYPE_CHECKING:
    from controller.schemas.responses import Opening

app = typer.Typer()

Method = Annotated[str | None, typer.Option(help="Use this method for every resource.")]
Html = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with charts to this file.")]
Reoptimize = Annotated[
    str | None,
    typer.Option(
        metavar="INTERVAL",
        help="How often to re-optimise, such as 6h or 1d. With off, the opening limits are kept.",
    ),
]


@command(app, takes=further_inputs)
def optimize(
    run: Invocation,
    inventory: InventoryFile,
    method: Method = None,
    rounding: Annotated[
        str | None, typer.Option(help="How to round protection levels: nearest, down or up.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Compute the limits as at this time, instead of now.")
    ] = None,
) -> None:
    """Compute the limits for an inventory file, with no database."""
    import time

    from controller.inventory.model.units import to_instant
    from controller.replay.opening_limits import opening_limits
    from controller.schemas import values
    from controller.schemas.fields import checked

    zone = run.settings().zone
    now = time.time_ns() // 1000 if at is None else to_instant(checked("at", values.moment, at), zone)
    forced = {"method": method, "rounding": rounding}
    with progress_bar("Optimising") as progress:
        source = run.inventory(inventory)
        opening = opening_limits(source, now, progress, {k: v for k, v in forced.items() if v})
    warn(source.warnings)
    run.emit(opening, _limits)


def _limits(opening: "Opening") -> None:
    for position, document in enumerate(opening["resources"]):
        if position:
            say()
        say(
            f"{document['id']}: {count_of(document['sellable'], 'unit')}, {document['method']}, "
            f"bid price {cell(document['bid_price'])}, expected revenue {cell(document['expected_revenue'])}"
        )
        render.classes(document)
    if offers := opening["offers"]:
        say()
        table(
            ("product", "fare", "offer"),
            ((o["product"], float(o["fare"]), float(o["offer"])) for o in offers),
        )
    if opening["lp_bound"] is not None:
        say()
        say(
            f"The linear program bounds the network's revenue at {cell(opening['lp_bound'])}, shared out above"
        )


@command(app, takes=further_inputs)
def replay(
    run: Invocation,
    log: Annotated[
        Path, typer.Argument(help="The log, with a row for each booking, cancellation and no-show.")
    ],
    inventory: Annotated[Path, typer.Option(help="The inventory file of the resources that the log books.")],
    method: Method = None,
    nesting: Annotated[str | None, typer.Option(help="Use this nesting for every resource.")] = None,
    reoptimize: Reoptimize = None,
    decisions: Annotated[
        Path | None, typer.Option(help="Write a CSV row for each request to this file.")
    ] = None,
    html: Html = None,
) -> None:
    """Run a booking log through the daemon's rules on a virtual clock, and score it."""
    from controller.files.csv_output import replacing, write_rows
    from controller.replay import log_replay as replaying
    from controller.replay.replay_result import Decision, result_document

    settings = run.settings()
    schedule = replaying.chosen_schedule(settings, reoptimize)
    report = report_file(run, html, log, inventory, other=decisions)
    with progress_bar("Replaying") as progress:
        tables = run.inventory(inventory)
        result = replaying.replay(
            settings, log, tables, schedule, progress, may_fork=True, method=method, nesting=nesting
        )
    if decisions is not None:
        with replacing(decisions, [log, inventory, *run.taken.values()]) as file:
            write_rows(file, Decision._fields, result.decisions)
    document = result_document(result)
    if report:
        from controller.console.reports import score_report

        report.write(score_report("Replay", log, document, (each.reason for each in result.decisions)))
    warn(result.warnings)
    run.emit(document, _replayed)


def report_file(
    run: Invocation, path: Path | None, *inputs: object, other: Path | None = None
) -> TextIO | None:
    """Open the report before the work, so that a bad path is refused at once. The file appears only on success."""
    from controller.files.csv_output import replacing

    if path is None:
        return None
    if other is not None and path.resolve() == other.resolve():
        raise InvalidInput(f"{path}: is named for two outputs")
    return run.cleanup.enter_context(replacing(path, [*inputs, run.config, *run.taken.values()]))


def _replayed(document: dict[str, Any]) -> None:
    render.score(document)
    say(
        ", ".join(
            f"{key} {cell(document[key])}"
            for key in ("spill", "spoilage", "dilution", "denied", "contribution")
        )
    )
    ignored = count_of(
        document["ignored_cancellations"], "more was of a rejected request", "more were of rejected requests"
    )
    say(
        f"{count_of(document['cancellations'], 'cancellation')} and {count_of(document['no_shows'], 'no-show')}; "
        f"{ignored}"
    )
    if document["changes"]:
        rejected = count_of(document["rejected_changes"], "was", "were")
        say(f"{count_of(document['changes'], 'change')}, of which {rejected} rejected")
