"""Write limits, availability and bid prices to a table in the reservation database."""

from controller.inventory.bid_price import bid_price
from controller.inventory.resource import Resource
from controller.inventory.standing import standing
from controller.inventory.units import Instant, to_decimal
from controller.service.core import Service
from controller.service.watching import Watcher
from controller.store.database import Database
from controller.store.foreign import Standing, Target


def _rows(resource: Resource, now: Instant) -> dict[str, Standing]:
    """A leg with no classes has one row, whose class is empty."""
    price = bid_price(resource, now)
    shown = None if price is None else round(to_decimal(price), 4)
    rows = {row.fare_class.name: Standing(row.limit, row.available, shown) for row in standing(resource, now)}
    closed = not resource.on_sale(now) or any(
        each.fare_class is None for each in resource.overridden("close", now)
    )
    return rows or {"": Standing(resource.sellable, 0 if closed else resource.left, shown)}


class WriteBack:
    """Make a new one after any failure: it begins by going over every resource, which is what catches up."""

    def __init__(self, service: Service, database: Database) -> None:
        self._target = Target(database, service.settings.writeback.table)
        self._watcher = Watcher(service)

    def poll(self) -> bool:
        """Returns whether it has caught up."""
        for resources, version, now in self._watcher.changes():
            self._target.write({resource.id: _rows(resource, now) for resource in resources}, version, now)
        return self._watcher.caught_up
