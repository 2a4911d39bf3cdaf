"""Working out what a feed's rows do to the books and to the history.

A sale goes on the books if any of its resources exists, or is a date of a series that we know. A stay that began
before the inventory did goes in the history, and only there if none of its nights is left.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.sql.feed_history import (
    MadeUpIds,
    Stay,
    after_ending,
    as_reservation,
    local_date,
    stays_of,
)
from controller.connectors.sql.feed_mapping import NO_RESOURCE, Ending, FeedMapping, Sale
from controller.connectors.sql.feed_table import Row
from controller.errors import InvalidInput, unknown
from controller.files.formats.row_ids import is_made_up
from controller.inventory.commands import Cancel, RecordFact
from controller.inventory.model.booking import Book, Booking
from controller.inventory.model.dated_ids import date_in, dated_id, night_in, series_of
from controller.inventory.model.product import Product
from controller.inventory.model.reservation import Reservation
from controller.inventory.model.units import DAY, Instant, to_datetime, to_iso
from controller.service.core import Service
from controller.service.forecasts.on_the_books import id_within_series
from controller.service.forecasts.timetable import Timetable
from controller.store.queries import inventory
from controller.store.queries.reservations import feed_history, feed_rows, history
from controller.store.queries.series import definitions

_BETWEEN_DELAYS = DAY // 4
"""How far a row's start may be from its retimed departure, and still be taken to mean it."""


@dataclass
class Effect:
    """What one row does. A row with an `error` does nothing, and is set aside."""

    booking: str
    known_as: str | None = None
    command: RecordFact | Cancel | None = None
    history: dict[tuple[str, str], Reservation | None] = field(default_factory=dict)
    """The history's rows to store, by series and booking. None removes a row."""
    new_in_history: list[str] = field(default_factory=list)
    """The series whose history did not have the booking before."""
    notes: list[str] = field(default_factory=list)
    error: InvalidInput | None = None


@dataclass
class _StoredBookings:
    """What is stored about some rows' bookings. It is kept up to date as their effects are worked out in turn."""

    known_as: dict[str, str | None]
    """For each booking that the feed has applied, the id that an import gave it, if any."""
    bookings: dict[str, Booking]
    products: dict[str, Product]
    on_the_books: set[str]
    history: dict[str, dict[str, Reservation]] = field(default_factory=dict)


def notes_on_answer(effect: Effect, answer: object) -> list[str]:
    """Return a note if the rules had to choose another class than the row's."""
    if isinstance(effect.command, RecordFact) and isinstance(answer, Booking):
        asked = effect.command.request.fare_class
        if asked not in (None, answer.fare_class) and asked == answer.request.fare_class:
            return [f"class: there is no class {asked!r}, so it counts by its price"]
    return []


