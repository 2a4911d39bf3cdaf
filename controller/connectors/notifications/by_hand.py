"""What a person can ask for: a test message, and a look at the summary. Neither changes what the daemon sends."""

from concurrent.futures import ThreadPoolExecutor

from controller.connectors.notifications.destinations import destinations
from controller.connectors.notifications.sending import Message, send
from controller.connectors.notifications.summary_message import summary_message
from controller.errors import InvalidInput
from controller.schemas.responses import NotificationTest, SummaryPreview
from controller.service.core import Service
from controller.settings import Settings


def send_test(settings: Settings) -> list[NotificationTest]:
    """Send a test message to every destination at once, and return how each went."""
    if not (listed := destinations(settings)):
        raise InvalidInput("alerts.notify is not set, so there is nowhere to send a test message")
    lines = [
        "This is a test. While the daemon runs, each alert will arrive here when it begins and when it ends."
    ]
    if at := settings.alerts.summary_at:
        lines.append(f"A summary will arrive each day at {at} ({settings.timezone}).")
    message = Message(f"{settings.alerts.house}: test message", lines)
    with ThreadPoolExecutor(len(listed)) as pool:
        receipts = list(pool.map(lambda each: send(each, message), listed))
    return [
        {"entry": each.entry, "job": each.name, "sent": receipt.is_sent, "problem": receipt.problem}
        for each, receipt in zip(listed, receipts, strict=True)
    ]


def preview_summary(service: Service) -> SummaryPreview:
    message = summary_message(service)
    return {"subject": message.title, "text": message.text}
