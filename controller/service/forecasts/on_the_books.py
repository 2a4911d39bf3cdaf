"""Put imported reservations on the books.

An import's current and future rows are sales that have already been made, so they are recorded as facts, even past a
limit. A fact waits for any night that does not exist yet. This module adds the rows that have no booking, and
`export_changes` follows what a newer export says of those that have one.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo
from typing import Self

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.inventory.commands import Define, RecordFact
from controller.inventory.model.booking import Book, Booking
from controller.inventory.model.dated_ids import date_in, date_of_resource, nights_of, series_of
from controller.inventory.model.override import Selection
from controller.inventory.model.reservation import Reservation
from controller.inventory.model.units import DAY, Instant, to_datetime
from controller.schemas import values
from controller.service.core import Service
from controller.service.forecasts.timetable import Timetable
from controller.store.queries import inventory
from controller.store.queries.journal import booking_ids_on
from controller.store.queries.reservations import history

Fact = RecordFact

LONGEST_STAY = (values.MAX_LEGS + 1) * DAY

_NOTES = {
    "unplaced": "bookings to come, such as {!r}, have no one resource on sale to go on. They are carried in once"
    " you load it, or the series' settings open it",
    "shared": "bookings, such as {!r}, have an id that another series holds, and are counted on both. If one has"
    " moved here, import an export that covers both series",
    "cancelled": "bookings, such as {!r}, have been cancelled here, and stay so",
    "changed": "bookings, such as {!r}, have other dates or units here than in the export, and stay so",
}


@dataclass(frozen=True)
class LatestImport:
    """The import that has just been made. The user is told where its rows disagree with the books."""

    given: Collection[str] = ()
    in_several_series: Collection[str] = ()
    """The ids of bookings that the export lists with rooms of several types."""


@dataclass
class Placement:
    """The commands to commit, and the ids of bookings to tell the user about, by their key in `_NOTES`."""

    facts: list[Fact] = field(default_factory=list)
    noted: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    row_ids: dict[str, str] = field(default_factory=dict)
    """The id that each fact's booking has in the export."""

    def add(self, row: Reservation, fact: Fact) -> None:
        self.facts.append(fact)
        self.row_ids[fact.request.id] = row.booking

    @property
    def notes(self) -> list[str]:
        return [
            f"{len(ids):,} {note.format(ids[0])}"
            for kind, note in _NOTES.items()
            if (ids := self.noted[kind])
        ]


class SeriesBooks:
    """One series' resources, and the bookings that some of its imported rows stand for."""

    def __init__(
        self,
        connection: Connection,
        series: str,
        rows: Sequence[Reservation],
        zone: tzinfo,
        now: Instant,
        opening: Iterable[Define] = (),
    ) -> None:
        self.series, self._zone, self._now = series, zone, now
        self._own = set(inventory.resource_ids(connection, Selection(series=series)))
        self._departures = history.departure_times(connection, series, now - LONGEST_STAY)
        for each in opening:
            if each.change.id not in self._own and (departs_at := each.change.settings.get("departs_at")):
                self._departures[each.change.id] = departs_at
        self._timetable = Timetable(series, self._departures, zone)
        self._legs: dict[tuple[Instant, int], tuple[str, ...] | None] = {}
        self.bookings = inventory.bookings(
            connection,
            [key for row in rows for key in (row.booking, id_within_series(row.series, row.booking))],
        )
        elsewhere = [key for key, booking in self.bookings.items() if not self.own_legs(booking)]
        self._in_other_series = history.ids_in_other_series(connection, series, elsewhere)

    def own_legs(self, booking: Booking) -> list[str]:
        return [key for key in booking.resources if key in self._own or series_of(key) == self.series]

    def other_open_legs(self, booking: Booking) -> list[str]:
        own = self.own_legs(booking)
        return [key for key in booking.resources if key not in own and self.is_open(key)]

    def exists(self, resource_id: str) -> bool:
        return resource_id in self._departures

    def is_open(self, resource_id: str) -> bool:
        """Whether the resource has yet to depart. One that is not in the series' inventory goes by its date."""
        if resource_id in self._departures:
            return self._departures[resource_id] > self._now
        day = date_in(resource_id)
        return resource_id not in self._own if day is None else day >= self.date_of(self._now)

    def date_of(self, instant: Instant) -> date:
        return to_datetime(instant).astimezone(self._zone).date()

    def date_of_leg(self, resource_id: str) -> date | None:
        departs_at = self._departures.get(resource_id)
        if departs_at is None:
            return date_in(resource_id)
        return date_of_resource(resource_id, departs_at, self._zone)

    def legs(self, row: Reservation) -> tuple[str, ...] | None:
        """The resources that the row means, or None if that cannot be told."""
        if (stay := (row.starts_at, row.nights)) not in self._legs:
            self._legs[stay] = self._timetable.resources(*stay)
        return self._legs[stay]

    def dated_legs(self, row: Reservation) -> tuple[str, ...]:
        """The ids that the row's booking waits on while the series has nothing else for its dates."""
        return nights_of(self.series, self.date_of(row.starts_at), row.nights or 1)

    def key(self, row: Reservation) -> str:
        """The id of the row's booking, whether or not that exists yet.

        If a booking in another series has the row's id, the two are taken to be different, which oversells neither.
        The exception is a booking that only this series has imported, and that has been moved away since.
        """
        known, alias = self.bookings.get(row.booking), id_within_series(row.series, row.booking)
        if alias in self.bookings:
            return alias
        if known is None or self.own_legs(known):
            return row.booking
        first = known.first
        was_here = first is not None and (first.request.is_fact or bool(self.own_legs(first)))
        return row.booking if was_here and row.booking not in self._in_other_series else alias