class Interpreter:
    """Gives rows their meaning. It remembers the timetables that it reads, so make a new one for each poll."""

    def __init__(self, service: Service, mapping: FeedMapping, *, is_first_read: bool = False) -> None:
        self._service, self._mapping, self._zone = service, mapping, service.zone
        self._is_first_read = is_first_read
        self._feed, self._now = service.settings.feed, service.clock()
        self._today = local_date(self._now, self._zone)
        self._timetables: dict[str, Timetable] = {}
        self._departure_times: dict[str, Instant] = {}
        self._known_series: set[str] = set()
        self._exists: dict[str, bool] = {}
        self._series_in_history: set[str] = set()
        self._made_up_ids = MadeUpIds(self._feed.table, self._zone)

    def effects(self, rows: Mapping[str, Row]) -> dict[str, Effect]:
        """Return the effect of each row, supposing that they are applied in the order given."""
        effects = {key: Effect(self._mapping.booking_or_blank(row)) for key, row in rows.items()}
        reports: dict[str, Sale | Ending] = {}
        for key, row in rows.items():
            try:
                reports[key] = self._mapping.read(row)
            except InvalidInput as error:
                effects[key].error = error
        sales = {key: report for key, report in reports.items() if isinstance(report, Sale)}
        with self._service.database.snapshot() as connection:
            bookings = {effect.booking for effect in effects.values() if effect.booking}
            records = self._records(connection, bookings, list(sales.values()))
            self._add_history(connection, records, bookings)
            legs = {key: self._legs(connection, records, sale) for key, sale in sales.items()}
            self._look_up(connection, {leg for each in legs.values() for leg in each})
            for key, effect in effects.items():
                effect.known_as = records.known_as.get(effect.booking)
                if (report := reports.get(key)) is None:
                    continue
                effect.notes = report.notes
                if isinstance(report, Ending):
                    self._end(records, report, effect)
                    continue
                try:
                    self._sell(connection, records, report, legs[key], effect)
                except InvalidInput as error:
                    effect.error = error
        return effects

    def resources_taken(self, sales: Sequence[Sale]) -> list[tuple[str, ...]]:
        """Return the resources on which each sale takes units, which for day use are none."""
        with self._service.database.snapshot() as connection:
            records = self._records(connection, {sale.booking for sale in sales}, sales)
            return [
                () if _is_day_use(records, sale) else self._legs(connection, records, sale) for sale in sales
            ]

    def _records(self, connection: Connection, ids: set[str], sales: Sequence[Sale]) -> _StoredBookings:
        known_as: dict[str, str | None] = {}
        for mark in feed_rows.of_bookings(connection, self._feed.table, ids).values():
            if mark.booking and (mark.known_as or mark.reason is None):
                known_as[mark.booking] = mark.known_as or known_as.get(mark.booking)
        wanted = {*ids, *known_as.values(), *(sale.request.from_hold for sale in sales)}
        wanted.update(_alias(sale) for sale in sales if sale.booking not in known_as)
        bookings = inventory.bookings(connection, filter(None, wanted))
        products = inventory.products(connection, {name for sale in sales if (name := sale.request.product)})
        return _StoredBookings(known_as, bookings, products, set(bookings))

    def _add_history(self, connection: Connection, records: _StoredBookings, ids: set[str]) -> None:
        if not self._series_in_history:
            self._series_in_history = history.series_imported(connection)
        wanted = ids.union(filter(None, records.known_as.values()))
        records.history = feed_history.of_bookings(connection, self._series_in_history, wanted)

    def _look_up(self, connection: Connection, resources: Iterable[str]) -> None:
        new = [key for key in resources if key not in self._exists]
        existing = inventory.existing_ids(connection, new)
        self._exists.update({key: key in existing for key in new})

    def _timetable(self, connection: Connection, series: str) -> Timetable:
        if series not in self._timetables:
            departures = history.departure_times(connection, series, 0)
            self._timetables[series] = Timetable(series, departures, self._zone)
            self._departure_times |= departures
            if departures or series in self._service.settings.series or definitions(connection, [series]):
                self._known_series.add(series)
        return self._timetables[series]

    def _is_expected(self, connection: Connection, leg: str) -> bool:
        """Whether a resource exists, or is a date of a series that we know."""
        if self._exists[leg]:
            return True
        if (series := series_of(leg)) is None or date_in(leg) is None:
            return False
        self._timetable(connection, series)
        return series in self._known_series

    def _legs(self, connection: Connection, records: _StoredBookings, sale: Sale) -> tuple[str, ...]:
        """Return the resources that a sale means, whether or not they exist, or none if that cannot be told."""
        request = sale.request
        if request.product in records.products:
            return records.products[request.product].resources
        if sale.series is None or sale.starts_at is None:
            hold = _hold(records, request)
            return request.resources or (hold.resources if hold and not request.product else ())
        timetable = self._timetable(connection, sale.series)
        legs = timetable.resources(sale.starts_at, sale.nights) or ()
        old = records.bookings.get(records.known_as.get(sale.booking) or sale.booking)
        if old and sale.nights == len(old.resources) == 1 and not (legs and legs[0] in timetable):
            # A departure that is delayed twice no longer leaves at the time that its rows took from the first delay.
            (leg,), departs_at = old.resources, self._departure_times.get(old.resources[0])
            if departs_at is not None and series_of(leg) == sale.series and _has_times([leg]):
                local = to_datetime(departs_at).astimezone(self._zone)
                is_retimed = leg != dated_id(sale.series, local.date(), local.time())
                if is_retimed and abs(departs_at - sale.starts_at) < _BETWEEN_DELAYS:
                    return old.resources
        return legs

    def _end(self, records: _StoredBookings, ending: Ending, effect: Effect) -> None:
        stored_id, history_id = effect.known_as or effect.booking, _history_id(effect)
        if stored_id in records.on_the_books or not (rows := records.history.get(history_id)):
            effect.command = replace(ending.cancel, booking=stored_id)
        else:
            for series, row in rows.items():
                rows[series] = effect.history[series, history_id] = after_ending(row, ending)

    def _sell(
        self,
        connection: Connection,
        records: _StoredBookings,
        sale: Sale,
        legs: tuple[str, ...],
        effect: Effect,
    ) -> None:
        stays = stays_of(sale, legs, self._zone)
        predates = bool(stays) and not (legs and self._exists[legs[0]]) and self._has_begun(stays[0], legs)
        is_over = (
            predates
            and not any(self._exists[leg] for leg in legs)
            and all(self._has_ended(stay, legs) for stay in stays)
        )
        reported_before = sale.booking in records.known_as
        if not reported_before:
            effect.known_as = self._imported_id(connection, records, sale, stays, is_past=is_over)
            records.known_as[sale.booking] = effect.known_as
        stored_id = effect.known_as or sale.booking
        was_booked = stored_id in records.on_the_books
        if legs and (was_booked if is_over else any(self._is_expected(connection, leg) for leg in legs)):
            request = self._request(connection, records, sale, legs, effect)
            effect.command = RecordFact(
                request, sale.ended, self._feed.mode == "rows", reported_before, may_wait=True
            )
            records.on_the_books.add(stored_id)
        elif sale.ended and was_booked:
            effect.command = Cancel(stored_id, no_show=sale.ended == "no_show")
            return
        elif not is_over:
            raise _not_placed(sale, legs)
        if predates:
            self._keep_history(records, sale, stays, effect, was_booked=was_booked)
        elif not was_booked:
            self._leave_history(records, stays, effect)

    def _has_begun(self, stay: Stay, legs: Sequence[str]) -> bool:
        return stay.day < self._today or (_has_times(legs) and stay.starts_at <= self._now)

    def _has_ended(self, stay: Stay, legs: Sequence[str]) -> bool:
        if _has_times(legs) and stay.nights <= 1:
            return self._has_begun(stay, legs)
        return (self._today - stay.day).days >= max(stay.nights, 1)

    def _imported_id(
        self,
        connection: Connection,
        records: _StoredBookings,
        sale: Sale,
        stays: list[Stay],
        *,
        is_past: bool,
    ) -> str | None:
        """Return the id under which an import has stored a booking that is new to the feed, if not its own."""
        if (alias := _alias(sale)) in records.bookings:
            return alias
        if sale.booking in records.on_the_books or records.history.get(sale.booking) or len(stays) != 1:
            return None
        if (row := self._made_up_ids.claim(connection, sale, stays[0], is_past=is_past)) is None:
            return None
        records.history[row.booking] = {row.series: row}
        records.on_the_books.update(inventory.bookings(connection, [row.booking]))
        return row.booking

    def _request(
        self,
        connection: Connection,
        records: _StoredBookings,
        sale: Sale,
        legs: tuple[str, ...],
        effect: Effect,
    ) -> Book:
        """Return the sale's request on these legs, without whatever would make the rules refuse to count it."""
        request = replace(
            sale.request,
            id=effect.known_as or sale.booking,
            resources=legs,
            day_use=_is_day_use(records, sale),
        )
        if request.product in records.products:
            request = replace(request, resources=())
        elif request.product:
            effect.notes.append(f"product: {unknown('product', request.product)}")
            request = replace(request, product=None)
        if request.from_hold and not _hold(records, request):
            effect.notes.append(f"from_hold: there is no hold {request.from_hold!r}")
            request = replace(request, from_hold=None)
        if request.made_at is not None and request.made_at > self._now + DAY:
            effect.notes.append(f"its time of booking, {to_iso(request.made_at)}, is still to come")
            request = replace(request, made_at=None)
        if self._is_first_read and request.made_at is None:
            request = replace(request, is_backlog=True)
        if strange := [leg for leg in legs if not self._is_expected(connection, leg)]:
            effect.notes.append(f"resource: {unknown('resource', strange[0])}")
        return request

    def _keep_history(
        self, records: _StoredBookings, sale: Sale, stays: list[Stay], effect: Effect, *, was_booked: bool
    ) -> None:
        """Put the stays in the history, in place of any rows that it has for the booking."""
        key = _history_id(effect)
        rows = records.history.setdefault(key, {})
        moved: Reservation | None = None
        if rows and not any(stay.series in rows for stay in stays):
            if was_booked:
                return  # The nights that it has slept stay in the series that sold them.
            for series in list(rows):
                moved, effect.history[series, key] = rows.pop(series), None
        for stay in stays:
            stored = rows.get(stay.series) or moved
            if (row := as_reservation(key, sale, stay, stored, self._zone)) != stored:
                rows[stay.series] = effect.history[stay.series, key] = row
                effect.new_in_history += [] if stored else [stay.series]
                self._series_in_history.add(stay.series)

    def _leave_history(self, records: _StoredBookings, stays: list[Stay], effect: Effect) -> None:
        """Take a booking out of the history if it has moved from the past to dates that are on the books."""
        key = _history_id(effect)
        # An id that an import has in several series stands for several bookings.
        if len(rows := records.history.get(key, {})) == 1:
            ((series, row),) = rows.items()
            day = local_date(row.starts_at, self._zone)
            if day < self._today and any(stay.day != day for stay in stays):
                del rows[series]
                effect.history[series, key] = None


