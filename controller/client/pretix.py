"""The methods of `Controller` for the ticket shop pretix. The connector is imported on use, since it loads httpx."""

from collections.abc import Sequence

from controller.client.base import MethodGroup
from controller.schemas import responses
from controller.schemas.fields import parse
from controller.schemas.requests.pretix import DetachRequest


class PretixMethods(MethodGroup):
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
        from controller.connectors.pretix.status import shop_status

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
        from controller.connectors.pretix import attachment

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
        from controller.connectors.pretix import attachment

        return attachment.attach(self._service)
