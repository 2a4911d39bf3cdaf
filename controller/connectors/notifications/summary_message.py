"""The morning summary as a message. It says what the console's first page does."""

from collections.abc import Iterator

from controller.connectors.notifications.sending import Message
from controller.inventory.model.units import to_datetime
from controller.service.catalogue.house import MOST_SUMMED, is_large
from controller.service.core import Service
from controller.service.figures.morning import Morning, morning
from controller.service.figures.morning_text import changes_in_words, standing_in_words
from controller.service.figures.trade_words import house_currency
from controller.service.operations.alert_wording import counts_in_words
from controller.service.operations.status import status
from controller.wording import count_of, day_in_words


def summary_message(service: Service) -> Message:
    today = to_datetime(service.clock()).astimezone(service.zone).date()
    subject = f"{service.settings.alerts.house}: summary for {day_in_words(today)}"
    alerts = f"Alerts in force: {counts_in_words(status(service)['alerts'])}."
    if is_large(service):
        too_large = f"With over {MOST_SUMMED:,} dates, the console sums up one series at a time."
        return Message(subject, [alerts, too_large])
    summary, currency = morning(service), house_currency(service)
    if to_decide := len(summary.decisions) + summary.more_decisions:
        subject += f", with {count_of(to_decide, 'decision')} to make"
    lines = [
        alerts,
        "",
        *_decisions(summary),
        "",
        f"The next {(summary.standing.last - summary.standing.first).days + 1} days",
        *standing_in_words(summary, currency),
        "",
        *changes_in_words(summary, currency),
    ]
    return Message(subject, lines)


def _decisions(summary: Morning) -> Iterator[str]:
    yield "To decide" if summary.decisions else f"No {summary.words.date} needs a decision."
    for each in summary.decisions:
        # The reason names its own date, which is enough unless the decision covers several.
        place = each.title if each.last > each.first else each.series
        yield f"- {f'{place}: ' if each.series else ''}{each.reason} {each.action}"
    if summary.more_decisions:
        yield f"- and {summary.more_decisions:,} less pressing"
