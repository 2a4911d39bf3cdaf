"""What the pretix connector follows, and what detaching it put back."""

from typing import Literal

from typing_extensions import TypedDict


class PretixDate(TypedDict):
    resource: str
    subevent: int | None
    """pretix's id of the date. It is None for a single event."""


class PretixOmission(TypedDict):
    why: str
    dates: list[str]


class PretixEvent(TypedDict):
    event: str
    followed: bool
    """False for an event that has been taken out of the settings."""
    imported: bool
    """Whether its past orders have all been read."""
    orders_read_to: str | None
    past_dates: int
    dates: list[PretixDate]
    quotas: int
    """How many of our quotas the shop has."""
    prices: int
    """How many of its prices we have replaced."""
    left_alone: list[PretixOmission]
    warnings: list[str]
    """Why it is failing, or earns less than it could."""


class PretixStatus(TypedDict):
    mode: Literal["attached", "shadow", "detached", "off"]
    """It is "off" if the settings name no shop."""
    events: list[PretixEvent]


class PretixDetachment(TypedDict):
    quotas_removed: int
    prices_restored: int
