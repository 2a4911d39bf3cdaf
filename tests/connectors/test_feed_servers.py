"""Tables as people really have them. The servers are at +09:00, with the settings in `conftest`."""

import hashlib
import subprocess
import tempfile
from contextlib import ExitStack, closing
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import make_url

from controller import Controller, InvalidInput
from controller.connectors.sql import feed_cursors
from controller.connectors.sql.feed import FeedFollower
from controller.connectors.sql.feed_order import in_order
from controller.connectors.sql.reconciliation import drift
from controller.connectors.sql.writeback import WriteBack
from controller.inventory.model.units import to_instant
from controller.service.core import Service
from controller.settings import load_settings
from controller.store.queries import inventory
from controller.store.queries.reservations import feed_rows
from tests import servers
from tests.connectors.accounts import granted, new_account, run
from tests.connectors.inn import day, nights
from tests.support import fixed, sql

NOW = datetime(2030, 6, 1, 10, tzinfo=UTC)
TEXT = "varchar(40)"

on_servers = pytest.mark.parametrize("database_url", ["postgresql", "mariadb"], indirect=True)
on_postgresql = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)


class Feed(ExitStack):
    """A controller with a resource `R` and ten nights of `Room`, which follows a table in another database."""

    def __init__(self, store, theirs):
        super().__init__()
        self.store, self.theirs = store, theirs
        self.ctl = self.enter_context(Controller(store, clock=lambda: NOW))
        self.ctl.load(nights("Room", 0, 10) + fixed([500], departs_at="2031-01-01T00:00"))

    def start(self, mode, table="sales", *, url=None, timezone="UTC", **feed):
        url = url or granted(self.theirs, "feed", table)
        feed |= {"url": url, "table": table, "mode": mode}
        settings = load_settings(database_url=self.store, timezone=timezone, feed=feed)
        self.service = self.enter_context(closing(Service(settings, lambda: to_instant(NOW))))
        self.source = self.service.foreign("feed", url)
        self.follower = FeedFollower(self.service, self.source)
        return self.follow()

    def follow(self):
        assert any(self.follower.poll() for _ in range(50))
        return self

    def sold(self, resource="R"):
        return self.ctl.show(resource)["sold"]

    def nights_sold(self):
        return [n for n in range(10) for _ in range(self.sold(f"Room:{day(n)}"))]

    def segment_of(self, booking):
        with self.service.database.snapshot() as connection:
            return inventory.bookings(connection, [booking])[booking].request.segment

    def faults(self):
        """Return the field that each note names, and the same for the rows that are set aside."""
        with self.service.database.snapshot() as connection:
            notes = feed_rows.notes(connection, "sales", 100)
            aside = {
                key: mark.problem
                for key, mark in feed_rows.set_aside(connection, "sales", 2**62, 100).items()
            }
        return [
            {key.strip(): text.partition(":")[0] for key, text in each.items()} for each in (notes, aside)
        ]


@pytest.fixture
def feed(database_url, tmp_path):
    with Feed(f"sqlite:///{tmp_path}/ours.db", database_url) as opened:
        yield opened


def instant_type(url):
    return {"postgresql": "timestamptz", "mariadb": "timestamp(6) NULL", "sqlite": "text"}[
        url.partition(":")[0]
    ]


def test_mixed_case_and_reserved_names_in_a_view(feed, database_url):
    run(
        database_url,
        f'CREATE TABLE base ("ResNo" {TEXT}, "order" {TEXT}, "Offset" int, "Rate %" int, booking int)',
        "INSERT INTO base VALUES " + ", ".join(f"('r{n}', 'R', 1, 80, {-n})" for n in range(10)),
        'CREATE VIEW "All Sales" AS SELECT * FROM base',
    )
    columns = {
        "booking": "resno",
        "resource": "order",
        "quantity": "Offset",
        "price": "Rate %",
        "updated_at": "booking",
    }
    feed.start("rows", "All Sales", columns=columns)
    assert (feed.sold(), feed.ctl.booking("r7")["price"], drift(feed.service, feed.source)) == (10, 80, [])


@on_servers
def test_an_instant_is_read_as_stored_and_a_time_without_a_zone_as_ours(feed, database_url):
    naive = "timestamp" if database_url.startswith("postgres") else "datetime"
    run(
        database_url,
        f"CREATE TABLE sales (booking {TEXT}, updated_at int, series {TEXT}, zoned {instant_type(database_url)},"
        f" naive {naive})",
        f"INSERT INTO sales VALUES ('a', 1, 'Room', '{day(4)} 08:00:00.5', '{day(4)} 08:00:00')",
        "CREATE VIEW dates AS SELECT booking, updated_at, series, CAST(zoned AS date) AS starts_at FROM sales",
    )
    # 08:00 in Tokyo is 23:00 UTC on the day before.
    assert feed.start("rows", columns={"starts_at": "zoned"}).nights_sold() == [3]
    assert feed.start("rows", columns={"starts_at": "naive"}).nights_sold() == [4]
    assert feed.start("rows", "dates").nights_sold() == [4]


