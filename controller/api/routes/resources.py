"""Routes for resources."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field

from controller.api.authors import Author
from controller.api.problems import documented
from controller.api.read_queue import ReadQueue
from controller.api.routes import withdrawals as withdrawal_routes
from controller.schemas import values
from controller.schemas.fields import Name, checked, parse
from controller.schemas.requests import CloseRequest, ForecastRequest, ResourceRequest, SelectionRequest
from controller.schemas.requests.selections import TargetRequest
from controller.schemas.responses import Explanation, ResourceDocument, ResourcePage, RunResult
from controller.schemas.responses.inventory import Removal
from controller.schemas.what_if import WhatIf, WhatIfRequest
from controller.service.analysis import explanations
from controller.service.analysis import what_if as what_ifs
from controller.service.catalogue import inventory_changes, lookups, withdrawals
from controller.service.core import Service
from controller.service.operations import reoptimization

_UNKNOWN = documented({404: "Unknown resource"})
_NOT_REMOVABLE = _UNKNOWN | documented({409: "It has bookings, or a product uses it"})


class ResourceQuery(SelectionRequest):
    after: Name | None = Field(None, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, le=1000)


def routes(service: Service, reads: ReadQueue) -> APIRouter:
    router = APIRouter(prefix="/v1/resources", tags=["resources"])

    @router.get("")
    def list_resources(query: Annotated[ResourceQuery, Query()]) -> ResourcePage:
        """List resources in order of id. `next` is null on the last page."""
        return lookups.resource_page(service, query, query.after, query.limit)

    @router.put("/{id:path}/forecast", responses=_UNKNOWN)
    def set_forecast(id: str, request: ForecastRequest, author: Author) -> ResourceDocument:
        """Give the demand still to come. The answer has the new limits."""
        return inventory_changes.define(service.acting_for(author), request.change(id, service.zone))[0]

    @router.post("/{id:path}/reoptimize", responses=_UNKNOWN)
    def reoptimize(id: str) -> RunResult:
        return reoptimization.reoptimize_one(service, id)

    @router.post("/{id:path}/close", responses=_UNKNOWN)
    def close_departure(id: str, author: Author, request: CloseRequest | None = None) -> ResourceDocument:
        """End sales and record who came. Sending other figures corrects them."""
        return reoptimization.close_departure(
            service.acting_for(author), (request or CloseRequest.model_validate({})).command(id)
        )

    @router.post("/{id:path}/what-if", responses=_UNKNOWN)
    def what_if(id: str, request: WhatIfRequest) -> WhatIf:
        """Expected revenue, spoilage and dilution as things stand and with some changes. Nothing is saved."""
        return what_ifs.what_if(service, id, request)

    @router.get("/{id:path}/explain", responses=_UNKNOWN)
    def explain(id: str, fare_class: Annotated[str | None, Query(alias="class")] = None) -> Explanation:
        """The steps behind the limits, and what moving one class's protection would cost."""
        return explanations.explain_stored(service, id, fare_class)

    @router.get("/{id:path}", response_model=ResourceDocument, responses=_UNKNOWN)
    async def read_resource(id: str) -> Response:
        return await reads.response(checked("resource", values.name, id))

    @router.put(
        "/{id:path}",
        responses=documented({404: "No such route"})
        | {201: {"model": ResourceDocument, "description": "Created"}},
    )
    def put_resource(
        id: str, request: ResourceRequest, raw: Request, response: Response, author: Author
    ) -> ResourceDocument:
        """Create or update a resource. The answer has the new limits, and any warnings."""
        # A mistyped route such as .../forcast must not create a resource.
        if raw.scope["raw_path"].count(b"/") > router.prefix.count("/") + 1:
            raise HTTPException(404, "no such route; write a slash in an id as %2F")
        document, created = inventory_changes.define(
            service.acting_for(author), request.change(id, service.zone)
        )
        response.status_code = 201 if created else 200
        return document

    @router.delete("", responses=_NOT_REMOVABLE)
    def remove_resources(target: withdrawal_routes.Target, author: Author) -> Removal:
        """Remove a series' resources, or those in a span of its dates, all or nothing."""
        return withdrawals.remove_resources(service.acting_for(author), target)

    @router.delete("/{id}", responses=_NOT_REMOVABLE)
    def remove_resource(id: str, author: Author) -> Removal:
        """Remove a resource that has nothing sold. The journal keeps its entries."""
        return withdrawals.remove_resources(
            service.acting_for(author), parse(TargetRequest, {"resource": id})
        )

    return router
