"""Nested booking limits. Sequences run from the highest class down; a limit of None closes its class."""

from collections.abc import Sequence

from controller.inventory.definition import Nesting


def availability(nesting: Nesting, limits: Sequence[int | None], sold: Sequence[int], left: int) -> list[int]:
    """The units that each class may sell, when `left` units of sellable capacity remain."""
    counted = sum(sold)
    if nesting == "theft":
        return [0 if limit is None else max(0, min(limit - counted, left)) for limit in limits]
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


def limits_from(
    nesting: Nesting, sellable: int, protected_above: Sequence[int | None], sold: Sequence[int]
) -> list[int | None]:
    """Limits that leave each class the unsold units less those protected for the classes above it.

    They are not floored: a negative limit remembers how many cancellations it takes to reopen.
    """
    limits: list[int | None] = []
    sold_above = 0
    for protected, own in zip(protected_above, sold, strict=True):
        limits.append(None if protected is None else sellable - protected - sold_above)
        if nesting == "standard":
            sold_above += own
    return limits
