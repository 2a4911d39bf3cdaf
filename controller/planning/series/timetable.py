"""Lay a series' timetable over the resources that it has, to find which to open, retime and remove.

The timetable gives each day some slots, each with an id and a time. A resource fills the slot that has its id, or
else the nearest free slot of its day. A slot is opened only if nothing fills it, so a departure that has been
delayed, renamed, withdrawn or removed is never put on sale a second time.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import TypeAlias

from msgspec import Struct

from controller.inventory.model.dated_ids import date_in, date_of_resource, dated_id, night_in, series_of
from controller.inventory.model.resource import Resource
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.units import DAY, Instant, to_datetime, to_instant
from controller.planning.forecasts.series_history import END_OF_DAY

Slots: TypeAlias = Mapping[str, Instant]
"""One day's departures, by the id that each is opened under."""
Removable: TypeAlias = Callable[[list[str]], Collection[str]]
"""Says which of some resources have no bookings and no products."""

_NOON = time(12)
LONGEST_RETIMING = DAY // 8
"""Among several departures a day, a time that is further than this from an old one is a different departure."""


class SeriesDate(Struct, gc=False):
    """A departure or night of a series, which may not exist yet."""

    id: str
    day: date
    resource: Resource | None
    scheduled: Instant | None = None
    """When the timetable has it leave. None if it is not in the timetable."""
    was_scheduled: Instant | None = None
    """The same, before the definition changed."""

    @property
    def departs_at(self) -> Instant:
        return (self.resource.definition.departs_at if self.resource else self.scheduled) or 0

    @property
    def own_fields(self) -> tuple[str, ...] | None:
        return self.resource.definition.own_fields if self.resource else ()


def slots_on(series: SeriesDefinition, day: date) -> Slots:
    terms = series.terms_on(day)
    if day.weekday() not in terms.weekdays:
        return {}
    return _slots(series.id, day, terms.times, terms.sells_until, series.zone)


@lru_cache(8192)
def _slots(series: str, day: date, times: tuple[time, ...], sells_until: time | None, zone: tzinfo) -> Slots:
    """A time that the clocks skip comes as much later as they went forward. One that they repeat is the first."""
    if not times:
        closes = END_OF_DAY if sells_until is None else sells_until
        closing_day = day + timedelta(days=closes < _NOON)
        return {dated_id(series, day): to_instant(datetime.combine(closing_day, closes), zone)}
    return {
        dated_id(series, day, at if len(times) > 1 else None): to_instant(datetime.combine(day, at), zone)
        for at in times
    }


def names_a_time(resource_id: str) -> bool:
    return date_in(resource_id) is not None and night_in(resource_id) is None


def day_of(resource: Resource, zone: tzinfo) -> date:
    """The date that a resource with a time of departure belongs to."""
    return date_of_resource(resource.id, resource.definition.departs_at or 0, zone)


