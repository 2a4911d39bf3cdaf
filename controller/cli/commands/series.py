"""Commands that list, show and change the definitions of series."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.commands.offline import Method
from controller.cli.invocation import Invocation, ResourceId, command
from controller.cli.terminal import say, table, warn
from controller.errors import InvalidInput, NotFound
from controller.wording import count_of, frat5_in_words

if TYPE_CHECKING:
    from controller.schemas.responses import SeriesDocument, SeriesResult

app = typer.Typer(help="Define when a series runs, and what each of its dates starts with.")

SeriesName = Annotated[str, typer.Argument(help="The series' name.")]

_MOST_NAMED = 10
_HEADINGS = {
    "removed": "removed, since nothing was sold",
    "kept": "kept on sale for their bookings, though no longer in the timetable",
    "retimed": "retimed, with bookings",
}


@command(app, "list")
def list_series(run: Invocation) -> None:
    """List the series that have a definition."""
    from controller.service.catalogue import series

    found = series.list_series(run.service)
    rows = [
        (
            each["series"],
            (own := each["definition"])["capacity"],
            _text(own.get("weekdays", "every day")),
            _text(own.get("times") or f"nights, until {own.get('sells_until', 'midnight')}"),
            ", ".join(fare_class["class"] for fare_class in own.get("classes", ())) or None,
            own["horizon_days"],
            len(own.get("seasons", ())),
        )
        for each in found
    ]
    headings = ("series", "capacity", "weekdays", "times", "classes", "horizon days", "seasons")
    run.emit(
        {"series": found}, lambda _: table(headings, rows) if rows else say("no series has a definition")
    )


@command(app)
def show(
    run: Invocation,
    name: SeriesName,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print a settings table, for `set --file` or `backtest --config`.")
    ] = False,
) -> None:
    """Show a series' definition, and the fields that its dates have of their own."""
    from controller.service.catalogue import series
    from controller.settings import series_table

    if toml:
        print(series_table(series.definition(run.service, name)), end="")
    else:
        run.emit(series.show_series(run.service, name), _show)


@command(app, "set", signed=True)
def set_series(
    run: Invocation,
    name: SeriesName,
    capacity: Annotated[int | None, typer.Option(help="The units on each departure or night.")] = None,
    weekdays: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="The days on which it runs, such as mon,wed,fri, or none."),
    ] = None,
    times: Annotated[
        str | None,
        typer.Option("--times", metavar="TIMES", help="The times of departure, such as 08:00,17:30."),
    ] = None,
    sells_until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When a night stops selling, such as 06:00 next morning."),
    ] = None,
    classes: Annotated[
        list[str] | None,
        typer.Option("--class", metavar="NAME=FARE", help="A class and its fare. Give it for every class."),
    ] = None,
    horizon_days: Annotated[int | None, typer.Option(help="How many days ahead to open dates.")] = None,
    method: Method = None,
    denied_cost: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="The cost of each unit turned away. It turns on overbooking."),
    ] = None,
    country: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="Learn this country's public holidays, such as PT or GB-SCT."),
    ] = None,
    events: Annotated[
        list[str] | None,
        typer.Option(
            "--event", metavar="NAME=DATES", help="Add an event, such as Regatta=2027-07-09..2027-07-11."
        ),
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(metavar="DATES", help="Add a period not to learn from, such as 2026-01-05..2026-02-28."),
    ] = None,
    others: Annotated[
        list[str] | None,
        typer.Option(
            "--field",
            metavar="NAME=VALUE",
            help="Any other field, such as nesting=theft. null is its default.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="Apply the fields only from this date on, as a season."),
    ] = None,
    file: Annotated[
        Path | None, typer.Option(help="Read fields from this TOML or JSON file. Flags take precedence.")
    ] = None,
) -> None:
    """Create or change a series, open its dates, and update those that it has. Fields left out are kept."""
    from controller.files.formats.series import read_series
    from controller.schemas.fields import parse
    from controller.schemas.requests import SeriesRequest
    from controller.service.catalogue import series

    flags: dict[str, Any] = {
        "capacity": capacity,
        "weekdays": _listed(weekdays),
        "times": _listed(times),
        "sells_until": sells_until,
        "classes": [{"class": key, "fare": fare} for key, fare in _pairs("class", classes)] or None,
        "horizon_days": horizon_days,
        "method": method,
        "denied_cost": denied_cost,
        "country": country,
        "from": start,
    }
    fields = read_series(file, name) if file else {}
    fields |= {key: _json_or_text(value) for key, value in _pairs("field", others)}
    added = {
        "events": [{"name": key, **_period(dates)} for key, dates in _pairs("event", events)],
        "leave_out": list(map(_period, leave_out or ())),
    }
    for key, periods in added.items():
        if periods:
            flags[key] = [*_periods_so_far(run, name, key, fields), *periods]
    request = parse(SeriesRequest, fields | {key: value for key, value in flags.items() if value is not None})
    run.emit(series.set_series(run.service, name, request), _changed)


