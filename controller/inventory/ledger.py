"""The state that decisions read, and how each event changes it."""

from typing import assert_never

from msgspec import Struct
from msgspec.structs import replace

from controller.forecast.curves import Curve
from controller.inventory import events
from controller.inventory.commands import Booking, Cancellation
from controller.inventory.overrides import OverrideRecord
from controller.inventory.resource import Resource
from controller.inventory.schedule import RETRY_AFTER_FAILURE, Schedule
from controller.inventory.units import Instant


class Ledger(Struct):
    """Everything, in a replay; in the service, the rows that one transaction has locked."""

    schedule: Schedule | None = None
    """None makes nothing due by time or by sales."""
    resources: dict[str, Resource] = {}
    bookings: dict[str, Booking] = {}
    cancellations: dict[tuple[str, str], Cancellation] = {}
    """By booking and cancellation id."""
    curves: dict[str, Curve] = {}
    overrides: dict[str, OverrideRecord] = {}

    def apply(self, event: events.Event) -> None:
        match event:
            case events.Requested():
                self._request(event.booking)
            case events.Released():
                self._release(event)
            case events.Solved():
                self._reschedule(self.resources[event.resource], event)
            case events.Published():
                resource = self.resources[event.resource]
                resource.limits = event.limits
                resource.table = resource.table if event.limits.table else None
                resource.sales.kept_closed = ()
                resource.overrides = tuple(o for o in resource.overrides if not o.expired(event.at))
            case events.Defined():
                self._define(event)
            case events.CurveSet():
                self.curves[event.name] = event.curve
            case events.CurveChanged():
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
            case _:
                assert_never(event)

    def _request(self, booking: Booking) -> None:
        self.bookings[booking.request.id] = booking
        units = booking.request.quantity
        for resource_id in booking.request.resources:
            resource = self.resources[resource_id]
            sales = resource.sales
            if booking.refusal:
                sales.refused += units
                continue
            sales.by_class[booking.fare_class] = sales.by_class.get(booking.fare_class, 0) + units
            sales.revenue += _share(booking, units)
            resource.sold_since_solve += units
            if self.schedule and self.schedule.is_burst(resource):
                _make_due(resource, booking.at)

    def _release(self, event: events.Released) -> None:
        request, units = event.cancellation.request, event.cancellation.freed
        if request.id is not None:
            self.cancellations[request.booking, request.id] = event.cancellation
        if not units:
            return
        cancelled, no_shows = (0, units) if request.no_show else (units, 0)
        booking = self.bookings[request.booking]
        self.bookings[request.booking] = replace(
            booking, cancelled=booking.cancelled + cancelled, no_shows=booking.no_shows + no_shows
        )
        for resource_id in event.resources:
            sales = self.resources[resource_id].sales
            sales.by_class[event.fare_class] -= units
            sales.revenue -= _share(booking, units)
            sales.cancelled += cancelled
            sales.no_shows += no_shows
            sales.kept_closed = event.kept_closed.get(resource_id, sales.kept_closed)

    def _define(self, event: events.Defined) -> None:
        definition = event.definition
        resource = self.resources.setdefault(event.resource, Resource(definition))
        resource.definition = definition
        if "departs_at" in event.changed and (
            definition.departs_at is None or definition.departs_at > event.at
        ):
            resource.departed, resource.sales.counted = False, None  # A delayed departure goes back on sale.
        if definition.cancellation == "reversible":
            resource.sales.kept_closed = ()
        self._revised(event)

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


def _share(booking: Booking, units: int) -> int:
    """One resource's part of what `units` of a booking pay."""
    return units * (booking.price // len(booking.request.resources))


def _make_due(resource: Resource, at: Instant) -> None:
    if not resource.departed and (resource.due_at is None or at < resource.due_at):
        resource.due_at = at
