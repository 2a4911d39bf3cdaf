"""A load is cut into parts, which are committed together or one at a time."""

import json
import os
import pty
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from controller import BookctlError, Controller, InvalidInput, Unavailable
from controller.service.catalogue import inventory_changes, load_parts, loading
from controller.store import spill
from controller.store.part_writing import PartWriter
from tests.inn import day, nights, report_sale, rooms
from tests.service.catalogue import estate
from tests.support import (
    BOOKCTL,
    FAR_OFF,
    Clock,
    bookctl,
    certain,
    during_the_solve,
    kinds,
    limits,
    sql,
    write_csv,
)

both_forms = pytest.mark.parametrize("in_parts", [False, True])


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(load_parts, "PART_SIZE", 2)
    monkeypatch.setattr(loading, "_LEAST_PAUSE", 0)


def flights(names="ABCDEF", **columns):
    return [row for name in names for row in certain(resource=name, **columns)]


def capacities(url):
    return [row[0] for row in sql(url, "SELECT capacity FROM bookctl_resources ORDER BY id")]


def fail_part(monkeypatch, number, error):
    """Raise the error once, when this many parts have been saved and the next has too."""
    original, count = PartWriter.write, iter(range(1000))

    def write(*arguments):
        written = original(*arguments)
        if next(count) == number:
            raise error
        return written

    monkeypatch.setattr(PartWriter, "write", write)


@pytest.mark.slow
@both_forms
def test_parts_leave_what_one_whole_load_leaves(database_url, tmp_path, monkeypatch, in_parts):
    def outcome(url, **options):
        clock = Clock()
        with Controller(url, clock=clock) as ctl:
            results = estate.live(ctl, clock, seed=int(in_parts), **options)
            assert ctl.verify()["ok"]
        return results, estate.contents(url)

    cut = outcome(database_url, in_parts=in_parts)
    monkeypatch.setattr(load_parts, "PART_SIZE", 10_000)
    assert cut == outcome(f"sqlite:///{tmp_path / 'whole.db'}")


@pytest.fixture
def parts(monkeypatch):
    """The resources of each part that is written, with room for 3 in one."""
    monkeypatch.setattr(load_parts, "PART_SIZE", 3)
    original, parts = PartWriter.write, []

    def write(*arguments):
        answers, ledger = original(*arguments)
        parts.append(list(ledger.resources))
        return answers, ledger

    monkeypatch.setattr(PartWriter, "write", write)
    return parts


def test_bookings_that_await_new_nights_fill_a_part_too(stored, parts):
    for number in range(4):
        report_sale(stored, f"b{number}", nights("a", 10), 100)
    stored.load(rooms("a", [10, 11, 12]), in_parts=True)
    assert parts == [nights("a", 10), nights("a", 11, 2)]
    assert stored.show(nights("a", 10)[0])["sold"] == 4


def test_a_series_is_cut_only_if_it_is_too_large_and_a_network_never(ctl, parts):
    series = rooms("a", [10, 11]) + rooms("b", [10, 11]) + rooms("c", range(10, 14))
    trips = [{"product": legs, "resources": legs, "fare": 90} for legs in ("W+X", "Y+Z", "X+Y")]
    ctl.load(series + flights("WXYZ"), products=trips, in_parts=True)
    assert parts == [
        nights("a", 10, 2),
        nights("b", 10, 2),
        nights("c", 10, 3),
        nights("c", 13),
        list("WXYZ"),
    ]


@both_forms
def test_a_last_row_that_is_bad_only_against_the_sales_changes_nothing(ctl, sqlite_url, in_parts):
    ctl.load(flights())
    ctl.book("b", "F", "2")
    before = estate.contents(sqlite_url)
    with pytest.raises(InvalidInput, match=r"^inventory, row 11, class: class '2' has 1 sold .*override$"):
        ctl.load(flights(capacity=30)[:-1], curves=estate.curves(0.5), in_parts=in_parts)
    assert estate.contents(sqlite_url) == before


@both_forms
def test_a_sale_made_after_the_check_is_kept(stored, monkeypatch, in_parts):
    stored.load(flights())
    during_the_solve(monkeypatch, loading._Load, "prepare", lambda: stored.book("b", "F", "2", quantity=3))
    assert stored.load(flights(capacity=30), in_parts=in_parts)["updated"] == 6
    shown = stored.show("F")
    assert (shown["sold"], [each["available"] for each in shown["classes"]]) == (3, [27, 15])
    assert stored.verify()["ok"]


