import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from sqlalchemy import NullPool, create_engine, text

from controller import Controller, InvalidInput
from controller.connectors.sql import feed as following
from controller.connectors.sql import feed_cursors
from controller.connectors.sql.feed import FeedFollower
from controller.service.core import Service
from controller.settings import load_settings
from controller.store.db.urls import parse_url
from tests.connectors.accounts import granted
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
    monkeypatch.setenv("BOOKCTL_DATABASE_URL", database_url)
    with ExitStack() as stack:

        def start(**feed):
            monkeypatch.setenv("BOOKCTL_FEED__URL", reader := granted(database_url, "feed", "sales"))
            monkeypatch.setenv("BOOKCTL_FEED__TABLE", "sales")
            service = stack.enter_context(closing(Service(load_settings(feed=feed))))
            return FeedFollower(service, service.foreign("feed", reader))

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


@pytest.mark.parametrize("time", [None, "2020-01-01 10:00"])
def test_only_a_sale_made_after_the_feed_and_the_limit_is_past_it(live, follow, database_url, time):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS}, time {TEXT})")
    append(database_url, (1, "book", "old", "R", "2", 5, time))
    follower = follow()
    follower.poll()
    assert (live.show("R")["sold"], bookctl_json("alerts")["alerts"]) == (5, [])
    append(database_url, (2, "book", "new", "R", "2", 2, None))
    follower.poll()
    (alert,) = bookctl_json("alerts")["alerts"]
    assert (alert["kind"], "holds 2 units" in alert["message"]) == ("past_limit", True)


def test_a_fact_is_recorded_past_a_limit_and_raises_alerts(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    append(database_url, (1, "book", "a", "R", "2", 11))
    follow().poll()
    assert live.show("R")["sold"] == 11
    assert {(a["kind"], a["subject"]) for a in bookctl_json("alerts")["alerts"]} == {
        ("oversold", "R"),
        ("past_limit", "R"),
    }
    append(database_url, (2, "cancel", "a", None, None, None))
    follow().poll()
    assert (bookctl_json("alerts")["alerts"], live.verify()["ok"]) == ([], True)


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
    monkeypatch.setattr(feed_cursors, "PAGE", 2)
    monkeypatch.setattr(feed_cursors, "NEWEST_ROWS", 1)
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


def test_a_second_book_event_says_what_the_booking_holds(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    live.book("a", "R", "1", quantity=4)
    follower = follow()
    story = [
        ("book", 4, 4),
        ("cancel", None, 0),
        ("book", 4, 4),
        ("book", 1, 1),
        ("book", 4, 4),
        ("cancel", 1, 3),
        ("book", 4, 4),
    ]
    for number, (event, quantity, sold) in enumerate(story):
        append(database_url, (number, event, "a", "R", "1", quantity))
        follower.poll()
        assert (live.show("R")["sold"], bookctl_json("feed", "reconcile")["drift"]) == (sold, [])
    live.change("a", id="fewer", quantity=3)
    for number, sold in ((10, 3), (11, 2)):
        append(database_url, (number, "cancel", "a", None, None, 1))
        follower.poll()
        assert live.show("R")["sold"] == sold
    assert live.verify()["ok"]


def test_a_retry_does_not_undo_a_later_event_and_a_row_can_be_dismissed(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales (id int PRIMARY KEY, {EVENTS})")
    append(
        database_url,
        (1, "book", "a", "Later", "1", 2),
        (2, "book", "a", "R", "1", 3),
        (3, "book", "b", "Later", "1", 1),
    )
    (follower := follow()).poll()
    bookctl("feed", "dismiss", 3)
    live.load(fixed([5], resource="Later", departs_at=FAR_OFF))
    bookctl("feed", "retry")
    follower.poll()
    assert (
        live.show("R")["sold"],
        live.show("Later")["sold"],
        bookctl_json("feed", "list")["set_aside"],
    ) == (3, 0, [])


def test_padded_repeated_blanked_and_archived_rows(live, follow, database_url):
    sql(database_url, f"CREATE TABLE sales ({ROWS.replace(f'{TEXT} PRIMARY KEY', 'char(9)')})")
    live.book("a", "R", "1", quantity=2)
    append(database_url, ("a", "R", "1", 2, None, 1), ("b", "Big", "1", 3, None, 1))
    append(database_url, ("twice", "R", "1", 1, None, 1), ("twice", "Big", "1", 1, None, 1))
    (follower := follow(mode="rows")).poll()
    assert (live.show("R")["sold"], live.show("Big")["sold"]) == (2, 3)
    assert ["in several rows" in row["problem"] for row in bookctl_json("feed", "list")["set_aside"]] == [
        True
    ]
    live.update("R", departs_at="2020-01-01T00:00")
    live.run_due()
    bookctl("archive", "old.jsonl", "--before", "2021-01-01")
    sql(database_url, "UPDATE sales SET status = 'stayed' WHERE booking = 'a'")
    sql(database_url, "UPDATE sales SET status = 'cancelled', quantity = 0 WHERE booking = 'b'")
    follower.poll()
    assert (live.show("R")["sold"], live.show("Big")["sold"], live.verify()["ok"]) == (2, 0, True)


@pytest.mark.parametrize("key", ["bigint", "binary"])
def test_late_rows_are_found_in_a_round_among_many_pages_and_deletions(
    live, follow, database_url, monkeypatch, key
):
    for name, size in (("PAGE", 6), ("NEWEST_IDS", 3), ("NEWEST_ROWS", 1)):
        monkeypatch.setattr(feed_cursors, name, size)
    monkeypatch.setattr(following, "_AHEAD_SECONDS", 0)
    binary = "bytea" if database_url.startswith("postgres") else "binary(8)"
    sql(database_url, f"CREATE TABLE sales (id {binary if key == 'binary' else key} PRIMARY KEY, {EVENTS})")
    dice, follower = random.Random(1), follow()
    ids = [each.to_bytes(8) if key == "binary" else each - 2**61 for each in dice.sample(range(2**62), 120)]
    with create_engine(
        parse_url(database_url), isolation_level="AUTOCOMMIT", poolclass=NullPool
    ).connect() as connection:
        for step in range(0, 120, 20):
            rows = [
                {
                    "id": ids[n],
                    "event": ("book", "cancel")[n % 2],
                    "booking": f"b{n // 2}",
                    "units": 3 - 2 * (n % 2),
                }
                for n in range(step, step + 20)
            ]
            connection.execute(text("DELETE FROM sales WHERE id = :id"), {"id": ids[max(step - 1, 0)]})
            connection.execute(
                text("INSERT INTO sales VALUES (:id, :event, :booking, 'Big', '1', :units)"), rows
            )
            for _ in range(2 * feed_cursors.POLLS_A_ROUND):
                follower.poll()
            assert live.show("Big")["sold"] == step + 20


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
        "BOOKCTL_FEED__URL": granted(database_url, "feed", "sales"),
        "BOOKCTL_FEED__TABLE": "sales",
        "BOOKCTL_FEED__MODE": mode,
    }
    variables |= {
        "BOOKCTL_WRITEBACK__URL": granted(database_url, "writeback", "limits"),
        "BOOKCTL_WRITEBACK__TABLE": "limits",
    }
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
