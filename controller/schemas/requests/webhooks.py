"""A `[[webhooks]]` table of the settings, and a request to resend. No error here repeats a URL or a secret."""

import base64
import re
from collections import Counter
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from controller.errors import suggestion
from controller.schemas.addresses import url_digest
from controller.schemas.fields import Moment, Request

RATES_CHANGED = "rates.changed"
BOOKING_TYPES = (
    "booking.created",
    "booking.held",
    "booking.confirmed",
    "booking.changed",
    "booking.cancelled",
    "booking.no_show",
    "booking.expired",
    "booking.refused",
    "booking.change_refused",
)
ALERT_TYPES = ("alert.began", "alert.ended")
MESSAGE_TYPES = (RATES_CHANGED, *BOOKING_TYPES, *ALERT_TYPES)

_MEANINGS = {
    "rates": (RATES_CHANGED,),
    "bookings": BOOKING_TYPES,
    "alerts": ALERT_TYPES,
    "rates.*": (RATES_CHANGED,),
    "booking.*": BOOKING_TYPES,
    "alert.*": ALERT_TYPES,
    "*": MESSAGE_TYPES,
} | {each: (each,) for each in MESSAGE_TYPES}

MOST_WEBHOOKS = 20
"""Each has a thread in the daemon."""
_LONGEST_URL = 2000


def _address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_whole = parts.port != 0 and bool((parts.hostname or "").encode("idna"))
    except ValueError:
        is_whole = False
    if not is_whole or parts.scheme not in ("http", "https"):
        raise ValueError("must be an http or https address, such as https://example.com/hook")
    if " " in url or not url.isprintable() or len(url) > _LONGEST_URL:
        raise ValueError(
            f"must have no spaces or control characters, and at most {_LONGEST_URL:,} characters"
        )
    return url


def signing_key(secret: str) -> bytes:
    text = secret.removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise ValueError(
            "must be base64, with or without whsec_ before it; `openssl rand -base64 32` makes one"
        )
    return key


def _secrets(secrets: list[str]) -> list[str]:
    if not 1 <= len(secrets) <= 2:
        raise ValueError("must be one secret, or a list of the new and the old one")
    for each in secrets:
        signing_key(each)
    return secrets


def _events(events: list[str]) -> list[str]:
    if not events:
        raise ValueError("must name at least one type; leave it out to get them all")
    for each in events:
        if each not in _MEANINGS:
            hint = suggestion(each, _MEANINGS, cutoff=0.6) or f"; the types are {', '.join(MESSAGE_TYPES)}"
            raise ValueError(f"{each[:40]!r} is not a type of message, or rates, bookings or alerts{hint}")
    return events


def _name(name: str) -> str:
    if not re.fullmatch(r"(\w[\w.-]{0,79})?", name, re.ASCII):
        raise ValueError(
            "must be at most 80 letters, digits, dots and dashes, beginning with a letter or digit"
        )
    return name


_OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str | int | float) else value)


class WebhookSettings(Request):
    url: Annotated[str, AfterValidator(_address)] = Field(repr=False)
    secret: Annotated[list[str], _OneOrMore, AfterValidator(_secrets)] = Field(repr=False)
    """With two, each message has both signatures, so that the receiver can change over at any time."""
    events: Annotated[list[str], _OneOrMore, AfterValidator(_events)] = Field(default=["*"])
    name: Annotated[str, AfterValidator(_name)] = ""

    @property
    def id(self) -> str:
        """What the receiver is shown and stored as: its name, or else its host and a few digits from its URL."""
        host = re.sub(r"[^\w.]+", "-", urlsplit(self.url).hostname or "", flags=re.ASCII).strip("-")
        return self.name or f"{host[:70] or 'host'}-{url_digest(self.url)}"

    @property
    def origin(self) -> str:
        """The URL without its user, path and query, any of which may be a secret."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(each for each in MESSAGE_TYPES if any(each in _MEANINGS[word] for word in self.events))


def _distinct(webhooks: list[WebhookSettings]) -> list[WebhookSettings]:
    if len(webhooks) > MOST_WEBHOOKS:
        raise ValueError(f"has {len(webhooks):,} receivers, and the most is {MOST_WEBHOOKS}")
    for key, count in Counter(each.id for each in webhooks).items():
        if count > 1:
            raise ValueError(f"{count} receivers are called {key!r}; give each a name of its own")
    return webhooks


def _not_one_table(value: object) -> object:
    if isinstance(value, dict):
        raise ValueError("must be a list: write [[webhooks]] in TOML, or [{...}] in JSON")
    return value


WebhookList = Annotated[list[WebhookSettings], BeforeValidator(_not_one_table), AfterValidator(_distinct)]


class ResendRequest(Request):
    since: Moment | None = Field(
        None, description="Also send again the bookings and alerts from this time on."
    )
