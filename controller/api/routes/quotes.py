"""The route for quotes: what could be booked now."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from controller.api.problems import documented
from controller.api.read_queue import ReadQueue
from controller.schemas.fields import parse
from controller.schemas.requests import TripRequest
from controller.schemas.responses import Quote


def routes(reads: ReadQueue) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["bookings"])

    @router.get("/quote", response_model=Quote, responses=documented({404: "Unknown resource"}))
    async def quote(
        resource: Annotated[list[str] | None, Query(description="Repeat it for each leg of a trip.")] = None,
        resources: Annotated[list[str] | None, Query(description="Another name for `resource`.")] = None,
        product: str | None = None,
        series: str | None = None,
        first_night: str | None = None,
        nights: int | None = None,
        fare_class: Annotated[str | None, Query(alias="class")] = None,
        quantity: int = 1,
        price: str | None = None,
        commission: str | None = None,
        segment: str | None = None,
        from_hold: str | None = None,
    ) -> Response:
        """What a party could book now, at what lowest price, and what it would displace. It holds nothing."""
        legs = "+".join([*(resource or ()), *(resources or ())]) or None
        trip = {
            "resource": legs,
            "product": product,
            "series": series,
            "first_night": first_night,
            "nights": nights,
        }
        party = {"class": fare_class, "quantity": quantity, "price": price, "segment": segment}
        request = parse(TripRequest, trip | party | {"from_hold": from_hold, "commission": commission})
        return await reads.response(request.book(""))

    return router
