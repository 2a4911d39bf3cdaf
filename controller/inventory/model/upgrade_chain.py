"""Room types or cabins of one date that are joined by `upgrade_to`, so that one can serve another's bookings.

A type's overflow is its units sold, plus the overflow of the types that upgrade to it, less its capacity, and at least
0. A sale is possible only if the top type's overflow does not rise. That is so while the type itself, or one above it,
has a spare unit. Several types may upgrade to the same one, so a chain is really a tree.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from controller.inventory.model.dated_ids import counterpart
from controller.inventory.model.definition import Definition
from controller.inventory.model.units import Instant

if TYPE_CHECKING:
    from controller.inventory.model.resource import Resource


def upper_id(definition: Definition) -> str | None:
    return None if definition.upgrade_to is None else counterpart(definition.id, definition.upgrade_to)


def neighbours(definition: Definition) -> tuple[str, ...]:
    """The ids directly above and below a resource. They need not exist."""
    upper = upper_id(definition)
    return definition.upgrades_from if upper is None else (upper, *definition.upgrades_from)


def upwards(key: str, uppers: Mapping[str, str]) -> Iterator[str]:
    """A type, and then each type above it."""
    yield key
    while key := uppers.get(key, ""):
        yield key


class Assignment(NamedTuple):
    """Which type serves each type's units. Everything is by id, and in units."""

    spare: dict[str, int]
    upgrades: dict[tuple[str, str], int]
    """By the type that was booked and the type that serves it."""
    unserved: dict[str, int]
    """By the type that was booked. Together they are the top type's overflow."""


def assign(
    sold: Mapping[str, int],
    capacity: Mapping[str, int],
    uppers: Mapping[str, str],
    withdrawn: Collection[str] = (),
) -> Assignment:
    """Serve each type from its own units, and the rest from the nearest spare ones above, which upgrades the fewest.

    A `withdrawn` type serves no other.
    """
    found = Assignment({key: max(0, capacity[key] - units) for key, units in sold.items()}, {}, {})
    over = [key for key, units in sold.items() if units > capacity[key]]
    # The higher types go first, since they have fewer types to move to.
    for key, *above in sorted(
        (list(upwards(key, uppers)) for key in over), key=lambda path: (len(path), path)
    ):
        waiting = sold[key] - capacity[key]
        for upper in above:
            if upper not in withdrawn and (moved := min(waiting, found.spare[upper])):
                found.upgrades[key, upper] = moved
                found.spare[upper] -= moved
                waiting -= moved
        if waiting:
            found.unserved[key] = waiting
    return found


class Chain:
    """The types themselves. Each method takes the one that asks, since it may be a copy with other sales."""

    def __init__(self, members: dict[str, "Resource"]) -> None:
        self.members = members
        self.uppers: dict[str, str] = {}
        self.circle: list[str] = []
        """The types of any circle. Its last link is left out of `uppers`, so no walk can go round it."""
        for key in sorted(members):
            if (upper := upper_id(members[key].definition)) in members and upper is not None:
                if key in (path := list(upwards(upper, self.uppers))):
                    self.circle = [key, *path]
                else:
                    self.uppers[key] = upper

    def has_expired_holds(self, now: Instant) -> bool:
        return any(each.sales.expired(now) for each in self.members.values() if each.sales.holds)

    def assignment(
        self,
        asking: "Resource",
        sold: Callable[["Resource"], int] = lambda each: each.sold,
        capacity: Callable[["Resource"], int] = lambda each: each.sellable,
    ) -> Assignment:
        types = self.members | {asking.id: asking}
        return assign(
            {k: sold(each) for k, each in types.items()},
            {k: capacity(each) for k, each in types.items()},
            self.uppers,
            [k for k, each in types.items() if each.definition.withdrawn is not None],
        )

    def room_for_all(self, asking: Collection["Resource"]) -> int:
        """The most units that one request can have in each of several types, which may need the same spare ones."""
        first, keys = next(iter(asking)), {each.id for each in asking}

        def unserved(units: int) -> int:
            found = self.assignment(first, lambda each: each.sold + units * (each.id in keys))
            return sum(found.unserved.values())

        already = unserved(0)
        return bisect_left(range(1, first.left + 1), True, key=lambda units: unserved(units) > already)

    def spare_units(self, asking: "Resource") -> list[tuple["Resource", int]]:
        """The type and each one above it, with its spare units. A withdrawn type takes no upgrade."""
        key, types = asking.id, self.members | {asking.id: asking}
        spare = {name: each.sellable - each.sold for name, each in types.items()}
        if min(spare.values()) < 0:  # Some bookings need an upgrade, which uses spare units above them.
            spare = self.assignment(asking).spare
        found = [(asking, spare[key])]
        while key := self.uppers.get(key, ""):
            if types[key].definition.withdrawn is None:
                found.append((types[key], spare[key]))
        return found

    def overflows_the_top(self, asking: "Resource") -> bool:
        """Whether this type and all above it overflow, so that its last sale raised the top type's overflow."""
        types = self.members | {asking.id: asking}

        def overflow(key: str) -> int:
            below = sum(overflow(lower) for lower, upper in self.uppers.items() if upper == key)
            return max(0, types[key].sold + below - types[key].sellable)

        return all(overflow(key) for key in upwards(asking.id, self.uppers))


def uppers_among(resources: Mapping[str, "Resource"]) -> dict[str, str]:
    """For each of `resources` that can be upgraded to another of them, the nearest such one."""
    lower = [each for each in resources.values() if each.definition.upgrade_to]
    if not lower:
        return {}
    # A chain still passes through a type that the caller has left out, such as a withdrawn one.
    known = {key: one for each in lower if each.chain for key, one in each.chain.members.items()}
    uppers = Chain({**known, **resources}).uppers
    paths = ([key for key in upwards(each.id, uppers) if key in resources] for each in lower)
    return {path[0]: path[1] for path in paths if path[1:]}


def top_of(key: str, uppers: Mapping[str, str]) -> str:
    *_, top = upwards(key, uppers)
    return top


def by_top(keys: Iterable[str], uppers: Mapping[str, str]) -> dict[str, list[str]]:
    """The types of each chain, by its top type. A resource with no upgrades is a chain of its own."""
    chains: dict[str, list[str]] = {}
    for key in keys:
        chains.setdefault(top_of(key, uppers) if key in uppers else key, []).append(key)
    return chains


def link_chain(resources: Mapping[str, "Resource"], start: "Resource") -> None:
    """Give `start`, and every one of `resources` that it is joined to, their `chain`."""
    members, waiting = {start.id: start}, [start]
    while waiting:
        for key in neighbours(waiting.pop().definition):
            if key not in members and key in resources:
                members[key] = resources[key]
                waiting.append(resources[key])
    chain = Chain(members) if len(members) > 1 else None
    for each in members.values():
        each.chain = chain


def link_chains(resources: Mapping[str, "Resource"]) -> None:
    """Link all of `resources` afresh, as copies need. Whole chains must be among them."""
    joined = [
        each for each in resources.values() if each.definition.upgrade_to or each.definition.upgrades_from
    ]
    for each in joined:
        each.chain = None
    for each in joined:
        if each.chain is None:
            link_chain(resources, each)
