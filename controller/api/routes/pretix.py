"""Routes for the ticket shop pretix. The connector is imported on use, since its HTTP library slows the start."""

from fastapi import APIRouter

from controller.schemas.requests.pretix import DetachRequest
from controller.schemas.responses import PretixDetachment, PretixStatus
from controller.service.core import Service


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/pretix", tags=["operations"])

    @router.get("")
    def pretix_status() -> PretixStatus:
        """The events that are followed, and what is left alone and why, as the daemon last saw them."""
        from controller.connectors.pretix.status import shop_status

        return shop_status(service)

    @router.post("/detach")
    def detach_pretix(request: DetachRequest | None = None) -> PretixDetachment:
        """Remove our quotas from the shop and put its prices back. Nothing is written there until it is attached."""
        from controller.connectors.pretix import attachment

        return attachment.detach(service, request.forget if request else ())

    @router.post("/attach")
    def attach_pretix() -> PretixStatus:
        """Let the daemon write limits and prices to the shop again."""
        from controller.connectors.pretix import attachment

        return attachment.attach(service)

    return router
