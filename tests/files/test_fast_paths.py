"""Reading a file by columns must give what reading it by rows gives."""

import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import model_validator

from controller import InvalidInput
from controller.files.formats import booking_log
from controller.files.formats import inventory as inventory_file
from controller.files.formats.inventory import Inventory, Sources
from controller.files.parsing import delimited, iso_times
from controller.files.parsing.iso_times import iso_instants
from controller.files.parsing.table import Reading
from controller.inventory.model.units import to_instant
from controller.schemas.requests import ClassSettings
from tests.support import inventory, write_csv


@given(
    st.lists(st.datetimes(datetime(1971, 1, 1), datetime(2990, 1, 1)), min_size=1, max_size=4),  # noqa: DTZ001
    st.sampled_from(["minutes", "seconds", "milliseconds", "microseconds", "auto"]),
    st.sampled_from(["", "Z", "+00:00", "+05:30", "-01:00"]),
    st.sampled_from([UTC, ZoneInfo("Europe/Lisbon")]),
    st.sampled_from("T "),
)
def test_a_column_of_times_reads_as_each_would_alone(moments, precision, offset, zone, gap):
    cells = [moment.isoformat(gap, precision) + offset for moment in moments]
    assert iso_instants(cells, zone).tolist() == [
        to_instant(datetime.fromisoformat(cell), zone) for cell in cells
    ]


@pytest.mark.parametrize(
    "cell",
    [
        "2027-02-29",
        "2027-13-01",
        "2027-00-01",
        "2027-01-00",
        "2027-01-01T10:60",
        "2027-01-01T23:59:60Z",
        "2027-01-01T24:30",
        "today",
        "NaT",
        "2027",
        "",
        "1969-01-01",
        "3000-01-01",
    ],
)
def test_a_column_with_a_doubtful_time_is_left_to_the_row_reader(cell):
    assert iso_instants([cell] * 1024, UTC) is None


