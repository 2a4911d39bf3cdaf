"""Today's rates under a template's codes, beside what the other system was last sent."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.rates_file.baseline import Baseline, SentLine
from controller.errors import suggestion, unknown
from controller.files.formats.rate_template import Cell, RateLine, RateTemplate
from controller.garbage_collection import collector_paused
from controller.inventory.model.dated_ids import time_in
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import to_datetime
from controller.schemas.requests import SelectionRequest
from controller.schemas.responses import RateRow
from controller.service.core import Service
from controller.service.rates.calendar import RateCalendar, refuse_too_many
from controller.store.queries.rates import has_series, upcoming_by_series
from controller.wording import count_of

_DAY = timedelta(days=1)
_EVERY_DATE = SelectionRequest.model_validate({})
_NO_SERIES = "(no series)"
_RESTRICTED = {
    "stop_sell": "sold out or closed",
    "closed_to_arrival": "closed to arrival",
    "min_stay": "under a minimum stay",
}


class Comparison:
    """The selected dates at one moment. A line's key is what the other system knows it by."""

    @collector_paused()
    def __init__(
        self, service: Service, template: RateTemplate, selection: SelectionRequest = _EVERY_DATE
    ) -> None:
        self.baseline, self.now = Baseline(template.name), service.clock()
        today = to_datetime(self.now).astimezone(service.zone).date()
        if (days := template.options.days_ahead) is not None:
            last = min(selection.last_date or date.max, today + days * _DAY)
            selection = selection.model_copy(update={"last_date": last})
        self._template, self._selection, self._zone = template, selection, service.zone
        self.left_out: dict[str, str] = {}
        """Why each series is missing from the file, in whole or in part."""
        # One snapshot holds both, so the rates are never older than those of a file that the log has.
        with service.database.snapshot() as connection:
            self.log, stored = self.baseline.log(connection), self.baseline.lines(connection)
            calendar = RateCalendar(connection, self._ids(connection), service.zone, self.now)
        self.lines = self._current_lines(calendar)

        # Last night may sell until morning. A key differs if the template has gained or lost a column of it.
        self.sent = {
            key: sent
            for key, sent in stored.items()
            if sent.line.day >= today - _DAY and key == self._key(sent.line)
        }
        self.forgotten = stored.keys() - self.sent.keys()
        for key in self.sent.keys() - self.lines.keys():
            line = self.sent[key].line
            if (series := template.series_of(line)) and line.day >= today and self._selects(series, line.day):
                self.lines[key] = _closed(replace(line, series=series))

    def changes(self, since: int | None = None) -> dict[str, RateLine]:
        """The lines that the other system may lack. With `since`, it is taken to have no file after that one."""
        return {
            key: line for key, line in self.lines.items() if not self._has(self.sent.get(key), line, since)
        }

    def _has(self, sent: SentLine | None, line: RateLine, since: int | None) -> bool:
        if sent is None or sent.file in self.log.unwritten or (since is not None and sent.file > since):
            return False
        template = self._template
        return sent.layout == template.layout and (
            sent.line == line or template.figures(sent.line) == template.figures(line)
        )

    def _selects(self, series: str, day: date) -> bool:
        chosen = self._selection
        return chosen.series in (None, series) and (chosen.first_date or day) <= day <= (
            chosen.last_date or day
        )

    def _ids(self, connection: Connection) -> list[str]:
        if (chosen := self._selection.series) and not has_series(connection, chosen):
            raise unknown("series", chosen)
        found = upcoming_by_series(connection, self._selection.selection(self._zone), self.now)
        self.left_out |= unwritable_series(self._template, found)
        ids = [
            key
            for series, own in found.items()
            if series and series not in self.left_out and self._template.codes(series)
            for key in own
        ]
        refuse_too_many(ids)
        return ids

    def _current_lines(self, calendar: RateCalendar) -> dict[str, RateLine]:
        lines = [line for each in calendar.listed for line in self._lines_of(each, calendar.row(each))]
        keys = list(map(self._key, lines))
        counts = Counter(keys)
        cure = "give each its own time" if "time" in self._template.fields else 'give a column to "time"'
        for key, line in zip(keys, lines, strict=True):
            if counts[key] > 1:
                problem = f"has dates with several departures, first {line.day}, which are left out; {cure}"
                self.left_out.setdefault(line.series, problem)
        return {key: line for key, line in zip(keys, lines, strict=True) if counts[key] == 1}

    def _lines_of(self, resource: Resource, row: RateRow) -> Iterator[RateLine]:
        series, day, time = row["series"] or "", date.fromisoformat(row["date"]), ""
        if "time" in self._template.fields and row["open_stays"] is None:
            departs = to_datetime(resource.definition.departs_at or 0).astimezone(self._zone)
            time = f"{time_in(resource.id) or departs:%H:%M}"
        figures = (row["price"], row["bid_price"], row["available"], row["min_stay"], row["open_stays"])
        for room, plan in self._template.codes(series) or ():
            yield RateLine(room, plan, series, day, time, *figures)

    def _key(self, line: RateLine) -> str:
        fields = self._template.fields
        name = line.room if "room" in fields else line.series
        parts = [sorted(fields & {"room", "plan", "time"}), name, line.plan, str(line.day), line.time]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def unwritable_series(template: RateTemplate, on_sale: Mapping[str | None, list[str]]) -> dict[str, str]:
    """Say why the template cannot write each series that it cannot. `on_sale` has their resources' ids."""
    problems, unused = {}, template.options.rooms.keys() - on_sale.keys()
    for series, ids in on_sale.items():
        if series is None:
            problems[_NO_SERIES] = f"resources such as {ids[0]!r} are left out; give them a series"
        elif (codes := template.codes(series)) is None:
            cure = f"; give it one under [rooms] in {template.path.name}, or [] if it is not sold there"
            near = suggestion(series, unused).replace("did you mean", "is it what the template calls")
            problems[series] = f"has no room code, so it is left out{near or cure}"
        elif codes and "series" in template.fields and not template.can_write(series):
            problems[series] = f'cannot be written in {template.options.encoding}; use encoding = "utf-8"'
    return problems


