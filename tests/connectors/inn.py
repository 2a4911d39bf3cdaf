"""An inn whose reservation table is followed, on a clock that the test moves. Today is 2030-06-01."""

from contextlib import ExitStack, closing
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import NullPool, create_engine, text

from controller import Controller
from controller.connectors.sql.feed import FeedFollower
from controller.connectors.sql.reconciliation import drift
from controller.inventory.model.units import to_instant
from controller.service.core import Service
from controller.service.forecasts.history_loading import load_history
from controller.service.operations import alerts
from controller.settings import load_settings
from controller.store.db.urls import parse_url
from controller.store.queries.reservations import history
from tests.connectors.accounts import granted
from tests.support import Clock, bookctl_json, fixed

TODAY = date(2030, 6, 1)
_TEXT = (
    "booking",
    "event",
    "status",
    "series",
    "starts_at",
    "resource",
    "product",
    "class",
    "price",
    "commission",
    "segment",
)
_NOT_GIVEN = dict.fromkeys((*_TEXT, "from_hold", "nights", "quantity", "made"))


def day(offset):
    return TODAY + timedelta(days=offset)


def nights(series, first, count, closes="T23:59:59", closes_next_day=False):
    return [
        row
        for n in range(first, first + count)
        for row in fixed(
            [500, 500], resource=f"{series}:{day(n)}", departs_at=f"{day(n + closes_next_day)}{closes}"
        )
    ]


class Inn(ExitStack):
    """`sell` and `cancel` write to the table as a reservation system of either mode would."""

    def __init__(self, url, mode, made_type="varchar(40)"):
        super().__init__()
        self.url, self.mode, self.clock, self._last_id = url, mode, Clock(), 0
        self.clock.now = datetime(2030, 6, 1, 10, tzinfo=UTC)
        self.ctl = self.enter_context(Controller(url, clock=self.clock))
        engine = create_engine(parse_url(url), isolation_level="AUTOCOMMIT", poolclass=NullPool)
        self.connection = self.enter_context(engine.connect())
        self._made = "time" if mode == "events" else "booked_at"
        columns = ", ".join(f"{name} varchar(80)" for name in (*_TEXT, "from_hold"))
        self.sql(
            f"CREATE TABLE sales (id int PRIMARY KEY, {columns}, nights int, quantity int, updated_at int,"
            f" {self._made} {made_type})"
        )
        self._reader = granted(url, "feed", "sales")

    def sql(self, statement, parameters=None):
        return self.connection.execute(text(statement), parameters)

    def start(self, **feed):
        """Start following, or start again."""
        settings = load_settings(feed={"mode": self.mode, **feed})
        self.service = self.enter_context(closing(Service(settings, lambda: to_instant(self.clock()))))
        self.source = self.service.foreign("feed", self._reader)
        self.follower = FeedFollower(self.service, self.source)
        return self.follow()

    def follow(self, polls=0):
        """Poll at least `polls` times, and until the feed has caught up."""
        for _ in range(polls):
            self.follower.poll()
        assert any(self.follower.poll() for _ in range(50))
        return self

    def insert(self, *rows):
        names = ["id", *_NOT_GIVEN]
        columns = ", ".join(self._made if name == "made" else name for name in names)
        numbered = [_NOT_GIVEN | {"id": self._last_id + n} | row for n, row in enumerate(rows, 1)]
        self._last_id += len(rows)
        self.sql(
            f"INSERT INTO sales ({columns}) VALUES ({', '.join(':' + name for name in names)})", numbered
        )

    def sale(self, booking, first=None, nights=1, **cells):
        place = {} if first is None else {"series": "Room", "starts_at": str(day(first)), "nights": nights}
        return {"booking": booking, "event": "book", "status": "booked", "class": "1"} | place | cells

    def sell(self, booking, *arguments, **cells):
        if self.mode == "rows":
            self.delete(booking)
        self.insert(self.sale(booking, *arguments, **cells))

    def cancel(self, booking):
        if self.mode == "rows":
            self.sql("UPDATE sales SET status = 'cancelled' WHERE booking = :key", {"key": booking})
        else:
            self.insert({"booking": booking, "event": "cancel"})

    def delete(self, *bookings):
        self.sql("DELETE FROM sales WHERE booking = :key", [{"key": key} for key in bookings])

    def sold(self, first, count, series="Room"):
        return [self.ctl.show(f"{series}:{day(n)}")["sold"] for n in range(first, first + count)]

    def stored_history(self, series="Room"):
        with self.service.database.snapshot() as connection:
            return {row.booking: row for row in history.reservations(connection, series, 0, since=0)}

    def learned_from(self, series="Room"):
        return load_history(self.service, series, self.service.clock())[0]

    def alerts(self):
        return [each["message"] for each in alerts.current(self.service, kinds=["feed"])]

    def is_in_order(self):
        """Whether nothing is set aside, nothing has drifted, and the journal explains the state."""
        found = bookctl_json("feed", "list")["set_aside"], drift(self.service, self.source)
        assert (*found, self.ctl.verify()["ok"]) == ([], [], True), found
        return True
