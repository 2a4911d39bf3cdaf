"""Reading resources, bookings, products, curves and overrides."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from itertools import islice
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, bindparam, false, func, or_, select

from controller.forecast.booking_curves import Curve
from controller.inventory.commands import Cancellation, ChangeAnswer
from controller.inventory.model.booking import Booking
from controller.inventory.model.dated_ids import like_patterns
from controller.inventory.model.definition import Definition
from controller.inventory.model.override import OverrideRecord, Selection
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource, base_id, link_bases
from controller.inventory.model.units import Instant
from controller.inventory.model.upgrade_chain import link_chains, neighbours
from controller.store.db import bulk, rows
from controller.store.db import tables as t
from controller.store.db.bulk import chunks
from controller.store.queries import price_tables
from controller.store.steady_clock import LONGEST_STEP

_KEYS: Any = bindparam("keys", expanding=True)
_BOOKING_COLUMNS = tuple(t.bookings.c.keys())
RESOURCES = select(*t.resources.c[rows.RESOURCE_COLUMNS])
_PRODUCTS = select(t.products).where(t.products.c.id.in_(_KEYS))
_OVERRIDES = select(t.overrides).where(t.overrides.c.id.in_(_KEYS))


def by_keys(connection: Connection, statement: Select[Any], keys: Iterable[str]) -> Iterator[rows.Row]:
    """Run a statement with an expanding `keys` parameter on the sorted keys, a chunk at a time."""
    for chunk in chunks(sorted(keys)):
        yield from connection.execute(statement, {"keys": chunk}).all()


def take_lock(connection: Connection, name: str) -> int:
    """Take a named lock until the commit, and return its counter."""
    counter: int = bulk.select(connection, t.locks, ("counter",), [name], lock=True)[0][0]
    return counter


def _with_tables_and_relatives(connection: Connection, found: Iterable[Resource]) -> dict[str, Resource]:
    by_id = {resource.definition.id: resource for resource in found}
    price_tables.attach(connection, by_id.values())
    if any(map(_has_relatives, by_id.values())):
        _attach_relatives(connection, by_id)
    return by_id


def _has_relatives(resource: Resource) -> bool:
    definition = resource.definition
    return bool(definition.priced_from or definition.upgrade_to or definition.upgrades_from)


def _attach_relatives(connection: Connection, found: Mapping[str, Resource]) -> None:
    """Read, without locks, the dates that these are priced from and the types that they share capacity with."""
    known, latest = dict(found), found
    while wanted := {
        key
        for each in latest.values()
        for key in (base_id(each.definition), *neighbours(each.definition))
        if key
    }.difference(known):
        read = bulk.select(connection, t.resources, rows.RESOURCE_COLUMNS, wanted)
        latest = {resource.id: resource for resource in map(rows.cached_resource_from, read)}
        price_tables.attach(connection, latest.values())
        known |= latest
    link_bases(known)
    link_chains(known)


def resources(
    connection: Connection, ids: Iterable[str], *, lock: bool = False, in_demand: bool = False
) -> dict[str, Resource]:
    """Resources that are locked or `in_demand` will soon be read again, so their decoded documents are cached."""
    found = bulk.select(connection, t.resources, rows.RESOURCE_COLUMNS, ids, lock=lock)
    return _with_tables_and_relatives(
        connection, map(rows.cached_resource_from if lock or in_demand else rows.resource_from, found)
    )


def lock_again(connection: Connection, earlier: Mapping[str, Resource]) -> dict[str, Resource]:
    """Lock resources that were read earlier, and return their present state.

    The result is that of `resources(..., lock=True)`, but a definition and a solution are read again only if
    they may have changed. This spares a sweep from decoding each resource twice.
    """
    found = bulk.select(connection, t.resources, ("id", *rows.STATE_COLUMNS), earlier, lock=True)
    refreshed = {row[0]: rows.refreshed_resource(earlier[row[0]], row[1:]) for row in found}
    changed = [key for key, resource in refreshed.items() if resource is None]
    reread = map(rows.resource_from, bulk.select(connection, t.resources, rows.RESOURCE_COLUMNS, changed))
    return _with_tables_and_relatives(connection, [*filter(None, refreshed.values()), *reread])


def bookings(connection: Connection, ids: Iterable[str]) -> dict[str, Booking]:
    found = bulk.select(connection, t.bookings, _BOOKING_COLUMNS, ids)
    return {row.id: rows.booking_from(row) for row in found}


def existing_ids(connection: Connection, ids: Iterable[str]) -> set[str]:
    """Return those of the ids that are resources."""
    return {row[0] for row in bulk.select(connection, t.resources, ("id",), ids)}


def dependent_definitions(connection: Connection, ids: Iterable[str]) -> Iterator[Definition]:
    """Yield the definitions, among these resources', that may make a sale or a solve read other resources."""
    text, fields = t.resources.c.definition, ("upgrade_to", "priced_from", "learned")
    has_any = or_(*(text.contains(f'"{field}":', autoescape=True) for field in fields))
    statement = select(text).where(t.resources.c.id.in_(_KEYS), has_any)
    return map(rows.definition_from, by_keys(connection, statement, ids))


