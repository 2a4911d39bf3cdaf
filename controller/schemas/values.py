"""Checks on single values, with the stated limits. Each raises ValueError with a phrase for the user."""

import math
import numbers
import re
from collections.abc import Sequence
from datetime import date, datetime, time
from decimal import Decimal, InvalidOperation

from controller.errors import suggestion
from controller.inventory.model.units import Money, to_money
from controller.optimize.methods import method_names

MAX_NAME = 128
MAX_TEXT = 500
MAX_CLASSES = 100
MAX_UNITS = 1_000_000
MAX_DEMAND = 10_000_000
MAX_MONEY = 10**12
MAX_FACTOR = 100
MAX_CANCEL_RATE = 0.95
MAX_EXPLORE = 0.5
MAX_DISTANCE = 10**9
MAX_LEGS = 366
MAX_BATCH = 1000
MAX_HOLD_SECONDS = 7 * 86_400
MAX_SEGMENTS = 100
MAX_PAST_DEPARTURES = 1000
MAX_POINTS = 1000
MAX_POSITION = 2**53
MAX_DAYS = 36_500
YEARS = range(1970, 3000)

# Control characters drive terminals, and no database stores half of a surrogate pair.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]+)?)([smhdw])")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


class Ambiguous(ValueError):
    """A value that can be read in two ways. It fails the whole file, because every row is in the same doubt."""


def quoted(value: object) -> str:
    shown = str(value) if isinstance(value, Decimal) else repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def text(value: object, longest: int = MAX_TEXT) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text, not {quoted(value)}")
    if not value.strip():
        raise ValueError("must not be empty")
    if len(value) > longest:
        raise ValueError(f"must be at most {longest} characters")
    if _UNPRINTABLE.search(value):
        raise ValueError(f"must not contain control characters: {quoted(value)}")
    return value


def name(value: object) -> str:
    return text(value, MAX_NAME)


def are_plain_names(cells: Sequence[str]) -> bool:
    """Whether every cell of a file's column is a name just as it is written."""
    letters = "".join(cells)
    if " " in letters or "'" in letters:
        joined = "\0" + "\0".join(cells) + "\0"
        if any(edge in joined for edge in ("\0 ", " \0", "\0'")):
            return False
    lengths = set(map(len, cells))
    return letters.isprintable() and 0 not in lengths and max(lengths) <= MAX_NAME


def resource_id(value: object) -> str:
    if "+" in (checked := name(value)):
        raise ValueError("must not contain '+', which joins the resources of a trip")
    return checked


def series(value: object) -> str:
    """A series' name, which must be short enough to form a resource's id with a date added."""
    return resource_id(text(value, MAX_NAME - len(":2027-03-01")))


def legs(value: object) -> tuple[str, ...]:
    """A list of resources, or text that joins them with `+`."""
    if isinstance(value, str):
        value = [part.strip() for part in value.split("+")] if "+" in value else [value]
    if not isinstance(value, list | tuple) or not 0 < len(value) <= MAX_LEGS:
        raise ValueError(f"must list 1 to {MAX_LEGS} resources")
    resources = tuple(map(resource_id, value))
    if len(set(resources)) < len(resources):
        raise ValueError(f"names {next(each for each in resources if resources.count(each) > 1)!r} twice")
    return resources


def method(value: object) -> str:
    chosen = name(value).lower()
    if chosen not in (known := method_names()):
        raise ValueError(f"{chosen!r} is not one of {', '.join(known)}{suggestion(chosen, known)}")
    return chosen


def _decimal(value: object, lowest: int, highest: float) -> Decimal:
    is_number = isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
    if not is_number and not (isinstance(value, str) and _DECIMAL.fullmatch(value)):
        raise ValueError(f"must be a number, not {quoted(value)}")
    try:
        amount = Decimal(str(value))
    except (InvalidOperation, ValueError):
        raise ValueError("must be a decimal number") from None
    if not amount.is_finite():
        raise ValueError(f"must be a finite number, not {quoted(value)}")
    if amount < lowest:
        bound = "not be negative" if lowest == 0 else f"be at least {lowest:,}"
        raise ValueError(f"must {bound}, but is {quoted(amount)}")
    if amount > Decimal(str(highest)):
        raise ValueError(f"must be at most {highest:,}, but is {quoted(amount)}")
    return amount


