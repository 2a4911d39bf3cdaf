import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from sqlalchemy import NullPool, create_engine, text

from controller import Controller, InvalidInput
from controller.feed import cursors
from controller.feed.following import Follower
from controller.service.core import Service
from controller.settings import load_settings
from controller.store.engines import parse_url
from tests.support import FAR_OFF, bookctl, bookctl_json, eventually, fixed, sql

TEXT = "varchar(40)"
EVENTS = f"event {TEXT}, booking {TEXT}, resource {TEXT}, class {TEXT}, quantity int"
ROWS = f"booking {TEXT} PRIMARY KEY, resource {TEXT}, class {TEXT}, quantity int, status {TEXT}, updated_at bigint"


@pytest.fixture
def live(database_url):
    with Controller(database_url) as ctl:
        ctl.load(
            fixed([10, 4], departs_at=FAR_OFF) + fixed([10_000, 10_000], resource="Big", departs_at=FAR_OFF)
        )
        yield ctl


@pytest.fixture
def follow(database_url, monkeypatch):
    """Each call is a restart. The table is beside the controller's own."""
    for name in ("DATABASE_URL", "FEED__URL"):
        monkeypatch.setenv(f"BOOKCTL_{name}", database_url)
    monkeypatch.setenv("BOOKCTL_FEED__TABLE", "sales")
    with ExitStack() as stack:

        def start(**feed):
            service = stack.enter_context(closing(Service(load_settings(feed=feed))))
            return Follower(service, service.foreign("feed", database_url, stack))

        yield start


def append(url, *rows):
    sql(url, "INSERT INTO sales VALUES " + ", ".join(repr(row).replace("None", "NULL") for row in rows))


