"""Listing, testing and resending to the receivers in the settings."""

from concurrent.futures import ThreadPoolExecutor

from msgspec import json
from msgspec.structs import replace
from sqlalchemy import Connection

from controller.connectors.webhooks import outbox
from controller.connectors.webhooks.outbox import LOSSES, PLACES, Place
from controller.errors import InvalidInput, NotFound, suggestion
from controller.inventory.model.units import Instant
from controller.schemas.optional_values import iso_or_none
from controller.schemas.requests.webhooks import RATES_CHANGED, ResendRequest, WebhookSettings
from controller.schemas.responses.webhooks import WebhookStatus, WebhookTest
from controller.service.core import Service, system_clock
from controller.settings import Settings
from controller.store.queries import leases


def _chosen(settings: Settings, name: str | None) -> list[WebhookSettings]:
    """Return the receiver of that name, or all of them."""
    known = {each.id: each for each in settings.webhooks}
    if name is None:
        if not known:
            raise InvalidInput("the settings have no [[webhooks]]; give the daemon's --config")
        return settings.webhooks
    if name not in known:
        # What was given is not repeated, since it may be a URL with a secret in it.
        hint = suggestion(name, known) or "; `bookctl webhook list` shows the names"
        raise NotFound(f"the settings have no webhook of that name{hint}", reason="unknown_webhook")
    return [known[name]]


def statuses(service: Service) -> list[WebhookStatus]:
    return [_status(service, each) for each in service.settings.webhooks]


def _status(service: Service, webhook: WebhookSettings) -> WebhookStatus:
    types = outbox.types_sent(webhook, service.settings)
    with service.database.snapshot() as connection:
        place = PLACES.get(connection, [webhook.id]).get(webhook.id) or Place(service.clock(), "", ())
        rates = sum(1 for _ in outbox.waiting_rates(connection, place)) if RATES_CHANGED in types else 0
        events = sum(1 for _ in outbox.waiting_events(connection, place)) if place.types else 0
    return {
        "name": webhook.id,
        "address": webhook.origin,
        "events": list(types),
        "rates_waiting": rates,
        "events_waiting": events,
        "delivered_at": iso_or_none(place.delivered_at),
        "failing_since": iso_or_none(place.failing_since),
        "next_try_at": iso_or_none(place.next_try_at),
        "error": place.error,
    }


def send_tests(settings: Settings, name: str | None) -> list[WebhookTest]:
    """Post one `webhook.test` to each receiver at once, past the outbox."""
    chosen = _chosen(settings, name)
    with ThreadPoolExecutor(len(chosen)) as threads:
        return list(threads.map(_send_test, chosen))


def _send_test(webhook: WebhookSettings) -> WebhookTest:
    from controller.connectors.webhooks.transport import Endpoint, message_body

    reply = Endpoint(webhook).post(
        message_body("webhook.test", system_clock(), json.encode({"name": webhook.id}))
    )
    assert reply is not None
    return {"name": webhook.id, "ok": reply.error is None, "status": reply.status, "error": reply.error}


def resend(service: Service, name: str | None, request: ResendRequest) -> list[WebhookStatus]:
    """Make every current rate due again, with any events from `since`, and end the back-off. The daemon sends them."""
    chosen, since = _chosen(service.settings, name), request.given(service.zone).get("since")

    def rewind_all(connection: Connection) -> None:
        for key in sorted(each.id for each in chosen):
            _rewind(connection, key, since)

    service.transact(rewind_all)
    return [_status(service, each) for each in chosen]


def _rewind(connection: Connection, name: str, since: Instant | None) -> None:
    leases.lock(connection, outbox.SENDER_PREFIX + name)
    place = PLACES.get(connection, [name]).get(name)
    if place is None:
        return  # No daemon has had this receiver yet, so it will get every rate anyway.
    place = place.with_all_rates_due()
    if since is not None:
        place = replace(
            place,
            since=min(place.since, since),
            events_after=min(place.events_after, since - 1),
            attempt=None,
        )
    PLACES.put(connection, {name: place})
    LOSSES.delete(connection, [name])
