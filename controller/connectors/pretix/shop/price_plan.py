"""What must change for one date to have the prices that we want, and the organiser's for every other ticket."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Self

from msgspec import UNSET
from msgspec.structs import replace

from controller.connectors.pretix.records import PriceNote
from controller.connectors.pretix.shop import price_labels
from controller.connectors.pretix.shop.documents import DateTerms, Subevent, ids_in
from controller.connectors.pretix.shop.event import Shop

_EARLIER_PRICES = 10
"""A product's form has no label in it, so one that was left open can bring an earlier price of ours back alone."""


@dataclass
class PricePlan:
    had_empty_comment: bool
    writes: dict[str, Decimal | None] = field(default_factory=dict)
    """By ticket."""
    notes: dict[str, PriceNote] = field(default_factory=dict)
    """What must be stored before the prices are written."""
    labels: set[str] = field(default_factory=set)
    """What the shop should have once they are."""

    @classmethod
    def of(
        cls, shop: Shop, date: int, wanted: Mapping[str, Decimal], stored: Mapping[str, PriceNote]
    ) -> Self:
        subevent = shop.dates[date]
        plan = cls(subevent.comment == "" or any(each.had_empty_comment for each in stored.values()))
        for ticket in sorted(shop.tickets if shop.labels(date) else shop.tickets.keys() & {*wanted, *stored}):
            own, note = shop.own_price(date, ticket), shop.note_on(date, ticket, stored.get(ticket))
            standing = [own] if note and own is not None else []
            note = note or PriceNote(own, subevent.terms_of(*ids_in(ticket)) is not None, ())
            going = shop.going_price(date, ticket, note)
            price = note.original if wanted.get(ticket, going) == going else wanted[ticket]
            if price != own:
                plan.writes[ticket] = price
            if price is not None and price != note.original:
                standing.append(price)
                if not date or subevent.comment is not UNSET:
                    plan.labels.add(price_labels.label(shop.unique_names[ticket], price, note.original))
            if standing:
                earlier = [] if date else [each for each in note.ours if each not in standing]
                ours = tuple(dict.fromkeys([*earlier[-_EARLIER_PRICES:], *standing]))
                plan.notes[ticket] = replace(note, ours=ours, had_empty_comment=plan.had_empty_comment)
        return plan

    def date_fields(self, subevent: Subevent) -> dict[str, object]:
        """What to send for a date. pretix replaces a whole list of entries, so the others go back as they are."""
        lists: dict[str, list[DateTerms]] = {}
        for ticket, price in self.writes.items():
            item, variation = ids_in(ticket)
            name = "item_price_overrides" if variation is None else "variation_price_overrides"
            entries = lists.setdefault(name, list(getattr(subevent, name)))
            blank = DateTerms(item) if variation is None else DateTerms(variation=variation)
            if old := subevent.terms_of(item, variation):
                entries.remove(old)
            if (new := replace(old or blank, price=price)) != blank or self.notes[ticket].had_terms:
                entries.append(new)
        if subevent.comment is UNSET:
            return {**lists}
        comment = price_labels.relabelled(subevent.comment or "", self.labels)
        return {**lists, "comment": comment if comment or self.had_empty_comment else None}
