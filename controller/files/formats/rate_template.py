"""Templates, which say how to write rates in another system's columns, date form and room codes."""

import hashlib
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from decimal import ROUND_CEILING, Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, get_args

from msgspec import Struct
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt, ValidationError

from controller.errors import InvalidInput, suggestion
from controller.files.csv_output import guarded
from controller.schemas import values
from controller.schemas.fields import AnyCase, Request, problem_of

Cell: TypeAlias = str | int | Decimal | date | None

TemplateField = Literal[
    "room", "plan", "series", "date", "from", "to", "time", "price", "bid_price", "available",
    "stop_sell", "closed_to_arrival", "min_stay", "open_stays",
]  # fmt: skip
FLAGS = ("stop_sell", "closed_to_arrival")
_DATES = ("date", "from", "to")
_MISPLACED = "is an option of the whole file; move it above [columns] and [rooms]"
_MOST_BYTES = 2**20
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DATE_PARTS: dict[str, Callable[[date], str]] = {
    "YYYY": lambda day: f"{day.year:04}",
    "YY": lambda day: f"{day.year % 100:02}",
    "MMM": lambda day: _MONTHS[day.month - 1],
    "MM": lambda day: f"{day.month:02}",
    "M": lambda day: str(day.month),
    "DD": lambda day: f"{day.day:02}",
    "D": lambda day: str(day.day),
}
_DATE_PART = re.compile("Y+|M+|D+")
_HARMLESS = re.compile(r"-+|[-+][\d.,]+")
"""Text that begins as a formula does, but that no spreadsheet runs."""


class RateLine(Struct, frozen=True):
    """What one date asks and allows, under one of the other system's codes."""

    room: str
    plan: str
    series: str
    day: date
    time: str
    """HH:MM. It is empty for a night, and if the template has no column for it."""
    price: float | None
    bid_price: float | None
    available: int
    min_stay: int | None
    open_stays: str | None


def _word(value: object) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"must be text in quotes or a whole number, not {values.quoted(value)}")
    return values.text(value) if isinstance(value, str) and value else value


def _date_form(form: str) -> str:
    parts = _DATE_PART.findall(form := form.upper())
    if (
        sorted(part[0] for part in parts) != ["D", "M", "Y"]
        or not _DATE_PARTS.keys() >= set(parts)
        or not re.fullmatch("[YMD][-YMD/., ]*", form)
    ):
        raise ValueError("must have a day, a month and a year, such as DD/MM/YYYY, M/D/YY or DD-MMM-YYYY")
    return form


def _encoding(name: str) -> str:
    return name if name.lower() == "utf-16" else values.code_page(name or "utf-8")


Word = Annotated[str | int, BeforeValidator(_word)]
Code = Annotated[str, BeforeValidator(lambda value: values.name(str(_word(value))))]


class TemplateColumn(Request):
    field: TemplateField | None = None
    value: Word | None = None
    yes: Word | None = None
    no: Word | None = None


class RoomCode(Request):
    room: Code
    plan: Code = ""


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


_Codes = Annotated[
    list[Annotated[RoomCode, _short_for("room")]],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    Field(max_length=50),
]


class TemplateOptions(Request):
    name: str = Field("", max_length=64)
    format: Annotated[Literal["csv", "xlsx"], AnyCase] = "csv"
    sheet: str = Field("Rates", pattern=r"^[^\[\]:*?/\\'\x00-\x1f]{1,31}$")
    header: StrictBool = True
    delimiter: Literal[",", ";", "|", "\t"] = ","
    line_ending: Annotated[Literal["crlf", "lf"], AnyCase] = "crlf"
    encoding: Annotated[str, AfterValidator(_encoding)] = "utf-8"
    date_form: Annotated[str, AfterValidator(_date_form)] = "YYYY-MM-DD"
    days_ahead: StrictInt | None = Field(None, ge=0, le=values.MAX_DAYS)
    to_is_included: StrictBool = True
    decimal_mark: Annotated[Literal["point", "comma"], AnyCase] = "point"
    decimal_places: StrictInt = Field(2, ge=0, le=6)
    yes: Word = "Y"
    no: Word = "N"
    no_minimum: Word = 1
    columns: dict[str, Annotated[TemplateColumn, _short_for("field")]] = Field(max_length=200)
    rooms: dict[str, _Codes] = Field(default_factory=dict)


_ONLY_OPTIONS = TemplateOptions.model_fields.keys() - {"name", "columns", "rooms"}


