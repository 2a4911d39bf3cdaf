"""Cutting a load into parts, each of which can be checked, solved and written without the others.

Resources that are decided or solved together form a group, which is never cut: the legs of a network, the nights that
learned stays join, room types that share capacity or are priced from each other, and the nights of an imported
booking. A tie counts whether the file makes it or it is already stored, and may pass through resources that the file
does not name. Groups are then packed into parts, a series at a time.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.files.formats.inventory import Inventory
from controller.inventory.model.dated_ids import counterpart, series_of
from controller.inventory.model.learned_forecast import MARGIN_NIGHTS, NEAR_NIGHTS, nights_around
from controller.inventory.model.product import Product, ProductChange
from controller.inventory.model.upgrade_chain import neighbours
from controller.service.forecasts.on_the_books import Fact
from controller.store.queries import inventory as stored
from controller.store.queries import journal, networks, upgrades

PART_SIZE = 400
"""The most resources in a part, unless one group has more. A year of a series fits, and is written in a moment."""
_BOOKINGS_PER_RESOURCE = 2
"""Putting this many bookings on a resource takes as long as writing one, and so fills as much of a part."""


@dataclass
class Part:
    resources: list[str] = field(default_factory=list)
    """The file's resources in the file's order, and then any others that the load may change."""
    products: list[ProductChange] = field(default_factory=list)
    facts: list[Fact] = field(default_factory=list)


def cut(
    connection: Connection, inventory: Inventory, facts: Sequence[Fact], others: Iterable[str]
) -> list[Part]:
    """Return the parts of a load. `others` are stored resources that must be in one, even if the file lacks them."""
    legs = (leg for change in inventory.products for leg in change.product.resources)
    ids = list(dict.fromkeys([*inventory.settings, *others, *legs]))
    replaced = stored.products(connection, [change.product.id for change in inventory.products])
    ties = [*_ties_given(inventory, facts, replaced)]
    ties += _ties_stored(connection, set(ids).union(*ties))
    leaders = _leaders(ties)
    bookings = _bookings_to_count(connection, inventory, facts)
    numbers = _part_numbers(_groups_by_series(ids, leaders, inventory, bookings))
    parts = [Part() for _ in range(max(numbers.values()) + 1)]

    def part_of(key: str) -> Part:
        return parts[numbers.get(leaders.get(key, key), -1)]

    for key in ids:
        part_of(key).resources.append(key)
    positions = count(stored.product_count(connection))
    for change in inventory.products:
        placed = change if change.product.id in replaced else replace(change, position=next(positions))
        part_of(change.product.resources[0]).products.append(placed)
    for fact in facts:
        part_of(fact.request.resources[0]).facts.append(fact)
    return parts


def _ties_given(
    inventory: Inventory, facts: Sequence[Fact], replaced: Mapping[str, Product]
) -> Iterator[Sequence[str]]:
    """Yield the sets of resources that the load itself joins."""
    for key, settings in inventory.settings.items():
        for column in ("upgrade_to", "priced_from"):
            if other := settings.get(column):
                yield key, counterpart(key, other)
    for change in inventory.products:
        old = replaced.get(change.product.id)
        yield change.product.resources + (old.resources if old else ())
    first_legs: dict[str, str] = {}
    for fact in facts:
        legs = fact.request.resources
        yield first_legs.setdefault(fact.request.id, legs[0]), *legs


def _ties_stored(connection: Connection, ids: set[str]) -> Iterator[Sequence[str]]:
    """Yield the sets of resources that are already joined to these, directly or through others."""
    known, frontier = set(ids), ids
    while frontier:
        ties = list(_direct_ties(connection, frontier))
        yield from ties
        frontier = set[str]().union(*ties) - known
        known |= frontier


def _direct_ties(connection: Connection, ids: Collection[str]) -> Iterator[Sequence[str]]:
    for upper, below in upgrades.types_below(connection, ids).items():
        yield upper, *below
    yield from networks.links_from(connection, ids)
    for definition in stored.dependent_definitions(connection, ids):
        yield definition.id, *neighbours(definition)
        if definition.priced_from:
            yield definition.id, counterpart(definition.id, definition.priced_from)
        if definition.learned and definition.learned.nights:
            yield nights_around(definition.id, NEAR_NIGHTS + MARGIN_NIGHTS, NEAR_NIGHTS + MARGIN_NIGHTS)


def _leaders(ties: Iterable[Sequence[str]]) -> dict[str, str]:
    """Name each tied resource's group by one of its members."""
    groups: dict[str, list[str]] = {}
    for tie in ties:
        for key in tie:
            first, other = groups.setdefault(tie[0], [tie[0]]), groups.setdefault(key, [key])
            if first is not other:
                smaller, larger = sorted((first, other), key=len)
                larger += smaller
                groups.update(dict.fromkeys(smaller, larger))
    return {key: group[0] for key, group in groups.items()}


def _bookings_to_count(connection: Connection, inventory: Inventory, facts: Sequence[Fact]) -> Counter[str]:
    """Return about how many bookings the load puts on each resource: imported ones, and those that await a new one."""
    new = sorted(inventory.settings.keys() - stored.existing_ids(connection, inventory.settings))
    imported = Counter(leg for fact in facts for leg in fact.request.resources)
    return imported + Counter(journal.entry_counts(connection, new))


def _groups_by_series(
    ids: Iterable[str], leaders: Mapping[str, str], inventory: Inventory, bookings: Mapping[str, int]
) -> Iterable[Mapping[str, int]]:
    """Return each series' groups, as their sizes by their leaders. A group of several series goes with one of them."""
    series: dict[str, str] = {}
    for key in ids:
        leader = leaders.get(key, key)
        own = inventory.settings.get(key, {}).get("series") or series_of(key) or ""
        series[leader] = max(own, series.get(leader, ""))
    # Members that the file does not name count too, since they are locked and solved with the rest.
    sizes, by_series = Counter(leaders.values()), defaultdict[str, dict[str, int]](dict)
    for leader, name in series.items():
        by_series[name][leader] = sizes.get(leader, 1)
    for key, booked in bookings.items():
        if (leader := leaders.get(key, key)) in series:
            by_series[series[leader]][leader] += booked // _BOOKINGS_PER_RESOURCE
    return by_series.values()


def _part_numbers(by_series: Iterable[Mapping[str, int]]) -> dict[str, int]:
    """Give each group the number of its part. A series is cut only if it is too large for a part of its own."""
    numbers: dict[str, int] = {}
    number = filled = 0
    for sizes in by_series:
        wanted = sum(sizes.values())
        for leader, size in sizes.items():
            if filled and filled + max(wanted, size) > PART_SIZE:
                number, filled = number + 1, 0
            numbers[leader], filled, wanted = number, filled + size, 0
    return numbers
