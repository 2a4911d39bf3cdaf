"""When to tell of alerts: soon for one alone, together for a burst, and seldom for one that comes and goes."""

from collections.abc import Sequence

from msgspec import Struct

from controller.inventory.model.units import SECOND, Instant
from controller.service.operations.alert_changes import AlertChange

_HOUR = 3600 * SECOND

_QUIET = 3 * SECOND
_QUIET_AFTER_A_BURST = 8 * SECOND
"""The daemon checks a large house in parts and rests between them, so a burst has gaps."""
_BURST = 10
_LONGEST_GATHERING = 30 * SECOND

_MESSAGES_AN_HOUR = 20
_GAP_WHEN_BUSY = 300 * SECOND

_FLAPS = 3
"""An alert that has begun this often, each time within an hour of the last, is flapping."""
SETTLED_MINUTES = 30
"""A flapping alert's end is told only when it has lasted this long."""


class Pacing(Struct):
    """What one destination has lately been told."""

    sent_at: list[Instant] = []
    beginnings: dict[str, tuple[int, Instant]] = {}
    """For each kind and subject, how often it has begun with under an hour between, and when last."""

    def is_flapping(self, change: AlertChange) -> bool:
        return self.beginnings.get(_key(change), (0, 0))[0] >= _FLAPS

    def sift(
        self, changes: Sequence[AlertChange], now: Instant
    ) -> tuple[list[AlertChange], list[AlertChange]]:
        """Return the changes to tell, and those never to tell. The rest wait.

        A flapping alert's end and its next beginning cancel out, so the last word on it stays that it stands.
        """
        to_tell, to_skip, ends = [], [], dict[str, AlertChange]()
        for change in changes:
            if not self.is_flapping(change):
                to_tell.append(change)
            elif change.has_ended:
                ends[_key(change)] = change
            elif end := ends.pop(_key(change), None):
                to_skip += [end, change]
            else:
                to_tell.append(change)
        to_tell += [end for end in ends.values() if now - end.at >= SETTLED_MINUTES * 60 * SECOND]
        return to_tell, to_skip

    def is_time_for(self, changes: Sequence[AlertChange], now: Instant) -> bool:
        recent = [at for at in self.sent_at if 0 <= now - at < _HOUR]
        if len(recent) >= _MESSAGES_AN_HOUR and now - recent[-1] < _GAP_WHEN_BUSY:
            return False
        # A change can lie in the future, if another daemon's clock is ahead.
        ages = [abs(now - change.at) for change in changes]
        quiet = _QUIET_AFTER_A_BURST if len(changes) >= _BURST else _QUIET
        return min(ages) >= quiet or max(ages) >= _LONGEST_GATHERING

    def after(self, told: Sequence[AlertChange], now: Instant) -> "Pacing":
        """Return the pacing once a message with these changes has been sent."""
        beginnings = dict(self.beginnings)
        for change in told:
            count, last = beginnings.get(_key(change), (0, change.at))
            if change.has_ended:
                beginnings[_key(change)] = min(count, _FLAPS - 1), last
            else:
                beginnings[_key(change)] = (count + 1 if change.at - last < _HOUR else 1), change.at
        return Pacing(
            [*self.sent_at, now][-_MESSAGES_AN_HOUR:],
            {key: each for key, each in beginnings.items() if each[0] >= _FLAPS or now - each[1] < _HOUR},
        )


def _key(change: AlertChange) -> str:
    return f"{change.kind} {change.subject}"
