"""Setting and lifting overrides, and attaching them to the resources that they select."""

from controller.errors import InvalidInput, NotFound, unknown
from controller.inventory import events
from controller.inventory.commands import LiftOverride, SetOverride
from controller.inventory.events import Event
from controller.inventory.ledger import Ledger
from controller.inventory.model.definition import Definition
from controller.inventory.model.override import Lifting, Override, OverrideRecord
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant, to_iso


def follow_selections(
    ledger: Ledger, definition: Definition, attached: tuple[Override, ...], now: Instant
) -> list[Event]:
    """Attach the overrides whose selections the resource has entered, and detach those that it has left."""
    happened: list[Event] = [
        events.OverrideDetached(now, definition.id, override.id)
        for override in attached
        if not override.applies_to(definition)
    ]
    staying = [ledger.overrides.get(o.id) for o in attached if o.applies_to(definition)]
    for record in ledger.overrides.values():
        override = record.override
        # Most of a large catalogue's overrides are for one other resource, so those are passed over first.
        if override.selection.resource not in (None, definition.id):
            continue
        if record.in_force(now) and override.applies_to(definition) and override not in attached:
            first_newer = next(
                (n for n, r in enumerate(staying) if r and r.set_at > record.set_at), len(staying)
            )
            happened.append(events.OverrideAttached(now, definition.id, override, len(staying) - first_newer))
    return happened


def set_override(ledger: Ledger, command: SetOverride, now: Instant) -> tuple[OverrideRecord, list[Event]]:
    override = command.override
    if first := ledger.overrides.get(override.id):
        if first.override != override:
            raise InvalidInput(f"id {override.id!r} was used for a different override", reason="id_reused")
        return first, []
    if override.expires_at is not None and override.expired(now):
        raise InvalidInput(f"expires_at: {to_iso(override.expires_at)} has passed")

    selection = override.selection
    if selection.resource is not None and selection.resource not in ledger.resources:
        raise unknown("resource", selection.resource)
    covered = [
        r for r in ledger.resources.values() if selection.covers(r.definition) and not r.has_departed(now)
    ]
    # An override that selects nothing is most likely a typing mistake.
    if not covered:
        raise NotFound("the selection has no resource that is yet to depart", reason="empty_selection")
    chosen = [resource for resource in covered if override.applies_to(resource.definition)]
    if not _is_named(override, chosen, ledger):
        raise InvalidInput(
            f"no selected resource has a class or a product {override.fare_class!r}", reason="unknown_class"
        )
    attached = [events.OverrideAttached(now, resource.id, override) for resource in chosen]
    return OverrideRecord(override, now), [events.OverrideSet(now, override), *attached]


def _is_named(override: Override, chosen: list[Resource], ledger: Ledger) -> bool:
    name, legs = override.fare_class, {resource.id for resource in chosen}
    if name is None or any(name in (*r.definition.names, *r.limits.classes) for r in chosen):
        return True
    return any(
        name in (p.id, p.fare_class) and not legs.isdisjoint(p.resources) for p in ledger.products.values()
    )


def lift_override(ledger: Ledger, command: LiftOverride, now: Instant) -> tuple[OverrideRecord, list[Event]]:
    record = ledger.overrides.get(command.id)
    if record is None:
        raise unknown("override", command.id)
    if not record.in_force(now):
        return record, []
    lifting = Lifting(now, command.author, command.reason)
    detached = [
        events.OverrideDetached(now, resource.id, command.id, lifting)
        for resource in ledger.resources.values()
        if record.override in resource.overrides
    ]
    lifted = OverrideRecord(record.override, record.set_at, lifting)
    return lifted, [events.OverrideLifted(now, command.id, lifting), *detached]
