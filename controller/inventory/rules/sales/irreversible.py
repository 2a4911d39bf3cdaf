"""The irreversible rule: units that come back do not reopen a class until the next re-optimisation."""

from msgspec.structs import replace

from controller.inventory.controls import availability
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Booking
from controller.inventory.model.resource import Resource, Sales
from controller.inventory.model.units import Instant


def has_irreversible_leg(ledger: Ledger, booking: Booking) -> bool:
    for key in booking.resources:
        if key in ledger.resources and ledger.resources[key].definition.cancellation == "irreversible":
            return True
    return False


def classes_kept_closed(
    ledger: Ledger, old: Booking, new: Booking, now: Instant
) -> dict[str, tuple[str, ...]]:
    """By resource, the classes that stay closed when a cancellation, a release or a change makes `old` into `new`."""
    marks = {}
    for leg, resource in ledger.legs_held(old):
        is_irreversible = resource.definition.cancellation == "irreversible"
        if is_irreversible and resource.limits.dual is None and resource.on_sale(now):
            after = resource.sales.copy()
            after.withdraw(old, leg)
            if resource.id in new.resources:
                new_leg = new.resources.index(resource.id)
                after.enter(new, new_leg, new.units_on(new_leg))
            marks[resource.id] = _kept_closed(resource, after, now)
    return marks


def _kept_closed(resource: Resource, after: Sales, now: Instant) -> tuple[str, ...]:
    """The classes that the irreversible rule keeps closed when the resource's sales fall to `after`.

    These are the classes that the returned units would reopen, and those already kept closed. A class that
    only a `close` override shuts is left out, so that it reopens when the override is lifted.
    """
    before = replace(resource, overrides=tuple(o for o in resource.overrides if o.action != "close"))
    changes = zip(
        resource.definition.names,
        availability.available(before, now),
        availability.available(replace(before, sales=after), now),
        strict=True,
    )
    # Under bid prices, time alone can reopen a class.
    timed, marked = resource.table is not None and resource.table.is_timed, resource.sales.kept_closed
    return tuple(name for name, had, has in changes if name in marked or (not had and (has or timed)))