def cancellations(
    connection: Connection, booking_ids: Iterable[str]
) -> dict[tuple[str, str], Cancellation | ChangeAnswer]:
    found = bulk.select(connection, t.cancellations, ("booking", "id", "answer"), booking_ids)
    return {(row.booking, row.id): rows.cancellation_from(row) for row in found}


def products(connection: Connection, ids: Iterable[str] | None) -> dict[str, Product]:
    """Return the products with these ids, or every product if `ids` is None."""
    found = connection.execute(select(t.products)) if ids is None else by_keys(connection, _PRODUCTS, ids)
    return {row.id: rows.product_from(row) for row in found}


def products_named(connection: Connection, name: str | None) -> dict[str, Product]:
    """Return the product with this id or, if there is none, the products of this fare class."""
    if name is None:
        return {}
    if found := products(connection, [name]):
        return found
    in_class = t.products.c.definition.contains(rows.class_marker(name), autoescape=True)
    return {row.id: rows.product_from(row) for row in connection.execute(select(t.products).where(in_class))}


def product_page(
    connection: Connection, resource: str | None, after: str | None, limit: int
) -> list[Product]:
    """Return products in order of id: all of them, or those that use a resource."""
    column = t.products.c
    statement = select(t.products).order_by(column.id)
    if after is not None:
        statement = statement.where(column.id > after)
    if resource is None:
        return [rows.product_from(row) for row in connection.execute(statement.limit(limit))]
    # A product is filed under its first leg, which is linked to each of its others.
    linked = connection.scalars(select(t.links.c.neighbour).where(t.links.c.resource == resource))
    nearby = connection.execute(statement.where(column.first_leg.in_([resource, *linked]))).all()
    return list(
        islice((each for each in map(rows.product_from, nearby) if resource in each.resources), limit)
    )


def product_count(connection: Connection) -> int:
    return connection.scalar(select(func.count()).select_from(t.products)) or 0


def curves(connection: Connection) -> dict[str, Curve]:
    return {row.name: rows.curve_from(row) for row in connection.execute(select(t.curves))}


def overrides(connection: Connection, ids: Iterable[str]) -> dict[str, OverrideRecord]:
    return {row.id: rows.override_from(row) for row in by_keys(connection, _OVERRIDES, ids)}


def list_overrides(connection: Connection, in_force_at: Instant | None) -> list[OverrideRecord]:
    """Return the overrides in force at a time, or all of them if it is None, oldest first."""
    column = t.overrides.c
    statement = select(t.overrides).order_by(column.set_at, column.id)
    if in_force_at is not None:
        statement = statement.where(or_(column.ends_at.is_(None), column.ends_at > in_force_at))
    records = [rows.override_from(row) for row in connection.execute(statement)]
    return records if in_force_at is None else [record for record in records if record.in_force(in_force_at)]


def _is_named_for(day: date | None) -> ColumnElement[bool]:
    return or_(false(), *map(t.resources.c.id.like, like_patterns(day) if day else ()))


def selected(selection: Selection, departed: bool | None) -> list[ColumnElement[bool]]:
    """Return the conditions for a selection. `departed` tests whether a resource has been closed; None is
    either.
    """
    column = t.resources.c
    conditions = []
    if selection.resource is not None:
        conditions.append(column.id == selection.resource)
    if selection.series is not None:
        conditions.append(column.series == selection.series)
    # As in `Selection.covers`, a resource that leaves on the day after the date in its id keeps that date.
    if (start := selection.departs_from) is not None:
        conditions.append(column.departs_at >= start)
        if selection.first_date:
            day_before = _is_named_for(selection.first_date - timedelta(days=1))
            conditions.append(or_(column.departs_at >= start + selection.first_day_lasts, ~day_before))
    if (end := selection.departs_before) is not None:
        conditions.append(column.departs_at < end + selection.day_after_lasts)
        conditions.append(or_(column.departs_at < end, _is_named_for(selection.last_date)))
    if departed is not None:
        conditions.append(column.departed == departed)
    return conditions


