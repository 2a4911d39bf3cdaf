"""What each kind of alert is called, and what its reader should do."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple


class AlertWording(NamedTuple):
    title: str
    advice: str


_DOCTOR = "Run `bookctl doctor`, which names the fault and its cure."
_LOCKED = (
    "Look in your database for a transaction that holds these rows, or another program that writes them."
)

ALERT_WORDING = {
    "oversold": AlertWording(
        "Oversold", "Stop selling what is oversold, and move a booking or find more room."
    ),
    "stranded": AlertWording("Withdrawn but booked", "Move or cancel the bookings."),
    "feed": AlertWording("Feed failing", f"Your sales may not be counted until this is mended. {_DOCTOR}"),
    "pretix": AlertWording("pretix failing", f"The shop is selling to old limits and prices. {_DOCTOR}"),
    "pretix_event": AlertWording(
        "pretix event failing", f"It is selling to old limits and prices. {_DOCTOR}"
    ),
    "writeback": AlertWording("Write-back failing", f"Your system is selling to old limits. {_DOCTOR}"),
    "rates_writeback": AlertWording("Write-back of rates failing", f"Your system has old rates. {_DOCTOR}"),
    "webhook": AlertWording("Webhook failing", "Mend the receiver, and try it with `bookctl webhook test`."),
    "webhook_dropped": AlertWording(
        "Webhook events dropped", "Take the missing bookings from `bookctl history` or the archive file."
    ),
    "past_limit": AlertWording("Sold past a limit", "Check that your reservation system obeys the limits."),
    "drift": AlertWording(
        "Drift", "Run `bookctl feed reconcile`, and look for rows that were deleted or edited."
    ),
    "pretix_drift": AlertWording("Drift in pretix", "Compare that date's orders in the shop with its quota."),
    "set_aside": AlertWording(
        "Rows set aside", "Correct the rows, or give them up with `bookctl feed dismiss`."
    ),
    "not_written": AlertWording("Not written back", _LOCKED),
    "rate_not_written": AlertWording("Rate not written back", _LOCKED),
    "pretix_not_written": AlertWording(
        "Not written to pretix", "Check that the token may change the event's quotas and prices."
    ),
    "pretix_left_alone": AlertWording("Left alone in pretix", "Run `bookctl pretix status`, which says why."),
    "rates_file": AlertWording("No rates file can be made", f"Your channel manager has old rates. {_DOCTOR}"),
    "rates_left_out": AlertWording(
        "Left out of the rates file", "Your channel manager gets no rates for these. Correct the template."
    ),
    "rates_waiting": AlertWording(
        "Rates waiting for upload", "Open Rates, then Files for a channel manager, and upload the changes."
    ),
    "stale_limits": AlertWording(
        "Stale limits",
        "The last limits still apply. Run `bookctl reoptimize --due`, and mend what it reports.",
    ),
    "notify": AlertWording(
        "Notifications failing", "Check that entry of the settings, and try it with `bookctl notify test`."
    ),
    "old_history": AlertWording("The last import is old", "Import a newer export."),
    "ceiling": AlertWording(
        "At the overbooking ceiling", "If you are willing to overbook further, set a higher max_overbooking."
    ),
    "pace": AlertWording("Far off pace", "Check the forecast, and change it if demand has changed."),
}
"""The most urgent first."""


def wording_of(kind: str) -> AlertWording:
    """A connector's kind that is not listed goes by its own name."""
    return ALERT_WORDING.get(kind) or AlertWording(kind.replace("_", " ").capitalize(), _DOCTOR)


def counts_in_words(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{wording_of(kind).title} ({counts[kind]:,})" for kind in by_urgency(counts)) or "none"


def by_urgency(kinds: Iterable[str]) -> list[str]:
    ranks = {kind: rank for rank, kind in enumerate(ALERT_WORDING)}
    return sorted(kinds, key=lambda kind: (ranks.get(kind, len(ranks)), kind))
