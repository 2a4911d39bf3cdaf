"""Files of changes lose nothing, whatever happens between them and to them."""

import errno
import random
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import pytest

from controller import InvalidInput, NotFound
from controller.connectors.rates_file import uploads
from controller.files import rate_sheets
from tests.connectors.rates_file.channel import ROOMS, ChannelManager, lines, template
from tests.pricing import BY, FIRST_NIGHT, night, nights
from tests.support import during_the_solve

NIGHTS = 8


def inn(ctl):
    rows = [row for name in ROOMS for row in nights([1] * NIGHTS, 3, name, price_step=5)]
    ctl.load(rows)
    return rows


def changes(ctl, out="changes.csv", **options):
    """The content of the next file, which is then deleted as after an upload."""
    if ctl.write_rates_file(out, template="channel.toml", changes=True, **options)["file"] is None:
        assert not Path(out).exists()
        return b""
    content = Path(out).read_bytes()
    Path(out).unlink()
    return content


def trade(ctl, clock, rows, draw, step):
    """Do one thing that an inn does. What the rules refuse, such as removing a booked night, is passed over."""
    row = draw.choice(rows)
    key, standing = row["resource"], ctl.overrides()
    actions = [
        lambda: ctl.book(f"b{step}", key, quantity=draw.randint(1, 3)),
        lambda: ctl.cancel(f"b{draw.randrange(step + 1)}"),
        lambda: ctl.override("min-stay", key, nights=draw.randint(2, 4), **BY),
        lambda: ctl.override("price", key, price=draw.choice([90, 120.5]), **BY),
        lambda: standing and ctl.lift(draw.choice(standing)["id"], author="ana"),
        lambda: ctl.withdraw(key, reason="repairs"),
        lambda: ctl.reopen(key),
        lambda: ctl.remove(key),
        lambda: ctl.load([row]),
        lambda: clock.advance(hours=7),
    ]
    with suppress(InvalidInput):
        draw.choice(actions)()


def live_a_season(ctl, clock, monkeypatch, seed, steps):
    draw, channel, rooms, uploaded = random.Random(seed), ChannelManager(), dict(ROOMS), 0
    rows = inn(ctl)
    clock.advance(days=19)
    template()

    @contextmanager
    def crash(content, **_):
        yield
        # The owner may find what the crash left behind, and upload it.
        if draw.random() < 0.5:
            channel.upload(content)
        raise KeyboardInterrupt

    for step in range(steps):
        for turn in range(3):
            trade(ctl, clock, rows, draw, 3 * step + turn)
        since = None
        match draw.choice(["whole", "whole", "part", "crash", "missed", "template"]):
            case "part":
                first = FIRST_NIGHT + timedelta(days=draw.randrange(NIGHTS))
                with suppress(NotFound):
                    part = changes(ctl, series="Room", from_date=first, to_date=first + timedelta(days=2))
                    assert all(
                        code in rooms["Room"] and day >= str(first) for code, day in channel.upload(part)
                    )
                continue
            case "crash":
                with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
                    patch.setattr(rate_sheets, "saving", crash)
                    changes(ctl)
                continue
            case "missed":
                changes(ctl)
                trade(ctl, clock, rows, draw, 10_000 + step)
                since = uploaded
            case "template":
                rooms = dict(zip(rooms, reversed(rooms.values()), strict=True))
                channel.to_is_included = draw.random() < 0.5
                template(f"to_is_included = {str(channel.to_is_included).lower()}", rooms)
        channel.upload(changes(ctl, since=since))
        channel.check(ctl.rates(), rooms, clock().date())
        status = ctl.rates_file_status(template="channel.toml")
        assert status["waiting"] == 0
        uploaded = status["files"][0]["number"]


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4, 5))])
def test_a_channel_manager_that_applies_each_file_has_the_rates(ctl, clock, monkeypatch, seed):
    live_a_season(ctl, clock, monkeypatch, seed, 40)


@pytest.mark.slow
def test_the_same_holds_on_each_database(stored, clock, monkeypatch):
    live_a_season(stored, clock, monkeypatch, 6, 20)


def test_only_changed_dates_are_written_and_what_ends_is_written_as_ended(ctl):
    inn(ctl)
    ctl.override("price", series="Room", price=100, **BY)
    template(rooms={"Room": ["DBL"], "Suite": []})
    assert changes(ctl).decode().splitlines()[1:] == ["H1,DBL,2027-01-21,2027-01-28,100.00,3,1,N,N"]
    assert changes(ctl) == b""
    for offset in (1, 2, 4):
        ctl.override("min-stay", night(offset), nights=2, id=str(offset), **BY)
    assert changes(ctl).decode().splitlines()[1:] == [
        "H1,DBL,2027-01-22,2027-01-23,100.00,3,2,N,N",
        "H1,DBL,2027-01-25,2027-01-25,100.00,3,2,N,N",
    ]
    ctl.lift("1", author="ana")
    ctl.remove(night(5))
    assert changes(ctl).decode().splitlines()[1:] == [
        "H1,DBL,2027-01-22,2027-01-22,100.00,3,1,N,N",
        "H1,DBL,2027-01-25,2027-01-25,100.00,3,1,Y,N",
        "H1,DBL,2027-01-26,2027-01-26,100.00,0,1,N,Y",
    ]


def test_a_comment_resends_nothing_a_code_its_own_dates_and_another_edit_everything(ctl):
    inn(ctl)
    channel = ChannelManager()
    template()
    changes(ctl)
    template("# A remark.")
    assert changes(ctl) == b""
    template(rooms=ROOMS | {"Suite": ["ST2"]})
    assert {code for code, _ in channel.upload(changes(ctl))} == {"ST2"}
    template("no_minimum = 0")
    assert len(channel.upload(changes(ctl))) == 3 * NIGHTS
    assert ctl.rates_file_status(template=template(path="other.toml"))["waiting"] == 2 * NIGHTS


