"""Write-back tables that were made beforehand, and the SQL that `bookctl ddl` prints."""

import re
from contextlib import closing
from datetime import UTC, datetime

import pytest

from controller import Controller
from controller.connectors.sql.writeback import WriteBack
from controller.connectors.sql.writeback_layouts import LimitRow
from controller.connectors.sql.writeback_table import WritebackTable
from controller.errors import Unavailable
from controller.inventory.model.units import to_instant
from controller.service.operations.alerts import current
from controller.store.db import schema
from controller.store.db.database import Database
from tests.connectors.accounts import granted, run, variables
from tests.support import FAR_OFF, bookctl, bookctl_json, fixed, sql

on_servers = pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)


def make_table(url, name="varchar(40)", time="timestamp NULL", price="numeric(9, 2)"):
    run(
        url,
        f"CREATE TABLE limits (resource {name}, class varchar(9), booking_limit int, available int,"
        f" bid_price {price}, version bigint, updated_at {time}, PRIMARY KEY (resource, class))",
    )


def available(url):
    return dict(sql(url, "SELECT resource, available FROM limits"))


@pytest.fixture
def start(ctl, clock, service, database_url):
    service.settings.writeback.table, service.clock = "limits", lambda: to_instant(clock())
    return lambda: WriteBack(
        service, service.foreign("writeback", granted(database_url, "writeback", "limits"))
    )


@pytest.mark.parametrize(
    ("database_url", "kind", "ahead"),
    [
        ("postgresql", "timestamp", "infinity"),
        ("postgresql", "timestamp(0)", "2037-01-01"),
        ("postgresql", "timestamptz(0)", "-infinity"),
        ("mariadb", "timestamp", "2037-01-01"),
        ("mariadb", "timestamp(3)", "0000-00-00"),
        ("mariadb", "datetime", "2037-01-01"),
    ],
    indirect=["database_url"],
)
def test_any_type_of_time_stays_fresh_while_only_the_clock_moves(
    ctl, clock, start, database_url, kind, ahead
):
    make_table(database_url, time=kind, price="money" if database_url.startswith("postgres") else "float")
    clock.now = datetime(2030, 6, 1, 10, 0, 0, 700_000, tzinfo=UTC)
    ctl.load(fixed([9], departs_at="2030-06-01T10:05"))
    assert (job := start()).poll()
    seconds = {
        "postgresql": "extract(epoch FROM updated_at)",
        "mariadb": "unix_timestamp(updated_at)"
        if "stamp" in kind
        else "timestampdiff(SECOND, '1970-01-01', updated_at)",
    }[database_url.partition(":")[0]]
    assert float(sql(database_url, f"SELECT {seconds} FROM limits")[0][0]) == pytest.approx(
        clock().timestamp(), abs=1
    )
    run(database_url, f"UPDATE limits SET updated_at = '{ahead}'")
    clock.advance(minutes=6)
    assert (job.poll(), start().poll(), available(database_url)) == (True, True, {"R": 0})


def test_a_clock_that_steps_back_does_not_stall_it(ctl, clock, start, database_url):
    ctl.load(fixed([9], departs_at=FAR_OFF))
    assert (job := start()).poll()
    clock.advance(hours=-1)
    # Only a round finds a figure that differs while the journal stands still.
    for _ in range(2):
        sql(database_url, "UPDATE limits SET available = 0")
        clock.advance(seconds=31)
        assert (job.poll(), available(database_url)) == (True, {"R": 9})


@pytest.mark.parametrize(
    ("database_url", "encoding", "name"),
    [("postgresql", "LATIN1", "varchar(6)"), ("mariadb", "", "varchar(6) CHARACTER SET latin1")],
    indirect=["database_url"],
)
def test_a_resource_that_the_table_cannot_hold_harms_no_other(
    ctl, clock, service, start, database_url, encoding, name
):
    make_table(database_url, name)
    fit, unfit = ["A", "café", "Z"], ["too long", "東京"]
    ctl.load([row for key in fit + unfit for row in fixed([9], resource=key, departs_at=FAR_OFF)])
    job = start()
    for sold in range(2):
        assert not job.poll()
        assert available(f"{database_url}?client_encoding=utf8" if encoding else database_url) == {
            "A": 9 - sold, "café": 9, "Z": 9
        }  # fmt: skip
        ctl.book(f"b{sold}", "A", "1")
        clock.advance(seconds=6)
    assert {each["subject"] for each in current(service) if "cannot hold" in each["message"]} == set(unfit)
    if not encoding:
        run(database_url, "ALTER TABLE limits MODIFY resource varchar(40) CHARACTER SET utf8mb4")
        clock.advance(seconds=30)
        assert (job.poll(), len(available(database_url)), current(service)) == (True, 5, [])


@on_servers
def test_an_account_that_may_not_create_the_table_is_told_what_to_run(database_url):
    writer = granted(database_url, "writeback", "limits")
    run(database_url, "DROP TABLE limits")
    with closing(Database(writer, "writeback")) as database:
        table = WritebackTable(database, "limits")
        with pytest.raises(Unavailable, match="bookctl ddl writeback"):
            table.create()


@on_servers
def test_the_printed_sql_takes_any_name_and_can_be_run_twice(database_url):
    is_postgresql = database_url.startswith("postgres")
    run(database_url, *['CREATE SCHEMA "Front Desk"'] * is_postgresql)
    name = "Front Desk." * is_postgresql + "Limits 100%"
    granted(database_url, "writeback", name)
    with closing(Database(granted(database_url, "writeback", name), "writeback")) as database:
        table = WritebackTable(database, name)
        for version, rows in enumerate(
            ({"Y": LimitRow(9, 9, None), "y": LimitRow(1, 1, None)}, {"Y": LimitRow(9, 8, None)})
        ):
            assert table.write({"R": rows}, version, 10**15) == {}
        assert table.resource_ids() == {"R"}


@on_servers
def test_the_store_needs_only_its_printed_grants(database_url, monkeypatch):
    monkeypatch.setenv("BOOKCTL_DATABASE_URL", url := granted(database_url, "store"))
    with closing(Database(url)) as database:
        schema.upgrade(database, schema.revisions()[0])
    bookctl("db", "upgrade")
    with Controller(url) as ctl:
        ctl.load(fixed([9], departs_at="2020-01-01T00:00") + fixed([9], resource="S", departs_at=FAR_OFF))
        ctl.book("a", "S", "1")
        ctl.run_due()
        assert bookctl_json("archive", "old.jsonl", "--before", "2021-01-01")["resources"] == 1
        assert (ctl.show("S")["sold"], ctl.verify()["ok"]) == (1, True)


def test_the_sql_for_mysql_has_nothing_of_mariadbs_own(monkeypatch):
    """MySQL's manual lists its binary collations in `charset-binary-collations.html`, and none is MariaDB's `nopad`."""
    for name, value in variables("writeback", "mysql://writer:secret@127.0.0.1/inn", "limits").items():
        monkeypatch.setenv(name, value)
    create, grant = bookctl_json("ddl", "writeback", "--client-host", "10.0.0.7")["statements"]
    assert set(re.findall(r"COLLATE (\w+)", create)) == {"utf8mb4_bin"}
    assert grant == "GRANT SELECT, INSERT, UPDATE, DELETE ON `inn`.`limits` TO `writer`@`10.0.0.7`"
    assert "feed.url" in bookctl("ddl", "feed", code=2).stderr
