"""Commit a series' definition, its dates, their forecasts and their imported bookings together."""

import logging
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import time
from functools import cached_property
from itertools import islice

import numpy as np

from controller.errors import InvalidInput
from controller.forecast.past_requests import Requests
from controller.inventory.commands import Define, RemoveResource, SetSeries
from controller.inventory.controls.upgrades import can_upgrade
from controller.inventory.model.dated_ids import date_in, dated_id, night_in
from controller.inventory.model.definition import Definition
from controller.inventory.model.resource import Resource
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.units import to_datetime
from controller.inventory.model.upgrade_chain import upper_id
from controller.inventory.rules.removals import remove_resource
from controller.planning.forecasts.series_history import SeriesHistory, local_day
from controller.planning.forecasts.series_refresh import SeriesPlan, SeriesRefresh
from controller.planning.series.awaited_departures import match_awaited
from controller.planning.series.date_settings import check_series, refuse_circles
from controller.planning.series.timetable import day_of
from controller.planning.series.usual_departure import usual_definition
from controller.schemas import values
from controller.service.catalogue import inventory_changes
from controller.service.core import Service
from controller.service.forecasts.history_loading import load_history
from controller.service.forecasts.on_the_books import ImportedBookings, LatestImport
from controller.store.ledger_loading import load_ledger
from controller.store.queries import inventory
from controller.store.queries import series as stored_series
from controller.store.queries.journal import awaited_ids, booking_ids_on
from controller.store.queries.reservations import history

log = logging.getLogger(__name__)

_SERIES_BORROWED = 10
"""A series with no history borrows from this many others, the first by name that have any, to bound the work."""
MOST_DATES = 20_000
"""The most that a series may have within its horizon, since they are all committed together."""
_ATTEMPTS = 4
_OVERTAKEN = ("series_changed", "in_use")
"""The reasons for which a commit fails if the series was changed, or a date to be removed was sold, meanwhile."""


@dataclass(frozen=True)
class SeriesEdit:
    """A person's change to a series."""

    revise: Callable[[SeriesDefinition], SeriesDefinition]
    returned: Mapping[str, Collection[str]] = field(default_factory=dict)
    """By resource, the own fields that are to follow the series again."""

    @classmethod
    def of_fields(cls, fields: Mapping[str, object]) -> "SeriesEdit":
        return cls(lambda series: series.changed(fields))


@dataclass
class Updated:
    """What an update did."""

    dates: list[tuple[Definition | None, Resource]] = field(default_factory=list)
    """Each date that was opened or refreshed, with the definition that it had before."""
    removed: list[str] = field(default_factory=list)
    kept: list[str] = field(default_factory=list)
    retimed: list[str] = field(default_factory=list)
    """The departures that have bookings and now leave at another time."""
    carried: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def opened(self) -> int:
        return sum(old is None for old, _ in self.dates)


