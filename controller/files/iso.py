"""A whole column of ISO 8601 times at once."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from controller.documents.values import YEARS
from controller.inventory.units import DAY, SECOND

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_SHAPE = re.compile(rb"(0000-00-00(?:[T ]00:00(?::00(?:\.0{1,6})?)?)?)(Z|\+00:00)?\n")
_EPOCH = datetime.fromtimestamp(0, UTC)


def iso_instants(cells: Sequence[str], zone: tzinfo) -> NDArray[np.int64] | None:
    """None unless each is such a time, and well within the allowed years."""
    try:
        instants = _alike_in_utc(cells, zone)
        if instants is None:
            moments = map(datetime.fromisoformat, cells)
            spans = [
                (each if each.tzinfo else datetime.combine(each, each.time(), zone)) - _EPOCH
                for each in moments
            ]
            instants = np.array(
                [(span.days * 86_400 + span.seconds) * SECOND + span.microseconds for span in spans]
            )
    except ValueError:
        return None
    return instants if DAY <= instants.min() <= instants.max() < 365 * DAY * len(YEARS) else None


def _alike_in_utc(cells: Sequence[str], zone: tzinfo) -> NDArray[np.int64] | None:
    """numpy reads times quickest, but also takes much that is no time, so their shape is checked first."""
    text = ("\n".join(cells) + "\n").encode()
    shapes = text.translate(_ZEROS)
    shape = _SHAPE.match(shapes)
    if shape is None or shapes != shape[0] * len(cells):
        return None
    in_utc = len(shape[1]) > 10 and text.count(shape[2] + b"\n") == len(cells) if shape[2] else zone is UTC
    if not in_utc:
        return None
    times = np.ndarray(len(cells), f"S{len(shape[1])}", text, strides=len(shape[0]))
    return times.astype("datetime64[us]").astype(np.int64)
