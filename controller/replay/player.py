"""The daemon's decision and scheduling rules, on a virtual clock and a ledger in memory."""

from collections.abc import Sequence
from copy import copy

from msgspec.structs import replace

from controller.errors import BookctlError
from controller.inventory.commands import Book, Booking, Cancel, Cancellation, CatalogueCommand
from controller.inventory.decide import execute
from controller.inventory.ledger import Ledger
from controller.inventory.resource import Resource, Sales
from controller.inventory.schedule import Schedule
from controller.inventory.units import Instant
from controller.planning.rehearse import rehearse
from controller.planning.solve import plan


class Player:
    def __init__(
        self, catalogue: Sequence[CatalogueCommand], start: Instant, schedule: Schedule | None
    ) -> None:
        self.ledger = Ledger(schedule)
        rehearse(self.ledger, catalogue, start)
        for resource in self.ledger.resources.values():
            _require_solved(resource)

    def fork(self) -> "Player":
        """A player that starts where this one, which has sold nothing, stands."""
        fork = copy(self)
        resources = {key: replace(resource, sales=Sales()) for key, resource in self.ledger.resources.items()}
        fork.ledger = replace(self.ledger, resources=resources, bookings={}, cancellations={})
        return fork

    def book(self, request: Book, now: Instant) -> Booking:
        self._catch_up(request.resources, now)
        booking: Booking = execute(self.ledger, request, now)[0]
        return booking

    def cancel(self, request: Cancel, now: Instant) -> Cancellation:
        self._catch_up(self.ledger.bookings[request.booking].request.resources, now)
        cancellation: Cancellation = execute(self.ledger, request, now)[0]
        return cancellation

    def _catch_up(self, resources: tuple[str, ...], now: Instant) -> None:
        """Make the last run that the daemon would have made by now.

        The runs before it saw the same sales and their limits met no request, so they are skipped.
        """
        ledger = self.ledger
        for resource_id in resources:
            resource = ledger.resources.get(resource_id)
            if ledger.schedule and resource and resource.due_at is not None and resource.due_at <= now:
                at = ledger.schedule.last_due(resource, resource.due_at, now)
                for command in plan([resource], ledger.curves, at):
                    execute(ledger, command, at)
                _require_solved(resource)


def _require_solved(resource: Resource) -> None:
    # The daemon would carry on with old limits, but a score from those would mislead.
    if resource.solve_error:
        raise BookctlError(f"could not solve {resource.id!r}: {resource.solve_error}")
