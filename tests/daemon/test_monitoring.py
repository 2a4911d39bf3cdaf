import json
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller import Controller
from controller.store.db.database import Database
from tests.support import FAR_OFF, bookctl_json, certain, eventually, fixed, inventory, sql


def metrics(daemon):
    families = text_string_to_metric_families(daemon.http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_metrics_and_json_logs(sqlite_url, start_daemon, tmp_path):
    theirs, began = f"sqlite:///{tmp_path}/theirs.db", time.time()
    sql(theirs, "CREATE TABLE sales (id integer PRIMARY KEY, event, booking, resource, quantity)")
    with Controller(sqlite_url) as ctl:
        ctl.load(fixed([2], departs_at=FAR_OFF))
    daemon = start_daemon(
        sqlite_url, BOOKCTL_LOG_FORMAT="json", BOOKCTL_FEED__URL=theirs, BOOKCTL_FEED__TABLE="sales"
    )
    assert [daemon.book(key).status_code for key in "abc"] == [201, 201, 409]
    sql(theirs, "INSERT INTO sales VALUES (1, 'book', 'd', 'R', 1), (2, 'book', 'e', 'Unknown', 1)")
    wanted = {("bookctl_last_reoptimization_timestamp_seconds",), ("bookctl_feed_lag_seconds",)}
    eventually(lambda: (now := metrics(daemon))["bookctl_alerts", "oversold"] == 1 and wanted <= set(now))
    found = metrics(daemon)
    assert (
        found["bookctl_decisions_total", "accepted", ""],
        found["bookctl_decisions_total", "rejected", "sold_out"],
    ) == (2, 1)
    assert (found["bookctl_request_seconds_count", "book", "201"], found["bookctl_feed_set_aside_rows",]) == (
        2,
        1,
    )
    assert began < found["bookctl_last_reoptimization_timestamp_seconds",] < time.time()
    eventually(lambda: '"oversold"' in daemon.log.read_text())
    daemon.http.post("/v1/bookings/a/cancel", json={})
    eventually(lambda: "is over" in daemon.log.read_text())
    entries = [json.loads(line) for line in daemon.log.read_text().splitlines()]
    assert [(e["level"], e["subject"]) for e in entries if e.get("alert") == "oversold"] == [
        ("warning", "R"),
        ("info", "R"),
    ]


def test_alerts_for_stale_limits_and_for_pace(sqlite_url):
    now = datetime.now(UTC)
    moment = [now - timedelta(days=10)]
    with Controller(sqlite_url, clock=lambda: moment[0]) as ctl:
        for name in ("Slow", "Steady", "Fast"):
            ctl.load(inventory(500, [100], name, mean=100, departs_at=now + timedelta(days=10)))
        ctl.book("a", "Steady", quantity=55)
        ctl.book("b", "Fast", quantity=95)
        assert [alert["kind"] for alert in bookctl_json("alerts")["alerts"]].count("stale_limits") == 3
        moment[0] = now
        ctl.run_due()
    assert {(a["kind"], a["subject"]) for a in bookctl_json("alerts")["alerts"]} == {
        ("pace", "Slow"),
        ("pace", "Fast"),
    }


def test_overload_gives_503_and_the_repeats_count_once(sqlite_url, start_daemon):
    with Controller(sqlite_url) as ctl:
        ctl.load(certain(departs_at=FAR_OFF))
    daemon = start_daemon(sqlite_url, BOOKCTL_SERVER__QUEUE_DEPTH="2", BOOKCTL_SERVER__PATIENCE_SECONDS="1")
    with closing(sqlite3.connect("bookctl.db", timeout=30)) as blocker, ThreadPoolExecutor(12) as pool:
        blocker.execute("BEGIN IMMEDIATE")
        first = daemon.book("first")
        answers = [first, *pool.map(daemon.book, "abcdefgh")]
    assert {(answer.status_code, answer.headers["Retry-After"]) for answer in answers} == {(503, "1")}
    assert [answer.json()["reason"] for answer in answers].count("overloaded") == 6
    for key in ("first", *"abcdefgh"):
        eventually(lambda key=key: daemon.book(key).status_code == 201)
    assert daemon.show()["sold"] == 9


def test_a_batch_is_decided_in_order_and_bounded(sqlite_url, start_daemon):
    with Controller(sqlite_url) as ctl:
        ctl.load(fixed([2], departs_at=FAR_OFF))
    daemon = start_daemon(sqlite_url)
    batch = [{"id": key, "resource": resource} for key, resource in zip("abacd", "RXRRR", strict=True)]
    answers = daemon.http.post("/v1/bookings/batch", json={"bookings": batch}).json()["bookings"]
    assert [answer["status"] for answer in answers] == [201, 404, 201, 201, 409]
    assert daemon.http.post("/v1/bookings/batch", json={"bookings": batch * 201}).status_code == 422


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_a_reader_is_not_kept_waiting_on_a_silent_database(database_url, start_daemon):
    daemon = start_daemon(database_url)
    with closing(Database(database_url)) as database, database.snapshot() as blocker:
        blocker.exec_driver_sql("LOCK TABLE bookctl_resources, bookctl_tokens")
        with ThreadPoolExecutor(3) as pool:
            answers = pool.map(daemon.http.get, ["/v1/resources", "/v1/resources/R", "/v1/quote?resource=R"])
            assert [each.json()["detail"] for each in answers] == 3 * ["the database is not answering"]
    eventually(lambda: daemon.http.get("/v1/resources").status_code == 200)
