"""Wording that messages in every layer share."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

_LOCALE = "en"
"""Amounts are written as the words around them are, whatever the currency."""


class Words(NamedTuple):
    """A trade's names for things. Each noun makes its plural with an s."""

    date: str
    unit: str
    unit_date: str
    """One unit on one date, which is what a total over several dates counts."""
    price: str
    closes: str
    closed: str
    occupancy: str
    adr: str
    revpar: str


HOTEL_WORDS = Words(
    "night", "room", "room-night", "rate", "sells until", "closed", "occupancy", "ADR", "RevPAR"
)
CARRIER_WORDS = Words(
    "departure", "seat", "seat", "fare", "departs", "departed", "load factor", "yield", "per seat"
)
PLAIN_WORDS = Words(
    "date", "unit", "unit", "price", "departs", "departed", "occupancy", "mean price", "per unit"
)


def money_in_words(amount: float, currency: str = "", *, whole: bool = False) -> str:
    """An amount with its currency's sign and decimals, such as "€1,234.50" or "¥12,000". `whole` drops the decimals."""
    if not currency:
        return f"{amount:,.0f}" if whole else f"{amount:,.2f}"
    # Babel is slow to import, and most commands print no money.
    from babel.numbers import format_currency

    return format_currency(amount, currency, "¤#,##0" if whole else None, _LOCALE, currency_digits=not whole)


def known_currency(code: str) -> str:
    """The ISO 4217 code in capitals, or ValueError. An empty one means none."""
    if code:
        from babel.numbers import is_currency

        if not is_currency(code.upper()):
            raise ValueError(f"must be an ISO 4217 code such as EUR, not {code[:40]!r}")
    return code.upper()


def day_in_words(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b %Y}"


def count_of(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 row" or "1,200 rows". Give `plural` unless it just adds an s."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def frat5_in_words(frat5: Mapping[str, Any]) -> str:
    interval = f"80% interval {frat5['low']:.2f} to {frat5['high']:.2f}"
    return f"frat5 is learned as {frat5['estimate']:.2f} ({interval}), in place of {frat5['stated']:.2f}"


def some_of(names: Sequence[str]) -> str:
    """Name the first, and count the rest."""
    return names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1:,} more"
