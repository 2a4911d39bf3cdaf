"""Answering many quotes and looks at resources from one snapshot of the database.

Nothing is kept from one snapshot to the next, and every answer is worked out afresh at the present time. So no kind
of write, and no rule that depends on the clock, needs to know that reads are shared.
"""

from collections.abc import Sequence
from typing import TypeAlias

from controller.errors import Unavailable
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.inventory.model.resource import Resource, base_id
from controller.inventory.model.units import Instant
from controller.schemas import views
from controller.schemas.responses import Quote, ResourceDocument
from controller.service.catalogue import lookups
from controller.service.core import Service
from controller.service.sales import quotes
from controller.service.sales.displacement import needs_network
from controller.store.ledger_loading import load_ledger

Read: TypeAlias = Book | str
"""A request to quote, or the id of a resource to show."""
ReadAnswer: TypeAlias = Quote | ResourceDocument

_MOST_LEGS = 14
"""A longer trip would keep the other reads waiting."""


def answer_alone(service: Service, read: Read) -> ReadAnswer:
    return lookups.resource(service, read) if isinstance(read, str) else quotes.quote(service, read)


def can_share(read: Read) -> bool:
    return isinstance(read, str) or (read.from_hold is None and len(read.resources) <= _MOST_LEGS)


def answer_together(service: Service, reads: Sequence[Read]) -> list[ReadAnswer | None]:
    """Return what `answer_alone` would for each read that `can_share`, or None for one that is left to it.

    Those are the slow reads, and any that fail, so one read's fault never reaches another. Only Unavailable is raised.
    """
    requests = [Book("", (read,)) if isinstance(read, str) else read for read in reads]
    try:
        with service.database.snapshot() as connection:
            ledger = load_ledger(connection, requests, service.clock(), lock=False)
    except Unavailable:
        raise
    except Exception:
        return [None] * len(reads)
    now = service.clock()
    return [_answer(ledger, read, now) for read in reads]


def _answer(ledger: Ledger, read: Read, now: Instant) -> ReadAnswer | None:
    try:
        if isinstance(read, str):
            resource = ledger.resources[read]
            return None if _lacks_a_base(resource) else views.resource_document(resource, now)
        keys = read.resources if read.product is None else ledger.products[read.product].resources
        legs = [ledger.resources[key] for key in keys]
        if len(legs) > _MOST_LEGS or needs_network(legs, read.quantity) or any(map(_lacks_a_base, legs)):
            return None
        return quotes.quote_from(ledger, read, now)
    except Exception:
        return None


def _lacks_a_base(resource: Resource) -> bool:
    """Whether its line of `priced_from` is broken. Where a circle is broken depends on what else was read."""
    while resource.base is not None:
        resource = resource.base
    return base_id(resource.definition) is not None
