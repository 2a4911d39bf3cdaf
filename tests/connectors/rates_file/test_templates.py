"""What a template makes of the rates, and what a wrong one is told."""

from datetime import datetime
from pathlib import Path

import pytest
from openpyxl import load_workbook

from controller import InvalidInput
from controller.files.formats.rate_template import load_template
from tests.connectors.rates_file.channel import COLUMNS, lines, template
from tests.pricing import BY, night, nights
from tests.support import ROOT, fixed

MANUAL = (ROOT / "docs" / "channel-managers.md").read_text(encoding="utf-8")
WORKBOOK = """
format = "xlsx"
date_form = "DD.MM.YYYY"
no = 0
no_minimum = 0
[columns]
Date = "date"
Room = "room"
Plan = "plan"
Price = "price"
Left = "available"
Status = { field = "stop_sell", yes = "Closed", no = "Open" }
Min = "min_stay"
CTA = "closed_to_arrival"
[rooms]
double = [{ room = "DBL", plan = "WEB" }, { room = "DBL", plan = "AGENT" }]
"""
BY_SERIES = 'columns = { Line = "series", From = "from", To = "to", Fare = "price", %s }'


def test_every_option_of_a_csv_file(ctl):
    ctl.load(nights([1] * 3))
    ctl.override("price", series="Room", price="1234.25", **BY)
    options = """
        delimiter = ";"
        encoding = "cp1252"
        date_form = "d-MMM-yy"
        to_is_included = false
        decimal_mark = "comma"
        decimal_places = 1
        no = "não"
        no_minimum = "-"
        header = false
    """
    columns = COLUMNS + 'Open = { field = "stop_sell", yes = 0, no = 1 }\nNote = { value = "a;b" }'
    ctl.write_rates_file("a.csv", template=template(options, {"Room": ["007"]}, columns))
    assert Path("a.csv").read_bytes() == b'H1;007;21-Jan-27;24-Jan-27;1234,3;5;-;n\xe3o;n\xe3o;1;"a;b"\r\n'


def test_the_examples_write_runs_and_a_workbook_and_name_a_series_without_a_code(ctl):
    ctl.load(
        [row for name in ("double", "Twin", "suite") for row in nights([1, 1], series=name, price_step=5)]
    )
    Path("runs.toml").write_text(MANUAL.split("```toml")[1].split("```")[0])
    Path("book.toml").write_text(WORKBOOK)
    result = ctl.write_rates_file("a.csv", template="runs.toml")
    assert lines("a.csv")[1:] == [
        f"INN01,{code},21/01/2027,22/01/2027,100.00,1,N,N" for code in ("DBL", "STE")
    ]
    assert result["warnings"] == [
        "series 'Twin': has no room code, so it is left out; is it what the template calls 'twin'?"
    ]
    ctl.write_rates_file("a.xlsx", template="book.toml")
    page = load_workbook("a.xlsx").active
    assert list(page.values)[1:] == [
        (datetime(2027, 1, day), "DBL", plan, 100, 5, "Open", 0, 0)  # noqa: DTZ001
        for plan in ("AGENT", "WEB")
        for day in (21, 22)
    ]
    assert page["A2"].number_format == r"dd\.mm\.yyyy"


def test_text_stays_text_in_a_spreadsheet(ctl):
    ctl.load(nights([1], series="=SUM(1)"))
    Path("t.toml").write_text('columns = { Line = "series", Day = "date", Left = "available" }')
    ctl.write_rates_file("a.csv", template="t.toml")
    assert lines("a.csv")[1] == "'=SUM(1),2027-01-21,5"
    Path("t.toml").write_text(
        'format = "xlsx"\ncolumns = { "=A1" = "series", Day = "date", Left = "available" }'
    )
    ctl.write_rates_file("a.xlsx", template="t.toml")
    cells = load_workbook("a.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=A1", "s"), ("=SUM(1)", "s")]


def test_runs_join_only_consecutive_dates_that_are_equal_in_the_columns_written(ctl):
    ctl.load(nights([1] * 5))
    ctl.override("price", series="Room", price=100, **BY)
    ctl.book("b", night(1))
    ctl.remove(night(3))
    Path("t.toml").write_text(BY_SERIES % 'Stop = "stop_sell"')
    ctl.write_rates_file("a.csv", template="t.toml")
    assert lines("a.csv")[1:] == [
        "Room,2027-01-21,2027-01-23,100.00,N",
        "Room,2027-01-25,2027-01-25,100.00,N",
    ]


def test_several_departures_a_day_are_told_apart_by_time_or_else_named(ctl):
    for at in ("01T08:00", "01T17:30", "02T08:00", "02T17:30", "03T08:00"):
        ctl.load(fixed([5], resource=f"ferry:2027-03-{at}", departs_at=f"2027-03-{at}"))
    ctl.load(fixed([5], resource="charter"))
    Path("t.toml").write_text(BY_SERIES % 'Left = "available"')
    charter, ferry = ctl.write_rates_file("a.csv", template="t.toml")["warnings"]
    assert lines("a.csv")[1:] == ["ferry,2027-03-03,2027-03-03,100.00,5"]
    assert "several departures, first 2027-03-01" in ferry
    assert "'charter'" in charter
    Path("t.toml").write_text(BY_SERIES % 'At = "time"')
    assert ctl.write_rates_file("b.csv", template="t.toml", changes=True)["warnings"] == [charter]
    assert lines("b.csv")[1:] == [
        "ferry,2027-03-01,2027-03-03,100.00,08:00",
        "ferry,2027-03-01,2027-03-02,100.00,17:30",
    ]


