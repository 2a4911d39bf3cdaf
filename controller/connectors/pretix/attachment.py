"""Whether the daemon may write to the shop, and taking back all that it wrote."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial

from sqlalchemy import Connection

from controller.connectors.pretix import records
from controller.connectors.pretix.records import DETACHED, TIMES, WRITING_UNTIL
from controller.connectors.pretix.shop.api import (
    TIMEOUT_SECONDS,
    NoReply,
    PollInterrupted,
    ShopApi,
    ShopFault,
    ShopRefusal,
)
from controller.connectors.pretix.shop.event import Shop
from controller.connectors.pretix.shop.writer import DateControls, ShopWriter
from controller.connectors.pretix.status import shop_status
from controller.errors import BookctlError, InvalidInput, suggestion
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


def detach(service: Service, forget: Collection[str] = ()) -> PretixDetachment:
    """Stop the daemon's writes, then remove our quotas and put prices back, even in events no longer followed.

    An event in `forget` is taken to be deleted if pretix does not show it, and then counts as having nothing of ours.
    """
    followed = service.settings.pretix.events
    if not service.settings.pretix.url:
        raise InvalidInput("pretix.url: the settings name no shop to detach from")

    def forbid(connection: Connection) -> tuple[list[str], list[str]]:
        inventory.take_lock(connection, "catalogue")
        known = list(dict.fromkeys([*followed, *(each.id for each in records.EVENTS.in_order(connection))]))
        for slug in forget:
            if slug not in known:
                raise InvalidInput(f"forget: no event {slug[:60]!r} is on record{suggestion(slug, known)}")
        TIMES.put(connection, {DETACHED: service.clock()})
        return known, records.events_with_ours(connection)

    known, with_ours = service.transact(forbid)
    _wait_for_the_last_write(service)
    result: PretixDetachment = {"quotas_removed": 0, "prices_restored": 0}
    problems = []
    with ShopApi(service.settings.pretix) as api:
        for slug in known:
            try:
                shop = Shop.read(api, slug)
            except (ShopRefusal, ShopFault) as failure:
                if not (isinstance(failure, ShopRefusal) and failure.may_be_deleted):
                    problems.append(str(failure))
                elif slug in forget:
                    service.transact(partial(_forget, slug=slug))
                elif slug in followed or slug in with_ours:
                    way_out = f"if the event {slug} was deleted, run `bookctl pretix detach --forget {slug}`"
                    problems.append(f"{failure}; {way_out}")
                continue
            writer = ShopWriter(service, api, shop)
            problems += _release(service, shop, writer)[:1]
            result["quotas_removed"] += writer.quotas_removed
            result["prices_restored"] += writer.prices_restored
    if problems:
        raise BookctlError(f"all but this was put back, so mend it and detach again: {'. '.join(problems)}")
    return result


def _wait_for_the_last_write(service: Service) -> None:
    deadline = time.monotonic() + 2 * TIMEOUT_SECONDS
    while time.monotonic() < deadline:
        with service.database.snapshot() as connection:
            if TIMES.get(connection, [WRITING_UNTIL]).get(WRITING_UNTIL, 0) <= service.clock():
                return
        time.sleep(0.1)


def _release(service: Service, shop: Shop, writer: ShopWriter) -> list[str]:
    """Return why any date could not be written. Such a date does not hold up the others."""
    problems = []
    for date in shop.dates:
        try:
            writer.write(date, DateControls())
        except (ShopRefusal, ShopFault) as failure:
            problems.append(str(failure))
    for deleted in writer.notes.keys() - shop.dates.keys():
        writer.keep_notes(deleted, {})
    left = sum(each.is_ours for date in shop.dates for each in shop.quotas[date])
    service.transact(partial(_set_quota_count, slug=shop.slug, count=left))
    return problems


def _forget(connection: Connection, slug: str) -> None:
    """The event stays on record. If it was only hidden, a later `detach` finds our quotas and labels in it."""
    _set_quota_count(connection, slug, 0)
    records.price_notes(slug).clear(connection)


def _set_quota_count(connection: Connection, slug: str, count: int) -> None:
    inventory.take_lock(connection, "catalogue")
    for state in records.EVENTS.get(connection, [slug]).values():
        state.quotas = count
        records.EVENTS.put(connection, {slug: state})
