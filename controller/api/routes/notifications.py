"""The routes for alerts by mail and chat."""

from fastapi import APIRouter

from controller.connectors.notifications import by_hand
from controller.schemas.responses import NotificationResult, SummaryPreview
from controller.service.core import Service


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/notifications", tags=["operations"])

    @router.post("/test")
    def send_test_message() -> dict[str, list[NotificationResult]]:
        """Send a test message to each destination in the daemon's settings, and say how each went."""
        return {"destinations": by_hand.send_test(service.settings)}

    @router.get("/summary")
    def preview_summary() -> SummaryPreview:
        """The morning summary as it would be sent now."""
        return by_hand.preview_summary(service)

    return router