class DateLayout:
    """A series' dates that have yet to depart, once its definition has gone from `before` to `series`.

    Attributes:
        dates: Those that exist and stay, and those to open.
        removed: The ids of those to remove. Some come back among `dates`, under the id that their slot now has.
        kept: The ids of those that have left the timetable but cannot be removed.
    """

    def __init__(
        self,
        series: SeriesDefinition,
        before: SeriesDefinition,
        resources: Iterable[Resource],
        now: Instant,
        opening: Iterable[date],
        removable: Removable,
    ) -> None:
        """`opening` has the days on which free slots are opened."""
        self._series, self._before, self._now = series, before, now
        self.dates: list[SeriesDate] = []
        self.kept: list[str] = []
        self._spare: dict[str, SeriesDate | None] = {}
        """The resources to remove if they can be, each with the date that would take its place."""
        by_day, opening = self._by_day(resources), set(opening)
        for day in sorted(opening.union(by_day)):
            self._lay_out(day, by_day.get(day, []), opens=day in opening)

        self.removed = sorted(removable(list(self._spare))) if self._spare else []
        gone = set(self.removed)
        self.kept = [key for key, successor in self._spare.items() if not successor and key not in gone]
        successors = (self._spare[each.id] if each.id in gone else each for each in self.dates)
        self.dates = [each for each in successors if each]

    def _by_day(self, resources: Iterable[Resource]) -> dict[date, list[SeriesDate]]:
        """What may fill each day's slots. A removed date does so too, as an entry with no resource."""
        zone, by_day = self._series.zone, defaultdict(list)
        removed = dict(self._series.removed)
        for resource in resources:
            removed.pop(resource.id, None)
            departs_at, named = resource.definition.departs_at, self._date_in(resource.id)
            if departs_at is not None and departs_at > self._now - 2 * DAY:
                day = day_of(resource, zone)
                if named or resource.definition.series == self._series.id:
                    by_day[named or day].append(SeriesDate(resource.id, day, resource))
            elif named and named >= to_datetime(self._now - 2 * DAY).date():
                by_day[named].append(SeriesDate(resource.id, named, resource))
        for key, departs_at in removed.items():
            day = self._date_in(key) or date_of_resource(key, departs_at, zone)
            by_day[day].append(SeriesDate(key, day, None, departs_at))
        return by_day

    def _date_in(self, key: str) -> date | None:
        return date_in(key) if series_of(key) == self._series.id else None

    def _lay_out(self, day: date, entries: list[SeriesDate], *, opens: bool) -> None:
        slots = slots_on(self._series, day)
        old_slots = slots if self._before is self._series else slots_on(self._before, day)
        filled = had = _fill(old_slots, entries, None)
        if slots != old_slots:
            filled = _fill(slots, entries, {key: old_slots[slot] for key, slot in had.items()})
        for each in entries:
            resource = each.resource
            if resource is None or resource.definition.departs_at is None or resource.has_departed(self._now):
                continue
            if resource.definition.series != self._series.id:
                continue  # It has the slot's id, but a person put it in another series.
            slot, old_slot = filled.get(each.id), had.get(each.id)
            each.scheduled, each.was_scheduled = slots.get(slot or ""), old_slots.get(old_slot or "")
            self.dates.append(each)
            if old_slot is None or slot == old_slot or resource.definition.withdrawn is not None:
                continue
            if slot is None:
                self._spare[each.id] = None
            elif each.id == old_slot and _is_untouched(resource) and slots[slot] > self._now:
                self._spare[each.id] = SeriesDate(slot, day, None, slots[slot])
        if opens:
            free = (key for key in slots if key not in filled.values() and slots[key] > self._now)
            self.dates += [SeriesDate(key, day, None, slots[key]) for key in free]


def _is_untouched(resource: Resource) -> bool:
    """Whether nothing that a person gave the resource would be lost if it were opened afresh."""
    definition = resource.definition
    has_forecast = (
        definition.segments or definition.past_demands or any(c.forecast for c in definition.classes)
    )
    is_overridden = any(each.selection.resource for each in resource.overrides)
    return definition.own_fields == () and not has_forecast and not is_overridden


def _fill(slots: Slots, entries: list[SeriesDate], old_times: Mapping[str, Instant] | None) -> dict[str, str]:
    """The slot that each entry fills. If the slots are new, `old_times` has the times of those filled before."""
    filled = {each.id: each.id for each in entries if each.id in slots}
    if len(filled) in (len(entries), len(slots)):
        return filled
    pairs = []
    for each in entries:
        # A departure that is named for its time, and keeps to it, is not mistaken for one at another time of day.
        keeps_to_its_name = names_a_time(each.id) and "departs_at" not in (each.own_fields or ())
        is_extra = old_times is not None and each.id not in old_times
        is_bounded = is_extra or (keeps_to_its_name and each.resource is not None and len(slots) > 1)
        for slot, at in slots.items():
            gap = abs(at - (old_times or {}).get(each.id, each.departs_at))
            if gap <= LONGEST_RETIMING or not is_bounded:
                pairs.append((gap, each.id, slot))
    for _, key, slot in sorted(pairs):
        if key not in filled and slot not in filled.values():
            filled[key] = slot
    return filled
