"""A long column whose values repeat, held as a small number for each row."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

EMPTY = 0
"""The code of an empty cell, whose value is None."""


class CodedColumn:
    """Add every block of rows before reading any. Work on the whole column is done once for each distinct value."""

    def __init__(self) -> None:
        self._code_of: dict[Any, int] = {None: EMPTY}
        self._blocks: list[NDArray[np.integer]] = [np.empty(0, np.uint8)]

    def code(self, value: object) -> int:
        return self._code_of.setdefault(value, len(self._code_of))

    def extend(self, codes: NDArray[np.integer]) -> None:
        self._blocks.append(codes.astype(np.min_scalar_type(len(self._code_of))))

    @cached_property
    def _codes(self) -> NDArray[np.integer]:
        blocks, self._blocks = self._blocks, []
        return np.concatenate(blocks)

    @cached_property
    def _values(self) -> NDArray[np.object_]:
        return np.fromiter(self._code_of, object)

    def at(self, positions: NDArray[np.intp]) -> list[Any]:
        """Return the values of some rows."""
        if len(self._code_of) == 1:
            return [None] * len(positions)
        values: list[Any] = self._values.take(self._codes.take(positions)).tolist()
        return values

    def distinct(self) -> set[Any]:
        """Return the values that rows hold, leaving out None."""
        if len(self._code_of) == 1:
            return set()
        return set(self._values[np.bincount(self._codes).nonzero()]) - {None}

    def mapped(self, convert: Callable[[Any], object], dtype: DTypeLike) -> NDArray[Any]:
        """Return `convert(value)` for every row."""
        return np.take(np.fromiter(map(convert, self._code_of), dtype), self._codes)