def id_within_series(series: str, booking: str) -> str:
    """The id for a booking whose own id another series holds: SERIES/ID, or its hash if that is too long."""
    key = f"{series}/{booking}"
    return key if len(key) <= values.MAX_NAME else hashlib.sha256(key.encode()).hexdigest()


def as_fact(key: str, row: Reservation, legs: Sequence[str]) -> Fact:
    """The row as a sale that cannot be refused."""
    request = Book(
        key, tuple(legs), row.fare_class, row.quantity, row.price,
        segment=row.segment, is_fact=True, any_class=True, made_at=row.booked_at, day_use=not row.nights,
        commission=row.commission, is_backlog=True,
    )  # fmt: skip
    return RecordFact(request, is_current=True, may_wait=True)


def _place(
    connection: Connection,
    stored: Iterable[Reservation],
    opening: Iterable[Define],
    zone: tzinfo,
    now: Instant,
    latest_import: LatestImport | None = None,
) -> Placement:
    """Place some of one series' rows."""
    placement, given = Placement(), latest_import.given if latest_import else ()
    if not (rows := [row for row in stored if row.left_at is None and row.is_current(now)]):
        return placement
    books = SeriesBooks(connection, rows[0].series, rows, zone, now, opening)
    for row in rows:
        key, legs = books.key(row), books.legs(row) or ()
        known = books.bookings.get(key)
        if known is None or known.refusal or known.expires_at is not None:
            if any(map(books.is_open, legs)):
                placement.add(row, as_fact(key, row, legs))
                if key != row.booking and not (
                    latest_import and row.booking in latest_import.in_several_series
                ):
                    placement.noted["shared"].append(row.booking)
        elif not known.remaining:
            if row.booking in given:
                placement.noted["cancelled"].append(row.booking)
            continue
        elif _lacks_nights(connection, books, known, row):
            others = books.other_open_legs(known)
            placement.add(row, as_fact(key, replace(row, quantity=known.remaining), [*legs, *others]))
        elif row.booking in given and _disagrees(books, known, row):
            placement.noted["changed"].append(row.booking)
        if row.starts_at > now and not any(map(books.exists, legs or (known.resources if known else ()))):
            placement.noted["unplaced"].append(row.booking)
    return placement


def _lacks_nights(connection: Connection, books: SeriesBooks, known: Booking, row: Reservation) -> bool:
    """Whether the row has resources on sale that its booking was never given, and so has not given up.

    That is so when the booking has waited on dated ids and the series turns out to use others. It is also so for
    a stay imported before facts could wait, which was stored with only the nights that were open then.
    """
    legs, own = books.legs(row) or (), books.own_legs(known)
    lacking = [leg for leg in legs if leg not in own and books.exists(leg) and books.is_open(leg)]
    if not lacking or not own or known.request.day_use != (not row.nights):
        return False
    has_moved = not known.request.is_fact and not set(own).issubset(legs)
    return not has_moved and known.request.id not in booking_ids_on(connection, lacking)


def _disagrees(books: SeriesBooks, known: Booking, row: Reservation) -> bool:
    def on_sale(legs: Iterable[str]) -> set[str]:
        return {leg for leg in legs if books.exists(leg) and books.is_open(leg)}

    legs = books.legs(row)
    return known.remaining != row.quantity or (legs is not None and on_sale(legs) != on_sale(known.resources))


class ImportedBookings:
    """The facts for some series' imported reservations that are not on the books, or not on all of their nights.

    They are worked out at each import, at each refresh, and whenever a resource is created. `opening` has, for each
    series, the definitions that are about to be committed. The caller must commit the facts with them, so that no
    resource goes on sale without the bookings that it already has.
    """

    def __init__(
        self,
        service: Service,
        opening: Mapping[str, Sequence[Define]],
        now: Instant,
        latest_import: LatestImport | None = None,
    ) -> None:
        self._opening, self._zone, self._now = opening, service.zone, now
        self._placements: dict[str, Placement] = {}
        for series, own in opening.items():
            with service.database.snapshot() as connection:
                stored = history.starting_from(connection, series, now - LONGEST_STAY)
                self._placements[series] = _place(connection, stored, own, self._zone, now, latest_import)
        self.facts = [fact for placement in self._placements.values() for fact in placement.facts]
        self.notes = [note for placement in self._placements.values() for note in placement.notes]

    @classmethod
    def of_resources(cls, service: Service, commands: Iterable[Define]) -> Self:
        """Those of every series in which a user's commands define a resource."""
        with service.database.snapshot() as connection:
            imported = history.series_imported(connection)
        opening = defaultdict[str, list[Define]](list)
        for each in commands:
            series = each.change.settings.get("series") or series_of(each.change.id)
            if series and series in imported:
                opening[series].append(each)
        return cls(service, opening, service.clock())

    def up_to_date(self, connection: Connection, facts: Iterable[Fact]) -> list[Fact]:
        """Work out some of `facts` again, so that they undo no change to their bookings or rows since."""
        keys, current = dict.fromkeys(fact.request.id for fact in facts), []
        for series, placement in self._placements.items():
            if ids := [placement.row_ids[key] for key in keys if key in placement.row_ids]:
                stored = history.reservations_by_id(connection, series, ids)
                rows = [stored[key] for key in ids if key in stored]
                current += _place(connection, rows, self._opening[series], self._zone, self._now).facts
        return current
