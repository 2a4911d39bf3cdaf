"""Apprise says why a message failed only in its log, which also quotes URLs, tokens and servers' replies.

So its records reach no log. They are read here, and a failure is described in words of our own.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)
_LOGGERS = ("apprise", "urllib3", "requests", "oauthlib")

_CAUSES = {
    r"\((53[0458]), b['\"]": "the mail server refused the sign-in, with code {}",
    r"\(([45]\d\d), b['\"]": "the mail server refused the message, with code {}",
    r"error=([1-5]\d\d)\b": "the server answered with status {}",
    r"(STARTTLS|AUTH) extension not supported": "the mail server does not offer {}",
    r"CERTIFICATE_VERIFY_FAILED": "the server's certificate is not trusted",
    r"\[SSL": "no secure connection could be made",
    r"Connection refused": "the connection was refused",
    r"Name or service not known|name resolution|NameResolutionError": "the server's name was not found",
    r"timed out": "the server did not answer in time",
    r"[Cc]onnection error": "the connection failed",
}
_ACCEPTED = re.compile(r"Sent |SMTP recipient .* was refused")
"""Apprise logs a refused recipient by name only if the server took the mail for another."""


def _divert(record: logging.LogRecord) -> bool:
    """A logging filter, which passes only the records from outside `overheard`."""
    lines = _heard.get()
    # The payload holds users' text, which could be mistaken for a cause.
    if lines is not None and record.name == "apprise" and "payload" not in str(record.msg).lower():
        lines.append(record.getMessage())
    return lines is None


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Collect what Apprise logs in this thread, and drop what its HTTP libraries do, which names the URL's path."""
    own = logging.getLogger("apprise")
    own.setLevel(logging.DEBUG)
    own.propagate = False  # Some plugins log from threads of their own, which the filter would pass.
    for name in list(logging.root.manager.loggerDict):
        if name.startswith(_LOGGERS):
            logging.getLogger(name).addFilter(_divert)
    lines: list[str] = []
    token = _heard.set(lines)
    try:
        yield lines
    finally:
        _heard.reset(token)


def cause_in(lines: list[str]) -> str:
    text = "\n".join(lines)
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, text):
            return cause.format(*match.groups())
    return "the service did not accept the message"


def has_dropped_a_recipient(lines: list[str]) -> bool:
    return any(line.startswith("Dropped invalid") for line in lines)


def reached_someone(lines: list[str]) -> bool:
    return any(_ACCEPTED.match(line) for line in lines)
