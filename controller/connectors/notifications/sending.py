"""Sending one message to one destination. Apprise is slow to import, so it is imported only in these functions."""

import re
import threading
import time
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING, Literal, NamedTuple
from urllib.parse import parse_qsl

from controller.connectors.interface import Stopping
from controller.connectors.notifications.apprise_logs import (
    cause_in,
    has_dropped_a_recipient,
    overheard,
    reached_someone,
)
from controller.connectors.notifications.destinations import Destination
from controller.errors import InvalidInput

if TYPE_CHECKING:
    from apprise import NotifyBase

TIMEOUT_SECONDS = 30.0
_SECONDS_WHEN_STOPPING = 3.0
"""A daemon that is stopping takes no bookings, so it waits only long enough for a server that works."""

_loading = threading.Lock()

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]+")
_ZERO_WIDTH_SPACE = "\u200b"
_ENCODED_WORD = re.compile(r"(?<==)(?=\?)")
"""A mail program decodes what follows `=?` in a header."""
_MENTION_OR_LINK = re.compile(r"(?<=@)(?=[\w&])|(?<=<)(?=[!#]|\w+:)|(?<=\])(?=\()")
"""Apprise escapes HTML and Markdown, but chat services such as Discord act on these even in plain text."""


class Message(NamedTuple):
    """Plain text. No character of the subject or of a line can start another line."""

    subject: str
    lines: list[str]
    tone: Literal["info", "success", "warning"] = "info"

    @property
    def text(self) -> str:
        return "\n".join(map(_one_line, self.lines))

    @property
    def title(self) -> str:
        return _one_line(self.subject)


class Receipt(NamedTuple):
    is_sent: bool
    problem: str | None = None
    """A message that only some recipients got is sent and has a problem. Sending it again would repeat it."""


def _one_line(text: str) -> str:
    return _CONTROL.sub(" ", text)


def read_url(destination: Destination) -> "NotifyBase":
    """Return Apprise's plugin for the destination, or raise InvalidInput. Nothing is sent."""
    with _loading:
        from apprise import Apprise, AppriseAsset

        # Apprise's own timeout would put every destination in one pool of threads, which a hung one could fill.
        asset = AppriseAsset(app_id="Booking Controller", http_redirects=False, service_timeout=0)
        with overheard() as lines:
            try:
                plugin = Apprise.instantiate(destination.url, asset)
            except Exception:  # A plugin's parser may raise anything, and quote the URL.
                plugin = None
    if plugin is None:
        raise InvalidInput(
            f"{destination.title}: Apprise cannot read this URL; compare it with the form in Apprise's manual,"
            " and percent-encode any /, ?, # or @ in a password"
        )
    if has_dropped_a_recipient(lines) or _has_a_broken_address(destination):
        raise InvalidInput(f"{destination.title}: one of its recipients is not valid; correct or remove it")
    return plugin


def _has_a_broken_address(destination: Destination) -> bool:
    """Apprise picks the addresses out of a list, and passes over the rest without a word."""
    if destination.scheme not in ("mailto", "mailtos"):
        return False
    lists = [
        value for key, value in parse_qsl(destination.url.partition("?")[2]) if key in ("to", "cc", "bcc")
    ]
    return any(each.strip() and not re.search(r"\S@\w", each) for each in ",".join(lists).split(","))


def send(destination: Destination, message: Message, stopping: Stopping = lambda: False) -> Receipt:
    """Try once, for at most TIMEOUT_SECONDS. A failure is returned, in words that quote nothing of the URL."""
    try:
        plugin = read_url(destination)
    except InvalidInput as error:
        return Receipt(False, str(error))
    outcome: Future[Receipt] = Future()
    # Sockets time out by themselves unless a server drips its answer. This thread does not delay the process's end.
    threading.Thread(target=lambda: outcome.set_result(_notify(plugin, message)), daemon=True).start()
    began = time.monotonic()
    while not wait([outcome], 0.1).done:
        if time.monotonic() - began > (limit := _SECONDS_WHEN_STOPPING if stopping() else TIMEOUT_SECONDS):
            return Receipt(False, f"{destination.title}: no answer came in {limit:g} s")
    is_sent, cause = outcome.result()
    return Receipt(is_sent, cause and f"{destination.title}: {cause}")


def _notify(plugin: "NotifyBase", message: Message) -> Receipt:
    from apprise import Apprise, NotifyFormat, OverflowMode
    from apprise.plugins.email import NotifyEmail

    title, text = message.title, message.text
    if isinstance(plugin, NotifyEmail):
        title = _ENCODED_WORD.sub(_ZERO_WIDTH_SPACE, title)
    else:
        title, text = (_MENTION_OR_LINK.sub(_ZERO_WIDTH_SPACE, each) for each in (title, text))
    # A service would refuse a message that is too long for it at every try.
    if plugin.overflow_mode == OverflowMode.UPSTREAM:
        plugin.overflow_mode = OverflowMode.TRUNCATE
    with overheard() as lines:
        try:
            if Apprise(plugin).notify(text, title, message.tone, NotifyFormat.TEXT):
                return Receipt(True)
        except Exception as failure:
            return Receipt(False, f"Apprise failed with {type(failure).__name__}")
    if reached_someone(lines):
        return Receipt(True, f"only some of its recipients got the last message, because {cause_in(lines)}")
    return Receipt(False, cause_in(lines))