def test_a_date_is_sent_when_it_comes_within_the_days_that_the_other_system_takes(ctl, clock):
    inn(ctl)
    ctl.override("price", series="Room", price=100, **BY)
    template("days_ahead = 21", {"Room": ["DBL"], "Suite": []})
    for days in ([0, 1], [2]):
        assert ChannelManager().upload(changes(ctl)) == {("DBL", night(n)[-10:]) for n in days}
        clock.advance(days=1)


def test_a_file_that_cannot_be_written_loses_nothing_and_one_that_was_can_be_had_again(ctl):
    inn(ctl)
    path = template()
    with pytest.raises(NotFound, match="no rates file has been made"):
        ctl.copy_rates_file("again.csv", template=path)
    for out, problem in (
        ("missing/a.csv", "cannot be written"),
        (path, "an input"),
        ("a.xlsx", "format is csv"),
    ):
        with pytest.raises(InvalidInput, match=problem):
            ctl.write_rates_file(out, template=path)
    assert ctl.rates_file_status(template=path)["waiting"] == 2 * NIGHTS
    ctl.write_rates_file("first.csv", template=path, changes=True)
    first = lines("first.csv")
    ctl.withdraw(night(0), reason="repairs")
    with pytest.raises(InvalidInput, match="may hold changes that were not uploaded"):
        ctl.write_rates_file("first.csv", template=path, changes=True)
    number = ctl.copy_rates_file("again.csv", template=path)["number"]
    assert lines("again.csv") == lines("first.csv") == first
    for _ in range(10):
        ctl.write_rates_file("all.csv", template=path)
    with pytest.raises(NotFound, match="the last 10 are kept"):
        ctl.copy_rates_file("again.csv", template=path, number=number)
    with pytest.raises(InvalidInput, match="since: there is no file 99"):
        changes(ctl, since=99)


def test_a_preview_a_wrong_path_and_a_full_disk_use_no_number_and_make_no_date_wait(ctl):
    inn(ctl)
    path = template()
    ctl.write_rates_file("first.csv", template=path)
    assert ctl.write_rates_file("look.csv", template=path, preview=True)["file"] is None
    assert lines("look.csv") == lines("first.csv")
    for out, problem in (("missing/a.csv", "No such file"), ("x" * 300, "too long"), (".", "is a folder")):
        with pytest.raises(InvalidInput, match=problem):
            ctl.write_rates_file(out, template=path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20, limits[1]))
        with pytest.raises(InvalidInput, match="cannot be written: File too large"):
            ctl.write_rates_file("first.csv", template=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert lines("first.csv") == lines("look.csv")
    assert not list(Path().glob(".*.part"))
    assert ctl.rates_file_status(template=path)["waiting"] == 0
    assert ctl.write_rates_file("second.csv", template=path)["file"]["number"] == 2


def test_a_file_that_another_overtakes_is_made_again_from_newer_rates(stored, monkeypatch):
    inn(stored)
    template()
    channel = ChannelManager()

    def overtake():
        stored.override("price", night(0), price=77, **BY)
        channel.upload(changes(stored, "other.csv"))
        stored.override("price", night(1), price=88, **BY)

    during_the_solve(monkeypatch, uploads, "rows_of", overtake)
    assert {day for _, day in channel.upload(changes(stored))} == {night(1)[-10:]}
    channel.check(stored.rates(), ROOMS, FIRST_NIGHT)


def test_files_made_at_once_lose_no_change(stored):
    inn(stored)
    path, channel = template(), ChannelManager()

    def work(own):
        made = {}
        for turn in range(3):
            out = Path(f"{own}-{turn}.csv")
            if file := stored.write_rates_file(out, template=path, changes=True)["file"]:
                made[file["number"]] = out.read_bytes()
            stored.override("price", night(own), price=200 + turn, **BY)
        return list(made.items())

    with ThreadPoolExecutor(4) as pool:
        files = sorted(each for made in pool.map(work, range(4)) for each in made)
    assert len(dict(files)) == len(files)
    for content in (*dict(files).values(), changes(stored)):
        channel.upload(content)
    channel.check(stored.rates(), ROOMS, FIRST_NIGHT)


KILLED_WHILE_WRITING = """
import os, signal, sys
from datetime import datetime
from controller import Controller
from controller.connectors.rates_file.baseline import Baseline

Baseline.begin = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
ctl = Controller(sys.argv[1], clock=lambda: datetime.fromisoformat(sys.argv[2]))
ctl.write_rates_file("changes.csv", template="channel.toml", changes=True)
"""


@pytest.mark.slow
def test_a_hard_kill_leaves_nothing_in_the_way_of_the_next_file(ctl, clock):
    inn(ctl)
    template()
    given = [ctl._service.settings.database_url, clock().isoformat()]
    assert (
        subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, *given], check=False).returncode
        == -signal.SIGKILL
    )
    assert len(ChannelManager().upload(changes(ctl))) == 3 * NIGHTS


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_takes_the_name_meanwhile_is_kept_and_no_change_is_lost(ctl, monkeypatch, has_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    inn(ctl)
    template()
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    during_the_solve(monkeypatch, uploads, "rows_of", lambda: Path("changes.csv").write_text("another's"))
    with pytest.raises(InvalidInput, match="File exists"):
        changes(ctl)
    assert lines("changes.csv") == ["another's"]
    assert len(ChannelManager().upload(changes(ctl, "next.csv"))) == 3 * NIGHTS
    assert not list(Path().glob(".*.part"))
