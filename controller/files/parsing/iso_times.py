"""Reading a whole column of ISO 8601 times at once, which is a fast path for long logs."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from controller.inventory.model.units import DAY, SECOND
from controller.schemas.values import YEARS

_EPOCH = datetime.fromtimestamp(0, UTC)
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_WHOLE_SECONDS = re.compile(rb"0000-00-00[T ]00:00:00(Z?)\n")
_TENS = np.array([0, 2, 5, 8, 11, 14, 17])
"""Where each pair of digits starts in such a time: the century, the year, the month and so on."""


def iso_instants(cells: Sequence[str], zone: tzinfo) -> NDArray[np.int64] | None:
    """Return each cell's instant, taking a time with no offset to be in `zone`.

    The result is None unless every cell is an ISO 8601 time well within the allowed years. The caller then
    reads the cells one at a time.
    """
    # numpy's own parser is not used: it accepts "today" and "2027", and version 2.4 crashes the interpreter
    # on an impossible date in a long array.
    try:
        if (instants := _from_digits(cells, zone)) is None:
            instants = _from_datetimes(cells, zone)
    except ValueError:
        return None
    return instants if DAY <= instants.min() <= instants.max() < 365 * DAY * len(YEARS) else None


def _from_digits(cells: Sequence[str], zone: tzinfo) -> NDArray[np.int64] | None:
    """Work out times that are all written alike, as 2035-03-01T09:30:00Z, without making an object for each.

    The result is None for any other column. The Z may be left out if `zone` is UTC.
    """
    written = "\n".join([*cells, ""]).encode()
    shapes = written.translate(_DIGITS_AS_ZERO)
    first = _WHOLE_SECONDS.match(shapes)
    if not first or shapes != first[0] * len(cells) or not (first[1] or zone.utcoffset(None) == timedelta(0)):
        return None
    digits = np.frombuffer(written, np.uint8).reshape(len(cells), -1).T - ord("0")
    century, year, month, day, hour, minute, second = (10 * digits[_TENS] + digits[_TENS + 1]).astype(
        np.int64
    )
    months = (100 * century + year - 1970) * 12 + month - 1
    calendar = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    first_days, at = calendar.astype("datetime64[D]").astype(np.int64), months - months.min()
    days = first_days[at] + day - 1
    is_date = (month >= 1) & (month <= 12) & (day >= 1) & (days < first_days[at + 1])
    if not (is_date & (hour < 24) & (minute < 60) & (second < 60)).all():
        return None
    instants: NDArray[np.int64] = days * DAY + (3600 * hour + 60 * minute + second) * SECOND
    return instants


def _from_datetimes(cells: Sequence[str], zone: tzinfo) -> NDArray[np.int64]:
    since_epoch = [
        (moment if moment.tzinfo else datetime.combine(moment, moment.time(), zone)) - _EPOCH
        for moment in map(datetime.fromisoformat, cells)
    ]
    days, seconds, microseconds = (
        np.fromiter(map(attrgetter(unit), since_epoch), np.int64, len(cells))
        for unit in ("days", "seconds", "microseconds")
    )
    return days * DAY + seconds * SECOND + microseconds
