"""Rules for what is on sale: resources, products and booking curves."""

from collections import Counter
from collections.abc import Iterable
from itertools import count

from msgspec.structs import replace

from controller.errors import InvalidField, InvalidProduct, suggestion, unknown
from controller.inventory import events
from controller.inventory.commands import Define, DefineOutcome, FollowCurve, SetCurve, SetProducts
from controller.inventory.events import Event
from controller.inventory.ledger import Ledger
from controller.inventory.model.definition import Definition, ResourceChange, dated, differences
from controller.inventory.model.own_fields import revise_date
from controller.inventory.model.resource import Resource
from controller.inventory.model.units import Instant
from controller.inventory.model.upgrade_chain import upper_id
from controller.inventory.rules.overrides import follow_selections
from controller.inventory.rules.sales.stays import count_waiting


def set_curve(ledger: Ledger, command: SetCurve, now: Instant) -> tuple[None, list[Event]]:
    if ledger.curves.get(command.name) == command.curve:
        return None, []
    told = _curve_changed(ledger, command.name, ledger.resources, now) if command.tells_users else []
    return None, [events.CurveSet(now, command.name, command.curve), *told]


def follow_curve(ledger: Ledger, command: FollowCurve, now: Instant) -> tuple[None, list[Event]]:
    return None, _curve_changed(ledger, command.name, command.resources, now)


def _curve_changed(ledger: Ledger, name: str, among: Iterable[str], now: Instant) -> list[Event]:
    """An event for each of these resources that uses the curve, or has a product that does."""
    legs = {leg for product in ledger.products.values() if product.curve == name for leg in product.resources}
    return [
        events.CurveChanged(now, resource.id, name)
        for resource in map(ledger.resources.get, among)
        if resource and not resource.departed and (name in resource.definition.curves or resource.id in legs)
    ]


def define(ledger: Ledger, command: Define, now: Instant) -> tuple[DefineOutcome, list[Event]]:
    """Create or update a resource. The answer is "created", "updated" or "unchanged"."""
    change = command.change
    resource = ledger.resources.get(change.id)
    if resource is None and change.forecast_only:
        raise unknown("resource", change.id)
    definition = revise_date(resource, change, command.given_at)
    for name in sorted(definition.curves.difference(ledger.curves)):
        user = next((c.name for c in definition.classes if c.curve == name), None)
        hint = suggestion(name, ledger.curves) or "; give it with --curves"
        raise InvalidField(change.id, user, "curve" if user else "segments", f"no curve {name!r}{hint}")
    if resource is None:
        if below := ledger.upgrades_to.get(change.id):
            definition = replace(definition, upgrades_from=tuple(sorted(below)))
        created = events.Defined(now, change.id, definition)
        return "created", [
            created,
            *_noted_above(ledger, definition, now),
            *follow_selections(ledger, definition, (), now),
            *count_waiting(ledger, definition, command.in_place_of, now),
        ]
    if definition == resource.definition:
        return "unchanged", []
    _keep_sold_classes(resource, definition)
    updated = events.Defined(now, change.id, definition, differences(resource.definition, definition))
    return "updated", [
        updated,
        *_noted_above(ledger, definition, now),
        *follow_selections(ledger, definition, resource.overrides, now),
    ]


def _noted_above(ledger: Ledger, definition: Definition, now: Instant) -> list[Event]:
    """Tell the type that takes this one's overflow, so that its own sales will look here too."""
    if upper_id(definition) == definition.id:
        raise InvalidField(definition.id, None, "upgrade_to", "must be another room type or cabin")
    upper = ledger.resources.get(upper_id(definition) or "")
    if upper is None or definition.id in upper.definition.upgrades_from:
        return []
    below = tuple(sorted((*upper.definition.upgrades_from, definition.id)))
    return [events.Defined(now, upper.id, replace(upper.definition, upgrades_from=below), ("upgrades_from",))]


def set_products(ledger: Ledger, command: SetProducts, now: Instant) -> tuple[int, list[Event]]:
    """Create or replace products. The answer is the number that were new or different."""
    happened: list[Event] = []
    touched: Counter[str] = Counter()
    positions = count(ledger.product_count)
    for change in command.changes:
        product, old = change.product, ledger.products.get(change.product.id)
        for leg in product.resources:
            if leg not in ledger.resources:
                raise InvalidProduct(product.id, "resources", f"there is no resource {leg!r}")
        if product.curve is not None and product.curve not in ledger.curves:
            raise InvalidProduct(
                product.id, "curve", f"no curve {product.curve!r}{suggestion(product.curve, ledger.curves)}"
            )
        if change.mean is not None:
            kept = old.forecast if old else None
            product = replace(
                product, forecast=dated(kept, change.mean, change.sd, change.as_of, command.given_at)
            )
        position = old.position if old else change.position
        product = replace(product, position=next(positions) if position is None else position)
        if product != old:
            happened.append(events.ProductSet(now, product))
            touched.update({*product.resources, *(old.resources if old else ())})
    changed = len(happened)
    for leg, products in sorted(touched.items()):
        if not ledger.resources[leg].definition.has_products:
            happened += define(ledger, Define(ResourceChange(leg, {"has_products": True}), now), now)[1]
        happened.append(events.ProductsChanged(now, leg, products))
    return changed, happened


def _keep_sold_classes(resource: Resource, definition: Definition) -> None:
    for name, sold in resource.sales.by_class.items():
        if sold and name not in definition.names:
            problem = f"class {name!r} has {sold} sold and cannot be left out; close it with an override"
            raise InvalidField(resource.id, None, "class", problem)
