"""The ledger: the state that the rules read. `Ledger.apply` is the only code that changes it."""

from collections.abc import Collection, Iterable, Sequence
from typing import assert_never

from msgspec import Struct
from msgspec.structs import replace

from controller.forecast.booking_curves import Curve
from controller.inventory import events
from controller.inventory.commands import Cancellation, ChangeAnswer
from controller.inventory.model.booking import Booking
from controller.inventory.model.override import OverrideRecord
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource
from controller.inventory.model.series import SeriesDefinition
from controller.inventory.model.units import Instant
from controller.inventory.model.upgrade_chain import link_chain, link_chains, neighbours, upper_id
from controller.inventory.reoptimization_schedule import RETRY_AFTER_FAILURE, Schedule


class Ledger(Struct):
    """In a replay it holds everything. In the service it holds the rows that one transaction has locked."""

    schedule: Schedule | None = None
    """When resources are due for re-optimisation. With None, neither time nor sales make one due."""
    resources: dict[str, Resource] = {}
    bookings: dict[str, Booking] = {}
    cancellations: dict[tuple[str, str], Cancellation | ChangeAnswer] = {}
    """The answers to cancellations and changes, by booking and their own id, so that repeats get them again."""
    waiting: dict[str, set[str]] = {}
    """For each resource that does not exist, the ids of the bookings that may be waiting to count on it."""
    upgrades_to: dict[str, set[str]] = {}
    """By id, the resources that have named it as their `upgrade_to`, so that it knows of them when it is created."""
    curves: dict[str, Curve] = {}
    overrides: dict[str, OverrideRecord] = {}
    products: dict[str, Product] = {}
    series: dict[str, SeriesDefinition] = {}
    product_count: int = 0
    """The number of products in the database, including those that this ledger has not loaded."""
    only: frozenset[str] | None = None
    """If given, events change only these resources. It lets a trip's legs be rebuilt from the journal one by
    one.
    """

    def apply(self, event: events.Event) -> None:
        # The commonest event comes before the match, which would cost a replay as much as applying it.
        if isinstance(event, events.Requested):
            self._request(event)
            return
        match event:
            case events.Released():
                self._release(event)
            case events.Solved():
                self._reschedule(self.resources[event.resource], event)
            case events.Published():
                self._publish(event)
            case events.RatesApproved():
                self.resources[event.resource].limits = event.limits
            case events.Confirmed():
                self.bookings[event.booking.request.id] = event.booking
                for _, resource in self._legs(event.booking):
                    del resource.sales.holds[event.booking.request.id]
            case events.HoldExpired():
                hold = event.booking
                if self.only is None or event.resource in self.only:
                    self.resources[event.resource].sales.withdraw(hold, hold.resources.index(event.resource))
            case events.BookingChanged():
                self._change(event)
            case events.Archived():
                state = event.definition, event.revision, event.sales.copy(), event.limits, event.overrides
                self.resources[event.resource] = Resource(*state, departed=True)
                link_chain(self.resources, self.resources[event.resource])
            case events.Defined():
                self._define(event)
            case events.ResourceRemoved():
                self._link_old_chain(self.resources.pop(event.resource))
            case events.ProductRemoved():
                del self.products[event.id]
            case events.SeriesSet():
                self.series[event.definition.id] = event.definition
            case events.SeriesDateRemoved():
                series = self.series.get(event.series) or SeriesDefinition(event.series)
                to_come = {key: at for key, at in series.removed.items() if at > event.at}
                self.series[series.id] = replace(series, removed=to_come | {event.id: event.departs_at})
            case events.CurveSet():
                self.curves[event.name] = event.curve
            case events.ProductSet():
                self.products[event.product.id] = event.product
                self.product_count = max(self.product_count, event.product.position + 1)
            case events.CurveChanged() | events.ProductsChanged():
                self._revised(event)
            case events.OverrideSet():
                self.overrides[event.override.id] = OverrideRecord(event.override, event.at)
            case events.OverrideLifted():
                self.overrides[event.id] = replace(self.overrides[event.id], lifting=event.lifting)
            case events.OverrideAttached():
                resource = self._revised(event)
                at = len(resource.overrides) - event.newer
                resource.overrides = (*resource.overrides[:at], event.override, *resource.overrides[at:])
            case events.OverrideDetached():
                resource = self._revised(event)
                resource.overrides = tuple(o for o in resource.overrides if o.id != event.id)
            case events.Departed():
                resource = self.resources[event.resource]
                resource.departed = True
                resource.due_at = resource.solved_at = resource.table = None
                resource.sales.counted = event.boarding if event.counted else None
            case events.HistoryImported():
                pass
            case _:
                assert_never(event)

    def _request(self, event: events.Requested) -> None:
        booking = event.booking
        request = booking.request
        self.bookings[request.id] = booking
        if booking.uncounted:
            self.note_waiting(booking)
        for leg, resource in self._legs(booking):
            if booking.refusal is not None:
                # A customer who is told the new price may book at it, and would then be counted twice.
                if booking.refusal != "price_changed":
                    resource.sales.refused += request.quantity
                continue
            resource.sales.enter(booking, leg, request.quantity)
            resource.sold_since_solve += request.quantity
            if self.schedule is not None and self.schedule.is_burst(resource):
                _make_due(resource, booking.at)

    def _release(self, event: events.Released) -> None:
        request, units = event.cancellation.request, event.cancellation.freed
        if request.id is not None:
            self._remember(event)
        booking = self.bookings[request.booking]
        if request.no_show:
            after = replace(booking, no_shows=booking.no_shows + units)
        else:
            after = replace(booking, cancelled=booking.cancelled + units)
        if request.is_fact:
            reported = booking.reported + request.quantity if request.quantity else booking.request.quantity
            after = replace(after, reported=reported)
        self.bookings[request.booking] = after
        if not units:
            return
        for leg, resource in self._legs(booking):
            sales = resource.sales
            freed = booking.units_on(leg) - after.units_on(leg) if booking.drawn else units
            sales.count(booking, leg, -freed)
            if sales.holds.pop(request.booking, None) is not None and after.remaining:
                sales.holds[request.booking] = after
            if booking.request.day_use:
                continue
            if request.no_show:
                sales.no_shows += freed
            else:
                sales.cancelled += freed
            if event.kept_closed:
                sales.kept_closed = event.kept_closed.get(resource.id, sales.kept_closed)

    def without(self, booking: Booking) -> "Ledger":
        """A scratch ledger in which the booking holds nothing."""
        scratch = self.scratch(booking.resources)
        for leg, resource in scratch.legs_held(booking):
            resource.sales.withdraw(booking, leg)
        return scratch

    def scratch(self, resource_ids: Iterable[str]) -> "Ledger":
        """A ledger on which sales of these resources can be tried out without changing this one."""
        own = (self.resources[key] for key in resource_ids if key in self.resources)
        sharing = (each for one in own for each in (*(one.chain.members.values() if one.chain else ()), one))
        copies = {resource.id: replace(resource, sales=resource.sales.copy()) for resource in sharing}
        link_chains(copies)
        return Ledger(resources=self.resources | copies, products=self.products)

    def _change(self, event: events.BookingChanged) -> None:
        self._remember(event)
        if event.after is None:
            return
        self.bookings[event.after.request.id] = event.after
        self.note_waiting(event.after)
        for leg, resource in self.legs_held(event.before):
            resource.sales.withdraw(event.before, leg)
        for leg, resource in self._legs(event.after):
            resource.sales.enter(event.after, leg, event.after.units_on(leg))
        for key, names in event.kept_closed.items():
            if self.only is None or key in self.only:
                self.resources[key].sales.kept_closed = names

    def note_waiting(self, booking: Booking) -> None:
        for key in booking.uncounted:
            self.waiting.setdefault(key, set()).add(booking.request.id)

    def legs_held(self, booking: Booking) -> Sequence[tuple[int, Resource]]:
        """As `_legs`, for a booking that may hold nothing any more, and whose resources may since have been removed."""
        if not booking.remaining:
            return []
        return self._legs(booking, [key for key in booking.resources if key not in self.resources])

    def _remember(self, event: events.Event) -> None:
        if kept := events.repeatable(event):
            self.cancellations[kept[0]] = kept[1]

    def _legs(self, booking: Booking, skipped: Collection[str] = ()) -> Sequence[tuple[int, Resource]]:
        """The resources that count the booking, each with its position among the booking's own."""
        keys = booking.product_legs or booking.request.resources
        if len(keys) == 1 and self.only is None and not booking.uncounted and not skipped:
            return ((0, self.resources[keys[0]]),)
        return [
            (leg, self.resources[key])
            for leg, key in enumerate(keys)
            if (self.only is None or key in self.only) and key not in booking.uncounted and key not in skipped
        ]

    def _publish(self, event: events.Published) -> None:
        resource = self.resources[event.resource]
        resource.limits = event.limits
        resource.table = resource.table if event.limits.table else None
        resource.sales.kept_closed = ()
        by_trip = resource.sales.by_trip
        for key, value in event.solution.revalued.items():
            if key in by_trip:
                by_trip[key] = by_trip[key][0], value
        if resource.overrides:
            resource.overrides = tuple(o for o in resource.overrides if not o.expired(event.at))

    def _define(self, event: events.Defined) -> None:
        definition = event.definition
        resource = self.resources.setdefault(event.resource, Resource(definition))
        resource.definition = definition
        if upper := upper_id(definition):
            self.upgrades_to.setdefault(upper, set()).add(definition.id)
        if not event.changed or "upgrade_to" in event.changed or "upgrades_from" in event.changed:
            self._link_old_chain(resource)
            if neighbours(definition):
                link_chain(self.resources, resource)
        if "departs_at" in event.changed and (
            definition.departs_at is None or definition.departs_at > event.at
        ):
            resource.departed, resource.sales.counted = False, None  # A delayed departure goes back on sale.
        if "forecast" in event.changed:
            resource.sales.asked_before_forecast = resource.sales.asked
        if definition.cancellation == "reversible":
            resource.sales.kept_closed = ()
        self._revised(event)

    def _link_old_chain(self, resource: Resource) -> None:
        """Link afresh the types of the chain that a resource was in, since it may have left."""
        if resource.chain is not None:
            link_chains({key: self.resources[key] for key in resource.chain.members if key in self.resources})

    def _revised(self, event: events.ResourceEvent) -> Resource:
        resource = self.resources[event.resource]
        resource.revision += 1
        _make_due(resource, event.at)
        return resource

    def _reschedule(self, resource: Resource, event: events.Solved) -> None:
        resource.solution = event.solution or resource.solution
        resource.table = event.table or resource.table
        resource.solve_error = event.error
        resource.sold_since_solve = 0
        resource.solved_at = event.at
        resource.due_at = self.schedule.next_due(resource, event.at) if self.schedule else None
        if event.error:
            _make_due(resource, event.at + RETRY_AFTER_FAILURE)


def _make_due(resource: Resource, at: Instant) -> None:
    if not resource.departed and (resource.due_at is None or at < resource.due_at):
        resource.due_at = at
