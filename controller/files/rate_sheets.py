"""Rates as a CSV file or an Excel workbook, in our own columns or in those of a template."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from controller.errors import InvalidInput
from controller.files.csv_output import replacing, write_rows
from controller.files.formats.rate_template import Cell, RateTemplate
from controller.schemas.responses import RateRow

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_COLUMNS = tuple(RateRow.__annotations__)


def sheet(rows: Sequence[RateRow], kind: str) -> bytes:
    """The content of a file, of the kind "csv" or "xlsx"."""
    if kind == "xlsx":
        return _workbook(_COLUMNS, [[_typed(name, dict(row)[name]) for name in _COLUMNS] for row in rows])
    text = io.StringIO()
    write_rows(text, _COLUMNS, ([dict(row)[name] for name in _COLUMNS] for row in rows))
    return text.getvalue().encode()


def template_sheet(rows: Sequence[Sequence[Cell]], template: RateTemplate) -> bytes:
    """The content of a file for another system. The rows come from `template.cells`."""
    options = template.options
    header = list(options.columns) if options.header else []
    if options.format == "xlsx":
        # Unless it is escaped, a spreadsheet shows the separator of its own locale.
        date_form = re.sub("[^ymd]", r"\\\g<0>", options.date_form.lower())
        return _workbook(header, rows, options.sheet, date_form, options.decimal_places)
    text, ending = io.StringIO(), "\r\n" if options.line_ending == "crlf" else "\n"
    writer = csv.writer(text, delimiter=options.delimiter, lineterminator=ending)
    writer.writerows([header] if header else [])
    writer.writerows(map(template.text, row) for row in rows)
    return text.getvalue().encode(options.encoding)


def kind_of(path: Path) -> str:
    """A file is a workbook if its name ends in .xlsx, and otherwise CSV."""
    if path.suffix.lower() in (".xls", ".xlsm", ".ods", ".json"):
        raise InvalidInput(f"{path}: rates are written as .csv or .xlsx")
    return "xlsx" if path.suffix.lower() == ".xlsx" else "csv"


def save(content: bytes, path: Path, inputs: Iterable[object] = ()) -> None:
    with replacing(path, inputs) as file:
        file.buffer.write(content)


@contextmanager
def saving(
    content: bytes, path: Path, inputs: Iterable[object] = (), *, only_new: bool = False
) -> Iterator[None]:
    """Write a draft, which takes the name `path` if the block ends without an error."""
    with replacing(path, inputs, only_new=only_new) as file:
        file.buffer.write(content)
        file.flush()
        yield


def _typed(name: str, value: Any) -> Cell:
    if name == "date":
        return date.fromisoformat(value)
    return Decimal(str(value)) if "price" in name and value is not None else value


def _workbook(
    header: Sequence[str],
    rows: Sequence[Sequence[Cell]],
    title: str = "Rates",
    date_form: str = "yyyy-mm-dd",
    places: int = 2,
) -> bytes:
    from xlsxwriter import Workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        page, bold = book.add_worksheet(title), book.add_format({"bold": True})
        as_date, as_text, as_money = (
            book.add_format({"num_format": each}) for each in (date_form, "@", f"{0:.{places}f}")
        )
        # `write` would take text that begins with = for a formula, and an address for a link.
        for column, heading in enumerate(header):
            page.write_string(0, column, heading, bold)
        for line, row in enumerate(rows, 1 if header else 0):
            for column, value in enumerate(row):
                if isinstance(value, date):
                    page.write_datetime(line, column, value, as_date)
                elif isinstance(value, Decimal):
                    page.write_number(line, column, float(value), as_money)
                elif isinstance(value, int):
                    page.write_number(line, column, value)
                elif value:
                    page.write_string(line, column, value, as_text)
        if header:
            page.freeze_panes(1, 0)
            page.autofilter(0, 0, len(rows), len(header) - 1)
        for column, cells in enumerate(zip(*filter(None, [header, *rows]), strict=True)):
            page.set_column(column, column, min(40, max(len(str(each)) for each in cells) + 3))
    return content.getvalue()