def load_template(path: str | os.PathLike[str]) -> "RateTemplate":
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InvalidInput(f"{path}: is larger than 1 MB; name the template, which is a small TOML file")
        document = tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{path}: not valid TOML in UTF-8: {error}") from None
    try:
        return RateTemplate(TemplateOptions.model_validate(document), Path(path))
    except ValidationError as error:
        raise InvalidInput(f"{path}: {_fault_in_words(error.errors())}") from None


def _fault_in_words(faults: list[Any]) -> str:
    # A misspelt key also makes the right one missing, and the misspelling is what to mend.
    fault = min(faults, key=lambda each: each["type"] != "extra_forbidden")
    place = [part for part in fault["loc"] if isinstance(part, str)]
    key, problem = ".".join(place), problem_of(fault)
    if fault["type"] == "extra_forbidden":
        tables: dict[str, type[Request]] = {"columns": TemplateColumn, "rooms": RoomCode}
        known = tables.get(place[0], TemplateOptions).model_fields
        problem = "is not a known key" + (suggestion(place[-1], known, 0.6) or f"; use {', '.join(known)}")
    elif place[1:] and place[1] in _ONLY_OPTIONS:
        key, problem = ".".join(place[:2]), _MISPLACED
    elif place[-1] == "field" and isinstance(word := fault["input"], str):
        key, fields = ".".join(place[:-1]), get_args(TemplateField)
        cure = f'; use {", ".join(fields)}, or {{ value = "..." }} for a constant'
        problem = f"{values.quoted(word)} is not a field" + (suggestion(word.lower(), fields) or cure)
    elif key == "sheet":
        problem = "must have 1 to 31 characters, and none of [ ] : * ? / \\ '"
    return f"{key}: {problem}"


