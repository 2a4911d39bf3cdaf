"""The job's turn: read the shop, follow its orders, check the counts, and write limits and prices."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from msgspec.structs import replace

from controller.connectors.interface import Stopping
from controller.connectors.pretix import records
from controller.connectors.pretix.alert_kinds import (
    ALERT_KINDS,
    DRIFT,
    EVENT_FAILED,
    LEFT_ALONE,
    NOT_WRITTEN,
    other_zone,
)
from controller.connectors.pretix.attachment import announced_write
from controller.connectors.pretix.catalogue import Catalogue
from controller.connectors.pretix.date_controls import ShopBooks
from controller.connectors.pretix.definitions import NOT_LEARNED, define_dates
from controller.connectors.pretix.orders import OrderReader
from controller.connectors.pretix.quota_sizes import ALL_TICKETS, CLOSED
from controller.connectors.pretix.reconciliation import QuotaReconciler
from controller.connectors.pretix.shop.api import PollInterrupted, ShopApi, ShopFault, ShopRefusal
from controller.connectors.pretix.shop.writer import DateControls, ShopChanged, ShopWriter
from controller.errors import BookctlError, InvalidInput, Unavailable
from controller.inventory.model.units import SECOND
from controller.service.core import Service
from controller.service.forecasts import forecast_refresh
from controller.service.operations import alerts
from controller.wording import some_of

log = logging.getLogger(__name__)

# These budgets are in requests for each poll, and all the events share them.
_READING_THE_SHOP = 5
_WRITING = 30
_REREADING = 10

_FRESH_SECONDS = 30
"""Nothing is written once the orders were read this long ago."""
_UNDOINGS, _UNDOING_SECONDS = 3, 600
"""A date that has to be put right this often, within this time, has another writer."""
_REST_FOR_A_REQUEST, _LONGEST_REST = 0.25, 30
_DETACHING = 600 * SECOND
"""A `detach` that began this long ago, and has left something of ours, was probably interrupted."""
_ABANDONED = "it has quotas or prices of ours that are no longer kept up to date; run `bookctl pretix detach`"


class EventFollower:
    def __init__(self, service: Service, api: ShopApi, slug: str) -> None:
        self._service, self._api, self.slug = service, api, slug
        self._events = len(service.settings.pretix.events)
        self._catalogue = catalogue = Catalogue(service, api, slug)
        self._orders = OrderReader(service, api, catalogue, lambda: self._read_shop(with_past=True))
        self._books = ShopBooks(catalogue)
        self.reconciler = QuotaReconciler(service, api, catalogue, self._orders, self._books)
        self._polls, self._read_due, self._has_read = 0, 0, False
        self._orders_read_at = 0.0
        self._may_learn = False
        self._written_at: dict[int, int] = {}
        """The poll at which each date was last written."""
        self._written: dict[int, DateControls] = {}
        self._refused = dict(catalogue.state.refused)
        self._may_write = True

    def follow(self) -> bool:
        """Bring the books up to date, and return whether they are."""
        catalogue = self._catalogue
        self._polls += 1
        with self._service.database.snapshot() as connection:
            may_write = not self._service.settings.shadow and not records.is_detached(connection)
        if may_write != self._may_write:  # `detach` changes the shop behind our back.
            self._may_write, self._read_due, self._refused = may_write, 0, {}
        if self._polls >= self._read_due:
            self._read_shop(with_past=not self._has_read)
        if not self._catch_up():
            return False
        until = self._budget(_REREADING)
        for key in [key for key, link in catalogue.links.items() if link.must_reread]:
            if self._api.requests >= until:
                break
            self._orders.reread(key)
            catalogue.save({key: replace(catalogue.links[key], must_reread=False)})
        # A date opens only after its orders, which wait for it, so it is never on sale without them.
        define_dates(self._service, catalogue, create=True)
        return True

    def control(self) -> bool:
        """Reconcile and write. It follows a `follow` that caught up, and returns whether the shop is up to date."""
        self._learn()
        if (self._polls - 1) % self._events == 0:
            self.reconciler.check_next()
        try:
            is_written = not self._may_write or self._write()
        finally:
            self._note_what_is_left_alone()
        return is_written and not any(link.must_reread for link in self._catalogue.links.values())

    def standing_alerts(self) -> Iterator[tuple[tuple[str, str], str]]:
        catalogue = self._catalogue
        yield from (((DRIFT, resource), message) for resource, message in self.reconciler.drift.items())
        if self._refused:
            dates = some_of([catalogue.label(key) for key in self._refused])
            yield (
                (NOT_WRITTEN, self.slug),
                f"{dates} could not be written: {next(iter(self._refused.values()))}",
            )
        elif contested := self._contested():
            dates = some_of([catalogue.label(key) for key in contested])
            yield (
                (NOT_WRITTEN, self.slug),
                f"what is written for {dates} keeps being changed; let only one database control this event",
            )
        if obstacles := self._obstacles():
            dates = some_of([catalogue.label(key) for key in obstacles])
            why = next(iter(obstacles.values()))
            yield (
                (LEFT_ALONE, self.slug),
                f"nothing is written for {dates}: {why}; see `bookctl pretix status`",
            )

    def _budget(self, requests: int) -> int:
        """The count of requests at which this event has used its share."""
        return self._api.requests + -(-requests // self._events)

    def _read_shop(self, *, with_past: bool) -> None:
        """pretix cannot say which quotas have changed, so a large shop is read less often than a small one."""
        self._catalogue.read(with_past=with_past)
        self._read_due = self._polls + self._catalogue.reading_cost * self._events // _READING_THE_SHOP
        self._has_read = self._may_learn = True
        define_dates(self._service, self._catalogue, create=False)

    def _catch_up(self) -> bool:
        caught_up = self._orders.catch_up()
        self._orders_read_at = time.monotonic()
        return caught_up

    def _learn(self) -> None:
        """Forecast new dates now, so that they need not wait for the forecaster's own job."""
        if not (self._may_learn and self._service.settings.forecast.learn):
            return
        self._may_learn = False
        with self._service.database.snapshot() as connection:
            resources, now = self._catalogue.resources(connection).values(), self._service.clock()
        if any(each.definition.learned == NOT_LEARNED and not each.has_departed(now) for each in resources):
            with suppress(InvalidInput):  # The forecast job reports a series that cannot be refreshed.
                forecast_refresh.refresh(self._service, self.slug)

    def _write(self) -> bool:
        if time.monotonic() - self._orders_read_at > _FRESH_SECONDS / 2 and not self._catch_up():
            return False
        catalogue, now = self._catalogue, self._service.clock()
        writer = ShopWriter(self._service, self._api, catalogue.shop, self._permit)
        with self._service.database.snapshot() as connection:
            resources = catalogue.resources(connection)
            wanted = {
                key: self._books.controls(connection, key, resources.get(key), now) for key in catalogue.mains
            }
        due = [key for key, controls in wanted.items() if writer.differs(key, controls)]
        self._refused = {key: why for key, why in self._refused.items() if key in due}
        # Taking turns keeps a date that changes at every poll from starving the others.
        due.sort(key=lambda key: (self._written_at.get(key, 0), catalogue.links[key].starts_at))
        due.sort(key=lambda key: key in self._refused or not self._is_urgent(key, wanted[key]))
        until, is_complete = self._budget(_WRITING), True
        for key in due:
            if self._api.requests >= until:
                return False
            if catalogue.links[key].must_reread and wanted[key].quotas:
                continue
            self._written_at[key] = self._polls
            try:
                writer.write(key, wanted[key])
                self._refused.pop(key, None)
                if self._written.get(key) == wanted[key]:
                    undone_at = catalogue.state.undone_at
                    undone_at[key] = [*undone_at.get(key, ()), now][-_UNDOINGS:]
                self._written[key] = wanted[key]
            except ShopChanged:
                self._read_due, is_complete = 0, False
            except ShopFault:
                self._read_due = 0  # The write may have taken effect all the same.
                raise
            except ShopRefusal as refusal:
                self._refused[key], is_complete = str(refusal), False
                if refusal.is_missing:
                    self._read_due = 0
        return is_complete

    def _contested(self) -> list[int]:
        undone_at, since = self._catalogue.state.undone_at, self._service.clock() - _UNDOING_SECONDS * SECOND
        return [key for key, times in undone_at.items() if len(times) == _UNDOINGS and times[0] > since]

    def _is_urgent(self, key: int, wanted: DateControls) -> bool:
        """Whether the shop may be selling what must not be sold, which matters more than a limit or a price."""
        shop, theirs = self._catalogue.shop, self._catalogue.mains[key].tickets
        if any(each.is_ours and not shop.tickets_in(each) <= theirs for each in shop.quotas[key]):
            return True
        return CLOSED in wanted.quotas or ALL_TICKETS in wanted.quotas

    @contextmanager
    def _permit(self, method: str) -> Iterator[None]:
        if time.monotonic() - self._orders_read_at > _FRESH_SECONDS:
            raise PollInterrupted("the orders must be read again first")
        with announced_write(self._service, method):
            yield

    def _obstacles(self) -> dict[int, str]:
        catalogue, now = self._catalogue, self._service.clock()
        return {
            key: why
            for key, main in catalogue.mains.items()
            if catalogue.links[key].starts_at > now and catalogue.shop.dates[key].active
            if (why := main.obstacle or catalogue.unusable.get(key))
        }

    def _warnings(self) -> Iterator[str]:
        catalogue, settings = self._catalogue, self._service.settings
        if not catalogue.shop.keeps_time_with(settings.zone):
            yield f"{other_zone(catalogue.shop.event.timezone, settings.timezone)}; set timezone to match"
        if catalogue.series_refusal:
            yield f"the series could not take the shop's products: {catalogue.series_refusal}"

    def _note_what_is_left_alone(self) -> None:
        catalogue, now = self._catalogue, self._service.clock()
        obstacles, found = self._obstacles(), defaultdict(list)
        for key, main in sorted(catalogue.mains.items(), key=lambda each: catalogue.links[each[0]].starts_at):
            if catalogue.links[key].starts_at > now:
                for why in [obstacles[key]] if key in obstacles else main.notes:
                    found[why].append(catalogue.label(key))
        self._refused = {key: why for key, why in self._refused.items() if key in catalogue.mains}
        catalogue.state.undone_at = {
            k: at for k, at in catalogue.state.undone_at.items() if k in catalogue.mains
        }
        catalogue.state.left_alone, catalogue.state.refused = dict(found), dict(self._refused)
        catalogue.state.warnings = list(self._warnings())
        catalogue.state.quotas = sum(each.is_ours for own in catalogue.shop.quotas.values() for each in own)
        catalogue.save()


