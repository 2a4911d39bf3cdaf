"""The HTTP application."""

from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, FastAPI, Query

from controller.api import bookings, overrides, planning, problems, resources
from controller.api.guard import Guard
from controller.documents.responses import EventPage
from controller.documents.values import MAX_POSITION
from controller.service import auditing
from controller.service.core import Service
from controller.service.desk import Desk

_ANY_ROUTE = {
    400: "The body cannot be read",
    403: "The Host or Origin is not allowed",
    413: "The body is too large",
    415: "The body is not JSON",
    422: "Invalid input, or an id used before for something else",
    503: "The database is away or too busy: repeat the request",
}


def create_app(service: Service, desk: Desk) -> FastAPI:
    app = FastAPI(
        title="Booking Controller",
        version=version("booking-controller"),
        # Both of these pages load scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        responses=problems.documented(_ANY_ROUTE),
        generate_unique_id_function=lambda route: route.name,
    )
    problems.install(app)
    app.add_middleware(Guard, allowed_hosts=service.settings.server.allowed_hosts)
    for router in (bookings.routes(service, desk), resources.routes(service), overrides.routes(service)):
        app.include_router(router)
    app.include_router(planning.routes(service))
    app.include_router(_operations(service))
    return app


def _operations(service: Service) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/v1/events", responses=problems.documented({404: "Unknown resource or booking"}))
    def list_events(
        after: Annotated[int, Query(ge=0, le=MAX_POSITION)] = 0,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        resource: str | None = None,
        booking: str | None = None,
    ) -> EventPage:
        """The journal, in order and without gaps. Pass `next` as `after` to follow it."""
        return auditing.history(service, after=after, limit=limit, resource=resource, booking=booking)

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @router.get("/readyz")
    def readiness() -> dict[str, str]:
        """The database answers."""
        auditing.history(service, after=None, limit=1)
        return {"status": "ready"}

    return router