@both_forms
def test_a_resource_changed_after_the_check_is_solved_again(ctl, monkeypatch, in_parts):
    ctl.load(flights())
    during_the_solve(monkeypatch, loading._Load, "prepare", lambda: ctl.load(flights("F", protect=5)))
    ctl.load([{"resource": name, "capacity": 30} for name in "ABCDEF"], in_parts=in_parts)
    assert (limits(ctl, "E"), limits(ctl, "F")) == ([30, 18], [30, 25])


def test_a_sale_that_spoils_a_row_after_the_check(stored, database_url, monkeypatch):
    def load(booking, ending, **options):
        during_the_solve(monkeypatch, loading._Load, "prepare", lambda: stored.book(booking, "F", "2"))
        with pytest.raises(InvalidInput, match=f"row 11, class: class '2' has 1 sold .*{ending}"):
            stored.load(flights(capacity=30)[:-1], **options)
        stored.cancel(booking)
        return capacities(database_url)

    stored.load(flights())
    assert load("a", "override$") == [20] * 6
    assert load("b", "4 of 6 resources are .* again", in_parts=True) == [30] * 4 + [20] * 2


def test_running_it_again_finishes_a_changed_curve(ctl, monkeypatch):
    ctl.load(flights(curve="early"), curves=estate.curves(0.5))
    later = estate.curves(0.5)
    later[1]["days_before"] = 20

    def told():
        return {each["resource"] for each in ctl.history() if each["event"] == "curve_changed"}

    fail_part(monkeypatch, 1, Unavailable("database: gone"))
    with pytest.raises(Unavailable, match=r"gone\. 2 of 3 resources .* run the load again") as raised:
        ctl.load(flights("ABC"), curves=later, in_parts=True)
    assert (raised.value.reason, told()) == ("partly_loaded", set("AB"))
    ctl.load(flights("ABC"), curves=later, in_parts=True)
    assert told() == set("ABCDEF")
    finished = kinds(ctl)
    ctl.load(flights("ABC"), curves=later, in_parts=True)
    assert kinds(ctl) == finished


@both_forms
def test_a_resource_created_during_the_load_follows_its_changed_curve(ctl, monkeypatch, in_parts):
    ctl.load(flights(curve="early"), curves=estate.curves(0.5))
    during_the_solve(monkeypatch, loading._Load, "prepare", lambda: ctl.load(flights("Z", curve="early")))
    ctl.load(flights("A"), curves=estate.curves(0.3), in_parts=in_parts)
    assert "curve_changed" in [each["event"] for each in ctl.history("Z")]
    assert not ctl.run_due()


SAILING = f"ferry:{day(10)}T09:00"


def load_a_sailing_during(ctl, monkeypatch, in_parts, action):
    """An imported party of 3 has no sailing to go on until this load."""
    ctl.import_history([imported("party")])
    during_the_solve(monkeypatch, loading._Load, "prepare", action)
    ctl.load(flights([SAILING], series="ferry", departs_at=f"{day(10)}T09:00"), in_parts=in_parts)
    assert ctl.verify()["ok"]
    return ctl.show(SAILING)["sold"]


def imported(booking, **cells):
    row = {"series": "ferry", "booked_at": day(-5), "starts_at": f"{day(10)}T09:00", "quantity": 3}
    return row | {"booking": booking, **cells}


@both_forms
def test_an_imported_booking_that_is_cancelled_during_the_load_stays_so(ctl, monkeypatch, in_parts):
    def cancel_two():
        ctl.load(flights([SAILING], series="ferry", departs_at=f"{day(10)}T09:00"))
        ctl.cancel("party", quantity=2, id="c")

    assert load_a_sailing_during(ctl, monkeypatch, in_parts, cancel_two) == 1


@both_forms
@pytest.mark.parametrize(
    ("row", "sold"),
    [
        (imported("party", status="cancelled", status_at=day(-1)), 0),
        (imported("party", quantity=5), 5),
        (imported("couple", quantity=2), 5),
    ],
)
def test_an_export_imported_during_the_load_is_followed(ctl, monkeypatch, in_parts, row, sold):
    assert load_a_sailing_during(ctl, monkeypatch, in_parts, lambda: ctl.import_history([row])) == sold