_BAD_TIMES = {
    "postgresql": [
        "infinity",
        "-infinity",
        "20260-01-01",
        "0044-03-15 BC",
        "0001-01-01",
        "9999-12-31 23:59:59",
    ],
    "mariadb": ["0000-00-00", "2030-00-15", "0001-01-01"],
}


@pytest.mark.parametrize(
    ("database_url", "kind"),
    [("postgresql", kind) for kind in ("date", "timestamp", "timestamptz")]
    + [("mariadb", kind) for kind in ("date", "datetime", "timestamp NULL")],
    indirect=["database_url"],
)
def test_a_bad_time_harms_only_its_row_and_only_as_far_as_it_must(feed, database_url, kind):
    good = {"starts_at": f"{day(3)} 12:00", "booked_at": "2030-05-02", "updated_at": "2030-05-02"}
    bad = _BAD_TIMES[database_url.partition(":")[0]]
    rows = {f"{name}{n}": good | {name: each} for name in good for n, each in enumerate(bad)} | {"fine": good}
    run(
        database_url,
        f"CREATE TABLE sales (booking {TEXT}, series {TEXT}, {', '.join(f'{name} {kind}' for name in good)})",
        *(f"INSERT INTO sales VALUES {(key, 'Room', *row.values())}" for key, row in rows.items()),
    )
    assert feed.start("rows").nights_sold() == [3] * (2 * len(bad) + 1)
    assert feed.faults() == [
        {f"{name}{n}": name for name in names for n in range(len(bad))}
        for names in (("booked_at", "updated_at"), ("starts_at",))
    ]


@pytest.mark.parametrize(
    ("database_url", "encoding", "bad"),
    [
        ("sqlite", "", "CAST(X'{}FC' AS text)"),
        ("postgresql", "SQL_ASCII", r"convert_from('\x{}FC', 'SQL_ASCII')"),
        ("postgresql", "WIN1252", r"convert_from('\x{}81', 'WIN1252')"),
        ("mariadb", "", "_utf8mb4 X'{}EDA080'"),
    ],
    indirect=["database_url"],
)
def test_bytes_that_are_not_text_lose_no_sale(feed, database_url, encoding, bad, monkeypatch):
    monkeypatch.setattr(feed_cursors, "PAGE", 2)
    text = f"{TEXT} CHARACTER SET utf8mb4" if database_url.startswith("mariadb") else TEXT
    rows = [f"({bad.format(f'4{n}')}, 'R', NULL, 1)" for n in range(1, 6)]
    rows += [f"('segment', 'R', {bad.format('41')}, 1)", f"('resource', {bad.format('52')}, NULL, 1)"]
    run(
        database_url,
        f"CREATE TABLE sales (booking {text}, resource {text}, segment {text}, updated_at int)",
        f"INSERT INTO sales VALUES {', '.join(rows)}, ('café', 'R', 'été', 1)",
    )
    for _ in range(2):
        assert (feed.start("rows").sold(), feed.segment_of("café")) == (7, "été")
    assert feed.faults() == [{"segment": "segment"}, {"resource": "resource"}]


@on_postgresql
@pytest.mark.parametrize("encoding", ["LATIN1"])
@pytest.mark.parametrize("mode", ["rows", "events"])
def test_text_that_the_controllers_database_cannot_hold_loses_no_sale(
    database_url, sqlite_url, encoding, mode
):
    run(
        sqlite_url,
        "CREATE TABLE sales (id, event, booking, resource, class, segment, updated_at)",
        "INSERT INTO sales VALUES ('一', '予約', '予1', 'R', '松', '団体', 1),"
        " ('二', '予約', '予2', '船', '1', NULL, 1), ('é', 'book', 'é', 'R', '1', NULL, 1)",
    )
    with Feed(database_url, sqlite_url) as feed:
        feed.start(mode, values={"event": {"予約": "book"}})
        assert (feed.sold(), feed.segment_of(r"\u4e881"), len(feed.faults()[1])) == (
            2,
            r"\u56e3\u4f53",
            1,
        )
        run(sqlite_url, "UPDATE sales SET resource = 'R'")
        feed.service.database.transact(lambda connection: feed_rows.retry_now(connection, "sales", None))
        assert (feed.follow().sold(), feed.faults()[1], drift(feed.service, feed.source)) == (3, {}, [])


