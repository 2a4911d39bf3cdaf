"""The entries of `alerts.notify`, under names that can be shown and stored."""

from dataclasses import dataclass, field

from controller.schemas.addresses import url_digest
from controller.settings import Settings

NAME_PREFIX = "notify:"


@dataclass(frozen=True)
class Destination:
    entry: int
    """Its place in the list, from 1."""
    scheme: str
    name: str
    """The name of its job and its records. It stays the same if the list is reordered or the password changes."""
    url: str = field(repr=False)

    @property
    def title(self) -> str:
        return f"alerts.notify, entry {self.entry} ({self.scheme})"


def destinations(settings: Settings) -> list[Destination]:
    """Return each destination. A URL that is listed twice counts once."""
    by_url: dict[str, Destination] = {}
    for entry, secret in enumerate(settings.alerts.notify, 1):
        url = secret.get_secret_value()
        scheme = url.partition("://")[0].lower()
        name = f"{NAME_PREFIX}{scheme}-{url_digest(url)}"
        if any(each.name == name for each in by_url.values()):
            name += f"-{entry}"
        by_url.setdefault(url, Destination(entry, scheme, name, url))
    return list(by_url.values())
