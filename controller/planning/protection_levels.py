"""Round protection levels to whole units, and put them into a solution."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from controller.arrays import Floats
from controller.inventory.model.definition import Rounding
from controller.inventory.model.solution import Solution

# Keeps a level such as 30.000000000000004 from rounding to the wrong unit.
_SLACK = 1e-9


def rounded(levels: Floats, rounding: Rounding) -> Floats:
    """Round levels up, down or to the nearest unit. An infinite level stays infinite."""
    if rounding == "up":
        return np.ceil(levels - _SLACK)
    return np.floor(levels + _SLACK + (0.5 if rounding == "nearest" else 0.0))


def with_levels(
    inputs: Solution, exact: Sequence[float], whole: Sequence[float], withheld: int = 0
) -> Solution:
    """Return the solution with these protection levels, of which there is one for each class but the lowest.

    An infinite level closes the class just below it, and is stored as None. The highest class is closed
    only if its net fare is negative. `withheld` is the number of units that even the highest class may not
    sell.
    """
    if math.inf in exact:
        closed = [level == math.inf for level in exact]
        protection = tuple([None if level == math.inf else int(level) for level in whole])
        protection_exact = tuple([None if level == math.inf else level for level in exact])
    else:
        closed, protection, protection_exact = [False] * len(exact), tuple(map(int, whole)), tuple(exact)
    return replace(
        inputs,
        closed=(inputs.net_fares[0] < 0, *closed),
        protection=protection,
        protection_exact=protection_exact,
        withheld=withheld,
    )
