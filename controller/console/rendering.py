"""Templates, and how values are shown in them. Everything is escaped unless it is a chart."""

from datetime import date, datetime, tzinfo
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context

from controller.console.history import file_form
from controller.inventory.model.units import Instant, to_datetime
from controller.schemas.change_summaries import definition_summary
from controller.schemas.responses import ResourceDocument
from controller.schemas.views import date_of
from controller.service.operations.alert_wording import ALERT_WORDING
from controller.service.operations.alerts import RESOURCE_KINDS
from controller.wording import CARRIER_WORDS, HOTEL_WORDS, count_of, money_in_words

NOTHING = "\u2013"
_MINUS = "\u2212"

WORDS = {
    "on_sale": "On sale",
    "not_on_sale": "Not on sale",
    "withdrawn": "Withdrawn",
    **{kind: wording.title for kind, wording in ALERT_WORDING.items()},
    "limit_reached": "Limit reached",
    "sold_out": "Sold out",
    "below_bid_price": "Below the bid price",
    "price_changed": "Below the offer",
    "min_stay": "Too short a stay",
    "class_closed": "Class closed",
    "advance_purchase": "Too late for this fare",
    "closed_by_override": "Closed by an override",
}


def url(page: str, /, **query: object) -> str:
    """Return the address of a console page. Ids go in the query string, where a slash or a dot is harmless."""
    given = {name.removesuffix("_"): value for name, value in query.items() if value not in (None, "")}
    return (f"/console/{page}" if page else "/") + (f"?{urlencode(given)}" if given else "")


def number(value: float | None, places: int = 0, *, signed: bool = False) -> str:
    if value is None:
        return NOTHING
    shown = round(value, places)
    return f"{_MINUS if shown < 0 else '+' if signed and shown else ''}{abs(shown):,.{places}f}"


def money(value: float | None, *, signed: bool = False) -> str:
    """Format an amount to the cent, or in whole currency units from 10,000 up."""
    return number(value, 0 if value is None or abs(value) >= 10_000 else 2, signed=signed)


@pass_context
def _money(context: Context, value: float | None, *, signed: bool = False, whole: bool = False) -> str:
    """Format an amount in the page's currency, if it has one. `whole` suits a total."""
    if value is None or not (currency := context.get("currency")):
        return number(value, signed=signed) if whole else money(value, signed=signed)
    whole = whole or abs(value) >= 10_000
    shown = round(value, 0 if whole else 2)
    sign = _MINUS if shown < 0 else "+" if signed and shown else ""
    return sign + money_in_words(abs(shown), currency, whole=whole)


@pass_context
def _words(context: Context, code: str) -> str:
    return str(context["trade"].closed.capitalize()) if code == "departed" else WORDS.get(code, code)


def percent(share: float | None, places: int = 0, *, signed: bool = False) -> str:
    return NOTHING if share is None else number(100 * share, places, signed=signed) + "%"


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def local(moment: str | Instant, zone: tzinfo) -> datetime:
    return (datetime.fromisoformat(moment) if isinstance(moment, str) else to_datetime(moment)).astimezone(
        zone
    )


@pass_context
def _when(context: Context, moment: str | Instant | None, pattern: str = "%d %b %Y, %H:%M") -> str:
    return NOTHING if moment is None else _day(local(moment, context["zone"]), pattern)


def _day(day: date | None, pattern: str = "%d %b %Y") -> str:
    return NOTHING if day is None else day.strftime(pattern.replace("%d", str(day.day)))


@pass_context
def _earlier_date(context: Context, resource: ResourceDocument) -> date | None:
    """The date that a resource is listed under, if it leaves after the midnight that ends that date."""
    departs_at, own = resource["departs_at"], date_of(resource, context["zone"])
    return own if departs_at and own != local(departs_at, context["zone"]).date() else None


def lowest_open(resource: ResourceDocument) -> str:
    """Return the name of the lowest class that can be sold, or a few words on why there is none."""
    if resource["status"] != "on_sale":
        return NOTHING
    if name := next((each["class"] for each in reversed(resource["classes"]) if each["available"]), None):
        return name
    if resource["sold"] >= resource["sellable"]:
        return "Sold out"
    closed = any(each["action"] == "close" and each["class"] is None for each in resource["overrides"])
    return "All closed" if resource["classes"] or closed else "By price"


_templates = Environment(
    loader=PackageLoader("controller.console"),
    autoescape=True,
    undefined=StrictUndefined,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(
    number=number,
    money=_money,
    percent=percent,
    when=_when,
    day=_day,
    words=_words,
    heading=lambda text: text[:1].upper() + text[1:],
)
_templates.globals.update(
    url=url,
    ratio=ratio,
    lowest_open=lowest_open,
    earlier_date=_earlier_date,
    count_of=count_of,
    definition_summary=definition_summary,
    NOTHING=NOTHING,
    MAX_UPLOAD_BYTES=file_form.MAX_UPLOAD_BYTES,
    UPLOAD_TOO_LARGE=file_form.TOO_LARGE,
    RESOURCE_KINDS=RESOURCE_KINDS,
    HOTEL=HOTEL_WORDS,
    trade=CARRIER_WORDS,
)


def render(template: str, zone: tzinfo, /, **context: Any) -> str:
    return _templates.get_template(f"{template}.html").render(zone=zone, **context)
