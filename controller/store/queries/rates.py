"""What the calendar of rates needs to know of its dates, and of the products on them."""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import Connection, bindparam, select

from controller.inventory.model.override import Selection
from controller.inventory.model.product import Product
from controller.inventory.model.units import Instant
from controller.store.db import bulk, rows
from controller.store.db import tables as t
from controller.store.queries.inventory import by_keys, selected


def has_series(connection: Connection, name: str) -> bool:
    return (
        connection.scalar(select(t.resources.c.id).where(t.resources.c.series == name).limit(1)) is not None
    )


def upcoming_by_series(
    connection: Connection, selection: Selection, now: Instant
) -> dict[str | None, list[str]]:
    """Return the ids of the selected resources whose departure time is still to come."""
    column, found = t.resources.c, defaultdict(list)
    statement = select(column.series, column.id).where(column.departs_at > now, *selected(selection, False))
    for series, key in connection.execute(statement.order_by(column.id)):
        found[series].append(key)
    return dict(found)


def products_of_one_leg(connection: Connection, ids: Iterable[str]) -> list[Product]:
    """Return the products that use one of these resources and no other."""
    statement = select(t.products).where(t.products.c.first_leg.in_(bindparam("keys", expanding=True)))
    found = map(rows.product_from, by_keys(connection, statement, ids))
    return [each for each in found if len(each.resources) == 1]


def linked_legs(connection: Connection, ids: Iterable[str]) -> dict[str, list[str]]:
    """Return, for each of these resources, the legs that products link it to."""
    found = defaultdict(list)
    for key, neighbour in bulk.select(connection, t.links, ("resource", "neighbour"), ids):
        if neighbour != key:
            found[key].append(neighbour)
    return found
