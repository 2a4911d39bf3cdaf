"""Routes for quotes, curves and reports."""

from typing import Annotated

from fastapi import APIRouter, Query

from controller.api.problems import documented
from controller.documents.requests import CurveRequest, ReportRequest, booking_curve
from controller.documents.responses import CurveDocument, Quote, Report
from controller.documents.values import MAX_UNITS
from controller.service import changing, quoting, reading, reporting
from controller.service.core import Service


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1")

    @router.get("/quote", tags=["bookings"], responses=documented({404: "Unknown resource"}))
    def quote(resource: str, quantity: Annotated[int, Query(ge=1, le=MAX_UNITS)] = 1) -> Quote:
        """What a party could book now, and at what lowest price. It holds nothing."""
        return quoting.quote(service, resource, quantity)

    @router.put("/curves/{name:path}", tags=["resources"])
    def put_curve(name: str, request: CurveRequest) -> CurveDocument:
        """Create or change a booking curve. Resources that use it are re-optimised."""
        return changing.set_curve(service, name, booking_curve(dict(enumerate(request.points))))

    @router.get("/curves/{name:path}", tags=["resources"], responses=documented({404: "Unknown curve"}))
    def read_curve(name: str) -> CurveDocument:
        return reading.curve(service, name)

    @router.get("/report", tags=["operations"])
    def report(query: Annotated[ReportRequest, Query()]) -> Report:
        """How departures went, by series and period."""
        return reporting.report(service, query)

    return router
