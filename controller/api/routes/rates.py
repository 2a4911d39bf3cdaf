"""Routes for the calendar of rates, for approving new ones, and for a channel manager's files."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from msgspec import json

from controller.api.authors import Author
from controller.connectors.rates_file import uploads
from controller.files.rate_sheets import MEDIA_TYPES, sheet
from controller.schemas.requests import SelectionRequest
from controller.schemas.requests.rates import ApprovalRequest, RatesFileQuery, RatesFileRequest, RatesRequest
from controller.schemas.responses.rates import (
    Approval,
    ExplainedRateList,
    ProposalList,
    RateList,
    RateRow,
    RatesFileResult,
    RatesFileStatus,
)
from controller.service.core import Service
from controller.service.rates import approvals, calendar, reasons


def attachment(file: uploads.Download) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{file.name}"'}
    return Response(file.content, headers=headers, media_type=file.media_type)


def download(rows: Sequence[RateRow], kind: str) -> Response:
    return attachment(uploads.Download(f"rates.{kind}", MEDIA_TYPES[kind], sheet(rows, kind)))


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["rates"])
    files = {"content": {kind.partition(";")[0]: dict[str, str]() for kind in MEDIA_TYPES.values()}}

    @router.get("/rates", response_model=RateList, responses={200: files})
    def list_rates(query: Annotated[RatesRequest, Query()]) -> Response:
        """Each date's price, availability and open lengths of stay. With no `from`, the dates yet to depart."""
        rows = calendar.rates(service, query)
        if query.format != "json":
            return download(rows, query.format)
        return Response(json.encode({"rates": rows}), media_type="application/json")

    @router.get("/rates/reasons")
    def explain_rates(query: Annotated[SelectionRequest, Query()]) -> ExplainedRateList:
        """The same rows, each with the figures behind it and its reasons in sentences."""
        return {"rates": reasons.explained_rates(service, query)}

    @router.get("/rates/files")
    def list_rates_files() -> RatesFileStatus:
        """How many dates wait for a file for the channel manager, and the last files that were made."""
        return uploads.status(service, uploads.template_of(service))

    @router.post("/rates/files")
    def make_rates_file(request: RatesFileRequest) -> RatesFileResult:
        """Make the next file by the template in the settings, and count it as sent. Fetch it by its number."""
        return uploads.make(service, uploads.template_of(service), request)

    @router.get("/rates/files/preview", response_class=Response, responses={200: files})
    def preview_rates_file(query: Annotated[RatesFileQuery, Query()]) -> Response:
        """What the next file would hold. It is not counted as sent."""
        return attachment(uploads.preview(service, uploads.template_of(service), query)[0])

    @router.get("/rates/files/{number}", response_class=Response, responses={200: files})
    def read_rates_file(number: Annotated[int, Path(ge=1)]) -> Response:
        """One of the last ten files, byte for byte."""
        return attachment(uploads.kept(service, uploads.template_of(service), number)[1])

    @router.get("/proposals")
    def list_proposals(query: Annotated[SelectionRequest, Query()]) -> ProposalList:
        """The new rates that wait for approval, beside those in force."""
        return {"proposals": approvals.proposals(service, query)}

    @router.post("/approvals")
    def approve_rates(request: ApprovalRequest, author: Author) -> Approval:
        """Put proposed rates into force, all or nothing."""
        return {"approved": approvals.approve(service.acting_for(author), request)}

    return router
