"""Telling a night, of which stays are made, from a departure."""

from collections.abc import Collection
from datetime import date, datetime, time, tzinfo
from functools import lru_cache

from controller.inventory.model.dated_ids import night_in, series_of
from controller.inventory.model.resource import Resource
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.units import Instant, to_instant


def is_night(
    resource: Resource, series: SeriesDefinition | None, zone: tzinfo, sold_with: Collection[str] = ()
) -> bool:
    """Whether a resource is a night. `sold_with` are the other legs of the products that use it.

    Flights have dated ids too, and nights may have classes, so the surest evidence is tried first.
    """
    definition = resource.definition
    if (named := night_in(definition.id)) is None:
        return False
    name, day = named
    if series is not None and series.is_defined:
        return not series.terms_on(day).times
    if definition.learned and definition.learned.nights:
        return True
    if resource.overrides and any(each.action == "min-stay" for each in resource.overrides):
        return True
    if sold_with:
        return any(series_of(other) == name for other in sold_with)
    return not definition.classes or (definition.departs_at or 0) >= _last_minute(day, zone)


@lru_cache(1024)
def _last_minute(day: date, zone: tzinfo) -> Instant:
    return to_instant(datetime.combine(day, time(23, 59)), zone)