@pytest.mark.slow
def test_money_is_read_in_any_locale(sqlite_url, monkeypatch):
    prices = {"C": 1234.5, "de_DE.UTF-8": 1234.5, "ja_JP.UTF-8": 1234}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        for name in list(prices)[1:]:
            if subprocess.run(["localedef", "-i", name[:5], "-f", "UTF-8", f"{folder}/{name}"]).returncode:
                pytest.skip("the sources of the locales are not installed")
        monkeypatch.setenv("LOCPATH", folder)
        with servers.postgresql() as server, Feed(sqlite_url, server.url()) as feed:
            server.sql("CREATE TABLE sales (id serial, event text, booking text, resource text, price money)")
            for name, price in prices.items():
                server.sql(f"ALTER DATABASE test SET lc_monetary = '{name}'")
                server.sql(f"INSERT INTO sales VALUES (DEFAULT, 'book', '{name}', 'R', {price})")
                assert feed.start("events").ctl.booking(name)["price"] == price


def _book_again(ids):
    """Events that book one unit more each time, and whose times run backwards."""
    return "INSERT INTO sales VALUES " + ", ".join(
        f"({key}, 'book', 'a', 'R', {units}, '2030-05-{30 - units:02}')" for units, key in ids
    )


@pytest.mark.parametrize(
    ("database_url", "kind", "first"),
    [
        ("postgresql", "numeric", 8),
        ("postgresql", "numeric(12, 2)", Decimal("-2.5")),
        ("postgresql", "numeric(40)", 10**35),
        ("mariadb", "decimal(40)", 10**35),
        ("mariadb", "bigint unsigned", 2**63 - 3),
    ],
    indirect=["database_url"],
)
def test_ids_of_any_kind_of_number_apply_once_and_in_order(feed, database_url, kind, first):
    ids = [(n + 1, first + n) for n in range(8)]
    run(
        database_url,
        f"CREATE TABLE sales (id {kind}, event {TEXT}, booking {TEXT}, resource {TEXT}, quantity int, time date)",
        _book_again(ids[:3]),
    )
    assert feed.start("events").sold() == 3
    run(database_url, _book_again(ids[5:]))
    assert feed.follow().sold() == 8
    late = f"INSERT INTO sales VALUES ({ids[4][1]}, 'book', 'late', 'R', 10, NULL)"
    run(database_url, late, f"DELETE FROM sales WHERE id = {first}")
    assert (feed.follow().sold(), feed.start("events").sold(), drift(feed.service, feed.source)) == (
        18,
        18,
        [],
    )
    # With nothing new, the table's sum agrees with the ids that have been seen, so no row is read again.
    assert list(feed.follower._cursor._late_rows(0, 6)) == []


@on_postgresql
def test_an_id_that_is_not_a_number_stops_nothing(feed, database_url):
    run(
        database_url,
        "CREATE TABLE sales (id numeric, event text, booking text, resource text)",
        "INSERT INTO sales SELECT key::numeric, 'book', key, 'R' FROM unnest('{NaN,1,-Infinity,2}'::text[]) key",
    )
    assert (feed.start("events").follow().sold(), feed.start("events").sold()) == (4, 4)


@pytest.mark.parametrize("has_offset", [True, False])
def test_events_in_the_hour_that_repeats_apply_in_order(feed, database_url, has_offset):
    """New York's clocks go back from 02:00 to 01:00 on 4 November 2029."""
    times = ["00:50:00-04:00", "01:20:00-04:00", "01:50:00-04:00", "01:10:00-05:00", "01:30:00-05:00"]
    ids = "dbeca" if has_offset else ["E8", "E9", "E10", "E11", "E12"]
    kind, moments = (
        instant_type(database_url),
        [datetime.fromisoformat(f"2029-11-04T{each}") for each in times],
    )
    if database_url.startswith("postgres"):
        run(
            database_url,
            f"ALTER DATABASE {make_url(database_url).database} SET timezone = 'America/New_York'",
        )
    if not has_offset:
        kind = "timestamp" if database_url.startswith("postgres") else "datetime"
        cells = [f"'{each:%F %T}'" for each in moments]
    elif database_url.startswith("mariadb"):
        cells = [f"FROM_UNIXTIME({each.timestamp()})" for each in moments]
    else:
        cells = [f"'{each}'" for each in moments]
    run(
        database_url,
        f"CREATE TABLE sales (id {TEXT}, event {TEXT}, booking {TEXT}, resource {TEXT}, quantity int, time {kind})",
        *(f"INSERT INTO sales VALUES ('{ids[n]}', 'book', 'a', 'R', {n + 1}, {cells[n]})" for n in range(5)),
    )
    assert (feed.start("events", timezone="America/New_York").sold(), drift(feed.service, feed.source)) == (
        5,
        [],
    )


