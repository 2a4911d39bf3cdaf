"""The methods of `Controller` for alerts by mail and chat."""

from controller.client.base import MethodGroup
from controller.connectors.notifications import by_hand
from controller.schemas import responses


class NotificationMethods(MethodGroup):
    def send_test_message(self) -> list[responses.NotificationResult]:
        """Send a test message to each entry of the setting `alerts.notify`.

        Returns:
            For each destination, whether the message was sent, and any problem.

        Raises:
            InvalidInput: `alerts.notify` is not set.

        Example:
            >>> ctl.send_test_message()
            Traceback (most recent call last):
            controller.errors.InvalidInput: alerts.notify is not set, so there is nowhere to send a test message
        """
        return by_hand.send_test(self._service.settings)

    def preview_summary(self) -> responses.SummaryPreview:
        """Write the morning summary as it would be sent now. Nothing is sent.

        Returns:
            The message's subject and its plain text.

        Raises:
            Unavailable: The database is unreachable or too busy.

        Example:
            >>> ctl.preview_summary()["text"].splitlines()[0]
            'Alerts in force: none.'
        """
        return by_hand.preview_summary(self._service)
