"""The shortcut for bookings and reads must answer exactly as FastAPI's usual route does."""

import asyncio
import json
import random
from contextlib import closing
from typing import Annotated

import httpx
import pytest
from fastapi import APIRouter, Depends, FastAPI, Header, HTTPException, Query, Response
from fastapi.middleware.gzip import GZipMiddleware

from controller import NotFound, Unavailable
from controller.api import app as application
from controller.api import problems
from controller.api.access import Access
from controller.api.routing_fast_path import RoutingFastPath
from controller.schemas.requests import BookingRequest
from controller.service.sales.booking_queue import BookingQueue
from tests.support import FAR_OFF, certain, fixed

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


def test_bookings_quotes_and_resources_take_the_shortcut(service, monkeypatch):
    built = []
    monkeypatch.setattr(application, "RoutingFastPath", lambda *parts: built.append(RoutingFastPath(*parts)))
    with closing(BookingQueue(service)) as queue:
        application.create_app(service, queue, Access(service), None)
    assert set(built[0].paths) == {
        *("/v1/bookings", "/v1/bookings/batch", "/v1/holds"),
        *("/v1/quote", "/v1/resources/{id:path}"),
    }


def test_reads_get_the_same_bytes_and_metrics_by_either_route(ctl, service, monkeypatch):
    for name in ("R", "a/b", "x/explain", "é"):
        ctl.load(certain(resource=name, departs_at=FAR_OFF))
    chance = random.Random(18)
    values = {
        "resource": ["R", "R", "a%2Fb", "a/b", "%C3%A9", "%FF", "X", "", "R%2Ba/b", "R+"],
        "resources": ["a/b", ""],
        "class": ["1", "2", "9", ""],
        "fare_class": ["2"],
        "quantity": ["2", "3", "2.0", "2.5", "+2", "1_0", "0", "-1", "x", "", "9" * 30],
        "price": ["150", "1e2", "nan", ""],
        "nights": ["1", ""],
        "id": ["a/b"],
    }
    urls = [
        f"/v1/resources/{name}" for name in ("R", "R/", "", "X", "a/b", "a%2Fb", "%C3%A9", "R%0A", "x" * 200)
    ]
    urls += [
        "/v1/resources/R?id=X",
        "/v1/resources/x/explain",
        "/v1/resources/x%2Fexplain",
        "/v1/quote",
        "/healthz",
    ]
    for _ in range(150):
        names = ["resource", *chance.choices(list(values), k=chance.randrange(3))]
        urls.append("/v1/quote?" + "&".join(f"{name}={chance.choice(values[name])}" for name in names))

    async def answers():
        with closing(BookingQueue(service)) as queue:
            access = Access(service)
            access._heard_at = float("inf")  # Nothing refreshes it here.
            transport = httpx.ASGITransport(application.create_app(service, queue, access, None))
            async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
                got = [await client.request(method, url) for url in urls for method in ("GET", "HEAD")]
                metrics = (await client.get("/metrics")).text.splitlines()
        counts = sorted(line for line in metrics if line.startswith("bookctl_request_seconds_count"))
        return [(each.status_code, each.headers.raw, each.content) for each in got], counts

    fast = asyncio.run(answers())
    monkeypatch.setattr(application, "RoutingFastPath", lambda app, *_: app)
    assert fast == asyncio.run(answers())
    assert {status for status, _, _ in fast[0]} == {200, 404, 405, 422}


def test_a_read_that_needs_more_than_plain_parameters_is_left_to_fastapi():
    async def plain(name: str, size: Annotated[int, Query(ge=1)] = 1) -> Response: ...
    async def with_header(name: Annotated[str, Header()]) -> Response: ...
    async def with_header_by_default(name: str = Header()) -> Response: ...
    async def with_dependency(name: Annotated[str, Depends(plain)]) -> Response: ...
    async def with_body(names: list[str] | None = None) -> Response: ...

    router = APIRouter()
    for endpoint in (plain, with_header, with_header_by_default, with_dependency, with_body):
        router.get(f"/{endpoint.__name__}")(endpoint)
    assert RoutingFastPath(FastAPI(), router).paths == ["/plain"]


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
