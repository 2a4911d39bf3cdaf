"""Nested booking limits, and the availability that they leave.

Class 1 has the highest fare. With b_j the limit of class j, s_j its units sold and S all units sold, class j
may sell:

    standard      min over k <= j of (b_k - sum of s_i for i >= k)
    theft         b_j - S
    partitioned   b_j - b_(j+1) - s_j

Each is floored at 0 and capped at the units left. Sequences run from the highest class down, and a limit of
None closes its class.
"""

from collections.abc import Mapping, Sequence

from controller.inventory.model.definition import Nesting


def availability(nesting: Nesting, limits: Sequence[int | None], sold: Sequence[int], left: int) -> list[int]:
    """The units that each class may sell, when `left` units of sellable capacity remain."""
    counted = sum(sold)
    if nesting == "theft":
        return [0 if limit is None else max(0, min(limit - counted, left)) for limit in limits]
    if nesting == "partitioned":
        return _blocks(limits, sold, left)
    available = []
    room = left
    for limit, own in zip(limits, sold, strict=True):
        if limit is None:
            available.append(0)
        else:
            room = min(room, limit - counted)
            available.append(max(0, room))
        counted -= own
    return available


def ceiling(limit: int, above: Sequence[tuple[str, int | None]], sold: Mapping[str, int]) -> int:
    """Under standard nesting, the units sold in all at which one class closes.

    `above` has the name and limit of each higher class, nearest first. Their sales do not use up this class's
    `limit`, but their own limits still bind.
    """
    for name, higher_limit in above:
        if name in sold:
            limit += sold[name]
        if higher_limit is not None and higher_limit < limit:
            limit = higher_limit
    return limit


def _blocks(limits: Sequence[int | None], sold: Sequence[int], left: int) -> list[int]:
    available = []
    counted = room_below = 0
    for limit, own in zip(reversed(limits), reversed(sold), strict=True):
        counted += own
        room = room_below if limit is None else limit - counted
        available.append(max(0, min(room - room_below, left)))
        room_below = room
    return available[::-1]


def limits_from(
    nesting: Nesting, sellable: int, protected_above: Sequence[int | None], sold: Sequence[int]
) -> list[int | None]:
    """Turn protection levels into limits that leave each class the unsold units less those protected above
    it.

    The levels protect demand still to come, so the sales so far are worked into the limits. A limit may be
    negative, which records how many cancellations it takes to reopen the class.
    """
    if nesting != "partitioned" and not any(sold):
        return [None if protected is None else sellable - protected for protected in protected_above]
    limits: list[int | None] = []
    sold_above = 0
    for protected, own in zip(protected_above, sold, strict=True):
        if protected is not None and nesting == "partitioned":
            protected = min(protected, sellable - sum(sold))  # A block cannot be smaller than its sales.
        limits.append(None if protected is None else sellable - protected - sold_above)
        if nesting != "theft":
            sold_above += own
    return limits