def unsaid_restrictions(lines: Iterable[RateLine], template: RateTemplate) -> list[str]:
    """Warn of the dates that will look more open than they are, for want of a column."""
    wanting = defaultdict(list)
    for line in lines:
        if field := template.field_wanted_by(line):
            wanting[field].append(line)
    warnings = []
    for field, own in sorted(wanting.items()):
        first = min(own, key=lambda each: each.day)
        warnings.append(
            f"the file cannot say that {count_of(count_dates(own), 'date is', 'dates are')} {_RESTRICTED[field]},"
            f' first {first.series} on {first.day}; give a column to "{field}", or do it in the other system'
        )
    return warnings


def _closed(line: RateLine) -> RateLine:
    """The line for a date that was sent and is no longer on sale. It keeps its price, since a file may need one."""
    return replace(
        line, available=0, min_stay=None, open_stays=line.open_stays and "0" * len(line.open_stays)
    )


def count_dates(lines: Iterable[RateLine]) -> int:
    """The nights and departures that these lines are for, however many codes each has."""
    return len({(line.series, line.day, line.time) for line in lines})


def rows_of(lines: Iterable[RateLine], template: RateTemplate) -> list[list[Cell]]:
    """A file's rows. If it has from and to columns, consecutive dates with equal figures share a row."""
    runs, joins, before = list[list[RateLine]](), "to" in template.fields, None
    for line in sorted(lines, key=lambda each: (each.series, each.room, each.plan, each.time, each.day)):
        figures = template.figures(line)
        if joins and figures == before and runs[-1][-1].day + _DAY == line.day:
            runs[-1].append(line)
        else:
            runs.append([line])
        before = figures
    past_the_end = timedelta(days=0 if template.options.to_is_included else 1)
    return [template.cells(run[0], run[0].day, run[-1].day + past_the_end) for run in runs]