class ShopFollower:
    """Every event in the settings. One that pretix refuses or fails on gets an alert, and holds up no other."""

    def __init__(self, service: Service, stopping: Stopping) -> None:
        self._service = service.acting_for("pretix")
        self._api = ShopApi(service.settings.pretix, stopping)
        self._events = [
            EventFollower(self._service, self._api, slug) for slug in service.settings.pretix.events
        ]
        self._interruptions: set[str] = set()
        """Why the last poll was cut short, so that a reason which lasts is logged once."""
        self._standing = {
            (each["kind"], each["subject"]): each["message"]
            for each in alerts.current(service, kinds=ALERT_KINDS)
        }
        for event in self._events:
            event.reconciler.drift = {
                subject: message
                for (kind, subject), message in self._standing.items()
                if kind == DRIFT and subject.startswith(f"{event.slug}:")
            }

    def poll(self) -> bool:
        before = self._api.requests
        try:
            return self._poll()
        except BaseException as failure:
            if isinstance(failure, Unavailable):
                # The next attempt reads the whole shop again, and must not do so every few seconds.
                with suppress(PollInterrupted):
                    self._api.wait(
                        min((self._api.requests - before - 1) * _REST_FOR_A_REQUEST, _LONGEST_REST)
                    )
            self._api.close()
            raise

    def _poll(self) -> bool:
        failures: dict[str, BookctlError] = {}
        interrupted: dict[str, str] = {}

        def attempt(event: EventFollower, step: Callable[[], bool]) -> bool:
            try:
                return step()
            except (ShopRefusal, ShopFault, InvalidInput) as failure:
                failures[event.slug] = failure
            except PollInterrupted as interruption:
                interrupted[event.slug] = str(interruption)
            return False

        # All history is read before any forecast, since an event with none of its own borrows from the others.
        followed = [event for event in self._events if attempt(event, event.follow)]
        controlled = [event for event in followed if attempt(event, event.control)]
        for why in set(interrupted.values()) - self._interruptions:
            log.info("work on pretix is put off: %s", why)
        self._interruptions = set(interrupted.values())
        if len(failures) == len(self._events):
            raise next(iter(failures.values()))
        # An alert ends only when its cause is seen to be gone, or a restart would end it and begin it again.
        unseen = {event.slug for event in self._events if event not in followed}
        raised = {
            (kind, subject): message
            for (kind, subject), message in self._standing.items()
            if subject.partition(":")[0] in (interrupted if kind == EVENT_FAILED else unseen)
        }
        raised |= dict(alert for event in followed for alert in event.standing_alerts())
        raised |= {(EVENT_FAILED, slug): str(failure) for slug, failure in failures.items()}
        raised |= {(LEFT_ALONE, slug): _ABANDONED for slug in self._abandoned()}
        alerts.settle(self._service, ALERT_KINDS, raised)
        self._standing = raised
        return len(controlled) == len(self._events)

    def _abandoned(self) -> list[str]:
        """The events that still have something of ours, although nothing keeps it up to date."""
        settings = self._service.settings
        with self._service.database.snapshot() as connection:
            found = records.events_with_ours(connection)
            is_idle = settings.shadow or records.is_detached(connection, self._service.clock() - _DETACHING)
        return [slug for slug in found if is_idle or slug not in settings.pretix.events]