def test_each_event_applies_once_however_late_and_across_restarts(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    follower = follow()
    assert follower.poll()
    append(database_url, (5, "book", "a", "Big", "1", 8), (9, "cancel", "a", None, None, 1))
    follower.poll()
    append(database_url, (2, "book", "b", "Big", "2", 100), (7, "no_show", "a", None, None, 2))
    follower.poll()
    assert live.show("Big")["sold"] == 105
    append(database_url, (8, "cancel", "b", None, None, 10))
    for _ in range(2):
        follow().poll()
    assert (live.show("Big")["sold"], live.booking("a")["no_shows"], live.verify()["ok"]) == (95, 2, True)


def test_a_fact_is_recorded_past_a_limit_and_raises_alerts(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    append(database_url, (1, "book", "a", "R", "2", 11))
    follow().poll()
    assert live.show("R")["sold"] == 11
    assert {(a["kind"], a["subject"]) for a in bookctl_json("alerts")["alerts"]} == {
        ("oversold", "R"),
        ("past_limit", "R"),
    }
    assert live.verify()["ok"]


def test_a_booking_seen_both_ways_counts_once(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    live.book("asked", "R", "1", quantity=3)
    live.cancel("asked", id="c", quantity=1)
    live.hold("held", "R", "1")
    assert live.book("refused", "R", "2", quantity=5)["reason"] == "limit_reached"
    append(
        database_url,
        (1, "book", "asked", "R", "1", 3), (2, "cancel", "asked", None, None, 1),
        (3, "book", "held", "R", "1", 1), (4, "book", "refused", "R", "2", 5), (5, "book", "first", "R", "1", 1),
    )  # fmt: skip
    follow().poll()
    assert live.book("first", "R", "1")["decision"] == "accepted"
    assert (live.show("R")["sold"], live.booking("held")["status"], live.verify()["ok"]) == (
        9,
        "booked",
        True,
    )


def test_a_bad_row_is_set_aside_blocks_nothing_and_can_be_retried(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    append(
        database_url,
        (1, "book", "a", "Later", "1", 2), (2, "book", "b", "R", "1", -1), (3, "cancel", "a", None, None, 1),
        (4, "refund", "c", "R", "1", 1), (5, "book", "d", "R", "1", 1),
    )  # fmt: skip
    (follower := follow()).poll()
    problems = {row["id"]: row["problem"] for row in bookctl_json("feed", "list")["set_aside"]}
    assert (sorted(problems), live.show("R")["sold"]) == (["1", "2", "3", "4"], 1)
    assert [problems[key].partition(":")[0] for key in "24"] == ["quantity", "event"]
    live.load(fixed([5], resource="Later", departs_at=FAR_OFF))
    sql(database_url, "UPDATE sales SET quantity = 3 WHERE id = 2")
    sql(database_url, "DELETE FROM sales WHERE id = 4")
    bookctl("feed", "retry")
    for _ in range(2):
        follower.poll()
    assert (
        live.show("R")["sold"],
        live.show("Later")["sold"],
        bookctl_json("feed", "list")["set_aside"],
    ) == (4, 1, [])


def test_rows_that_change_are_followed_through_a_mapping(live, follow, database_url, monkeypatch):
    monkeypatch.setattr(cursors, "SCAN_ROWS", 2)
    monkeypatch.setattr(cursors, "NEWEST_ROWS", 1)
    sql(database_url, f"CREATE TABLE sales ({ROWS.replace('booking', 'res_no').replace('status', 'state')})")
    feed = {
        "mode": "rows",
        "columns": {"booking": "res_no", "status": "state"},
        "values": {"status": {"OK": "booked", "X": "cancelled"}},
    }
    append(database_url, *((f"r{n}", "R", "1", 1, "OK", 100 + n) for n in range(5)))
    follower = follow(**feed)

    def sold_after(change):
        sql(database_url, f"UPDATE sales SET {change}")
        for _ in range(4):
            follower.poll()
        return live.show("R")["sold"], live.show("Big")["sold"]

    assert sold_after("quantity = 3, updated_at = 200 WHERE res_no = 'r0'") == (7, 0)
    assert sold_after("resource = 'Big', updated_at = 1 WHERE res_no = 'r0'") == (4, 3)
    assert sold_after("state = 'X' WHERE res_no IN ('r0', 'r3')") == (3, 0)
    follower = follow(**feed)
    assert sold_after("state = 'OK' WHERE res_no = 'r3'") == (4, 0)
    assert live.verify()["ok"]


def test_reconciliation_reports_a_deleted_row(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    append(database_url, (1, "book", "a", "R", "1", 2), (2, "book", "b", "R", "1", 3))
    follow().poll()
    live.hold("h", "R", "1")
    assert bookctl_json("feed", "reconcile") == {"drift": []}
    sql(database_url, "DELETE FROM sales WHERE id = 1")
    assert bookctl_json("feed", "reconcile", code=1) == {
        "drift": [{"resource": "R", "source": 3, "controller": 5}]
    }


def test_a_missing_column_is_named(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int, {EVENTS.replace('booking', 'bookings')})")
    with pytest.raises(InvalidInput, match="no column 'booking'; did you mean 'bookings'"):
        follow()


def write_slowly(url, mode, seed):
    dice, kept = random.Random(seed), []
    with create_engine(parse_url(url), poolclass=NullPool).connect() as connection:
        for step in range(40):
            is_new = not kept or dice.random() < 0.6
            key = f"{seed}-{step}" if is_new else kept.pop(dice.randrange(len(kept)))
            statement = {
                ("events", True): "INSERT INTO sales VALUES (DEFAULT, 'book', :key, 'Big', :class, 3)",
                ("events", False): "INSERT INTO sales VALUES (DEFAULT, 'cancel', :key, NULL, :class, 1)",
                ("rows", True): "INSERT INTO sales VALUES (:key, 'Big', :class, 3, 'booked', :now)",
                (
                    "rows",
                    False,
                ): "UPDATE sales SET quantity = 2, class = :class, updated_at = :now WHERE booking = :key",
            }[mode, is_new]
            connection.execute(
                text(statement), {"key": key, "class": dice.choice("12"), "now": time.time_ns()}
            )
            time.sleep(1.2 if step == 5 + 8 * seed else dice.choice([0, 0, 0.1]))
            if step % 7 == seed:
                connection.rollback()
            else:
                connection.commit()
                kept += [key] * is_new


@pytest.mark.parametrize("mode", ["events", "rows"])
@pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
def test_counts_equal_the_sources_under_four_writers(live, database_url, sqlite_url, start_daemon, mode):
    sql(
        database_url,
        f"CREATE TABLE sales ({f'id serial PRIMARY KEY, {EVENTS}' if mode == 'events' else ROWS})",
    )
    variables = {
        "BOOKCTL_FEED__URL": database_url,
        "BOOKCTL_FEED__TABLE": "sales",
        "BOOKCTL_FEED__MODE": mode,
    }
    variables |= {"BOOKCTL_WRITEBACK__URL": database_url, "BOOKCTL_WRITEBACK__TABLE": "limits"}
    daemon = start_daemon(database_url, **variables)
    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write_slowly, database_url, mode, seed) for seed in range(4)]
        eventually(lambda: live.show("Big")["sold"])
        daemon.process.kill()
        start_daemon(database_url, **variables)
    assert [writer.exception() for writer in writers] == [None] * 4
    units = "CASE event WHEN 'book' THEN quantity ELSE -quantity END" if mode == "events" else "quantity"
    ((theirs,),) = sql(database_url, f"SELECT sum({units}) FROM sales")
    eventually(lambda: live.show("Big")["sold"] == theirs)
    written = "SELECT available FROM limits WHERE resource = 'Big' AND class = '1'"
    eventually(lambda: sql(database_url, written) == [(10_000 - theirs,)])
    assert (theirs > 100, live.verify()["ok"]) == (True, True)