class RateTemplate:
    def __init__(self, options: TemplateOptions, path: Path) -> None:
        self.options, self.path, self.name = options, path, options.name or path.stem[:64]
        self.fields = {column.field for column in options.columns.values() if column.field}
        for key, problem in (*self._column_faults(), *self._room_faults(), *self._text_faults()):
            raise InvalidInput(f"{path}: {key}: {problem}")
        self._series_by_code = {
            (code.room, code.plan): series for series, codes in options.rooms.items() for code in codes
        }
        layout = json.dumps(options.model_dump(exclude={"name", "rooms", "days_ahead"}))
        self.layout = hashlib.sha256(layout.encode()).hexdigest()[:16]
        """A digest of the options that say how a line is written. When it changes, every line is sent again."""

    def codes(self, series: str) -> list[tuple[str, str]] | None:
        """The room and plan of each line that a date of this series gets, or None if the template lacks them."""
        if "room" not in self.fields:
            return [("", "")]
        codes = self.options.rooms.get(series)
        return None if codes is None else [(code.room, code.plan) for code in codes]

    def series_of(self, line: RateLine) -> str | None:
        """The series that has a line's code now, which may not be the one that had it when the line was sent."""
        return self._series_by_code.get((line.room, line.plan)) if "room" in self.fields else line.series

    def figures(self, line: RateLine) -> list[Cell]:
        """A line's cells without its dates. Lines whose figures are equal look the same to the other system."""
        return self.cells(line, None, None)

    def cells(self, line: RateLine, first: date | None, to: date | None) -> list[Cell]:
        dates = dict(zip(_DATES, (first, first, to), strict=True))
        return [
            dates[column.field] if column.field in dates else self._cell(column, line)
            for column in self.options.columns.values()
        ]

    def _cell(self, column: TemplateColumn, line: RateLine) -> Cell:
        options = self.options
        match column.field:
            case None:
                return column.value
            case "stop_sell":
                return self.words(column)[line.available > 0]
            case "closed_to_arrival":
                # A date that is sold out is left to stop_sell, unless the template has no other way to close it.
                no_arrival = line.open_stays is not None and line.min_stay is None
                is_closed = no_arrival if line.available else not self.fields & {"stop_sell", "available"}
                return self.words(column)[not is_closed]
            case "min_stay":
                return line.min_stay if (line.min_stay or 0) > 1 else options.no_minimum
            case "price" | "bid_price" if (amount := getattr(line, column.field)) is not None:
                # A booking at less than our offer would be refused, so an amount is never rounded down.
                return Decimal(str(amount)).quantize(Decimal(10) ** -options.decimal_places, ROUND_CEILING)
        cell: Cell = getattr(line, column.field)
        return cell

    def field_wanted_by(self, line: RateLine) -> str | None:
        """The field without which the other system would sell what this line refuses, if the template lacks it."""
        if not line.available:
            # Refusing arrivals closes a departure, but a guest who came earlier could still stay through a night.
            also = "closed_to_arrival" if line.open_stays is None else "open_stays"
            fields = ["stop_sell", "available", also]
        elif line.open_stays is None or line.min_stay == 1:
            return None
        else:
            fields = ["min_stay" if line.min_stay else "closed_to_arrival", "open_stays"]
        return fields[0] if self.fields.isdisjoint(fields) else None

    def words(self, column: TemplateColumn) -> tuple[str | int, str | int]:
        """A column's words for yes and for no."""
        return (
            self.options.yes if column.yes is None else column.yes,
            self.options.no if column.no is None else column.no,
        )

    def text(self, cell: Cell) -> str:
        """A cell as it stands in a CSV file."""
        if isinstance(cell, date):
            return _DATE_PART.sub(lambda part: _DATE_PARTS[part[0]](cell), self.options.date_form)
        if isinstance(cell, Decimal):
            return f"{cell:f}".replace(".", "," if self.options.decimal_mark == "comma" else ".")
        return "" if cell is None else _as_text(str(cell))

    def can_write(self, text: str) -> bool:
        try:
            text.encode(self.options.encoding if self.options.format == "csv" else "utf-8")
        except UnicodeError:
            return False
        return True

    def _column_faults(self) -> Iterator[tuple[str, str]]:
        for heading, column in self.options.columns.items():
            key, (yes, no) = f"columns.{heading}", self.words(column)
            if (column.field is None) == (column.value is None):
                yield key, 'needs one field or one value; write "price", or { value = "EUR" }'
            elif column.field not in FLAGS and column.model_fields_set & {"yes", "no"}:
                yield key, f"has no use for yes and no; they go with {' and '.join(FLAGS)}"
            elif column.field in FLAGS and str(yes) == str(no):
                yield key, "has the same word for yes and no; give two words"
        if self.fields.intersection(_DATES) not in ({"date"}, {"from", "to"}):
            yield "columns", 'has no clear dates; give a column to "date", or one each to "from" and "to"'
        if not self.fields & {"room", "series"}:
            yield "columns", 'does not say what each line is for; give a column to "room" or "series"'
        if self.fields <= {"room", "plan", "series", "time", *_DATES}:
            yield "columns", 'has no rate or restriction; give a column to "price", for example'

    def _room_faults(self) -> Iterator[tuple[str, str]]:
        rooms, seen = self.options.rooms, dict[tuple[str, str], str]()
        if not rooms and self.fields & {"room", "plan"}:
            yield "rooms", 'is required; add [rooms], with a line such as double = "DBL" for each series'
        if rooms and "room" not in self.fields:
            yield "rooms", 'is not used; give a column to "room"'
        for series, codes in rooms.items():
            # TOML puts a key that is added at the end of the file into its last table.
            if series in _ONLY_OPTIONS:
                yield f"rooms.{series}", _MISPLACED
            for code in codes:
                if code.plan and "plan" not in self.fields:
                    yield f"rooms.{series}", 'names a plan that is not written; give a column to "plan"'
                elif not code.plan and "plan" in self.fields:
                    yield f"rooms.{series}", f'has no plan; write {{ room = "{code.room}", plan = "..." }}'
                elif (other := seen.get((code.room, code.plan))) is not None:
                    yield f"rooms.{series}", f"repeats the code {code.room!r} of {other!r}; use each once"
                seen[code.room, code.plan] = series

    def _text_faults(self) -> Iterator[tuple[str, str]]:
        """The other system must get the template's text exactly, so text that cannot go as it is is refused."""
        for key, text in ((key, str(each)) for key, texts in self._texts() for each in texts if each):
            if not text.isprintable():
                yield key, "has a character that cannot be printed; type it again"
            elif not self.can_write(text):
                yield key, f'{text!r} cannot be written in {self.options.encoding}; use encoding = "utf-8"'
            elif self.options.format == "csv" and key != "name" and _as_text(text) != text:
                yield key, f'a spreadsheet would run or trim {text!r}; change it, or use format = "xlsx"'

    def _texts(self) -> Iterator[tuple[str, Iterable[str | int | None]]]:
        options = self.options
        for key in ("name", "yes", "no", "no_minimum"):
            yield key, [getattr(options, key)]
        for heading, column in options.columns.items():
            yield f"columns.{heading}", [heading, column.value, column.yes, column.no]
        for series, codes in options.rooms.items():
            yield f"rooms.{series}", [text for code in codes for text in (code.room, code.plan)]


def _as_text(text: str) -> str:
    return text if _HARMLESS.fullmatch(text) else guarded(text)