def _not_text(value: object) -> object:
    if isinstance(value, str):
        raise ValueError(f"must be a number, not {quoted(value)}")
    return value


def real(value: object, highest: float) -> float:
    if type(value) is float and 0 <= value <= highest:
        return value
    return float(_decimal(_not_text(value), 0, highest))


def frat5(value: object) -> float:
    if (ratio := real(value, MAX_FACTOR)) <= 1:
        raise ValueError(f"must be above 1, but is {quoted(value)}")
    return ratio


def above_zero(value: object, highest: float) -> float:
    if not (amount := real(value, highest)):
        raise ValueError("must be above 0")
    return amount


def code_page(value: str) -> str:
    """The name of a code page, which must write ASCII as ASCII."""
    try:
        if value and b"a,1\n".decode(value) != "a,1\n":
            raise LookupError
    except (LookupError, ValueError):
        raise ValueError(f"must be a code page, such as cp1251 or gbk, not {quoted(value)}") from None
    return value


def yes_or_no(value: object) -> bool:
    """A file's cell or a command line gives it as a word."""
    if (word := str(value).lower()) not in ("true", "yes", "false", "no"):
        raise ValueError(f"must be true or false, not {quoted(value)}")
    return word in ("true", "yes")


def whole(value: object, lowest: int = 0) -> int:
    if type(value) is int and lowest <= value <= MAX_UNITS:
        return value
    amount = _decimal(_not_text(value), lowest, MAX_UNITS)
    if amount != math.floor(amount):
        raise ValueError(f"must be a whole number, not {quoted(amount)}")
    return int(amount)


def quantity(value: object) -> int:
    return whole(value, lowest=1)


def nights(value: object) -> int:
    if (count := quantity(value)) > MAX_LEGS:
        raise ValueError(f"must be at most {MAX_LEGS}, but is {count}")
    return count


def nights_or_day_use(value: object) -> int:
    """The length of a stay, where 0 is day use."""
    return whole(value) and nights(value)


def position(value: object) -> int:
    """The sequence number of a journal entry."""
    return int(_decimal(_not_text(value), 0, MAX_POSITION))


def price(value: object) -> Money:
    """Money may come as text, which keeps it clear of floating point."""
    return to_money(_decimal(value, 0, MAX_MONEY))


def positive_price(value: object) -> Money:
    if not (amount := price(value)):
        raise ValueError("must be above 0")
    return amount


EXCEEDS_PRICE = "must be at most the price, since both are for one unit"


def exceeds_price(commission: Money | None, price: Money | None) -> bool:
    return commission is not None and price is not None and commission > price


def signed_money(value: object) -> Money:
    return to_money(_decimal(value, -MAX_MONEY, MAX_MONEY))


def moment(value: object) -> datetime:
    """A date alone is its midnight. The result has an offset only if the value has."""
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value)
        except ValueError:
            problem = f"must be an ISO 8601 time such as 2027-03-01T09:30:00Z, not {quoted(value)}"
            raise ValueError(problem) from None
    if not isinstance(value, date):
        raise ValueError(f"must be an ISO 8601 time, not {quoted(value)}")
    if value.year not in YEARS:
        raise ValueError(f"must be in the years {YEARS[0]} to {YEARS[-1]}")
    return value if isinstance(value, datetime) else datetime.combine(value, time())


def day(value: object) -> date:
    if isinstance(value, datetime) or (isinstance(value, str) and len(value) > len("2027-03-01")):
        raise ValueError(f"must be a date such as 2027-03-01, not {quoted(value)}")
    try:
        return moment(value).date()
    except ValueError:
        raise ValueError(f"must be a date such as 2027-03-01, not {quoted(value)}") from None


def duration_seconds(value: str) -> float:
    match = _DURATION.fullmatch(value.strip().lower())
    seconds = float(match[1]) * _SECONDS[match[2]] if match else 0
    if not 0.001 <= seconds <= MAX_DAYS * _SECONDS["d"]:
        raise ValueError(f"must be a span such as 30m, 6h or 1d, not {quoted(value)}")
    return seconds