def test_a_series_that_the_encoding_cannot_hold_is_named(ctl):
    ctl.load(nights([1], series="和室"))
    Path("t.toml").write_text('encoding = "cp1252"\n' + BY_SERIES % 'Left = "available"')
    result = ctl.write_rates_file("a.csv", template="t.toml")
    assert result["file"] is None
    assert "'和室': cannot be written in cp1252" in result["warnings"][0]


@pytest.mark.parametrize(
    ("price", "places", "written"),
    [("93.19", 0, "94"), ("93", 0, "93"), ("93.101", 2, "93.11"), ("1.1", 2, "1.10")],
)
def test_a_rounded_price_is_one_that_would_be_accepted(ctl, price, places, written):
    ctl.load(nights([1]))
    ctl.override("price", night(0), price=price, **BY)
    ctl.write_rates_file("a.csv", template=template(f"decimal_places = {places}"))
    assert lines("a.csv")[1].split(",")[4] == written
    assert ctl.book("b", night(0), price=written)["decision"] == "accepted"


@pytest.mark.parametrize(
    ("fields", "wanted"),
    [
        ([], ["closed_to_arrival", "min_stay", "stop_sell"]),
        (["closed_to_arrival", "min_stay"], ["stop_sell"]),
        (["available", "min_stay"], ["closed_to_arrival"]),
        (["stop_sell", "closed_to_arrival"], ["min_stay"]),
        (["open_stays"], []),
    ],
)
def test_a_date_that_would_look_more_open_than_it_is_gets_a_warning(ctl, fields, wanted):
    ctl.load(nights([1] * 4))
    ctl.book("full", night(3), quantity=5)
    for n in (0, 2):  # From night 2, a stay of two nights would run into the night that is full.
        ctl.override("min-stay", night(n), nights=2, **BY)
    Path("t.toml").write_text(BY_SERIES % ", ".join(f'{each} = "{each}"' for each in ("bid_price", *fields)))
    warnings = ctl.write_rates_file("a.csv", template="t.toml")["warnings"]
    assert [each.split('"')[1] for each in warnings] == wanted
    days = {"min_stay": 0, "closed_to_arrival": 2, "stop_sell": 3}
    for field, warning in zip(wanted, warnings, strict=True):
        assert "1 date is" in warning
        assert f"first Room on {night(days[field])[-10:]}" in warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("#", "date_format = 'DD'", "date_format: is not a known key; did you mean 'date_form'"),
        ("#", "date_form = 'DD/MM'", "date_form: must have a day, a month and a year, such as"),
        ("#", "date_form = '%d/%m/%Y'", "date_form: must have a day"),
        ("#", "encoding = 'klingon'", "encoding: must be a code page"),
        ("#", "delimiter = ';;'", "delimiter: must be ','"),
        ("#", "decimal_places = 9", "decimal_places: must be less than or equal to 6"),
        ("#", "yes = true", "yes: must be text in quotes or a whole number"),
        ("#", "yes = 'N'", "columns.CTA: has the same word"),
        ("#", "encoding = 'ascii'\nno = 'não'", "no: 'não' cannot be written in ascii"),
        ("#", "sheet = 'a/b'", "sheet: must have 1 to 31"),
        ("#", "[", "not valid TOML"),
        ("[columns]", "[colums]", "colums: is not a known key; did you mean 'columns'"),
        ("[columns]", "[columns]\ndelimiter = ';'", "columns.delimiter: .* move it above"),
        ("[rooms]", "[rooms]\ndelimiter = ';'", "rooms.delimiter: .* move it above"),
        ('"price"', '"prices"', "columns.Rate: 'prices' is not a field; did you mean 'price'"),
        ('"price"', '"EUR"', "columns.Rate: .* for a constant"),
        ("value =", "valeu =", "columns.Hotel.valeu: is not a known key; did you mean 'value'"),
        ('"H1"', '"=1+1"', "columns.Hotel: a spreadsheet would run"),
        ('To = "to"', "", "columns: has no clear dates"),
        ('"room"', '"series"', "rooms: is not used"),
        ('"available"', '"plan"', "rooms.Room: has no plan"),
        ("'STE'", "{ room = 'STE', plan = 'BAR' }", "rooms.Suite: names a plan that is not written"),
        ("'STE'", "'DBL'", "rooms.Suite: repeats the code 'DBL' of 'Room'"),
        ("'STE'", "''", "rooms.Suite.room: "),
    ],
)
def test_a_wrong_template_is_told_its_file_and_key(old, new, message):
    path = Path(template("#"))
    path.write_text(path.read_text().replace(old, new), encoding="utf-8")
    with pytest.raises(InvalidInput, match=f"channel.toml: {message}"):
        load_template(path)
