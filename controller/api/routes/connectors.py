"""Routes for pretix, webhooks and notifications. None takes an address: those come only from the settings."""

from fastapi import APIRouter

from controller.connectors.notifications import by_hand
from controller.connectors.pretix.status import shop_status
from controller.connectors.webhooks import receivers
from controller.schemas.requests.pretix import DetachRequest
from controller.schemas.requests.webhooks import ResendRequest
from controller.schemas.responses import NotificationTest, PretixDetachment, PretixStatus, SummaryPreview
from controller.schemas.responses.webhooks import WebhookStatus, WebhookStatusList, WebhookTest
from controller.service.core import Service


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["connectors"])

    @router.get("/pretix")
    def pretix_status() -> PretixStatus:
        """The events that are followed, and what is left alone and why, as the daemon last saw them."""
        return shop_status(service)

    @router.post("/pretix/detach")
    def detach_pretix(request: DetachRequest | None = None) -> PretixDetachment:
        """Remove our quotas from the shop and put its prices back. Nothing is written there until it is attached."""
        from controller.connectors.pretix import attachment  # It loads httpx, which is slow.

        return attachment.detach(service, request.forget if request else ())

    @router.post("/pretix/attach")
    def attach_pretix() -> PretixStatus:
        """Let the daemon write limits and prices to the shop again."""
        from controller.connectors.pretix import attachment  # It loads httpx, which is slow.

        return attachment.attach(service)

    @router.get("/webhooks")
    def list_webhooks() -> WebhookStatusList:
        """The receivers in the settings, each with its backlog and its last error."""
        return {"webhooks": receivers.statuses(service)}

    @router.post("/webhooks/{name}/test")
    def test_webhook(name: str) -> WebhookTest:
        """Post a signed `webhook.test` to a receiver, and say how it answered."""
        return receivers.send_tests(service.settings, name)[0]

    @router.post("/webhooks/{name}/resend")
    def resend_webhook(name: str, request: ResendRequest | None = None) -> WebhookStatus:
        """Send a receiver every current rate again, and try now if it is failing."""
        return receivers.resend(service, name, request or ResendRequest(since=None))[0]

    @router.post("/notifications/test")
    def test_notifications() -> dict[str, list[NotificationTest]]:
        """Send a test message to each destination in the daemon's settings, and say how each went."""
        return {"destinations": by_hand.send_test(service.settings)}

    @router.get("/notifications/summary")
    def preview_summary() -> SummaryPreview:
        """The morning summary as it would be sent now."""
        return by_hand.preview_summary(service)

    return router
