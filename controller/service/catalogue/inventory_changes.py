"""Changing inventory and overriding it. A change and the limits that follow from it commit together."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from controller.errors import InvalidInput
from controller.forecast.booking_curves import Curve
from controller.inventory.commands import (
    CatalogueCommand,
    Define,
    LiftOverride,
    SchedulerCommand,
    SetCurve,
    SetOverride,
    SetProducts,
)
from controller.inventory.ledger import Ledger
from controller.inventory.model.dated_ids import series_of
from controller.inventory.model.definition import ResourceChange
from controller.inventory.model.product import ProductChange
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant
from controller.planning.input_checks import input_warnings
from controller.planning.preview import preview
from controller.schemas import values, views
from controller.schemas.fields import checked
from controller.schemas.requests import OverrideRequest
from controller.schemas.responses import (
    CurveDocument,
    OverrideResult,
    ProductDocument,
    ResourceDocument,
    ResourceEffect,
)
from controller.service.analysis.override_revenue import MOST_VALUED, RevenueComparison
from controller.service.catalogue import lookups
from controller.service.core import Service
from controller.service.forecasts import on_the_books
from controller.service.operations import reoptimization
from controller.store.ledger_loading import load_ledger
from controller.store.part_writing import PartWriter
from controller.store.queries import networks
from controller.store.queries import series as stored_series
from controller.store.write_path import require_storable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _ChangeResult:
    answers: list[Any]
    resources: dict[str, Resource]
    effects: list[ResourceEffect]
    classes_before: dict[str, tuple[str, ...]]
    now: Instant
    revenues: tuple[float, float] | None = None
    """For a dry run, the expected revenue without the change and with it."""


def change(
    service: Service,
    commands: Sequence[CatalogueCommand],
    *,
    imported: on_the_books.ImportedBookings | None = None,
    dry_run: bool = False,
) -> _ChangeResult:
    """Apply the commands and publish the limits that follow from them, all or nothing.

    The commands are first previewed and solved on a snapshot, so that no lock is held while solving. A dry
    run stops there. Otherwise the commands and their limits are committed in one transaction, with any `imported`
    bookings.
    """
    changes: list[CatalogueCommand | on_the_books.Fact] = [*commands, *(imported.facts if imported else ())]
    ledger = read_ledger(service, changes)
    now = service.clock()
    overriding = isinstance(changes[0], SetOverride | LiftOverride)
    before = [replace(r, sales=r.sales.copy()) for r in ledger.resources.values()] if overriding else []
    names = {key: resource.definition.names for key, resource in ledger.resources.items()}
    valued = dry_run and len(before) <= MOST_VALUED
    comparison = RevenueComparison(ledger, before, now) if valued else None
    answers, planned = preview(ledger, changes, now)
    pairs = [(old, ledger.resources[old.id]) for old in before]
    effects = [
        views.effect_document(old, new, now)
        for old, new in pairs
        if (old.revision, old.limits.version) != (new.revision, new.limits.version)
    ]
    if dry_run:
        revenues = comparison.revenues() if comparison else None
        return _ChangeResult(answers, ledger.resources, effects, names, now, revenues)

    reached = list(ledger.resources)
    del ledger  # The write reads its own copy, and a large change should not hold both in memory.
    if imported and imported.facts:
        answers, ledger, now = _write_with_imports(service, reached, commands, imported, planned)
    else:
        written = service.write([*commands, *planned], all_or_nothing=True)
        answers, ledger, now = written.answers, written.ledger, written.now
    if any_stale(answers[len(commands) :]):
        reoptimization.reoptimize(service, due_in(ledger, now))
    return _ChangeResult(answers[: len(commands)], ledger.resources, effects, names, now)


def _write_with_imports(
    service: Service,
    reached: Sequence[str],
    commands: Sequence[CatalogueCommand],
    imported: on_the_books.ImportedBookings,
    planned: Sequence[SchedulerCommand],
) -> tuple[list[Any], Ledger, Instant]:
    """Work the imported bookings out again under the locks, since one may have changed during the solve."""

    def write(writer: PartWriter) -> tuple[list[Any], Ledger, Instant]:
        facts = imported.up_to_date(writer.connection, imported.facts)
        return *writer.write([*commands, *facts, *planned]), writer.now

    require_storable(commands, service.database.encoding)
    return service.write_parts(reached, write)


def read_ledger(service: Service, commands: Sequence[CatalogueCommand | on_the_books.Fact]) -> Ledger:
    """Read, without locks, everything that previewing the commands needs."""
    with service.database.snapshot() as connection:
        ledger = load_ledger(connection, commands, service.clock(), lock=False)
        networks.extend(connection, ledger)
    return ledger


def any_stale(answers: Sequence[Any]) -> bool:
    """Whether some new limits were not published, because another writer changed their resource after the preview."""
    return any("stale" in (each if isinstance(each, list) else [each]) for each in answers)


def due_in(ledger: Ledger, now: Instant) -> list[str]:
    return [each.id for each in ledger.resources.values() if each.due_at is not None and each.due_at <= now]


def _override_result(changed: _ChangeResult) -> OverrideResult:
    before, after = changed.revenues or (None, None)
    return {
        **views.override_status(changed.answers[0], changed.now),
        "effects": changed.effects,
        "expected_revenue_before": before,
        "expected_revenue": after,
    }


def warnings_after(resource: Resource, classes_before: Sequence[str], now: Instant) -> list[str]:
    """What to tell the user who has just defined a resource."""
    warnings = views.resource_warnings(resource) + input_warnings(resource.definition)
    if removed := [name for name in classes_before if name not in resource.definition.names]:
        warnings.append(f"the classes left out were removed: {', '.join(removed)}")
    if resource.definition.withdrawn is not None:
        warnings.append("withdrawn, so it is not on sale until it is reopened")
    elif resource.has_departed(now):
        warnings.append("departed, so it is not on sale")
    elif resource.overridden("freeze", now):
        warnings.append("frozen, so its limits do not follow changes")
    return warnings


def define(service: Service, revision: ResourceChange) -> tuple[ResourceDocument, bool]:
    """Create or update one resource. Return its document, and whether it was created."""
    commands = [Define(revision, service.clock())]
    changed = change(
        service, commands, imported=on_the_books.ImportedBookings.of_resources(service, commands)
    )
    if changed.resources[revision.id].definition.priced_from:
        # The date that it is now priced from was not read with it.
        changed.resources[revision.id] = lookups.find_resource(service, revision.id)
    resource = changed.resources[revision.id]
    document = views.resource_document(resource, changed.now)
    document["warnings"] = warnings_after(resource, changed.classes_before.get(revision.id, ()), changed.now)
    log.info("resource %r %s", revision.id, changed.answers[0])
    for warning in views.resource_warnings(resource):
        log.warning("resource %r: %s", revision.id, warning)
    return document, changed.answers[0] == "created"


def set_product(service: Service, revision: ProductChange) -> ProductDocument:
    change(service, [SetProducts((revision,), service.clock())])
    return lookups.product(service, revision.product.id)


def set_curve(service: Service, name: str, curve: Curve) -> CurveDocument:
    change(service, [SetCurve(checked("curve", values.name, name), curve)])
    return views.curve_document(name, curve)


def set_override(service: Service, request: OverrideRequest) -> OverrideResult:
    """Set an override and report its effects. A dry run saves nothing, and adds the expected revenue."""
    override = request.override(service.zone)
    if override.action == "min-stay":
        _require_nights(service, request.series or series_of(request.resource or ""))
    changed = change(service, [SetOverride(override)], dry_run=request.dry_run)
    result = _override_result(changed)
    if request.dry_run:
        result["status"] = "dry_run"
    else:
        log.info(
            "override %r set by %r: %s on %d resources",
            override.id,
            override.author,
            override.action,
            len(changed.effects),
        )
    return result


def _require_nights(service: Service, series: str | None) -> None:
    """Refuse a minimum stay on a timetable of departures, where it would only stop every sale."""
    with service.database.snapshot() as connection:
        found = stored_series.definitions(connection, [series] if series else [])
    if any(all(terms.times for _, terms in each.periods) for each in found.values()):
        raise InvalidInput(f"action: min-stay is for nights, and {series!r} is a series of departures")


def lift_override(service: Service, command: LiftOverride) -> OverrideResult:
    changed = change(service, [command])
    log.info("override %r lifted", command.id)
    return _override_result(changed)
