"""The one place that makes and reads dated ids, and that says which date a resource belongs to.

An id is SERIES:YYYY-MM-DD, or SERIES:YYYY-MM-DDTHH:MM in a series with several departures a day.
"""

import re
from datetime import date, time, timedelta, tzinfo
from functools import lru_cache

from controller.inventory.model.units import Instant, to_datetime

_DATED_ID = re.compile(r"(.+):(\d{4}-\d\d-\d\d)(T\d\d:\d\d)?")


def dated_id(series: str, day: date, at: time | None = None) -> str:
    return f"{series}:{day}" if at is None else f"{series}:{day}T{at:%H:%M}"


def nights_of(series: str, first_night: date, nights: int) -> tuple[str, ...]:
    """The ids of a stay's nights, in order."""
    return tuple(dated_id(series, first_night + timedelta(days=night)) for night in range(nights))


def series_of(resource_id: str) -> str | None:
    """The series that an id names, or None for an id that is not dated."""
    match = _DATED_ID.fullmatch(resource_id)
    return match[1] if match else None


@lru_cache(4096)
def date_in(resource_id: str) -> date | None:
    """The date that an id names, or None if it names none that the calendar has."""
    match = _DATED_ID.fullmatch(resource_id)
    try:
        return date.fromisoformat(match[2]) if match else None
    except ValueError:
        return None


def time_in(resource_id: str) -> time | None:
    """The time of day that an id names, or None if it names none that a clock has."""
    match = _DATED_ID.fullmatch(resource_id)
    try:
        return time.fromisoformat(match[3][1:]) if match and match[3] else None
    except ValueError:
        return None


@lru_cache(8192)
def night_in(resource_id: str) -> tuple[str, date] | None:
    """The series and date of an id that could be a night's: one with a date and no time."""
    series, day = series_of(resource_id), date_in(resource_id)
    return (series, day) if series and day and resource_id == dated_id(series, day) else None


@lru_cache(8192)
def counterpart(resource_id: str, other: str) -> str:
    """The id of the same date and time in the series `other`. If either is no series' name, it is `other` itself."""
    day = date_in(resource_id)
    return other if day is None or date_in(other) else dated_id(other, day, time_in(resource_id))


def like_patterns(day: date) -> tuple[str, str]:
    """SQL LIKE patterns for the ids that name this date."""
    return f"_%:{day}", f"_%:{day}T__:__"


@lru_cache(8192)
def date_of_resource(resource_id: str, departs_at: Instant, zone: tzinfo) -> date:
    """The date that a resource belongs to.

    It is the date in its id while it departs on that date or the next, so that a ferry delayed past midnight and a
    night that sells until morning keep their date. Otherwise it is the local date of departure.
    """
    named, departs = date_in(resource_id), to_datetime(departs_at).astimezone(zone).date()
    return named if named is not None and 0 <= (departs - named).days <= 1 else departs
