"""Splitting a log into parts that share no resource and no booking.

Each part is played alone and its bookings are then forgotten, which saves both memory and time. Whatever is
not known to be independent goes into the first part, which is played as a plain replay would be.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from controller.files.formats.booking_log import Log, Positions
from controller.inventory.known_fields import uses_only
from controller.inventory.ledger import Ledger
from controller.inventory.model.definition import Definition
from controller.inventory.model.upgrade_chain import by_top, uppers_among
from controller.planning.network.connected_legs import is_networked

Part: TypeAlias = tuple[list[str], Positions]
"""Some resources, and the positions of their rows in order of time."""

_JOINED = 0
_FEWEST_ROWS_TO_SHARE = 10_000

# These features are known to join resources only in the ways that `_independent_chains` looks for.
_KNOWN_EVENTS = {"book", "cancel", "no_show"}
_KNOWN_COLUMNS = {"event", "resource", "class", "quantity", "price", "product", "segment"}
_is_known_ledger = uses_only(Ledger, "schedule resources upgrades_to curves products product_count")
_is_known_definition = uses_only(
    Definition,
    "id capacity departs_at series method method_given nesting cancellation rounding classes control "
    "overbooking cancel_rate cancel_rates denied_cost max_denied_chance max_denied_share distance "
    "max_overbooking upgrade_to upgrades_from "
    "segments past_demands has_products own_fields",
)


def parts(log: Log, ledger: Ledger) -> Iterator[Part]:
    """Yield the parts of a log.

    The first part has the resources that trips or networks join, and the rows that name an unknown resource
    or booking. Each other resource is a part of its own, with any types that upgrades join it to.
    """
    trips, first = log.columns["resource"], _first_requests(log)
    # If two ids share a hash, `first` has mistaken one booking for another.
    later = np.flatnonzero(first != np.arange(first.size))
    can_split = (log.ids[first[later]] == log.ids[later]).all() and _has_only_known_features(log, ledger)
    alone = _independent_chains(ledger, trips.distinct()) if can_split else []

    numbers = {(key,): part for part, keys in enumerate(alone, _JOINED + 1) for key in keys}
    # numpy sorts small integer types by radix, in linear time.
    asked_in = trips.mapped(lambda trip: numbers.get(trip, _JOINED), np.min_scalar_type(len(alone)))
    if ledger.products:
        asked_in[log.columns["product"].mapped(bool, bool)] = _JOINED
    part = np.where(log.is_request, asked_in, _JOINED)[first][log.in_order]
    ends = np.bincount(part, minlength=len(alone) + 1).cumsum()
    positions = np.split(log.in_order[np.argsort(part, kind="stable")], ends[:-1])
    del first, later, asked_in, part

    apart = {key for keys in alone for key in keys}
    yield [key for key in ledger.resources if key not in apart], positions[_JOINED]
    yield from zip(alone, positions[1:], strict=True)


def shared_out(whole: list[Part]) -> tuple[list[Part], list[Part]]:
    """Return the parts to play here, and the last parts, with up to half of the rows, to play on a second core.

    Those have one resource each, so they need no linear program. There are none if it would not be worth a fork.
    """
    cut, rows, half = len(whole), 0, sum(len(positions) for _, positions in whole) / 2
    for keys, positions in reversed(whole[_JOINED + 1 :]):
        if len(keys) > 1 or rows + len(positions) > half:
            break
        cut, rows = cut - 1, rows + len(positions)
    return (whole[:cut], whole[cut:]) if rows >= _FEWEST_ROWS_TO_SHARE else (whole, [])


def _has_only_known_features(log: Log, ledger: Ledger) -> bool:
    return (
        log.is_plain
        and not any(column.distinct() for name, column in log.columns.items() if name not in _KNOWN_COLUMNS)
        and log.columns["event"].distinct() <= _KNOWN_EVENTS
        and _is_known_ledger(ledger)
        and all(_is_known_definition(resource.definition) for resource in ledger.resources.values())
    )


def _independent_chains(ledger: Ledger, trips: set[tuple[str, ...]]) -> list[list[str]]:
    """Return the resources that no trip, product or network method joins to another, by upgrade chain."""
    joined = {leg for trip in trips if len(trip) > 1 for leg in trip}
    joined.update(leg for product in ledger.products.values() for leg in product.resources)
    joined.update(key for key, each in ledger.resources.items() if is_networked(each))
    chains = by_top(ledger.resources, uppers_among(ledger.resources))
    return [keys for keys in chains.values() if joined.isdisjoint(keys)]


def _first_requests(log: Log) -> Positions:
    """For each row, return the position of its booking's first request, or its own if there is none."""
    # For a million ids, sorting their hashes takes a third of the time that a dict would.
    hashes, booking = np.unique(np.fromiter(map(hash, log.ids), np.int64, log.ids.size), return_inverse=True)
    requests = log.in_order[log.is_request[log.in_order]]
    earliest = np.full(hashes.size, requests.size)
    np.minimum.at(earliest, booking[requests], np.arange(requests.size))
    first = np.append(requests, -1)[earliest][booking]
    return np.where(first < 0, np.arange(first.size), first)