def test_ids_that_do_not_count_upwards_say_nothing_of_the_hour_that_repeats():
    rows = [{"id": key, "time": f"2029-11-04 01:{minute}"} for key, minute in (("0a1", 50), ("0b2", 10))]
    assert in_order(rows, ZoneInfo("America/New_York")) == rows[::-1]


@on_servers
def test_an_account_may_be_granted_only_some_columns(feed, database_url):
    reader = new_account(database_url, "feed")
    user, name = make_url(reader).username, make_url(reader).database
    run(
        database_url,
        f"CREATE TABLE sales (booking {TEXT}, card {TEXT}, resource {TEXT}, quantity int, price int, updated_at int)",
        "INSERT INTO sales VALUES ('a', 'secret', 'R', 2, 999, 1)",
        f"GRANT SELECT (booking, resource, quantity, updated_at) ON sales TO {user}",
    )
    if is_postgresql := database_url.startswith("postgres"):
        run(
            database_url,
            f"GRANT CONNECT ON DATABASE {name} TO {user}",
            f"GRANT USAGE ON SCHEMA public TO {user}",
        )
    assert (feed.start("rows", url=reader).sold(), feed.ctl.booking("a")["price"] < 999) == (2, True)
    withheld = "quantity" if is_postgresql else "updated_at"
    run(database_url, f"REVOKE SELECT ({withheld}) ON sales FROM {user}")
    with pytest.raises(InvalidInput, match=f"grant.*'{withheld}'|'{withheld}'.*grant"):
        feed.start("rows", url=reader)


@pytest.mark.parametrize(
    ("database_url", "timezone", "is_applied_again"),
    [("postgresql", "UTC", False), ("mariadb", "Asia/Tokyo", False), ("mariadb", "UTC", True)],
    indirect=["database_url"],
)
def test_a_row_that_the_last_release_applied_is_applied_again_only_if_it_was_misread(
    feed, database_url, timezone, is_applied_again
):
    kind = instant_type(database_url)
    run(
        database_url,
        f"CREATE TABLE sales (booking char(4), series {TEXT}, starts_at {kind}, price numeric(6, 2), booked_at date,"
        f" updated_at {kind})",
        f"INSERT INTO sales VALUES ('a', 'Room', '{day(4)} 08:00', 80, '2030-05-02', '2030-05-02 10:00:00.25')",
    )
    # That release took the digest of the row as the driver gave it, and set its own `sql_mode`.
    zone = ZoneInfo("Asia/Tokyo") if database_url.startswith("postgres") else None
    row = {
        "booking": "a   " if zone else "a", "series": "Room", "starts_at": datetime(2030, 6, 5, 8, tzinfo=zone),
        "price": Decimal("80.00"), "booked_at": date(2030, 5, 2),
        "updated_at": datetime(2030, 5, 2, 10, 0, 0, 250_000, tzinfo=zone),
    }  # fmt: skip
    digest = hashlib.blake2b(repr(sorted(row.items())).encode(), digest_size=12).hexdigest()
    sql(
        feed.store,
        f"INSERT INTO bookctl_feed_rows (feed, id, digest) VALUES ('sales', '{row['booking']}', '{digest}')",
    )
    feed.ctl.book("a", f"Room:{day(7)}", "1")
    assert feed.start("rows", timezone=timezone).nights_sold() == [3 if is_applied_again else 7]


@on_postgresql
def test_a_change_of_the_servers_zone_applies_no_row_again(feed, database_url):
    run(
        database_url,
        "CREATE TABLE sales AS SELECT 'a' booking, 'R' resource, now() updated_at",
    )
    feed.start("rows").ctl.cancel("a", id="by hand")
    run(database_url, f"ALTER DATABASE {make_url(database_url).database} SET timezone = 'Europe/Paris'")
    assert feed.start("rows").sold() == 0


@on_postgresql
def test_behind_a_pooler_the_feed_and_write_back_work_and_leave_nothing(feed, database_url, postgresql):
    run(
        database_url,
        "CREATE TABLE sales (id serial, event text, booking text, resource text, time timestamptz)",
    )
    with servers.pgbouncer(postgresql, default_pool_size=1) as pooler:
        name = make_url(database_url).database
        state = "SELECT name, setting FROM pg_settings UNION SELECT name, '' FROM pg_prepared_statements ORDER BY 1"
        before = pooler.sql(state, database=name)
        feed.start("events", url=pooler.url(name)).service.settings.writeback.table = "limits"
        job = WriteBack(feed.service, feed.service.foreign("writeback", pooler.url(name)))
        for n in range(1, 9):
            pooler.sql(f"INSERT INTO sales VALUES (DEFAULT, 'book', '{n}', 'R', now())", database=name)
            assert (feed.follow().sold(), job.poll()) == (n, True)
        assert pooler.sql("SELECT available FROM limits WHERE resource = 'R'", database=name) == [(492,)]
        assert pooler.sql(state, database=name) == before
