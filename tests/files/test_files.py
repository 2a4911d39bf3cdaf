import gzip
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from controller import InvalidInput
from controller.files.csv_output import replacing
from controller.files.formats.inventory import Inventory, Sources
from controller.files.parsing import text
from controller.files.parsing.table import Reading
from controller.inventory.model.units import to_iso
from tests.support import inventory

CLEAN = "resource,capacity,class,fare,mean\nZürich,1200,Y,1050.5,17.3\nZürich,1200,Q,99,4\n"


@pytest.fixture
def read(tmp_path):
    def commands(content, zone=UTC, **reading):
        (tmp_path / "in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Inventory(Sources("in.csv"), Reading(zone, **reading)).commands(0)

    return commands


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200").replace("1050,5", "1.050,50 €"),
        CLEAN.replace("1200", '"1,200"').replace("1050.5", '"$1,050.50"'),
        CLEAN.replace("1200", "1200.0"),
        CLEAN.replace("1050.5", "EUR 1 050.50").replace("99", "99 kr"),
        "Summer fares, by class\n\n" + CLEAN,
        "Mean, FARE ,Class,capacity,Resource\n17.3,1050.5,Y,1200,Zürich\n4,99,Q,1200,Zürich",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, content):
    (command,) = read(content)
    assert (command.change.id, command.change.settings) == ("Zürich", {"capacity": 1200})
    assert command.change.classes == {
        "Y": {"fare": 1_050_500_000, "mean": 17.3},
        "Q": {"fare": 99_000_000, "mean": 4},
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "in.csv: has no header with the columns resource, capacity"),
        ("resource,fare\nR,1\n", "in.csv, row 1, capacity: the column is missing"),
        ("resource,capacity,nestng\nR,1,theft\n", "row 1: unknown column 'nestng'; did you mean 'nesting'"),
        ("resource,capacity,Capacity\nR,1,2\n", "row 1, capacity: the column is given twice"),
        ("resource,capacity\n\nR,ten\n", "row 3, capacity: must be a number, not 'ten'"),
        ("resource,capacity\nR\n", "row 2, capacity: is required"),
        ("resource,capacity\nR,1,200\n", "row 2: has more cells than the header"),
        ("resource;capacity;class;fare\nR;1;Y;1.200\n", "row 2, fare: '1.200' is ambiguous.* --decimal-mark"),
        (
            "resource,capacity,departs_at\nR,1,03/04/2027\n",
            "row 2, departs_at: .* is ambiguous.* --date-order",
        ),
        ("resource,capacity,departs_at\nR,1,13/04/2027\nS,1,04/13/2027\n", "dates in both orders"),
        ("resource,capacity,departs_at\nR,1,30 Feb 2027\n", "row 2, departs_at: must be a date"),
        ('resource,capacity\n"R,1\n' + "S,2\n" * 50_000, "row 2: cannot be read as CSV"),
        ("resource,capacity\nR\x1b[2J,1\n", "row 2, resource: must not contain control characters"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PK\x03\x04....", "damaged workbook"),
        (b"resource,capacity\n\x81\x8d,1\n", "Give --encoding"),
        (CLEAN.encode() + b"Z\xfcrich,1200\n", "row 4: is not UTF-8"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_file_that_cannot_be_used_says_where(read, content, message):
    with pytest.raises(InvalidInput, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused_even_when_gzip_hides_its_size(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(InvalidInput, match="larger than 1 MB"):
        read(gzip.compress(b" " * 2**21))


def test_a_time_with_no_offset_is_in_the_configured_zone(read):
    local, explicit = read(
        "resource,capacity,departs_at\nA,1,2027-07-01 10:00\nB,1,2027-07-01T08:00Z\n",
        ZoneInfo("Europe/Paris"),
    )
    assert local.change.settings == explicit.change.settings


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing("out.csv") as file:
        file.write(f"new {1 / 0}")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_ordinary_extra_column_is_not_taken_for_a_slip(read):
    assert read("resource,capacity,routing,service\nR,1,direct,full\n")[0].change.settings == {"capacity": 1}
    with pytest.raises(InvalidInput, match="did you mean 'mean'"):
        read("resource,capacity,maen\nR,1,2\n")


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *(
            (cell, "2027-03-14T00:00:00Z")
            for cell in ("14/03/2027", "3/14/2027", "14.3.27", "2027/03/14", "20270314", "46460")
        ),
        *(
            (cell, "2027-03-14T00:00:00Z")
            for cell in ("14 Mar 2027", "14-Mar-27", "March 14th, 2027", "Sun, 14 March 2027")
        ),
        *(
            (cell, "2027-03-14T15:30:00Z")
            for cell in ("3/14/2027 3:30 PM", "14/03/2027 15:30:00", "2027-03-14 15:30 UTC")
        ),
        ("14 Mar 2027 16:30 +01:00", "2027-03-14T15:30:00Z"),
        ("3/14/2027 12 AM", "2027-03-14T00:00:00Z"),
        ("04.03.2027", "2027-03-04T00:00:00Z"),
    ],
)
def test_the_usual_spellings_of_dates(read, cell, expected):
    assert (
        to_iso(read(f'resource,capacity,departs_at\nR,1,"{cell}"')[0].change.settings["departs_at"])
        == expected
    )


def test_other_cells_or_a_flag_settle_what_is_ambiguous(read):
    def first(content, **flags):
        change = read("resource;capacity;departs_at;class;fare\nR;1;03/04/2027;Y;1,050\n" + content, **flags)[
            0
        ].change
        return to_iso(change.settings["departs_at"])[:10], change.classes["Y"]["fare"] / 1e6

    assert (
        first("S;1;25/04/2027;Y;9,5") == first("", date_order="dmy", decimal_mark=",") == ("2027-04-03", 1.05)
    )
    assert (
        first("S;1;04/25/2027;Y;9.5") == first("", date_order="mdy", decimal_mark=".") == ("2027-03-04", 1050)
    )


def test_a_workbook_reads_as_its_csv_does(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this workbook"])
    sheet = book.create_sheet()
    header = ["Resource", "Capacity", "Departs at", "Class", "Fare", "Buy up"]
    for row in (
        ["Summer"],
        [],
        header,
        [101, 90, datetime.fromisoformat("2027-03-04T09:30"), "Y", 1.05, 0.3],
        [],
        ["b", "5", None, 2, 7],
    ):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    expected = read(
        "resource,capacity,departs_at,class,fare,buy_up\n101,90,2027-03-04T09:30,Y,1.05,30%\nb,5,,2,7,"
    )
    assert read((tmp_path / "book.xlsx").read_bytes()) == expected
    sheet["XFD1048576"] = "stray"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InvalidInput, match="more than 30,000,000 cells"):
        read((tmp_path / "book.xlsx").read_bytes())


def test_a_class_repeated_after_other_resources_names_both_rows():
    first, other = inventory(9, [2, 1], "A"), inventory(9, [2, 1], "B")
    with pytest.raises(InvalidInput, match="row 5, class: '2' of 'A' is also in row 3"):
        Inventory(Sources([first[0], other[0], first[1], other[1], first[1]]), Reading())
