"""Naming another system by its URL, without giving away a secret in it."""

import hashlib
import re

_PASSWORD = re.compile(r"(?<=://)([^:/?#]*):[^/?#]*@|([?&]pass(?:word)?)=[^&]*")


def url_digest(url: str) -> str:
    """Return six digits that tell one address from another, and that stay the same when its password changes.

    Guesses at a password could be tried against its hash. Tokens are too long to guess.
    """
    return hashlib.sha256(_PASSWORD.sub(r"\1\2", url).encode(errors="replace")).hexdigest()[:6]
