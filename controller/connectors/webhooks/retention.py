"""Keeps the outbox bounded, and says so when that costs a receiver something."""

import logging
from collections import Counter
from functools import partial

from sqlalchemy import Connection

from controller.connectors.interface import Stopping
from controller.connectors.webhooks import outbox
from controller.connectors.webhooks.outbox import EVENTS, LOSSES, PLACES, RATES, SENDER_PREFIX, Loss
from controller.inventory.model.units import DAY, Instant
from controller.schemas.requests.webhooks import BOOKING_TYPES, RATES_CHANGED
from controller.service.core import Service
from controller.service.operations import alerts
from controller.service.operations.alert_changes import AlertListener
from controller.store.queries import leases
from controller.wording import count_of

log = logging.getLogger(__name__)

MOST_EVENTS = 100_000
KEPT_FOR = 7 * DAY
"""How long the outbox keeps what was delivered, a loss's alert, and the place of a receiver that no daemon has."""


def trim(service: Service, stopping: Stopping) -> None:
    """Delete what no receiver needs, and the oldest events beyond MOST_EVENTS. Only the collector may call it."""
    _release_unwanted(service)
    now = service.clock()
    while not stopping():
        with service.database.snapshot() as connection:
            places, excess = outbox.read_places(connection), EVENTS.count(connection) - MOST_EVENTS
            oldest = EVENTS.in_order(connection, outbox.PAGE)
        leaving, lost = [], Counter[str]()
        for number, (key, position, event) in enumerate(oldest):
            owed = [
                name for name, place in places.items() if position > place.events_after and place.takes(event)
            ]
            if number >= excess and (owed or position > now - KEPT_FOR):
                break
            leaving.append(key)
            lost.update(owed)
        if not leaving:
            return
        service.transact(partial(_drop, keys=leaving, lost=lost, now=now))


def _release_unwanted(service: Service) -> None:
    """A receiver that comes later is to get neither old rates nor the bookings since this place in the journal."""
    with service.database.snapshot() as connection:
        wanted = {kind for each in service.settings.webhooks for kind in each.types}
        wanted.update(*(place.types for place in outbox.read_places(connection).values()))
        release_journal = wanted.isdisjoint(BOOKING_TYPES) and outbox.read_state(connection).seq is not None
        release_rates = RATES_CHANGED not in wanted and RATES.count(connection)
    if release_journal:
        service.transact(partial(outbox.update_state, seq=None))
    if release_rates:
        service.transact(RATES.clear)


def _drop(connection: Connection, keys: list[str], lost: Counter[str], now: Instant) -> None:
    EVENTS.delete(connection, keys)
    for name, count in lost.items():
        outbox.add_loss(connection, name, now, dropped=count)


def report_losses(service: Service) -> None:
    with service.database.snapshot() as connection:
        losses = LOSSES.get(connection, [each.id for each in service.settings.webhooks])
    raised = {
        (outbox.DROPPED_ALERT, SENDER_PREFIX + name): _loss_message(name, loss)
        for name, loss in losses.items()
        if loss.at > service.clock() - KEPT_FOR
    }
    alerts.settle(service, [outbox.DROPPED_ALERT], raised)


def _loss_message(name: str, loss: Loss) -> str:
    causes = []
    if loss.dropped:
        causes.append(
            f"it missed {count_of(loss.dropped, 'message')} about bookings or alerts, because only the latest"
            f" {MOST_EVENTS:,} are kept, and `bookctl history` has the bookings"
        )
    if loss.archived:
        causes.append(
            f"it missed any bookings among {count_of(loss.archived, 'journal entry', 'journal entries')}"
            " that went to an archive file before they were read"
        )
    return "; ".join([*causes, f"`bookctl webhook resend {name}` ends this alert"])


def tidy(service: Service) -> None:
    """Forget the receivers that no daemon has had for a week, and the dates that have long been closed."""
    with service.database.snapshot() as connection:
        if not outbox.STATE.count(connection) and not PLACES.count(connection):
            return
    for name in service.transact(partial(_tidy, service=service)):
        log.warning("forgot the webhook %s, which left the settings over a week ago", name)


def _tidy(connection: Connection, service: Service) -> list[str]:
    leases.lock(connection, outbox.COLLECTOR_JOB)
    cutoff, listed = service.clock() - KEPT_FOR, {each.id for each in service.settings.webhooks}
    places = outbox.read_places(connection)
    # A lease's expiry is the last time that any daemon ran the job, whatever this daemon's settings are.
    in_use = {name for name, row in leases.holders(connection).items() if row.expires_at > cutoff}
    gone = [name for name in places if name not in listed and SENDER_PREFIX + name not in in_use]
    for name in gone:
        del places[name]
        leases.remove(connection, SENDER_PREFIX + name)
    PLACES.delete(connection, gone)
    LOSSES.delete(
        connection, gone + [each.id for each in LOSSES.in_order(connection) if each.value.at < cutoff]
    )

    if listed or places or outbox.COLLECTOR_JOB in in_use:
        sent = min(
            [cutoff, *(place.rates_after for place in places.values() if RATES_CHANGED in place.types)]
        )
        rates = RATES.in_order(connection)
        RATES.delete(connection, [each.id for each in rates if each.value.is_last and each.position <= sent])
    else:
        for records in (RATES, EVENTS, outbox.STATE):
            records.clear(connection)
        AlertListener(service, outbox.COLLECTOR_JOB).forget(connection)
        leases.remove(connection, outbox.COLLECTOR_JOB)
    return gone