@pytest.mark.parametrize("ending", ["Z", ""])
def test_times_worked_out_from_their_digits_are_the_calendars(ending):
    chance, real = random.Random(1), 0
    for _ in range(1500):
        year = chance.choice([1971, 2000, 2027, 2028, 2100, 2990])
        month, day = chance.choice([0, 1, 2, 2, 2, 4, 12, 13]), chance.choice([0, 1, 28, 29, 30, 31, 32])
        hour, minute, second = (chance.choice([0, 7, 19, most - 1, most - 1, most]) for most in (24, 60, 60))
        cells = [f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{ending}"]
        cells.insert(chance.randrange(2), f"2027-06-15T12:00:00{ending}")
        try:
            expected = [to_instant(datetime.fromisoformat(cell)) for cell in cells]
        except ValueError:
            assert iso_times._from_digits(cells, UTC) is None, cells
        else:
            assert iso_times._from_digits(cells, UTC).tolist() == expected, cells
            real += 1
    assert 200 < real < 1300


def _outcome(read):
    try:
        return read()
    except InvalidInput as error:
        return str(error)


def _both_ways(read, monkeypatch):
    def refuse(_):
        raise ValueError

    with monkeypatch.context() as patch:
        patch.setattr(delimited, "BLOCK_ROWS", 3)
        by_columns = _outcome(read)
        patch.setattr(delimited.Block, "columns", refuse)
        patch.setattr(delimited, "BLOCK_ROWS", 1000)
        return by_columns, _outcome(read)


_ODD = [
    "",
    " ",
    " 1",
    "1 ",
    "'=1",
    " '=1",
    '"1"',
    '"1\n2"',
    "1,1",
    "-5",
    "x\x07",
    "\u00a01",
    "R+S",
    "01/02/2027",
    "CANCEL",
]
_SLIPS = st.lists(st.tuples(st.integers(0, 7), st.integers(0, 6), st.sampled_from(_ODD)), max_size=2)


def _spoilt(path, header, rows, slips, ending):
    for row, at, cell in slips:
        rows[row][at] = cell
    path.write_bytes((ending.join([header, *map(",".join, rows)]) + ending).encode())
    return path


@settings(max_examples=200)
@given(_SLIPS, st.sampled_from(["\n", "\r\n", "\r", ",\n", "\n\n"]))
def test_a_log_read_by_columns_is_the_log_read_by_rows(tmp_path, monkeypatch, slips, ending):
    rows = [
        [f"2027-01-0{9 - n}T10:00:00Z", "book" if n % 3 else "cancel", f"b{n}", "R", "1", "2", "9.5"]
        for n in range(8)
    ]
    path = _spoilt(
        tmp_path / "log.csv", "time,event,booking,resource,class,quantity,price", rows, slips, ending
    )

    def read():
        table = booking_log.Log(path, Reading())
        return list(table.entries(table.in_order)), table.rows.tolist()

    by_columns, by_rows = _both_ways(read, monkeypatch)
    assert by_columns == by_rows


@settings(max_examples=200)
@given(_SLIPS, st.sampled_from(["\n", "\r\n", ",\n"]))
def test_an_inventory_read_by_columns_is_the_inventory_read_by_rows(tmp_path, monkeypatch, slips, ending):
    rows = [[f"R{n // 4}", "90", "2027-05-01", f"c{n}", f"{900 - n}.5", "12", "3"] for n in range(8)]
    path = _spoilt(
        tmp_path / "inventory.csv", "resource,capacity,departs_at,class,fare,mean,sd", rows, slips, ending
    )
    by_columns, by_rows = _both_ways(lambda: Inventory(Sources(path), Reading()).commands(0), monkeypatch)
    assert by_columns == by_rows


_NUMBERS = ["1", "1.0", "1e0", ""]
_TIMES = ["2027-05-01", "2027-03-28 01:30", "2027-05-01T09:00+02:00", "25/05/2027", "46500"]
_WORDS = {
    "frat5": ["1.5", "2", ""],
    "explore": ["0.1", "0", ""],
    "max_daily_change": ["0.1", ""],
    "needs_approval": ["yes", "False", ""],
    **{column: ["1", "2.5", ""] for column in ("max_price", "price_step", "going_price", "price_factor")},
    "event": ["book", "book", "Book", "cancel", "No-Show"],
    "resource": ["R", "S"],
    "method": ["emsr-a", "optimal"],
    "control": ["limits", "bid-price"],
    "nesting": ["theft", "Standard"],
    "cancellation": ["irreversible"],
    "rounding": ["up", "down"],
    "overbooking": ["rate", "none"],
    "cancel_rate": ["0.1", "20%", ""],
}


def _generated_rows(layout, chance, shared=()):
    """Rows over a random choice of the layout's columns, so that a column added later is covered too."""
    columns = [*layout.required, *(c for c in layout.optional if c in _WORDS or chance.random() < 0.7)]

    def cell(column):
        usual = _NUMBERS if column in layout.numeric else _TIMES if column in layout.dates else None
        cells = _WORDS.get(column, usual) or [f"name {chance.randrange(1000)}"]
        return chance.choice([each for each in cells if each or column not in layout.required])

    common = {column: cell(column) for column in columns if column in shared}
    rows = [{column: cell(column) for column in columns} | common for _ in range(10)]
    for _ in range(chance.randrange(3)):
        chance.choice(rows)[chance.choice(columns)] = chance.choice(["", "", *_ODD])
    return rows


def test_logs_with_any_columns_read_alike_both_ways(tmp_path, monkeypatch):
    path, usable = tmp_path / "log.csv", 0

    def read():
        log = booking_log.Log(path, Reading(ZoneInfo("Europe/Lisbon")))
        return list(log.entries(log.in_order)), log.rows.tolist()

    for seed in range(200):
        write_csv(path, _generated_rows(booking_log.LAYOUT, random.Random(seed)))
        by_columns, by_rows = _both_ways(read, monkeypatch)
        assert by_columns == by_rows, seed
        usable += not isinstance(by_rows, str)
    assert 50 < usable < 200


def test_inventories_with_any_columns_read_alike_both_ways(tmp_path, monkeypatch):
    path, usable = tmp_path / "inventory.csv", 0

    def read():
        return Inventory(Sources(path), Reading(ZoneInfo("Europe/Lisbon"))).commands(0)

    for seed in range(200):
        chance = random.Random(seed)
        write_csv(path, _generated_rows(inventory_file.LAYOUT, chance, inventory_file.RESOURCE_COLUMNS))
        by_columns, by_rows = _both_ways(read, monkeypatch)
        assert by_columns == by_rows, seed
        usable += not isinstance(by_rows, str)
    assert 50 < usable < 200


def test_a_column_of_more_values_than_a_byte_can_number_keeps_them_all():
    rows = [
        {"time": "2027-01-01", "event": "book", "booking": f"b{n}", "resource": "R", "price": n}
        for n in range(3000)
    ]
    for source in (rows, write_csv("log.csv", rows)):
        log = booking_log.Log(source, Reading())
        assert [book.price for _, _, book in log.entries(log.in_order)] == [n * 10**6 for n in range(3000)]


def test_tidy_files_are_read_by_columns(monkeypatch):
    monkeypatch.delattr(delimited.Block, "records")
    row = {"time": "2027-01-01", "event": "book", "booking": "b", "resource": "R"}
    assert booking_log.Log(write_csv("log.csv", [row]), Reading()).rows.tolist() == [2]
    (defined,) = Inventory(Sources(write_csv("inventory.csv", inventory(9, [2, 1]))), Reading()).commands(0)
    assert list(defined.change.classes) == ["1", "2"]


def test_a_check_across_fields_that_is_added_later_is_not_skipped(monkeypatch):
    class Stricter(ClassSettings):
        @model_validator(mode="after")
        def _cost_within_fare(self):
            if self.cost and self.fare and self.cost > self.fare:
                raise InvalidInput("costs more than its fare")
            return self

    monkeypatch.setattr(inventory_file, "ClassSettings", Stricter)
    with pytest.raises(InvalidInput, match="costs more than its fare"):
        Inventory(Sources(write_csv("inventory.csv", inventory(9, [200, 100], cost=150))), Reading())
