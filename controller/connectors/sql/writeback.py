"""Write limits, or rates, to a table in the reservation database."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import NamedTuple

from controller.connectors.sql.writeback_layouts import LIMITS, RATES, Figures, LimitRow, WrittenRate
from controller.connectors.sql.writeback_table import WritebackTable, as_written
from controller.inventory.controls.bid_price import bid_price
from controller.inventory.controls.class_status import class_statuses, units_on_offer
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import SECOND, Instant, to_decimal
from controller.schemas.responses import RateRow
from controller.service.core import Service
from controller.service.operations import alerts
from controller.service.operations.change_watcher import ChangeWatcher
from controller.service.rates.rate_watcher import RateWatcher
from controller.store.db.database import Database
from controller.store.queries import inventory

_STUCK_AFTER = 5 * SECOND


def _limit_rows(resource: Resource, now: Instant) -> dict[str, LimitRow]:
    """Return a resource's rows by class. A leg with no classes has one row, whose class is empty."""
    price = bid_price(resource, now)
    shown = None if price is None else round(to_decimal(price), 4)
    rows = {
        row.fare_class.name: LimitRow(row.limit, row.available, shown)
        for row in class_statuses(resource, now)
    }
    rows = rows or {"": LimitRow(resource.sellable, units_on_offer(resource, now), shown)}
    if resource.definition.withdrawn is not None:
        # Some reservation systems read only the limit, and they too must stop selling.
        return dict.fromkeys(rows, LimitRow(0, 0, shown))
    return rows


def _written_rate(row: RateRow) -> WrittenRate:
    return WrittenRate(
        row["series"],
        date.fromisoformat(row["date"]),
        as_written(row["price"]),
        as_written(row["bid_price"]),
        row["available"],
        row["min_stay"],
        row["open_stays"],
    )


class _RowsToWrite(NamedTuple):
    """One chunk of rows, as `WritebackTable.write` takes them."""

    rows: Mapping[str, Mapping[str, Figures]]
    version: int
    now: Instant
    restamp: Collection[str] = ()


class LimitSource(ChangeWatcher):
    """The rows of the limits table."""

    layout, alert = LIMITS, "not_written"

    def to_write(self, also: Collection[str]) -> Iterator[_RowsToWrite]:
        for resources, version, now in self.changes(also):
            limits = {resource.id: _limit_rows(resource, now) for resource in resources}
            limits |= {key: {} for key in self.removed}
            yield _RowsToWrite(limits, version, now, self.changed if self.caught_up else limits)


class RateSource(RateWatcher):
    """The rows of the rates table. None is restamped, since a reader may pass on every row that has a new version."""

    layout, alert = RATES, "rate_not_written"

    def to_write(self, also: Collection[str]) -> Iterator[_RowsToWrite]:
        for rows, version, now in self.changes(also):
            rates = {key: {"": _written_rate(row)} if row else {} for key, row in rows.items()}
            yield _RowsToWrite(rates, version, now)


class WriteBack:
    """Keeps one of the user's tables up to date.

    Replace it after any failure. A new one starts by going over every resource, which repairs what was
    missed.
    """

    def __init__(
        self, service: Service, database: Database, source: type[LimitSource | RateSource] = LimitSource
    ) -> None:
        name = getattr(service.settings.writeback, source.layout.setting)
        self._table = WritebackTable(database, name, source.layout)
        self._table.create()
        self._service, self._source = service, source(service)
        self._polled_at = service.clock()
        self._unwritten: dict[str, Instant] = dict.fromkeys(alerts.subjects_of(service, source.alert), 0)
        """For each resource that could not be written, when that began. One that has an alert is long stuck."""
        listed = self._table.resource_ids()
        with service.database.snapshot() as connection:
            self._strays = listed - inventory.existing_ids(connection, listed)
        """Ids that have rows but are not resources. They may have been removed while this job was stopped."""

    def poll(self) -> bool:
        """Write the resources that have changed, and return whether the table is now up to date."""
        last_poll, self._polled_at = self._polled_at, self._service.clock()
        if self._polled_at < last_poll:
            # The clock has stepped back, and the watcher's next round would wait for it to catch up.
            self._source = type(self._source)(self._service)
        source, unwritten = self._source, dict[str, tuple[Instant, str]]()
        for rows, version, now, restamp in source.to_write([*self._unwritten, *self._strays]):
            skipped = self._table.write(rows, version, now, restamp, self._service.clock)
            unwritten |= {key: (self._unwritten.get(key, now), why) for key, why in skipped.items()}
        self._unwritten, self._strays = {key: since for key, (since, _) in unwritten.items()}, set()
        before = self._service.clock() - _STUCK_AFTER
        stuck = {(source.alert, key): why for key, (since, why) in unwritten.items() if since < before}
        alerts.settle(self._service, [source.alert], stuck)
        return source.caught_up and not unwritten
