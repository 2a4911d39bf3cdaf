"""Finding out how long an answer holds, by watching what the rules ask about the time.

The rules never read a clock, but are given the time. If all that they do with it is to compare it with other times,
they must give the same answer until one of those comparisons would come out differently. Any other use, such as
interpolating a price, raises TypeError. So a new rule that depends on the time needs no entry here. It
must only not catch that error, or ask for the time's type.
"""

from math import inf
from typing import NoReturn

from controller.inventory.model.units import Instant


class Horizon:
    """The first moment from `now` on at which a comparison that has been made might come out differently."""

    def __init__(self, now: Instant) -> None:
        self.now = now
        self.until: float = inf

    def note(self, moment: Instant) -> None:
        if self.now <= moment < self.until:
            self.until = moment


class WatchedTime:
    """Stands in for the present instant or, with `deadline`, for the time that is left until then."""

    __slots__ = ("_deadline", "_horizon")

    def __init__(self, horizon: Horizon, deadline: Instant | None = None) -> None:
        self._horizon, self._deadline = horizon, deadline

    def __rsub__(self, deadline: Instant) -> "WatchedTime":
        if self._deadline is not None or type(deadline) is not int:
            self._refuse()
        return WatchedTime(self._horizon, deadline)

    def _beside(self, other: int) -> int:
        """Note when this will equal `other`, and return its value now."""
        if type(other) is not int:
            self._refuse()
        if self._deadline is None:
            self._horizon.note(other)
            return self._horizon.now
        self._horizon.note(self._deadline - other)
        return self._deadline - self._horizon.now

    def __lt__(self, other: int) -> bool:
        return self._beside(other) < other

    def __le__(self, other: int) -> bool:
        return self._beside(other) <= other

    def __gt__(self, other: int) -> bool:
        return self._beside(other) > other

    def __ge__(self, other: int) -> bool:
        return self._beside(other) >= other

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("a watched time can only be compared")

    # Python would otherwise answer these itself, for any object.
    __eq__ = __ne__ = __hash__ = __bool__ = __repr__ = _refuse
