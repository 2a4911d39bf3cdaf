"""The shortcut for bookings must answer exactly as FastAPI's usual route does."""

import asyncio
import json
from contextlib import closing

import httpx
import pytest
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Response
from fastapi.middleware.gzip import GZipMiddleware

from controller import NotFound, Unavailable
from controller.api import problems
from controller.api.access import Access
from controller.api.metrics import Metrics
from controller.api.routes import bookings
from controller.api.routing_fast_path import RoutingFastPath
from controller.schemas.requests import BookingRequest
from controller.service.sales.booking_queue import BookingQueue
from tests.support import FAR_OFF, fixed

# FastAPI reads both as JSON, and the shortcut takes only the first.
FAST, USUAL = "application/json", "application/booking+json"


def test_the_fast_path_answers_as_the_usual_route_does(ctl, start_daemon, sqlite_url):
    ctl.load(fixed([3], departs_at=FAR_OFF))
    daemon, statuses = start_daemon(sqlite_url), []
    changes = [
        {},
        {"quantity": 9},
        {"resource": "X"},
        {"class": "9"},
        {"price": 10.25},
        {"price": 1e400},
        {"quantity": 1.0},
    ]
    for number, change in enumerate([*changes, {"quantity": 10**30}, {"id": "\ud800"}, {"other": 1}]):
        body = json.dumps({"id": str(number), "resource": "R"} | change)
        fast, usual = (
            daemon.http.post("/v1/bookings", content=body, headers={"Content-Type": kind})
            for kind in (FAST, USUAL)
        )
        assert (fast.status_code, fast.json()) == (usual.status_code, usual.json())
        statuses.append(fast.status_code)
    assert statuses == [201, 409, 404, 422, 201, 422, 201, 422, 422, 422]


def test_both_routes_decide_fresh_trips_holds_and_batches_alike(ctl, start_daemon, sqlite_url):
    """Each route has resources and ids of its own, so that neither merely repeats the other's answer."""
    for side in "FU":
        ctl.load([row for leg in "ab" for row in fixed([6, 4], resource=f"{side}-{leg}", departs_at=FAR_OFF)])
        ctl.override("close", f"{side}-b", fare_class="2", author="ana", reason="test")
    daemon = start_daemon(sqlite_url)

    def answers(side, kind):
        one, trip = {"resource": f"{side}-a", "class": "2"}, {"resources": [f"{side}-a", f"{side}-b"]}
        batch = [one | {"id": f"{side}-5"}, one | {"id": f"{side}-6"}, one | {"id": f"{side}-1"}]
        for path, body in (
            ("holds", one | {"id": f"{side}-1", "quantity": 3}),
            ("bookings", one | {"id": f"{side}-2", "quantity": 2}),
            ("bookings", trip | {"id": f"{side}-3", "class": "2"}),
            ("bookings", trip | {"id": f"{side}-4", "class": "1", "segment": "web"}),
            ("bookings/batch", {"bookings": batch}),
        ):
            response = daemon.http.post(
                f"/v1/{path}", content=json.dumps(body), headers={"Content-Type": kind}
            )
            document = json.loads(response.text.replace(f"{side}-", ""))
            for answer in document.get("bookings", [{"status": response.status_code} | document]):
                yield answer | {"time": None, "expires_at": bool(answer.get("expires_at"))}

    fast = list(answers("F", FAST))
    assert fast == list(answers("U", USUAL))
    assert [answer["status"] for answer in fast] == [201, 409, 409, 201, 201, 409, 422]


def test_bookings_batches_and_holds_take_the_shortcut(service):
    with closing(BookingQueue(service)) as queue:
        router = bookings.routes(service, queue, Metrics(service, queue, Access(service)))
    assert set(RoutingFastPath(FastAPI(), router).paths) == {
        "/v1/bookings",
        "/v1/bookings/batch",
        "/v1/holds",
    }


def test_a_route_that_needs_more_than_its_body_is_left_to_fastapi():
    async def plain(request: BookingRequest) -> Response: ...
    async def with_query(request: BookingRequest, dry_run: bool = False) -> Response: ...
    async def with_result_to_encode(request: BookingRequest) -> dict: ...
    def blocking(request: BookingRequest) -> Response: ...

    router, check = APIRouter(), [Depends(lambda: None)]
    for endpoint in (plain, with_query, with_result_to_encode, blocking):
        router.post(f"/{endpoint.__name__}")(endpoint)
    router.post("/with_dependency", dependencies=check)(plain)
    assert list(RoutingFastPath(FastAPI(), router).paths) == ["/plain"]

    with_middleware = FastAPI()
    with_middleware.add_middleware(GZipMiddleware)
    for app in (with_middleware, FastAPI(dependencies=check)):
        assert RoutingFastPath(app, router).paths == []


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (NotFound("gone"), 404),
        (Unavailable("busy"), 503),
        (HTTPException(403, "no"), 403),
        (KeyError("bug"), 500),
    ],
)
def test_an_error_gets_the_applications_own_answer(error, status):
    app, router = FastAPI(), APIRouter()

    @router.post("/book")
    async def book(request: BookingRequest) -> Response:
        raise error

    problems.install(app)
    app.include_router(router)

    async def answer(target):
        transport = httpx.ASGITransport(target, raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            response = await client.post("/book", json={"id": "b", "resource": "R"})
        return response.status_code, dict(response.headers), response.json()

    fast = asyncio.run(answer(RoutingFastPath(app, router)))
    assert (fast[0], fast) == (status, asyncio.run(answer(app)))
