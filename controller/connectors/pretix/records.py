"""What the connector remembers. Dates are known by pretix's id, and a single event's one date by 0."""

from datetime import datetime
from decimal import Decimal

from msgspec import Struct
from sqlalchemy import Connection

from controller.inventory.model.units import Instant, Money
from controller.store.queries.connector_records import Records

BOOKING_PREFIX = "pretix-"
"""Each position of an order is a booking of one unit, whose id is this and the position's id."""


class EventState(Struct, omit_defaults=True):
    organizer: str
    classes: dict[str, str] = {}
    """Each ticket's class. It outlasts a renaming, since history and overrides refer to it."""
    series_fares: dict[str, Money] = {}
    """The fare that the series was last given for each class. It is given again only if the shop changes it."""
    orders_since: datetime | None = None
    """Every change to an order before this time, by pretix's clock, has been applied."""
    is_imported: bool = False
    left_alone: dict[str, list[str]] = {}
    """For each reason, the dates that it applies to."""
    refused: dict[int, str] = {}
    """What pretix said of each date that it would not let us write."""
    undone_at: dict[int, list[Instant]] = {}
    """When each date was last found without what had been written to it."""
    warnings: list[str] = []
    """What is amiss, although it stops nothing."""
    quotas: int = 0
    """How many of ours the shop had when it was last seen."""


class DateLink(Struct, frozen=True, omit_defaults=True):
    """Where a date's orders go."""

    starts_at: Instant
    resource: str | None = None
    is_history: bool = False
    """Whether it began without a resource, so that its orders are only learned from."""
    tickets: frozenset[str] = frozenset()
    """Those that take one of its places."""
    elsewhere: frozenset[str] = frozenset()
    """Those that only the organiser's other quotas list."""
    must_reread: bool = False
    """Whether orders that have been read would now count differently."""
    given: dict[str, tuple[Money, float]] = {}
    """The fare and `advance_days` that each class was last given. Each is given again only if the shop changes it."""


class PriceNote(Struct, frozen=True):
    """A price that we have replaced. It is stored before the shop is changed."""

    original: Decimal | None
    """None if the ticket had no price of its own there, and took its product's."""
    had_terms: bool
    """Whether the date had an entry for the ticket at all."""
    ours: tuple[Decimal, ...]
    """What we set. While a write is in doubt it has both the old price and the new."""
    had_empty_comment: bool = False
    """Whether the date's comment was an empty text before our labels, rather than null."""


EVENTS = Records("pretix events", EventState)
TIMES = Records("pretix times", int)
DETACHED, WRITING_UNTIL = "detached", "writing until"
"""The ids in TIMES: when the shop was detached, and until when a write to it may take effect."""


def date_links(event: str) -> Records[DateLink]:
    return Records(f"pretix dates {event}", DateLink)


def price_notes(event: str) -> Records[dict[str, PriceNote]]:
    """Each date's notes, by ticket."""
    return Records(f"pretix prices {event}", dict[str, PriceNote])


def notes_by_date(connection: Connection, event: str) -> dict[int, dict[str, PriceNote]]:
    return {int(each.id): each.value for each in price_notes(event).in_order(connection)}


def events_with_ours(connection: Connection) -> list[str]:
    """The events that had a quota or a price of ours when they were last seen."""
    return [
        each.id
        for each in EVENTS.in_order(connection)
        if each.value.quotas or price_notes(each.id).count(connection)
    ]


def is_detached(connection: Connection, since: Instant | None = None) -> bool:
    return any(since is None or at <= since for at in TIMES.get(connection, [DETACHED]).values())
