"""The limits that an inventory would open with, and what they are expected to earn."""

from collections.abc import Callable

from msgspec.structs import replace

from controller.documents import views
from controller.documents.responses import ResourceDocument
from controller.files.inventory import Inventory
from controller.inventory.commands import CatalogueCommand, Define
from controller.inventory.resource import Resource
from controller.inventory.units import MONEY_SCALE, Instant, to_iso
from controller.optimize.revenue import expected_revenue
from controller.planning.checks import input_warnings
from controller.replay.player import Player


def opening_limits(
    inventory: Inventory, now: Instant, progress: Callable[[int, int], None], **settings: str | None
) -> list[ResourceDocument]:
    commands = inventory.commands(now, **settings)
    with inventory.naming_rows():
        resources = Player(
            [_timeless_if_past(command, now) for command in commands], now, None
        ).ledger.resources
    documents = []
    for change in (command.change for command in commands if isinstance(command, Define)):
        resource = resources[change.id]
        document = views.resource_document(resource, now, clock_rules=False)
        if (departs_at := change.settings.get("departs_at")) is not None and departs_at <= now:
            document["departs_at"], document["status"] = to_iso(departs_at), "departed"
        document["warnings"] += input_warnings(resource.definition)
        document["expected_revenue"] = round(_expected_revenue(resource, now), 2)
        documents.append(document)
        progress(len(documents), len(resources))
    return documents


def _timeless_if_past(command: CatalogueCommand, now: Instant) -> CatalogueCommand:
    """Nothing is to come for a past departure, so its forecast is taken as given, to be of any use."""
    if not isinstance(command, Define) or (command.change.settings.get("departs_at") or now + 1) > now:
        return command
    return replace(
        command, change=replace(command.change, settings=command.change.settings | {"departs_at": None})
    )


def _expected_revenue(resource: Resource, now: Instant) -> float:
    solution = resource.solution
    assert solution is not None
    fares = [fare / MONEY_SCALE for fare in solution.net_fares]
    return expected_revenue(
        fares, solution.mean, solution.variance, solution.poisson, resource.within_limits(now)
    )
