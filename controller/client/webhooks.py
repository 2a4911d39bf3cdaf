"""The methods of `Controller` on the receivers of webhooks."""

from datetime import datetime

from controller.client.base import MethodGroup
from controller.connectors.webhooks import receivers
from controller.schemas import responses
from controller.schemas.fields import parse
from controller.schemas.requests.webhooks import ResendRequest


class WebhookMethods(MethodGroup):
    def webhooks(self) -> list[responses.WebhookStatus]:
        """List the receivers in the settings.

        Returns:
            Each receiver with its backlog and its last error. No URL's user, path or query is shown.

        Raises:
            Unavailable: The database is unreachable or too busy.

        Example:
            >>> ctl.webhooks()
            []
        """
        return receivers.statuses(self._service)

    def test_webhook(self, name: str) -> responses.WebhookTest:
        """Post a signed `webhook.test` to a receiver now. No daemon is needed.

        Args:
            name: The receiver's name, as `webhooks` lists it.

        Returns:
            How the receiver answered. A failure to reach it is a result, and not an exception.

        Raises:
            NotFound: The settings have no receiver of that name.

        Example:
            >>> [each["name"] for each in ctl.webhooks() if not ctl.test_webhook(each["name"])["ok"]]
            []
        """
        return receivers.send_tests(self._service.settings, str(name))[0]

    def resend_webhook(self, name: str, *, since: datetime | str | None = None) -> responses.WebhookStatus:
        """Have the daemon send a receiver every current rate again, and try now if it is failing.

        Args:
            name: The receiver's name, as `webhooks` lists it.
            since: Also send again the bookings and alerts from this time on. They are kept for a week.

        Returns:
            The receiver, with what now waits for it.

        Raises:
            NotFound: The settings have no receiver of that name.
            InvalidInput: `since` is not a time.

        Example:
            >>> for each in ctl.webhooks():
            ...     print(ctl.resend_webhook(each["name"])["rates_waiting"])
        """
        return receivers.resend(self._service, str(name), parse(ResendRequest, {"since": since}))[0]
