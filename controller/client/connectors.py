"""The methods of `Controller` for pretix, webhooks, notifications and a channel manager's files."""

import os
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

from controller.client.base import MethodGroup
from controller.connectors.notifications import by_hand
from controller.connectors.pretix.status import shop_status
from controller.connectors.rates_file import uploads
from controller.connectors.webhooks import receivers
from controller.schemas import responses
from controller.schemas.fields import parse
from controller.schemas.requests.pretix import DetachRequest
from controller.schemas.requests.rates import RatesFileRequest
from controller.schemas.requests.webhooks import ResendRequest


class ConnectorMethods(MethodGroup):
    def pretix_status(self) -> responses.PretixStatus:
        """List the shop's events that are followed, and what is left alone, as the daemon last saw them.

        Returns:
            Whether the daemon writes to the shop, and for each event its dates, our quotas and our prices.

        Raises:
            Unavailable: The database is unreachable or too busy.

        Example:
            These settings name no shop.

            >>> ctl.pretix_status()["mode"]
            'off'
        """
        return shop_status(self._service)

    def detach_pretix(self, *, forget: Sequence[str] = ()) -> responses.PretixDetachment:
        """Remove our quotas from the shop and put its prices back. It is safe to repeat.

        Daemons go on following orders, and write nothing there until `attach_pretix`.

        Args:
            forget: Events that were deleted in pretix, and so have nothing to put back.

        Returns:
            How many quotas were removed, and how many prices put back.

        Raises:
            InvalidInput: The settings name no shop, or an event in `forget` is not on record.
            BookctlError: The shop could not be reached, or refused a change. Call it again to finish.

        Example:
            These settings name no shop.

            >>> ctl.detach_pretix()
            Traceback (most recent call last):
            controller.errors.InvalidInput: pretix.url: the settings name no shop to detach from
        """
        from controller.connectors.pretix import attachment  # It loads httpx, which is slow.

        return attachment.detach(self._service, parse(DetachRequest, {"forget": forget}).forget)

    def attach_pretix(self) -> responses.PretixStatus:
        """Let the daemon write limits and prices to the shop again, after `detach_pretix`.

        Returns:
            The same as `pretix_status`.

        Raises:
            Unavailable: The database is unreachable or too busy.

        Example:
            These settings name no shop.

            >>> ctl.attach_pretix()["mode"]
            'off'
        """
        from controller.connectors.pretix import attachment  # It loads httpx, which is slow.

        return attachment.attach(self._service)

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

    def test_notifications(self) -> list[responses.NotificationTest]:
        """Send a test message to each entry of the setting `alerts.notify`.

        Returns:
            For each destination, whether the message was sent, and any problem.

        Raises:
            InvalidInput: `alerts.notify` is not set.

        Example:
            >>> ctl.test_notifications()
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

    def write_rates_file(
        self,
        out: str | os.PathLike[str],
        *,
        template: str | os.PathLike[str] | None = None,
        changes: bool = False,
        since: int | None = None,
        preview: bool = False,
        series: str | None = None,
        from_date: date | str | None = None,
        to_date: date | str | None = None,
    ) -> responses.RatesFileResult:
        """Write the next file for a channel manager, and count it as sent (see docs/channel-managers.md).

        Args:
            out: Where to write it. With `changes` and no `since`, no file may have that name yet.
            template: The template's file. The default is the setting `rates_file.template`.
            changes: Only what has changed since the last file.
            since: Only what has changed since the file with this number.
            preview: Write the file only to look at, and do not count it as sent.
            series: Only this series.
            from_date: The first date.
            to_date: The last date, which is included.

        Returns:
            The file, which is None for a preview or if there was nothing to write, and warnings of what it lacks.

        Raises:
            NotFound: There is no such series.
            InvalidInput: The template or the dates cannot be used, or the file cannot be written.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("agent.toml").write_text('columns = { Flight = "series", Day = "date", Fare = "price" }')
            >>> ctl.write_rates_file("fares.csv", template="agent.toml", changes=True)["file"]["number"]
            1
            >>> Path("fares.csv").read_text().splitlines()
            ['Flight,Day,Fare', 'XY100,2035-03-01,100.00']
        """
        given = {"changes": changes, "since": since, "series": series, "from": from_date, "to": to_date}
        request, service = parse(RatesFileRequest, given), self._service
        own = uploads.template_of(service, template)
        return uploads.write(service, own, request, Path(out), is_preview=preview)

    def copy_rates_file(
        self,
        out: str | os.PathLike[str],
        *,
        template: str | os.PathLike[str] | None = None,
        number: int | None = None,
    ) -> responses.RatesFile:
        """Write one of the last ten files for a channel manager again, byte for byte.

        Args:
            out: Where to write it.
            template: The template's file. The default is the setting `rates_file.template`.
            number: The file's number. The default is the last.

        Returns:
            When the file was made, and what it holds.

        Raises:
            NotFound: No such file is kept.
            InvalidInput: The template cannot be used, or the file cannot be written.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("agent.toml").write_text('columns = { Flight = "series", Day = "date", Fare = "price" }')
            >>> _ = ctl.write_rates_file("fares.csv", template="agent.toml")
            >>> ctl.copy_rates_file("again.csv", template="agent.toml")["name"]
            'agent-0001-all.csv'
        """
        return uploads.copy(self._service, uploads.template_of(self._service, template), number, Path(out))

    def rates_file_status(
        self, *, template: str | os.PathLike[str] | None = None
    ) -> responses.RatesFileStatus:
        """Count the dates that wait for a file for a channel manager, and list the last files.

        Args:
            template: The template's file. The default is the setting `rates_file.template`.

        Returns:
            The count, the files from the newest, and warnings of what a file would lack.

        Raises:
            InvalidInput: The template cannot be used.

        Example:
            >>> from pathlib import Path
            >>> _ = Path("agent.toml").write_text('columns = { Flight = "series", Day = "date", Fare = "price" }')
            >>> ctl.rates_file_status(template="agent.toml")
            {'template': 'agent', 'waiting': 1, 'files': [], 'warnings': []}
        """
        return uploads.status(self._service, uploads.template_of(self._service, template))