@command(app, signed=True)
def reset(
    run: Invocation,
    resource: ResourceId,
    fields: Annotated[
        list[str] | None,
        typer.Argument(help="The fields, such as capacity or classes.Y.fare. The default is all."),
    ] = None,
) -> None:
    """Make a date's own fields follow its series again, or reopen a date that was removed."""
    from controller.schemas.fields import parse
    from controller.schemas.requests import ResetRequest
    from controller.service.catalogue import series

    request = parse(ResetRequest, {"resource": resource, "fields": fields})
    run.emit(series.reset_date(run.service, request), _changed)


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else [] if text == "none" else [part.strip() for part in text.split(",")]


def _pairs(flag: str, given: list[str] | None) -> list[tuple[str, str]]:
    for text in given or ():
        if "=" not in text:
            raise InvalidInput(f"{flag}: must be a name and a value joined by '=', not {text!r}")
    return [text.rpartition("=")[::2] for text in given or ()]


def _period(text: str) -> dict[str, str]:
    first, dots, last = text.partition("..")
    return {"from": first, "to": last if dots else first}


def _periods_so_far(run: Invocation, name: str, key: str, given: dict[str, Any]) -> list[Any]:
    """The list to which a flag adds: the one that the command gives, or else the one that is stored."""
    from controller.service.catalogue import series

    if key in given:
        return given[key] if isinstance(given[key], list) else [given[key]] if given[key] else []
    with suppress(NotFound):
        return list(series.definition(run.service, name).fields.get(key, ()))
    return []


def _json_or_text(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    return text


def _text(value: Any) -> str:
    """A field's value on one line."""
    if isinstance(value, dict):
        return " ".join(
            _text(each) if key in ("class", "name") else f"{key}={_text(each)}" for key, each in value.items()
        )
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    return "the default" if value is None else str(value)


def _some(ids: list[str]) -> str:
    more = f" and {len(ids) - _MOST_NAMED:,} more, which --json lists" if ids[_MOST_NAMED:] else ""
    return ", ".join(ids[:_MOST_NAMED]) + more


def _show(document: "SeriesDocument") -> None:
    say(f"{document['series']}: {count_of(document['dates'], 'date')} to come")
    fields = dict(document["definition"])
    seasons = fields.pop("seasons", ())
    rows = [("", key, _text(value)) for key, value in fields.items()]
    rows += [
        (each["from"], key, _text(value)) for each in seasons for key, value in each.items() if key != "from"
    ]
    table(("from", "field", "value")[not seasons :], (row[not seasons :] for row in rows))
    if document["learned_frat5"]:
        say(frat5_in_words(document["learned_frat5"]))
    if own := document["own_fields"]:
        say()
        table(("date", "its own fields"), ((key, ", ".join(names)) for key, names in own.items()))
    # Every date of a series that runs on no weekday, such as a shop's event, is outside the timetable.
    if document["off_timetable"] and fields.get("weekdays") != []:
        say(f"not in the timetable: {_some(document['off_timetable'])}")
    if document["not_reopened"]:
        say(f"removed, and not reopened: {_some(document['not_reopened'])}")


def _changed(result: "SeriesResult") -> None:
    warn(result["warnings"])
    say(f"{result['series']}: {count_of(result['opened'], 'date')} opened, {result['updated']:,} updated")
    lists: dict[str, Any] = dict(result)
    for key, heading in _HEADINGS.items():
        if lists[key]:
            say(f"{heading}: {_some(lists[key])}")
    if result["own_fields"]:
        say(f"with fields of their own, which stand: {_some(list(result['own_fields']))}")
