"""Commands that give an operator's figures."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from controller.cli.invocation import Invocation, command
from controller.cli.terminal import Figure, say, table
from controller.wording import CARRIER_WORDS, count_of, money_in_words

if TYPE_CHECKING:
    from controller.schemas.responses import Outlook, Performance
    from controller.service.figures.morning import Morning

app = typer.Typer()

_MOST_SERIES_SHOWN = 5

OneSeries = Annotated[str | None, typer.Option(help="Show only this series.")]


def _date_option(flag: str, help_text: str) -> object:
    return typer.Option(flag, metavar="DATE", help=help_text)


@command(app)
def outlook(
    run: Invocation,
    series: OneSeries = None,
    first: Annotated[str | None, _date_option("--from", "The first date. The default is today.")] = None,
    last: Annotated[
        str | None, _date_option("--to", "The last date. The default makes 90 days, and the most is 1,100.")
    ] = None,
) -> None:
    """Show each date's books beside last year and the forecast, and the dates that need a decision."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import SelectionRequest
    from controller.service.figures.morning import morning
    from controller.service.figures.outlook import outlook
    from controller.service.figures.trade_words import house_currency

    request = parse(SelectionRequest, {"series": series, "from": first, "to": last})
    result = outlook(run.service, request)
    run.emit(result, lambda _: _show_outlook(run, result))
    if result["dates"] and not (run.as_json or first or last):
        _show_morning(morning(run.service, request.series), house_currency(run.service))


def _show_outlook(run: Invocation, result: "Outlook") -> None:
    """The house's dates, with what each of a few series has on the books."""
    from controller.service.figures.trade_words import house_currency, words_for_series

    if not result["dates"]:
        say("None of these dates is on record.")
        return
    sold = {(row["series"], row["date"]): row["on_the_books"] for row in result["dates"]}
    names = list(dict.fromkeys(name for name, _ in sold))
    words, currency = words_for_series(run.service, names), house_currency(run.service)
    shown = names if 1 < len(names) <= _MOST_SERIES_SHOWN else []
    headings = ["date" if words is CARRIER_WORDS else words.date, f"{words.unit}s", "booked"]
    headings += [name or "no series" for name in shown]
    table(
        [*headings, "revenue", "7-day pickup", "last year then", "last year final", "forecast"],
        (
            (
                f"{row['date']} {date.fromisoformat(row['date']):%a}",
                row["capacity"],
                row["on_the_books"],
                *(sold.get((name, row["date"])) for name in shown),
                _money(row["revenue"], currency, whole=True),
                row["pickup_7d"],
                row["last_year_then"],
                row["last_year_final"],
                None if row["forecast"] is None else round(row["forecast"]),
            )
            for row in result["house"]
        ),
    )


def _money(amount: float | None, currency: str, *, whole: bool = False) -> Figure | None:
    return None if amount is None else Figure(money_in_words(amount, currency, whole=whole))


def _show_morning(summary: "Morning", currency: str) -> None:
    from controller.service.figures.morning_text import changes_in_words, standing_in_words

    for line in ("", *standing_in_words(summary, currency), *changes_in_words(summary, currency)):
        say(line)
    for each in summary.decisions:
        say()
        say(f"{each.title}: {each.action}" if each.series else each.action)
        say(f"  {each.reason}")
    if summary.more_decisions:
        say()
        say(
            f"{count_of(summary.more_decisions, 'less pressing decision is', 'less pressing decisions are')} not shown."
        )


@command(app)
def performance(
    run: Invocation,
    series: OneSeries = None,
    first: Annotated[
        str | None,
        _date_option("--from", "The first date. The default is the first on record, within 3,660 days."),
    ] = None,
    last: Annotated[str | None, _date_option("--to", "The last date. The default is yesterday.")] = None,
    by: Annotated[
        Literal["day", "week", "month", "year"], typer.Option(help="The period that each row covers.")
    ] = "month",
) -> None:
    """Show occupancy, ADR and RevPAR by period, from imported history and the journal together."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import PerformanceRequest
    from controller.service.figures.performance import performance

    request = parse(PerformanceRequest, {"by": by, "series": series, "from": first, "to": last})
    result = performance(run.service, request)
    run.emit(result, lambda _: _show_performance(run, result))


def _show_performance(run: Invocation, result: "Performance") -> None:
    from controller.service.figures.trade_words import house_currency, words_for_series

    if not result["periods"]:
        say("None of these dates is on record.")
        return
    by_series, currency = result["by_series"], house_currency(run.service)
    words = words_for_series(run.service, (each["series"] for each in by_series))
    rows = [*((row["period"], row) for row in result["periods"]), ("total", result["total"])]
    rows += [(f"  {each['series'] or 'no series'}", each["total"]) for each in by_series if by_series[1:]]
    table(
        (
            "period",
            f"{words.unit_date}s sold",
            "available",
            words.occupancy,
            "revenue",
            words.adr,
            words.revpar,
        ),
        (
            (
                label,
                row["units_sold"],
                row["units_available"],
                None if row["occupancy"] is None else Figure(f"{row['occupancy']:.1%}"),
                _money(row["revenue"], currency, whole=True),
                _money(row["adr"], currency),
                _money(row["revpar"], currency),
            )
            for label, row in rows
        ),
    )
