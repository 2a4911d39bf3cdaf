"""Turns resources, products and overrides into the documents that users receive."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, tzinfo

from controller.forecast.booking_curves import Curve
from controller.inventory.controls.availability import Stock
from controller.inventory.controls.bid_price import bid_price
from controller.inventory.controls.class_status import class_statuses, units_on_offer
from controller.inventory.controls.offers import rate_of, sets_prices, trip_offer
from controller.inventory.controls.upgrades import can_upgrade
from controller.inventory.ledger import Ledger
from controller.inventory.model.dated_ids import date_of_resource, series_of
from controller.inventory.model.definition import Definition, FareClass
from controller.inventory.model.learned_forecast import Learned
from controller.inventory.model.override import Override, OverrideRecord
from controller.inventory.model.price_range import DEFAULT_FRAT5, has_own_frat5, stated
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Boarding, Resource, base_id
from controller.inventory.model.units import Instant, to_instant, to_iso, to_number
from controller.inventory.model.upgrade_chain import upper_id
from controller.schemas import responses
from controller.schemas.booking_views import answer_document as answer_document
from controller.schemas.booking_views import booking_document as booking_document
from controller.schemas.booking_views import cancellation_document as cancellation_document
from controller.schemas.optional_values import iso_or_none as iso_or_none
from controller.schemas.optional_values import number_or_none as number_or_none
from controller.schemas.responses.inventory import PriceSettings, ResourceStatus


def settings_document(definition: Definition) -> responses.ResourceSettings:
    rates, past = definition.cancel_rates, definition.past_demands
    points = zip(rates.days_before, rates.share_to_come, strict=True) if rates else ()
    departures = zip(*past.by_class.values(), strict=True) if past else ()
    return {
        "series": definition.series,
        "departs_at": iso_or_none(definition.departs_at),
        "capacity": definition.capacity,
        "method": definition.method,
        "control": definition.control,
        "nesting": definition.nesting,
        "cancellation": definition.cancellation,
        "rounding": definition.rounding,
        "overbooking": definition.overbooking_rule,
        "cancel_rate": definition.cancel_rate,
        "cancel_rates": [{"days_before": days, "cancel_rate": rate} for days, rate in points],
        "denied_cost": number_or_none(definition.denied_cost),
        "max_denied_chance": definition.max_denied_chance,
        "max_denied_share": definition.max_denied_share,
        "max_overbooking": definition.max_overbooking,
        "distance": definition.distance,
        "segments": [
            {
                "segment": segment.name,
                "classes": list(segment.classes),
                "mean": segment.forecast.mean,
                "curve": segment.curve,
                "as_of": to_iso(segment.forecast.as_of),
            }
            for segment in definition.segments
        ],
        "learned": _learned(definition, definition.learned) if definition.learned else None,
        "withdrawn": definition.withdrawn,
        "upgrade_to": definition.upgrade_to,
        "past_demands": [dict(zip(past.by_class, demands, strict=True)) for demands in departures if past],
        **_price_settings(definition),
        "going_price": number_or_none(definition.going_price),
        "explore": definition.explore,
        "max_daily_change": definition.max_daily_change,
        "needs_approval": definition.needs_approval,
        "priced_from": definition.priced_from,
        "price_factor": definition.price_factor,
        "price_difference": number_or_none(definition.price_difference),
    }


def _price_settings(owner: Definition | FareClass | Product) -> PriceSettings:
    return {
        "frat5": owner.frat5,
        "min_price": number_or_none(owner.min_price),
        "max_price": number_or_none(owner.max_price),
        "price_step": number_or_none(owner.price_step),
    }


def offer_of(resource: Resource, own: FareClass | None, now: Instant) -> float | None:
    """A class's rate, or with None the resource's lowest, where the method `price` or an override sets one."""
    rate = (
        rate_of(resource, own, now) if sets_prices(resource, now) and not resource.has_departed(now) else None
    )
    return number_or_none(rate.price if rate else None)


def product_offers(ledger: Ledger, products: Iterable[Product], now: Instant) -> list[responses.ProductOffer]:
    """The offers of those products that have one. A product with a departed leg has none."""
    documents: list[responses.ProductOffer] = []
    for product in products:
        legs = [ledger.resources[key] for key in product.resources]
        classes = [
            next((c for c in leg.definition.classes if c.name == product.fare_class), None) for leg in legs
        ]
        is_offered = any(sets_prices(leg, now) for leg in legs) and not any(
            leg.has_departed(now) for leg in legs
        )
        if is_offered and (offer := trip_offer([Stock(leg, now) for leg in legs], classes, product, 1)):
            documents.append(
                {"product": product.id, "fare": to_number(product.fare), "offer": to_number(offer.price)}
            )
    return documents


def learned_frat5(dates: Iterable[Definition]) -> responses.LearnedFrat5Document | None:
    """That of the first of these dates for which it has been learned."""
    for each in dates:
        if each.learned and each.learned.frat5_scale and not has_own_frat5(each):
            given = stated(each, each.classes[0] if each.classes else None)[0] or DEFAULT_FRAT5
            estimate, low, high = (round(1 + (given - 1) * scale, 3) for scale in each.learned.frat5_scale)
            return {"estimate": estimate, "low": low, "high": high, "stated": round(given, 3)}
    return None


def _learned(definition: Definition, learned: Learned) -> responses.LearnedDocument:
    final = learned.final_units
    return {
        "as_of": to_iso(learned.as_of),
        "demands": [
            {"class": d.name, "price": to_number(d.price), "mean": d.mean, "sd": d.sd}
            for d in learned.demands
        ],
        "nights": list(learned.nights),
        "cancel_rate": learned.cancel_rates.share_to_come[-1] if learned.cancel_rates else None,
        "expected_shows": learned.shows.expected if learned.shows else None,
        "shows_sd": learned.shows.sd if learned.shows else None,
        "final_units": {"mean": final.mean, "low": final.low, "high": final.high} if final else None,
        "going_price": number_or_none(learned.going_price),
        "frat5": learned_frat5([definition]),
        "notes": list(learned.notes),
    }


def boarding_document(boarding: Boarding) -> responses.BoardingDocument:
    return {
        "shows": boarding.shows,
        "denied": boarding.denied,
        "denied_cost": to_number(boarding.denied_cost),
    }


def curve_document(name: str, curve: Curve) -> responses.CurveDocument:
    points = zip(curve.days_before, curve.share_to_come, strict=True)
    return {
        "curve": name,
        "points": [{"days_before": days, "share_to_come": share} for days, share in points],
    }


def resource_document(
    resource: Resource, now: Instant, *, clock_rules: bool = True
) -> responses.ResourceDocument:
    """Without `clock_rules`, availability is shown as if the resource were on sale."""
    resource = resource.at(now)
    definition, sales = resource.definition, resource.sales
    status = _status(resource, now)
    return {
        "id": definition.id,
        **settings_document(definition),
        "status": status,
        "sellable": resource.sellable,
        "sold": resource.sold,
        "held": resource.held,
        "upgrades": max(0, resource.sold - resource.sellable) - resource.oversold,
        "cancelled": sales.cancelled,
        "no_shows": sales.no_shows,
        "refused": sales.refused,
        "revenue": to_number(sales.revenue),
        "bid_price": number_or_none(bid_price(resource, now)),
        "offer": offer_of(resource, None, now),
        "dual": number_or_none(resource.solution.dual if resource.solution else None),
        "boarding": boarding_document(resource.boarding()) if status == "departed" else None,
        "version": resource.limits.version,
        "optimized_at": iso_or_none(resource.solution.at if resource.solution else None),
        "classes": _classes(resource, now, clock_rules),
        "overrides": [override_document(o) for o in resource.overrides if not o.expired(now)],
        "warnings": resource_warnings(resource, clock_rules=clock_rules),
    }


def _status(resource: Resource, now: Instant) -> ResourceStatus:
    """A withdrawn departure never leaves, so it stays withdrawn once its time has passed."""
    if resource.definition.withdrawn is not None:
        return "withdrawn"
    return "departed" if resource.has_departed(now) else "on_sale" if resource.on_sale(now) else "not_on_sale"


def date_of(document: responses.ResourceDocument, zone: tzinfo) -> date | None:
    """The date that a resource is listed under, or None if it has no departure time."""
    if (departs_at := document["departs_at"]) is None:
        return None
    return date_of_resource(document["id"], to_instant(datetime.fromisoformat(departs_at), zone), zone)


def resource_warnings(resource: Resource, *, clock_rules: bool = True) -> list[str]:
    warnings = []
    if resource.oversold:
        warnings.append(
            f"oversold: {resource.sold} sold against a capacity of {resource.sellable}; every booking is kept"
        )
    if clock_rules and resource.definition.departs_at is None:
        warnings.append("no departs_at, so it is not on sale")
    if resource.base is None and (missing := base_id(resource.definition)):
        warnings.append(
            f"it has no date in {series_of(missing) or missing} to be priced from, so it is priced by its own demand"
        )
    if (upper := upper_id(resource.definition)) and not can_upgrade(resource):
        warnings.append(f"it has no date in {series_of(upper) or upper} to upgrade to")
    if resource.solve_error:
        warnings.append(f"the last re-optimisation failed, so earlier limits stand: {resource.solve_error}")
    return warnings


def class_inputs(fare_class: FareClass) -> responses.ClassInputs:
    forecast = fare_class.forecast
    return {
        "fare": to_number(fare_class.fare),
        "cost": to_number(fare_class.cost),
        "buy_up": fare_class.buy_up,
        "advance_days": fare_class.advance_days,
        "mean": forecast.mean if forecast else None,
        "sd": forecast.sd if forecast else None,
        "curve": fare_class.curve,
        "as_of": iso_or_none(forecast.as_of if forecast else None),
        **_price_settings(fare_class),
    }


def _classes(resource: Resource, now: Instant, clock_rules: bool) -> list[responses.ClassDocument]:
    solution, rows = resource.solution, class_statuses(resource, now, clock_rules=clock_rules)
    solved = solution is not None and solution.classes == tuple(row.fare_class.name for row in rows)
    return [
        {
            "class": row.fare_class.name,
            **class_inputs(row.fare_class),
            "protection": row.protection,
            "protection_exact": None if row.protection_exact is None else round(row.protection_exact, 2),
            "limit": row.limit,
            "sold": row.sold,
            "available": row.available,
            "closed": row.closed_by is not None,
            "to_come": round(solution.mean[rank], 2)
            if solution and solved and (row.fare_class.forecast or solution.mean[rank])
            else None,
            "offer": offer_of(resource, row.fare_class, now),
        }
        for rank, row in enumerate(rows)
    ]


def product_document(product: Product) -> responses.ProductDocument:
    forecast = product.forecast
    return {
        "product": product.id,
        "resources": list(product.resources),
        "class": product.fare_class,
        "fare": to_number(product.fare),
        "mean": forecast.mean if forecast else None,
        "sd": forecast.sd if forecast else None,
        "curve": product.curve,
        "as_of": iso_or_none(forecast.as_of if forecast else None),
        **_price_settings(product),
    }


def override_document(override: Override) -> responses.OverrideDocument:
    selection = override.selection
    return {
        "id": override.id,
        "action": override.action,
        "resource": selection.resource,
        "series": selection.series,
        "from": selection.first_date.isoformat() if selection.first_date else None,
        "to": selection.last_date.isoformat() if selection.last_date else None,
        "class": override.fare_class,
        "limit": override.limit,
        "factor": override.factor,
        "price": number_or_none(override.price),
        "nights": override.nights,
        "author": override.author,
        "reason": override.reason,
        "expires_at": iso_or_none(override.expires_at),
    }


def override_status(record: OverrideRecord, now: Instant) -> responses.OverrideStatus:
    lifting = record.lifting
    return {
        **override_document(record.override),
        "status": "lifted" if lifting else "active" if record.in_force(now) else "expired",
        "set_at": to_iso(record.set_at),
        "lifted_at": to_iso(lifting.at) if lifting else None,
        "lifted_by": lifting.author if lifting else None,
        "lift_reason": lifting.reason if lifting else None,
    }


def effect_document(before: Resource, after: Resource, now: Instant) -> responses.ResourceEffect:
    earlier = {row.fare_class.name: row for row in class_statuses(before, now)}
    return {
        "resource": after.id,
        "selected": before.revision != after.revision,
        "on_offer_before": units_on_offer(before, now),
        "on_offer": units_on_offer(after, now),
        "bid_price_before": number_or_none(bid_price(before, now)),
        "bid_price": number_or_none(bid_price(after, now)),
        "offer_before": offer_of(before, None, now),
        "offer": offer_of(after, None, now),
        "classes": [
            {
                "class": row.fare_class.name,
                "limit_before": old.limit,
                "limit": row.limit,
                "available_before": old.available,
                "available": row.available,
            }
            for row in class_statuses(after, now)
            if (old := earlier.get(row.fare_class.name))
        ],
    }


def summarise_warnings(by_resource: Iterable[tuple[str, list[str]]]) -> list[str]:
    """One line for each warning, however many resources share it."""
    owners: dict[str, list[str]] = defaultdict(list)
    for resource, warnings in by_resource:
        for warning in warnings:
            owners[warning].append(resource)
    return [
        f"{ids[0]}{f' and {len(ids) - 1} more' if ids[1:] else ''}: {text}" for text, ids in owners.items()
    ]
