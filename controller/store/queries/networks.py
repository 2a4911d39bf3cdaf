"""Finding a resource's network in the database. Links join each product's first leg to its others."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from sqlalchemy import Connection, bindparam, select

from controller.inventory.ledger import Ledger
from controller.inventory.model.learned_forecast import MARGIN_NIGHTS, NEAR_NIGHTS
from controller.inventory.model.product import Product
from controller.inventory.model.resource import with_neighbours
from controller.store.db import bulk, rows
from controller.store.db import tables as t
from controller.store.queries import inventory

_KEYS: Any = bindparam("keys", expanding=True)
_LINKS = select(t.links).where(t.links.c.resource.in_(_KEYS))
_LIVE_NEIGHBOURS = (
    select(t.links.c.neighbour)
    .join(t.resources, t.resources.c.id == t.links.c.neighbour)
    .where(t.links.c.resource.in_(_KEYS), ~t.resources.c.departed)
    .distinct()
)
_PRODUCTS_FROM = select(t.products).where(t.products.c.first_leg.in_(_KEYS))


def extend(connection: Connection, ledger: Ledger) -> None:
    """Add to the ledger every connected leg that has yet to depart, and the products on those legs.

    Learned stays connect all the nights of a series, so they are followed only as far as a solve reads them.
    """
    frontier = {key for key, resource in ledger.resources.items() if resource.definition.has_products}
    legs = frontier = with_neighbours(ledger.resources, frontier, NEAR_NIGHTS)
    while frontier:
        frontier = {row.neighbour for row in inventory.by_keys(connection, _LIVE_NEIGHBOURS, frontier)} - legs
        legs = legs | frontier
    ledger.resources |= inventory.resources(connection, legs.difference(ledger.resources))
    margins = with_neighbours(ledger.resources, legs, MARGIN_NIGHTS) - legs
    ledger.resources |= inventory.resources(connection, margins.difference(ledger.resources))
    ledger.products |= {
        row.id: rows.product_from(row)
        for row in inventory.by_keys(connection, _PRODUCTS_FROM, legs | margins)
    }


def links_from(connection: Connection, ids: Iterable[str]) -> Iterator[tuple[str, str]]:
    return ((row.resource, row.neighbour) for row in inventory.by_keys(connection, _LINKS, ids))


def products_near(connection: Connection, ids: Collection[str]) -> dict[str, Product]:
    """Return the products that use these resources, and any others that start where one of those does."""
    first_legs = {neighbour for _, neighbour in links_from(connection, ids)}.union(ids)
    return {
        row.id: rows.product_from(row) for row in inventory.by_keys(connection, _PRODUCTS_FROM, first_legs)
    }


def links_of(products: Iterable[Product]) -> set[tuple[str, str]]:
    pairs = {(product.resources[0], leg) for product in products for leg in product.resources[1:]}
    return pairs | {(second, first) for first, second in pairs}


def missing_links(connection: Connection, products: Iterable[Product]) -> list[tuple[str, str]]:
    wanted = links_of(products)
    return sorted(wanted.difference(links_from(connection, {resource for resource, _ in wanted})))


def save_links(connection: Connection, products: Iterable[Product]) -> None:
    """Store the links that these products need.

    Links are never removed, since a needless link only makes a solve read more resources than it must.
    """
    for chunk in bulk.chunks(missing_links(connection, products)):
        connection.execute(
            t.links.insert(), [{"resource": first, "neighbour": second} for first, second in chunk]
        )