def update_series(
    service: Service,
    name: str,
    *,
    force: bool = False,
    edit: SeriesEdit | None = None,
    latest_import: LatestImport | None = None,
) -> Updated:
    """Apply what has changed in the series' settings table and then `edit`, and refresh the dates that are due."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return _Update(service, name, edit).commit(latest_import, force=force)
        except InvalidInput as error:
            if error.reason not in _OVERTAKEN:
                raise
    return _Update(service, name, edit).commit(latest_import, force=force)


class _Update:
    """One attempt at an update, worked out from a snapshot with no lock held."""

    def __init__(self, service: Service, name: str, edit: SeriesEdit | None) -> None:
        self._service, self._name, self._edit, self._now = service, name, edit, service.clock()
        with service.database.snapshot() as connection:
            self._stored = stored_series.definitions(connection, [name]).get(name)
            self._current = {r.id: r for r in stored_series.current_resources(connection, name, self._now)}

    @cached_property
    def _past(self) -> tuple[SeriesHistory, list[Resource]]:
        """The history and the resources, departed ones included. They are slow to load, so it waits for a need."""
        records, resources = load_history(self._service, self._name, self._now)
        known = records.known_at(local_day(self._now, self._service.zone) + 1e-6)
        return known, list(({r.id: r for r in resources} | self._current).values())

    def commit(self, latest_import: LatestImport | None, *, force: bool) -> Updated:
        service, now = self._service, self._now
        plan = replace(self._plan(), refresh_days=service.settings.forecast.refresh_days)
        is_changed = plan.series.is_defined and plan.series != self._stored
        defines, updated = list[Define](), Updated()
        glance = replace(plan, removable=lambda ids: ())
        if is_changed or SeriesRefresh(glance, [*self._current.values()], now, service.zone).due_dates(
            force=force
        ):
            known, resources = self._past
            refresh = SeriesRefresh(plan, resources, now, service.zone, known)
            borrows = self._may_borrow(plan.series, known)
            defines = refresh.commands(force=force, borrowed=self._borrowed(known) if borrows else None)
            if refresh.layout:
                updated.removed, updated.kept = refresh.layout.removed, refresh.layout.kept

        defines, stranded = self._with_awaited(defines, plan)
        removals = [RemoveResource(key, by_series=True) for key in updated.removed]
        imported = ImportedBookings(service, {self._name: defines}, now, latest_import)
        if is_changed or defines or imported.facts:
            # An unchanged definition is sent too, so that the commit fails if it is no longer the stored one.
            definition = [SetSeries(plan.series, self._stored)] if plan.series.is_defined else []
            after = inventory_changes.change(
                self._signed(plan), [*definition, *removals, *defines], imported=imported
            ).resources
            before = {key: resource.definition for key, resource in self._current.items()}
            updated.dates = [(before.get(d.change.id), after[d.change.id]) for d in defines]
            updated.retimed = [new.id for old, new in updated.dates if _is_retimed(plan.series, old, new)]
        forecast_notes = {note: None for each in defines for note in each.change.settings["learned"].notes}
        updated.carried = len(imported.facts)
        unlinked = self._upgrades_to_nothing([each for _, each in updated.dates])
        updated.notes = [*stranded, *imported.notes, *unlinked, *forecast_notes]
        return updated

    def _upgrades_to_nothing(self, dates: list[Resource]) -> list[str]:
        """A note for each `upgrade_to` that none of these dates can follow, as when it is misspelt."""
        followed = {each.definition.upgrade_to for each in dates if can_upgrade(each)}
        missing = {
            name: upper
            for each in reversed(dates)
            if (name := each.definition.upgrade_to)
            and name not in followed
            and (upper := upper_id(each.definition))
        }
        if not missing:
            return []
        with self._service.database.snapshot() as connection:
            stored = stored_series.definitions(connection, list(missing))
        # A series that only the settings have so far is about to be opened.
        return [
            f"upgrade_to: there is no resource {upper!r}, so nothing is upgraded to {name}"
            for name, upper in missing.items()
            if name not in self._service.settings.series or (name in stored and stored[name].is_defined)
        ]

    def _with_awaited(self, defines: list[Define], plan: SeriesPlan) -> tuple[list[Define], list[str]]:
        """Have each new departure take the bookings that awaited it under an earlier time, and note any left over."""
        new = (each.change for each in defines if each.change.id not in self._current)
        opening = {each.id: each.settings["departs_at"] for each in new if each.settings.get("departs_at")}
        if not (days := sorted(filter(None, map(date_in, opening)))):
            return defines, []
        with self._service.database.snapshot() as connection:
            awaited = awaited_ids(
                connection, dated_id(self._name, days[0]), dated_id(self._name, days[-1], time.max)
            )
            bookings = inventory.bookings(
                connection, booking_ids_on(connection, sorted(awaited - opening.keys()))
            )
            departures = history.departure_times(connection, self._name, 0) if bookings else {}
        awaited &= {key for each in bookings.values() if each.remaining for key in each.uncounted}
        zone = plan.series.zone
        daily = [at for key, at in departures.items() if night_in(key)]
        usual_time = to_datetime(max(daily)).astimezone(zone).time() if daily else time()
        replaced, unmatched = match_awaited(awaited, opening, usual_time, zone)
        notes = [
            f"{key} has bookings, but the timetable has no departure near that time" for key in unmatched
        ]
        for note in notes:
            log.warning("series %r: %s", self._name, note)
        return [Define(d.change, d.given_at, tuple(replaced.get(d.change.id, ()))) for d in defines], notes

    def _plan(self) -> SeriesPlan:
        table = self._service.settings.table_for(self._name)
        before = self._stored or SeriesDefinition(self._name)
        is_first = not before.is_defined and (table is not None or self._edit is not None)
        if is_first:
            known, resources = self._past
            own = [each for each in resources if each.definition.series == self._name]
            blank = before.changed({"timezone": self._service.settings.timezone})
            before = usual_definition(blank, own, known.requests, self._now, table or {})
        series = before if table is None else before.with_settings(table)
        if self._edit:
            series = self._edit.revise(series)
        returned = self._edit.returned if self._edit else {}
        if series == before and not is_first:
            return SeriesPlan(before, before, returned=returned)
        _check_size(series)
        check_series(series)
        with self._service.database.snapshot() as connection:
            refuse_circles(series, stored_series.definitions(connection, None))
            legs = {leg for each in inventory.products(connection, None).values() for leg in each.resources}
        return SeriesPlan(series, before, returned=returned, removable=self._removable, legs=legs)

    def _signed(self, plan: SeriesPlan) -> Service:
        """The service with the author of this update: a person, the settings, or the series as time passes."""
        if self._edit:
            return self._service
        last_seen = self._stored.from_settings if self._stored else {}
        return self._service.acting_for(
            "settings" if plan.series.from_settings != last_seen else f"series {self._name}"
        )

    def _removable(self, ids: list[str]) -> list[str]:
        """Those that the rule would let go, and that no imported booking is about to be put on."""
        facts = ImportedBookings(self._service, {self._name: []}, self._now).facts
        removals, removable = [RemoveResource(key, by_series=True) for key in ids], []
        with self._service.database.snapshot() as connection:
            ledger = load_ledger(connection, removals, self._now, lock=False)
            awaited = load_ledger(connection, facts, self._now, lock=False).resources
        for removal in removals:
            with suppress(InvalidInput):
                remove_resource(ledger, removal, self._now)
                removable.append(removal.id)
        return [key for key in removable if key not in awaited]

    def _may_borrow(self, series: SeriesDefinition, own: SeriesHistory) -> bool:
        """A series with no timetable, such as a shop's event, may sell most of its places before any date passes."""
        if series.fields.get("weekdays") == []:
            return not (own.requests.closes <= local_day(self._now, self._service.zone)).any()
        return series.is_defined and not own.requests.day.size

    def _borrowed(self, own: SeriesHistory) -> SeriesHistory | None:
        """The average of other series' histories, or None if they have no requests.

        Their requests are pooled in one segment, with units divided by the number of series and classes matched
        by name.
        """
        service, today = self._service, local_day(self._now, self._service.zone)
        with service.database.snapshot() as connection:
            names = sorted(history.series_with_a_past(connection) - {self._name})
        histories = (load_history(service, name, self._now)[0].known_at(today) for name in names)
        others = list(islice((each for each in histories if each.requests.day.size), _SERIES_BORROWED))
        if not others:
            return None
        classes = list(dict.fromkeys([*own.classes, *(name for each in others for name in each.classes)]))
        requests = []
        for each in others:
            renumbered = np.array([*map(classes.index, each.classes), -1])[each.requests.fare_class]
            units = each.requests.units / len(others)
            requests.append(
                replace(each.requests, fare_class=renumbered, units=units, segment=0 * renumbered)
            )
        # Each series numbers its own traits and parties, so the numbers mean nothing in the pool.
        columns = vars(requests[0]).keys() - {"traits", "party"}
        pooled = Requests(
            **{name: np.concatenate([vars(each)[name] for each in requests]) for name in columns}
        )
        return SeriesHistory(pooled, classes, [window for each in others for window in each.windows])


def _is_retimed(series: SeriesDefinition, old: Definition | None, new: Resource) -> bool:
    has_moved = old is not None and old.departs_at != new.definition.departs_at
    return has_moved and new.sold > 0 and bool(series.terms_on(day_of(new, series.zone)).times)


def _check_size(series: SeriesDefinition) -> None:
    a_day, longest = series.most_a_day, values.MAX_NAME - len(":2027-03-01T09:30")
    if a_day > 1 and len(series.id) > longest:
        raise InvalidInput(f"times: a series with several must have a name of at most {longest} characters")
    if a_day * series.horizon_days > MOST_DATES:
        raise InvalidInput(f"horizon_days: must be at most {MOST_DATES // a_day:,} with {a_day} times a day")
