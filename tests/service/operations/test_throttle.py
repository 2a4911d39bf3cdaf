from collections import Counter
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import pytest

from controller.inventory.model.units import to_instant
from controller.service.core import Service
from controller.service.operations import change_watcher, reoptimization, throttle
from controller.service.operations.change_watcher import ChangeWatcher
from controller.service.operations.throttle import CHUNK, SLICE, Throttle
from controller.settings import Settings
from controller.store.db import bulk
from tests.support import certain, fixed, sql


@pytest.fixture
def timer(monkeypatch):
    timer = SimpleNamespace(now=100.0, pauses=[])
    monkeypatch.setattr(
        throttle, "time", SimpleNamespace(monotonic=lambda: timer.now, sleep=timer.pauses.append)
    )
    return timer


def sizes(timer, count, others, seconds_each=None, largest=CHUNK):
    throttle, length, done = Throttle(), 0, []
    for items in throttle.slices(range(count), largest):
        length += others(len(done))
        throttle.saw(length)
        throttle.wrote(range(length + 1, length + len(items) + 1))
        length += len(items)
        timer.now += seconds_each * len(items) if seconds_each else 0.04
        done.append(items)
    assert [item for items in done for item in items] == list(range(count))
    return [len(items) for items in done[:-1]]


def test_work_alone_takes_whole_chunks_and_no_pause(timer):
    assert set(sizes(timer, 3000, lambda _: 0)[5:]) == {CHUNK}
    assert timer.pauses == []


def test_work_gives_way_while_bookings_come_and_for_a_while_after(timer):
    found = sizes(timer, 5000, lambda turn: int(10 <= turn < 20))
    assert max(found[11:65]) <= SLICE + 2
    assert (found[9], found[-1], timer.pauses[0]) == (CHUNK, CHUNK, pytest.approx(0.06))


def test_work_still_gets_on_under_a_flood_of_bookings(timer):
    assert sizes(timer, 5000, lambda _: 500)[-1] == CHUNK


def test_slow_work_takes_short_slices_under_a_flood_of_bookings(timer):
    assert max(sizes(timer, 5000, lambda _: 500, seconds_each=0.001)[3:]) <= 50


def test_a_job_with_long_rests_keeps_up_with_steady_sales(timer):
    def spend(seconds):
        timer.now += seconds

    throttle.time.sleep = spend
    job, changed, length = Throttle(rest=12), 200, 0
    for _ in range(12):
        began = timer.now
        for items in job.slices(range(changed)):
            spend(0.001 * len(items))
            job.saw(length := length + 1)
        changed = min(round(200 * (timer.now - began)), 100_000)
    assert timer.now - began < 30


def test_only_quick_work_takes_slices_of_many_chunks(timer):
    assert max(sizes(timer, 9000, lambda _: 0, seconds_each=0.0002, largest=2000)) == 2000
    assert max(sizes(timer, 9000, lambda _: 0, seconds_each=0.01, largest=2000)) == CHUNK


def test_a_burst_does_not_wait_for_the_end_of_a_long_sweep(ctl, clock, sqlite_url, monkeypatch):
    ctl.load([row for number in range(9) for row in certain(resource=f"R{number}")])
    clock.advance(days=30)
    ctl.load(certain(resource="Busy"))
    order, plan = [], reoptimization.plan

    def planning(ledger, ids, now):
        if not order:
            clock.advance(seconds=1)
            ctl.book("party", "Busy", "1", quantity=10)
        order.extend(ids)
        return plan(ledger, ids, now)

    monkeypatch.setattr(reoptimization, "plan", planning)
    monkeypatch.setattr(reoptimization, "_BETWEEN_LOOKS", 3)
    with closing(Service(Settings(database_url=sqlite_url), lambda: to_instant(clock.now))) as service:
        reoptimization.sweep(service, Throttle(), lambda: False)
    assert (len(order), order.index("Busy")) == (10, 3)


def test_a_sweep_in_two_lanes_publishes_each_resource_once(stored, clock, monkeypatch):
    stored.load([row for number in range(150) for row in certain(resource=f"R{number}")])
    clock.advance(days=50)
    monkeypatch.setattr(bulk, "chunks", partial(bulk.chunks, size=10))
    assert Counter(stored.run_due().values()) == {"published": 150}
    assert {(each["version"], each["classes"][1]["limit"]) for each in stored.resources()} == {(2, 14)}
    monkeypatch.undo()
    assert stored.verify()["ok"]


def test_a_sale_is_not_seen_behind_all_that_a_sweep_changed(ctl, clock, sqlite_url, monkeypatch):
    ctl.load([row for number in range(30) for row in certain(resource=f"R{number}")])
    with closing(Service(Settings(database_url=sqlite_url), lambda: to_instant(clock.now))) as service:
        watcher = ChangeWatcher(service)

        def look():
            clock.advance(seconds=2)
            return [each.id for resources, _, _ in watcher.changes() for each in resources]

        assert len(look()) == 30
        monkeypatch.setattr(bulk, "CHUNK", 2)
        monkeypatch.setattr(change_watcher, "ROUND_SECONDS", 10**9)
        clock.advance(days=30)
        ctl.run_due()
        seen = look()
        ctl.book("a", "R9", "1")
        assert len(seen) < 10
        assert "R9" in (second := look())
        assert len(second) < 10
        assert len({*seen, *second, *look(), *look(), *look()}) == 30


def test_a_writer_whose_idle_connection_was_cut_books_on_a_new_one(stored, database_url):
    if database_url.startswith("sqlite"):
        pytest.skip("there is no connection to cut")
    stored.load(fixed([5]))
    if database_url.startswith("postgresql"):
        others = "datname = current_database() AND pid <> pg_backend_pid()"
        sql(database_url, f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE {others}")
    else:
        others = "db = DATABASE() AND id <> CONNECTION_ID()"
        for (number,) in sql(database_url, f"SELECT id FROM information_schema.processlist WHERE {others}"):
            sql(database_url, f"KILL {number}")
    assert stored.book("a", "R")["available"] == 4
