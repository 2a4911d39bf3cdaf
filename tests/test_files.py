import gzip
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from controller import InvalidInput
from controller.files import text
from controller.files.inventory import Inventory, Sources
from controller.files.writing import replacing

CLEAN = "resource,capacity,class,fare,mean\nZürich,1200,Y,1050.5,17.3\nZürich,1200,Q,99,4\n"


@pytest.fixture
def read(tmp_path):
    def commands(content, zone=UTC):
        (tmp_path / "in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return Inventory(Sources("in.csv"), zone).commands(0)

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
        ("resource;capacity\nR;1.200\n", "row 2, capacity: '1.200' is ambiguous"),
        ('resource,capacity\n"R,1\n' + "S,2\n" * 50_000, "row 2: cannot be read as CSV"),
        ("resource,capacity\nR\x1b[2J,1\n", "row 2, resource: must not contain control characters"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"PK\x03\x04....", "save the sheet as CSV"),
        (b"resource,capacity\n\x81\x8d,1\n", "is not text in"),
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
