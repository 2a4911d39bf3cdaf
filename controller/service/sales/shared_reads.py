"""Answering many quotes and looks at resources, as JSON, from one snapshot of the database."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

from msgspec import json
from pydantic import TypeAdapter

from controller.errors import Unavailable
from controller.inventory.ledger import Ledger
from controller.inventory.model.booking import Book
from controller.inventory.model.product import Product
from controller.inventory.model.resource import Resource, base_id
from controller.inventory.model.units import Instant
from controller.schemas import views
from controller.schemas.responses import Quote, ResourceDocument
from controller.service.catalogue import lookups
from controller.service.core import Service
from controller.service.sales import quotes
from controller.service.sales.answer_cache import AnswerCache
from controller.service.sales.displacement import needs_network
from controller.store.ledger_loading import load_ledger

Read: TypeAlias = Book | str
"""A request to quote, or the id of a resource to show."""

_MOST_LEGS = 14
"""A longer trip would keep the other reads waiting."""


def answer_alone(service: Service, read: Read) -> bytes:
    if isinstance(read, str):
        return _encoded(ResourceDocument, lookups.resource(service, read))
    return _encoded(Quote, quotes.quote(service, read))


def can_share(read: Read) -> bool:
    return isinstance(read, str) or (read.from_hold is None and len(read.resources) <= _MOST_LEGS)


def answer_together(service: Service, reads: Sequence[Read], kept: AnswerCache) -> list[bytes | None]:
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
    return [_answer(ledger, read, now, kept) for read in reads]


def _answer(ledger: Ledger, read: Read, now: Instant, kept: AnswerCache) -> bytes | None:
    try:
        if isinstance(read, str):
            resource = ledger.resources[read]
            if _lacks_a_base(resource):
                return None
            return kept.answer(read, [resource], now, partial(_shown, resource))
        product = None if read.product is None else ledger.products[read.product]
        legs = [ledger.resources[key] for key in (product or read).resources]
        if len(legs) > _MOST_LEGS or needs_network(legs, read.quantity) or any(map(_lacks_a_base, legs)):
            return None
        return kept.answer((read, product), legs, now, partial(_quoted, read, product, legs))
    except Exception:
        return None  # Alone, it fails again and reports why.


def _shown(resource: Resource, now: Instant) -> bytes:
    return _encoded(ResourceDocument, views.resource_document(resource, now))


def _quoted(request: Book, product: Product | None, legs: list[Resource], now: Instant) -> bytes:
    """The ledger holds only what the cache compares, so the quote cannot come to depend on anything else."""
    ledger = Ledger(
        resources={leg.id: leg for leg in legs}, products={product.id: product} if product else {}
    )
    quote: Mapping[str, object] = quotes.quote_from(ledger, request, now)
    # These are the bytes that `_encoded` would give, in a fraction of the time.
    return json.encode({name: quote[name] for name in Quote.__annotations__})


@cache
def _adapter(shape: type) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


def _encoded(shape: type, document: object) -> bytes:
    """Validate and encode a document as FastAPI does for other routes."""
    adapter = _adapter(shape)
    return adapter.dump_json(adapter.validate_python(document))


def _lacks_a_base(resource: Resource) -> bool:
    """Whether its line of `priced_from` is broken. Where a circle is broken depends on what else was read."""
    while resource.base is not None:
        resource = resource.base
    return base_id(resource.definition) is not None
