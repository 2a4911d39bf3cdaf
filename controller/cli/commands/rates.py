"""Commands that list rates, and approve new ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.invocation import FromDate, Invocation, Series, ToDate, command
from controller.cli.terminal import cell, say, table
from controller.errors import InvalidInput
from controller.wording import count_of

if TYPE_CHECKING:
    from controller.schemas.responses import ExplainedRate, Proposal, RateRow

app = typer.Typer()


@command(app)
def rates(
    run: Invocation,
    series: Series = None,
    first: FromDate = None,
    last: ToDate = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write the rows to this file: a workbook if it ends in .xlsx, or else CSV."),
    ] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Say why each rate is what it is.")] = False,
) -> None:
    """List each date's price, bid price, availability and open lengths of stay."""
    from controller.files import rate_sheets
    from controller.schemas.fields import parse
    from controller.schemas.requests import SelectionRequest
    from controller.service.rates import calendar, reasons

    request = parse(SelectionRequest, {"series": series, "from": first, "to": last})
    if explain and out:
        raise InvalidInput("--explain: cannot be written to --out; use --json")
    if explain:
        explained = reasons.explained_rates(run.service, request)
        run.emit({"rates": explained}, lambda _: _show_reasons(explained))
        return
    rows = calendar.rates(run.service, request)
    if out:
        rate_sheets.save(rate_sheets.sheet(rows, rate_sheets.kind_of(out)), out, [run.config])
    run.emit(
        {"rates": rows},
        lambda _: say(f"{count_of(len(rows), 'rate')} written to {out}") if out else _show(rows),
    )


@command(app)
def proposals(run: Invocation, series: Series = None, first: FromDate = None, last: ToDate = None) -> None:
    """List the new rates that wait for approval, beside those in force."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import SelectionRequest
    from controller.service.rates import approvals

    found = approvals.proposals(
        run.service, parse(SelectionRequest, {"series": series, "from": first, "to": last})
    )
    run.emit({"proposals": found}, lambda _: _show_proposals(found, "in force", "proposed"))


@command(app, signed=True)
def approve(run: Invocation, series: Series = None, first: FromDate = None, last: ToDate = None) -> None:
    """Put the rates that are proposed now into force. With no --series, --from or --to, it approves them all."""
    from controller.schemas.fields import parse
    from controller.schemas.requests.rates import ApprovalRequest
    from controller.service.rates import approvals

    found = approvals.approve(
        run.service, parse(ApprovalRequest, {"series": series, "from": first, "to": last})
    )
    run.emit({"approved": found}, lambda _: _show_proposals(found, "before", "approved"))


def _amount(value: float | None) -> float | None:
    return None if value is None else float(value)


def _show(rows: Sequence["RateRow"]) -> None:
    if not rows:
        say("No night or departure is selected.")
        return
    table(
        ("resource", "price", "bid price", "available", "min stay", "open stays"),
        (
            (
                r["resource"],
                _amount(r["price"]),
                _amount(r["bid_price"]),
                r["available"],
                r["min_stay"],
                r["open_stays"],
            )
            for r in rows
        ),
    )


def _show_reasons(rows: Sequence["ExplainedRate"]) -> None:
    if not rows:
        _show(rows)
    for row in rows:
        say(f"{row['resource']}: {cell(_amount(row['price']))}, {row['available']:,} available")
        for reason in row["reasons"]:
            say(f"  {reason}")


def _show_proposals(found: Sequence["Proposal"], old: str, new: str) -> None:
    if not found:
        say("No rate is waiting for approval.")
        return
    table(
        ("resource", "class", old, new),
        (
            (each["resource"], each["class"], float(each["in_force"]), float(each["proposed"]))
            for each in found
        ),
    )
