"""What the daemon last saw of the shop, from our own records."""

from collections.abc import Iterator

from sqlalchemy import Connection

from controller.connectors.pretix import records
from controller.connectors.pretix.alert_kinds import EVENT_FAILED, NOT_WRITTEN, SHOP_FAILED
from controller.connectors.pretix.records import DateLink, EventState
from controller.inventory.model.definition import Definition
from controller.inventory.model.units import Instant, to_instant, to_iso
from controller.schemas.responses.pretix import PretixEvent, PretixStatus
from controller.service.core import Service
from controller.service.operations import alerts
from controller.store.queries import inventory
from controller.wording import some_of


def shop_status(service: Service) -> PretixStatus:
    settings, followed = service.settings, service.settings.pretix.events
    failing = alerts.current(service, kinds=[SHOP_FAILED, EVENT_FAILED, NOT_WRITTEN])
    with service.database.snapshot() as connection:
        states = {each.id: each.value for each in records.EVENTS.in_order(connection)}
        events = []
        for slug in dict.fromkeys([*followed, *states]):
            state = states.get(slug) or EventState(settings.pretix.organizer)
            failures = [
                each["message"] for each in failing if each["kind"] == SHOP_FAILED or each["subject"] == slug
            ]
            events.append(_event(connection, slug, state, failures, service.clock(), slug in followed))
        if not settings.pretix.url:
            return {"mode": "off", "events": events}
        if records.is_detached(connection):
            return {"mode": "detached", "events": events}
    return {"mode": "shadow" if settings.shadow else "attached", "events": events}


def _event(
    connection: Connection, slug: str, state: EventState, failures: list[str], now: Instant, is_followed: bool
) -> PretixEvent:
    links = sorted(records.date_links(slug).in_order(connection), key=lambda each: each.value.starts_at)
    coming = {int(each.id): each.value for each in links if each.value.starts_at > now}
    since, warnings = state.orders_since, []
    if is_followed:
        warnings = [*failures, *state.warnings, *_without_forecast(connection, list(coming.values()))]
    return {
        "event": slug,
        "followed": is_followed,
        "imported": state.is_imported,
        "orders_read_to": to_iso(to_instant(since.replace(microsecond=0))) if since else None,
        "past_dates": len(links) - len(coming),
        "dates": [
            {"resource": link.resource, "subevent": key or None}
            for key, link in coming.items()
            if link.resource
        ],
        "quotas": state.quotas,
        "prices": sum(map(len, records.notes_by_date(connection, slug).values())),
        "left_alone": [{"why": why, "dates": dates} for why, dates in state.left_alone.items()],
        "warnings": warnings,
    }


def _without_forecast(connection: Connection, links: list[DateLink]) -> Iterator[str]:
    resources = inventory.resources(connection, [each.resource for each in links if each.resource])
    if blind := sorted(
        name for name, each in resources.items() if not each.overrides and _keeps_nothing(each.definition)
    ):
        yield (
            f"there is no forecast for {some_of(blind)}, so no place is kept for dearer tickets; "
            "load one, or pin a limit"
        )


def _keeps_nothing(definition: Definition) -> bool:
    is_given = (
        definition.segments or definition.past_demands or any(each.forecast for each in definition.classes)
    )
    is_learned = definition.learned and any(
        each.name in definition.names for each in definition.learned.demands
    )
    return not (is_given or is_learned or definition.withdrawn or definition.method == "fixed")
