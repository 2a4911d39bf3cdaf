"""What a method is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True)
class Problems:
    """Many resources with the same number of classes: a row each, highest class first."""

    capacity: Floats
    """Sellable units, one value per row."""
    fare: Floats
    """Net of cost."""
    mean: Floats
    variance: Floats
    poisson: Flags
    limit: Floats
    """The user's own limits; NaN where none is given."""


@dataclass(frozen=True)
class Levels:
    protection: Floats
    """Unrounded, one column fewer than the classes. An infinite level closes the class below it."""
    top_limit: Floats | None = None
    """The highest class's limit, where it is not the capacity."""


@dataclass(frozen=True)
class Method:
    solve: Callable[[Problems], Levels]
    rebased: bool = True
    """Whether the levels protect demand to come, and so are set against the sales at publishing."""
    uses_forecast: bool = True
    needs_limits: bool = False
