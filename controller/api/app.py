"""The HTTP application."""

from collections.abc import Callable
from functools import cache, partial
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.types import ASGIApp, Receive, Scope, Send

from controller import __version__
from controller.api import problems
from controller.api.access import Access, is_console, role_needed
from controller.api.guard import Guard
from controller.api.metrics import Metrics
from controller.api.read_queue import ReadQueue
from controller.api.routes import (
    bookings,
    connectors,
    curves,
    exports,
    overrides,
    products,
    quotes,
    rates,
    reports,
    resources,
    series,
    withdrawals,
)
from controller.api.routing_fast_path import RoutingFastPath
from controller.schemas.responses import Alert, EventPage, Status
from controller.schemas.values import MAX_POSITION
from controller.service.core import Service
from controller.service.operations import alerts, journal
from controller.service.operations.status import status
from controller.service.sales.booking_queue import BookingQueue

_ANY_ROUTE = {
    400: "The body cannot be read",
    401: "A token is needed",
    403: "The token's role, the Host or the Origin is not allowed",
    404: "Not found",
    413: "The body is too large",
    415: "The body is not JSON",
    422: "Invalid input, or an id used before for something else",
    503: "The database is away or too busy: repeat the request",
}


def create_app(
    service: Service, queue: BookingQueue, access: Access, console: ASGIApp, *more: APIRouter
) -> ASGIApp:
    """Build the application. `more` holds the routes of packages that this one may not import."""
    app = FastAPI(
        title="Booking Controller",
        version=__version__,
        # FastAPI's two documentation pages are off, because they load scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        responses=problems.documented(_ANY_ROUTE),
        generate_unique_id_function=lambda route: route.name,
    )
    metrics = Metrics(service, queue, access)
    problems.install(app)
    reads = ReadQueue(service)
    routers = (
        bookings.routes(service, queue, metrics),
        resources.routes(service, reads),
        withdrawals.routes(service),
        series.routes(service),
        exports.routes(service),
        overrides.routes(service),
        quotes.routes(reads),
        products.routes(service),
        curves.routes(service),
        rates.routes(service),
        reports.routes(service),
        connectors.routes(service),
        _operations(service, metrics),
        *more,
    )
    for router in routers:
        app.include_router(router)
    # The OpenAPI document is built when it is first requested, which saves a third of a second at every start.
    app.openapi = cache(partial(_with_roles, app.openapi))  # type: ignore[method-assign]
    api = RoutingFastPath(app, *routers)

    async def console_or_api(scope: Scope, receive: Receive, send: Send) -> None:
        await (console if is_console(scope["path"]) else api)(scope, receive, send)

    return Guard(console_or_api, service.settings.server, access, metrics)


def _with_roles(describe: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    document = describe()
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if role := role_needed(method.upper(), path):
                # The empty alternative means no token, which a daemon on loopback allows until one exists.
                operation |= {"security": [{"token": []}, {}], "x-role": role}
    return document


def _operations(service: Service, metrics: Metrics) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/v1/events")
    def list_events(
        after: Annotated[int, Query(ge=0, le=MAX_POSITION)] = 0,
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        resource: str | None = None,
        booking: str | None = None,
    ) -> EventPage:
        """The journal, in order and without gaps. Pass `next` as `after` to follow it."""
        return journal.history(service, after=after, limit=limit, resource=resource, booking=booking)

    @router.get("/v1/alerts")
    def list_alerts() -> dict[str, list[Alert]]:
        """The alerts in force, up to the oldest 1,000."""
        return {"alerts": alerts.current(service)}

    @router.get("/v1/status")
    def read_status() -> Status:
        """Who runs each scheduled job, and how far behind it is."""
        return status(service)

    @router.get("/metrics", response_class=PlainTextResponse)
    def read_metrics() -> Response:
        return Response(metrics.text(), media_type=CONTENT_TYPE_LATEST)

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @router.get("/readyz")
    def readiness() -> dict[str, str]:
        """The database answers, and takes writes."""
        service.database.check_writable()
        journal.history(service, after=None, limit=1)
        return {"status": "ready"}

    return router