def resource_ids(connection: Connection, selection: Selection, *, departed: bool | None = None) -> list[str]:
    statement = select(t.resources.c.id).where(*selected(selection, departed)).order_by(t.resources.c.id)
    return list(connection.scalars(statement).all())


def has_departed(now: Instant) -> ColumnElement[bool]:
    """Match resources that are closed or past their departure time, as `Resource.has_departed` does."""
    return or_(t.resources.c.departed, t.resources.c.departs_at <= now)


def is_withdrawn() -> ColumnElement[bool]:
    """Match resources that are withdrawn from sale. It reads their definitions, which no index covers."""
    return t.resources.c.definition.contains('"withdrawn":"')


def withdrawn_ids(connection: Connection, selection: Selection) -> list[str]:
    statement = select(t.resources.c.id).where(is_withdrawn(), *selected(selection, None))
    return list(connection.scalars(statement.order_by(t.resources.c.id)))


def upcoming_ids(connection: Connection, selection: Selection, now: Instant) -> list[str]:
    """Return the selected resources that have yet to depart, including those with no departure time."""
    column = t.resources.c
    ahead = or_(column.departs_at.is_(None), column.departs_at > now)
    statement = select(column.id).where(ahead, *selected(selection, False)).order_by(column.id)
    return list(connection.scalars(statement).all())


def departed_ids(connection: Connection, selection: Selection, now: Instant) -> list[str]:
    statement = select(t.resources.c.id).where(has_departed(now), *selected(selection, None))
    return list(connection.scalars(statement.order_by(t.resources.c.id)))


def resource_page(
    connection: Connection, selection: Selection, after: str | None, limit: int
) -> list[Resource]:
    statement = RESOURCES.where(*selected(selection, None)).order_by(t.resources.c.id).limit(limit)
    if after is not None:
        statement = statement.where(t.resources.c.id > after)
    return list(
        _with_tables_and_relatives(
            connection, map(rows.resource_from, connection.execute(statement))
        ).values()
    )


def due_ids(connection: Connection, now: Instant, interval: int) -> list[str]:
    """Return the resources that are due for re-optimisation, the longest overdue first."""
    column = t.resources.c
    due = connection.scalars(select(column.id).where(column.due_at <= now).order_by(column.due_at)).all()
    # `due_at` was set by whichever process last solved, and its interval may be longer than ours, so
    # resources solved more than `interval` ago are due as well.
    # Adding 0 stops SQLite from using the index on `due_at`, which nearly every row would match.
    aged = select(column.id).where(
        column.solved_at <= now - interval, column.departs_at.is_not(None), column.due_at + 0 > now
    )
    # A run made while the clock was wrongly far ahead set a `due_at` that is just as far off.
    misdated = select(column.id).where(column.solved_at > now + LONGEST_STEP, column.due_at + 0 > now)
    return list(dict.fromkeys([*due, *connection.scalars(aged), *connection.scalars(misdated)]))


def newly_due_ids(connection: Connection, since: Instant, now: Instant, limit: int) -> list[str]:
    column = t.resources.c
    statement = select(column.id).where(column.due_at > since, column.due_at <= now)
    return list(connection.scalars(statement.order_by(column.due_at).limit(limit)))


def lapsing_ids(connection: Connection, now: Instant) -> list[str]:
    """Return the resources that have an expired hold."""
    return list(connection.scalars(select(t.resources.c.id).where(t.resources.c.lapses_at <= now)))


def watched_ids(connection: Connection, now: Instant | None) -> list[str]:
    """Return the resources not yet closed at departure, followed by the closed ones if `now` is None."""
    column = t.resources.c
    statement = select(column.id).order_by(column.departed, column.id)
    return list(connection.scalars(statement if now is None else statement.where(~column.departed)))


def full_resources(connection: Connection, series_or_id: str, now: Instant) -> list[Resource]:
    """Return a series' resources that have yet to depart and have sold at least their capacity, earliest first.

    A resource that has no series is found by its id.
    """
    column = t.resources.c
    statement = RESOURCES.where(
        (column.series == series_or_id) | (column.series.is_(None) & (column.id == series_or_id)),
        column.departs_at > now,
        column.sold >= column.capacity,
    ).order_by(column.departs_at, column.id)
    found = {each.id: each for each in map(rows.resource_from, connection.execute(statement))}
    _attach_relatives(connection, found)
    return list(found.values())
