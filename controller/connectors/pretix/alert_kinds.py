"""The job's alerts, and the words that they share with the status and `doctor`."""

SHOP_FAILED = "pretix"
"""The scheduler raises this one, and the job the rest."""
ALERT_KINDS = ("pretix_drift", "pretix_event", "pretix_left_alone", "pretix_not_written")
DRIFT, EVENT_FAILED, LEFT_ALONE, NOT_WRITTEN = ALERT_KINDS


def other_zone(event: str, settings: str) -> str:
    return f"it is in {event} and the settings in {settings}, so a date may get another day's forecast"