def _has_times(legs: Sequence[str]) -> bool:
    """Whether these are departures at times of day, and not whole nights."""
    return bool(legs) and date_in(legs[0]) is not None and night_in(legs[0]) is None


def _is_day_use(records: _StoredBookings, sale: Sale) -> bool:
    return sale.nights == 0 and sale.request.product not in records.products


def _hold(records: _StoredBookings, request: Book) -> Booking | None:
    hold = records.bookings.get(request.from_hold or "")
    is_hold = hold is not None and not hold.refusal and hold.first_answer.expires_at is not None
    return hold if is_hold and request.from_hold != request.id else None


def _alias(sale: Sale) -> str | None:
    """Return the id that an import gives the booking if another series holds its own."""
    series = sale.series or next(map(series_of, sale.request.resources), None)
    return series and id_within_series(series, sale.booking)


def _history_id(effect: Effect) -> str:
    return effect.known_as if effect.known_as and is_made_up(effect.known_as) else effect.booking


def _not_placed(sale: Sale, legs: Sequence[str]) -> InvalidInput:
    """Return the reason why a sale has no resource to count on."""
    if sale.request.product:
        return unknown("product", sale.request.product)
    if legs:
        return unknown("resource", legs[0])
    if sale.starts_at is None:
        return InvalidInput(NO_RESOURCE)
    problem = f"starts_at: {to_iso(sale.starts_at)} does not single out one departure of {sale.series!r}"
    return InvalidInput(problem, reason="unknown_resource")
