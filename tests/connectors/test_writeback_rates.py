"""The table of rates, on each database."""

from contextlib import closing

import pytest

from controller import Controller, doctor
from controller.connectors.sql.grants import statements
from controller.connectors.sql.writeback import RateSource, WriteBack
from controller.inventory.model.units import to_instant
from controller.settings import Settings
from controller.store.db.database import Database
from tests.pricing import BY, night, nights
from tests.support import FAR_OFF, certain, eventually, sql

COLUMNS = ("resource", "series", "date", "price", "bid_price", "available", "min_stay", "open_stays")


def written(url):
    rows = [
        dict(zip(COLUMNS, row, strict=True)) for row in sql(url, f"SELECT {', '.join(COLUMNS)} FROM rates")
    ]
    for row in rows:
        row |= {"date": str(row["date"]), "price": float(row["price"]), "bid_price": float(row["bid_price"])}
    return sorted(rows, key=lambda row: row["resource"])


def test_the_table_follows_every_kind_of_change_and_leaves_other_rows_alone(
    ctl, clock, service, database_url
):
    ctl.load(
        nights([6] * 16, capacity=3) + nights([1] * 16, series="Suite", priced_from="Room", price_factor=2)
    )
    ctl.load(nights([9], series="Twin", needs_approval=True))
    service.settings.writeback.rates_table, service.clock = "rates", lambda: to_instant(clock())
    clock.advance(seconds=5)
    with closing(Database(database_url, "writeback")) as database:
        job = WriteBack(service, database, RateSource)

        def rewritten():
            """Poll, compare the table with the calendar, and return the resources that got a new version."""
            before = set(sql(database_url, "SELECT resource, version, bid_price FROM rates"))
            assert job.poll()
            assert written(database_url) == ctl.rates()
            return {
                row[0]
                for row in set(sql(database_url, "SELECT resource, version, bid_price FROM rates")) - before
            }

        assert len(rewritten()) == 33
        ctl.book("a", night(15))
        assert rewritten() == {night(15), night(15, "Suite")}
        ctl.book("b", night(15), quantity=2)
        assert rewritten() == {night(n) for n in range(2, 16)} | {night(15, "Suite")}
        ctl.cancel("b")
        assert night(2) in rewritten()
        ctl.override("min-stay", night(3), nights=2, **BY)
        assert night(3) in rewritten()
        ctl.approve()
        assert night(0, "Twin") in rewritten()
        ctl.remove(night(9, "Suite"))
        assert night(0, "Suite") in rewritten()
        clock.advance(days=22)
        assert night(5) in rewritten()
        assert written(database_url)[0]["resource"] == night(2)


def test_rows_are_not_rewritten_for_the_last_digits_of_their_bid_prices(ctl, clock, service, database_url):
    ctl.load(nights([7] * 15, price_step=50))
    service.settings.writeback.rates_table, service.clock = "rates", lambda: to_instant(clock())
    clock.advance(seconds=5)
    with closing(Database(database_url, "writeback")) as database:
        job = WriteBack(service, database, RateSource)
        assert job.poll()
        first = written(database_url)
        sql(database_url, f"DELETE FROM rates WHERE resource = '{night(3)}'")
        clock.advance(seconds=40)
        assert job.poll()
        assert written(database_url) == first != ctl.rates()
        clock.advance(days=1)
        assert job.poll()
        assert written(database_url) == ctl.rates()


@pytest.mark.slow
def test_a_daemon_writes_limits_while_the_rates_table_is_faulty_and_the_doctor_says_why(
    sqlite_url, start_daemon, tmp_path, monkeypatch
):
    theirs = f"sqlite:///{tmp_path}/theirs.db"
    sql(theirs, "CREATE TABLE rates (resource text PRIMARY KEY, min_stay int NOT NULL)")
    for name, value in {"URL": theirs, "TABLE": "limits", "RATES_TABLE": "rates"}.items():
        monkeypatch.setenv(f"BOOKCTL_WRITEBACK__{name}", value)
    with Controller(sqlite_url) as live:
        live.load(certain(departs_at=FAR_OFF))
    faults = [
        each["message"] for each in doctor(sqlite_url)["sections"][-1]["findings"] if each["level"] == "error"
    ]
    assert faults[0].startswith("rates has no column series, date, price")
    assert faults[1].startswith("min_stay is NOT NULL")
    daemon = start_daemon(sqlite_url)

    def alerts():
        return [alert["kind"] for alert in daemon.http.get("/v1/alerts").json()["alerts"]]

    eventually(lambda: alerts() == ["rates_writeback"])
    eventually(lambda: sql(theirs, "SELECT 1 FROM sqlite_master WHERE name = 'limits'"))
    eventually(lambda: len(sql(theirs, "SELECT * FROM limits")) == 2)
    sql(theirs, "DROP TABLE rates")
    eventually(lambda: alerts() == [])
    daemon.book("a", "2", quantity=8)
    eventually(lambda: sql(theirs, "SELECT price, available, open_stays FROM rates") == [(200, 12, None)])


@pytest.mark.parametrize("table", ["", "limits"])
def test_the_printed_sql_makes_and_grants_each_table_that_is_set(table):
    settings = Settings(writeback={"url": "postgresql://app@db/pms", "table": table, "rates_table": "rates"})
    printed = statements(settings, "writeback")
    assert sum(each.startswith("CREATE TABLE") for each in printed) == 1 + bool(table)
    assert 'GRANT SELECT, INSERT, UPDATE, DELETE ON "rates" TO "app"' in printed