@pytest.mark.parametrize("door", ["update", "series"])
def test_an_imported_booking_that_is_cancelled_during_another_change_stays_so(stored, monkeypatch, door):
    ctl, classes = stored, [{"class": "1", "fare": 90}, {"class": "2", "fare": 50}]

    def cancel_two():
        ctl.load(flights([SAILING], series="ferry", departs_at=f"{day(10)}T09:00"))
        ctl.cancel("party", quantity=2, id="c")

    ctl.import_history([imported("party")])
    during_the_solve(monkeypatch, inventory_changes, "preview", cancel_two)
    if door == "update":
        ctl.update(
            SAILING, capacity=9, series="ferry", departs_at=f"{day(10)}T09:00", classes=classes, method="fcfs"
        )
    else:
        ctl.set_series("ferry", capacity=9, times=["09:00", "15:00"], horizon_days=12, classes=classes)
    assert ctl.show(SAILING)["sold"] == 1
    assert ctl.verify()["ok"]


def test_only_a_date_with_no_base_is_said_to_lack_one(ctl):
    priced = {"method": "price", "mean": [3, 5], "frat5": 1.5}
    ctl.load(rooms("chalet", [10], **priced))
    cabins = rooms("cabin", [10, 11, 12], **priced, priced_from="chalet")
    (warning,) = ctl.load(cabins + rooms("chalet", [11], **priced))["warnings"]
    assert warning.startswith(f"{nights('cabin', 12)[0]}: it has no date in chalet")


def test_an_interruption_says_how_far_it_got(sqlite_url, monkeypatch):
    fail_part(monkeypatch, 2, KeyboardInterrupt())
    path = write_csv("flights.csv", flights())
    done = bookctl("load", path, "--in-parts", "--database-url", sqlite_url, code=130)
    assert "4 of 6 resources are known to be loaded. Run the load again" in done.stderr
    done = bookctl("load", path, "--in-parts", "--database-url", sqlite_url)
    assert done.stdout == "2 created, 0 updated, 4 unchanged\n"


def test_a_full_temporary_folder_is_explained_and_changes_nothing(ctl, monkeypatch):
    monkeypatch.setattr(spill, "SpooledTemporaryFile", lambda _: open("/dev/full", "r+b"))  # noqa: PTH123, SIM115
    with pytest.raises(BookctlError, match=r"No space left on device.*TMPDIR"):
        ctl.load(flights())
    assert not kinds(ctl)


_KILLED_AT_THE_THIRD_PART = """
import itertools, os, signal, sys
from controller import Controller
from controller.service.catalogue import load_parts
from controller.store import part_writing, spill

load_parts.PART_SIZE, spill._BYTES_IN_MEMORY = 2, 1
original, count = part_writing.PartWriter.write, itertools.count(1)

def write(*arguments):
    written = original(*arguments)
    if next(count) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return written

part_writing.PartWriter.write = write
Controller(sys.argv[1]).load(sys.argv[2], in_parts=sys.argv[3] == "True")
"""


@pytest.mark.slow
def test_a_killed_load_leaves_whole_parts_or_nothing(stored, database_url, tmp_path):
    stored.load(flights(departs_at=FAR_OFF))
    path = write_csv("flights.csv", flights(capacity=30, departs_at=FAR_OFF))
    (temporary := tmp_path / "temporary").mkdir()
    for in_parts, kept in [(False, 0), (True, 4)]:
        command = [sys.executable, "-c", _KILLED_AT_THE_THIRD_PART, database_url, path, str(in_parts)]
        killed = subprocess.run(command, env=os.environ | {"TMPDIR": str(temporary)})
        assert killed.returncode == -signal.SIGKILL
        assert capacities(database_url) == [30] * kept + [20] * (6 - kept)
        assert not list(temporary.iterdir())
        assert stored.verify()["ok"]
    result = stored.load(path, in_parts=True)
    assert (result["updated"], result["unchanged"]) == (2, 4)


def test_a_plain_load_lets_other_departures_sell_on_a_server(stored, database_url, monkeypatch):
    if database_url.startswith("sqlite"):
        pytest.skip("SQLite has one lock for all writers")
    stored.load(flights("ABCDEFZ"))
    with ThreadPoolExecutor(1) as pool:
        during_the_solve(
            monkeypatch, PartWriter, "write", lambda: pool.submit(stored.book, "b", "Z", "1").result()
        )
        stored.load(flights(capacity=30))
    assert kinds(stored).index("book") == 14
    assert stored.verify()["ok"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--in-parts"]])
def test_a_terminal_shows_progress_and_the_json_stays_clean(sqlite_url, flags):
    path = write_csv("flights.csv", flights())
    screen, terminal = pty.openpty()
    command = [*BOOKCTL, "load", path, "--json", "--database-url", sqlite_url, *flags]
    variables = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=variables) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as reading:  # noqa: PTH123
            while block := reading.read(4096):
                shown += block
        assert json.load(process.stdout)["created"] == 6
    assert b"Loading" in shown
    assert b"100%" in shown
