"""Routes for the receivers of webhooks. They take a receiver's name, and never an address."""

from fastapi import APIRouter

from controller.connectors.webhooks import receivers
from controller.schemas.requests.webhooks import ResendRequest
from controller.schemas.responses.webhooks import WebhookStatus, WebhookStatusList, WebhookTest
from controller.service.core import Service


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/webhooks", tags=["webhooks"])

    @router.get("")
    def list_webhooks() -> WebhookStatusList:
        """The receivers in the settings, each with its backlog and its last error."""
        return {"webhooks": receivers.statuses(service)}

    @router.post("/{name}/test")
    def test_webhook(name: str) -> WebhookTest:
        """Post a signed `webhook.test` to a receiver, and say how it answered."""
        return receivers.send_tests(service.settings, name)[0]

    @router.post("/{name}/resend")
    def resend_webhook(name: str, request: ResendRequest | None = None) -> WebhookStatus:
        """Send a receiver every current rate again, and try now if it is failing."""
        return receivers.resend(service, name, request or ResendRequest(since=None))[0]

    return router
