"""The parts of pretix's documents that we read. None of them says anything about a customer."""

import re
from datetime import datetime
from decimal import Decimal
from typing import Generic, Literal, TypeAlias, TypeVar

from msgspec import UNSET, Struct, UnsetType

from controller.connectors.pretix.shop.price_labels import is_label

T = TypeVar("T")

Translated: TypeAlias = dict[str, str] | str
"""A text by language."""

QUOTA_PREFIX = "bookctl: "
_OUR_QUOTA = re.compile(rf"{QUOTA_PREFIX}(all tickets|closed|.+ and below|.+ alone)")
"""A quota is ours if it has a name that we give. Unlike a stored id, that survives a lost reply and a copied date."""


def ticket_key(item: int, variation: int | None) -> str:
    """Name a ticket, which is a product or one of its variations."""
    return str(item) if variation is None else f"{item}/{variation}"


def ids_in(ticket: str) -> tuple[int, int | None]:
    """The inverse of `ticket_key`."""
    item, _, variation = ticket.partition("/")
    return int(item), int(variation) if variation else None


class ShopPage(Struct, Generic[T]):
    count: int
    next: str | None
    results: list[T]


class ShopEvent(Struct):
    date_from: datetime
    has_subevents: bool
    currency: str
    timezone: str = "UTC"
    seating_plan: int | None = None


class ShopSettings(Struct):
    waiting_list_enabled: bool = False


class Variation(Struct):
    id: int
    value: Translated
    active: bool = True
    default_price: Decimal | None = None
    available_until: datetime | None = None


class Bundle(Struct):
    bundled_item: int


class AddOn(Struct):
    addon_category: int


class Item(Struct):
    """What pretix's pages call a product."""

    id: int
    name: Translated
    default_price: Decimal
    internal_name: str | None = None
    category: int | None = None
    active: bool = True
    admission: bool = False
    available_until: datetime | None = None
    free_price: bool = False
    require_voucher: bool = False
    require_bundling: bool = False
    allow_waitinglist: bool = True
    variations: list[Variation] = []
    bundles: list[Bundle] = []
    addons: list[AddOn] = []


class DateTerms(Struct, omit_defaults=True):
    """What one date says about one product or variation. It has every field, because a write replaces them all."""

    item: int | None = None
    variation: int | None = None
    price: Decimal | None = None
    disabled: bool = False
    available_from: datetime | None = None
    available_until: datetime | None = None


class Subevent(Struct):
    """A date of a series."""

    id: int
    date_from: datetime
    active: bool = True
    seating_plan: int | None = None
    item_price_overrides: list[DateTerms] = []
    variation_price_overrides: list[DateTerms] = []
    comment: str | UnsetType | None = UNSET
    """Only the organiser's staff see it. An older pretix does not send it."""

    def terms_of(self, item: int, variation: int | None) -> DateTerms | None:
        if variation is None:
            return next((each for each in self.item_price_overrides if each.item == item), None)
        return next((each for each in self.variation_price_overrides if each.variation == variation), None)


class Quota(Struct):
    id: int
    name: str
    size: int | None
    items: list[int]
    variations: list[int] = []
    subevent: int | None = None
    closed: bool = False
    close_when_sold_out: bool = False
    release_after_exit: bool = False

    @property
    def is_ours(self) -> bool:
        return bool(_OUR_QUOTA.fullmatch(self.name)) or is_label(self.name)


class QuotaCounts(Struct):
    paid_orders: int
    pending_orders: int


class OrderPosition(Struct):
    """One ticket of an order. It keeps its id when it is changed, moved or split off into another order."""

    id: int
    item: int
    price: Decimal
    variation: int | None = None
    subevent: int | None = None
    canceled: bool = False

    @property
    def ticket(self) -> str:
        return ticket_key(self.item, self.variation)


class Order(Struct, rename={"placed_at": "datetime"}):
    status: Literal["n", "p", "e", "c"]
    """Pending, paid, expired or cancelled."""
    placed_at: datetime
    last_modified: datetime
    positions: list[OrderPosition]
    testmode: bool = False
    expires: datetime | None = None
    cancellation_date: datetime | None = None

    def holds(self, position: OrderPosition) -> bool:
        """Whether pretix counts the position against its quotas."""
        return self.status in ("n", "p") and not position.canceled


ORDER_FIELDS = [
    *(name for name in Order.__struct_encode_fields__ if name != "positions"),
    *(f"positions.{name}" for name in OrderPosition.__struct_encode_fields__),
]
"""All that we ask for, so that no name or address is even sent to us."""
