"""Whether the daemon may write to the shop, and taking back all that it wrote."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from controller.connectors.pretix import records
from controller.connectors.pretix.records import DETACHED, TIMES, WRITING_UNTIL
from controller.connectors.pretix.shop.api import (
    TIMEOUT_SECONDS,
    NoReply,
    PollInterrupted,
    ShopApi,
    ShopRefusal,
)
from controller.connectors.pretix.shop.event import Shop
from controller.connectors.pretix.shop.writer import DateControls, ShopWriter
from controller.connectors.pretix.status import shop_status
from controller.errors import BookctlError, InvalidInput
from controller.inventory.model.units import SECOND, to_iso
from controller.schemas.responses.pretix import PretixDetachment, PretixStatus
from controller.service.core import Service
from controller.store.queries import inventory


@contextmanager
def announced_write(service: Service, method: str) -> Iterator[None]:
    """Let the daemon make one write, if it still has its lease and the shop is attached.

    The write is on record until it is answered, or for twice the timeout, since pretix may still be working on it
    when we give up. Meanwhile `detach` waits. For the first half no daemon creates a quota, since the write may be
    creating that very one.
    """
    timeout = TIMEOUT_SECONDS * SECOND

    def begin(connection: Connection) -> int:
        inventory.take_lock(connection, "catalogue")
        times, now = TIMES.get(connection, [DETACHED, WRITING_UNTIL]), service.clock()
        earlier = times.get(WRITING_UNTIL, 0)
        if not now < earlier <= now + 3 * timeout:  # A time further off was given by a wrong clock.
            earlier = 0
        if DETACHED in times:
            raise PollInterrupted("the shop is detached")
        if method == "POST" and now < earlier - timeout:
            raise PollInterrupted(
                f"no quota is created until {to_iso(earlier - timeout)}, "
                "since a write that was never answered may be creating it"
            )
        TIMES.put(connection, {WRITING_UNTIL: now + 2 * timeout})
        return earlier

    earlier, is_answered = service.transact(begin), True
    try:
        yield
    except NoReply:
        is_answered = False
        raise
    finally:
        if is_answered:
            service.transact(lambda connection: TIMES.put(connection, {WRITING_UNTIL: earlier}))


def attach(service: Service) -> PretixStatus:
    service.transact(lambda connection: TIMES.delete(connection, [DETACHED]))
    return shop_status(service)


def detach(service: Service) -> PretixDetachment:
    """Stop the daemon's writes, then remove our quotas and put prices back, even in events no longer followed."""
    if not service.settings.pretix.url:
        raise InvalidInput("pretix.url: the settings name no shop to detach from")

    def forbid(connection: Connection) -> tuple[list[str], list[str]]:
        inventory.take_lock(connection, "catalogue")
        TIMES.put(connection, {DETACHED: service.clock()})
        return [each.id for each in records.EVENTS.in_order(connection)], records.events_with_ours(connection)

    known, with_ours = service.transact(forbid)
    _wait_for_the_last_write(service)
    result: PretixDetachment = {"quotas_removed": 0, "prices_restored": 0}
    followed, refusals = service.settings.pretix.events, []
    with ShopApi(service.settings.pretix) as api:
        for slug in dict.fromkeys([*followed, *known]):
            try:
                shop = Shop.read(api, slug)
            except ShopRefusal as refusal:
                # An old event with nothing of ours on record may simply have been deleted.
                if slug in followed or slug in with_ours:
                    refusals.append(str(refusal))
                continue
            writer = ShopWriter(service, api, shop)
            refusals += _release(service, shop, writer)[:1]
            result["quotas_removed"] += writer.quotas_removed
            result["prices_restored"] += writer.prices_restored
    if refusals:
        raise BookctlError(f"not all was put back, so mend this and detach again: {'. '.join(refusals)}")
    return result


def _wait_for_the_last_write(service: Service) -> None:
    deadline = time.monotonic() + 2 * TIMEOUT_SECONDS
    while time.monotonic() < deadline:
        with service.database.snapshot() as connection:
            if TIMES.get(connection, [WRITING_UNTIL]).get(WRITING_UNTIL, 0) <= service.clock():
                return
        time.sleep(0.1)


def _release(service: Service, shop: Shop, writer: ShopWriter) -> list[str]:
    """Return why pretix refused any date. Such a date does not hold up the others."""
    refusals = []
    for date in shop.dates:
        try:
            writer.write(date, DateControls())
        except ShopRefusal as refusal:
            refusals.append(str(refusal))
    for deleted in writer.notes.keys() - shop.dates.keys():
        writer.keep_notes(deleted, {})

    def count_quotas(connection: Connection) -> None:
        inventory.take_lock(connection, "catalogue")
        for state in records.EVENTS.get(connection, [shop.slug]).values():
            state.quotas = sum(each.is_ours for date in shop.dates for each in shop.quotas[date])
            records.EVENTS.put(connection, {shop.slug: state})

    service.transact(count_quotas)
    return refusals
