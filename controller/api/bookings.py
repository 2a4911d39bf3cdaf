"""Routes for bookings."""

import asyncio
import logging

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from controller.api.problems import Refusal, documented, problem
from controller.documents import views
from controller.documents.requests import BookingRequest, CancelRequest
from controller.documents.responses import AnswerDocument, BookingDocument, CancellationDocument
from controller.service import reading
from controller.service.core import Service
from controller.service.desk import Desk

log = logging.getLogger(__name__)

_CANCEL_ERRORS = documented({404: "Unknown booking", 409: "The booking was refused, or holds fewer units"})


def routes(service: Service, desk: Desk) -> APIRouter:
    router = APIRouter(prefix="/v1/bookings", tags=["bookings"])

    @router.post(
        "",
        status_code=201,
        response_model=AnswerDocument,
        responses=documented({409: "Refused"}, Refusal) | documented({404: "Unknown resource"}),
    )
    async def book(request: BookingRequest) -> Response:
        """Ask for units, all or nothing. The same id gives the first answer again, a refusal too."""
        answer = views.answer_document(await asyncio.wrap_future(desk.submit(request.command())))
        log.debug("booking %r: %s", request.id, answer["reason"] or "accepted")
        if answer["reason"] is None:
            return JSONResponse(answer, 201)
        detail = f"{answer['quantity']} requested, {answer['available']} available on {answer['refused_by']}"
        return problem(409, answer["reason"], detail, answer)

    async def release(booking: str, request: CancelRequest | None, *, no_show: bool) -> CancellationDocument:
        command = (request or CancelRequest.model_validate({})).command(booking, no_show=no_show)
        answer = views.cancellation_document(await asyncio.wrap_future(desk.submit(command)))
        log.debug("booking %r: %d freed", booking, answer["freed"])
        return answer

    @router.post("/{id:path}/cancel", responses=_CANCEL_ERRORS)
    async def cancel(id: str, request: CancelRequest | None = None) -> CancellationDocument:
        """Give back all of a booking, or part. A repeat frees nothing more."""
        return await release(id, request, no_show=False)

    @router.post("/{id:path}/no-show", responses=_CANCEL_ERRORS)
    async def no_show(id: str, request: CancelRequest | None = None) -> CancellationDocument:
        """As a cancellation, but counted apart."""
        return await release(id, request, no_show=True)

    @router.get("/{id:path}", responses=documented({404: "Unknown booking"}))
    def read_booking(id: str) -> BookingDocument:
        return reading.booking(service, id)

    return router
