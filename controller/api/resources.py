"""Routes for resources."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from controller.api.problems import documented
from controller.documents.requests import ForecastRequest, Name, ResourceRequest, SelectionRequest
from controller.documents.responses import ResourceDocument, ResourcePage, RunResult
from controller.service import changing, reading, reoptimizing
from controller.service.core import Service

_UNKNOWN = documented({404: "Unknown resource"})


class ResourceQuery(SelectionRequest):
    after: Name | None = Field(None, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, le=1000)


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/resources", tags=["resources"])

    @router.get("")
    def list_resources(query: Annotated[ResourceQuery, Query()]) -> ResourcePage:
        """In order of id. `next` is null on the last page."""
        return reading.resource_page(service, query, query.after, query.limit)

    @router.put("/{id:path}/forecast", responses=_UNKNOWN)
    def set_forecast(id: str, request: ForecastRequest) -> ResourceDocument:
        """Give the demand still to come. The answer has the new limits."""
        return changing.define(service, request.change(id, service.zone))[0]

    @router.post("/{id:path}/reoptimize", responses=_UNKNOWN)
    def reoptimize(id: str) -> RunResult:
        return reoptimizing.reoptimize_one(service, id)

    @router.get("/{id:path}", responses=_UNKNOWN)
    def read_resource(id: str) -> ResourceDocument:
        return reading.resource(service, id)

    @router.put("/{id:path}", responses={201: {"model": ResourceDocument, "description": "Created"}})
    def put_resource(id: str, request: ResourceRequest, response: Response) -> ResourceDocument:
        """Create or update a resource. The answer has the new limits, and any warnings."""
        document, created = changing.define(service, request.change(id, service.zone))
        response.status_code = 201 if created else 200
        return document

    return router
