"""The console's routes, the role that each needs, and the checks that every request must pass."""

import re
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import parse_qsl

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from controller.api.access import ROLES, Access
from controller.api.guard import UPLOAD_PATH
from controller.api.problems import status_of
from controller.console import (
    channel,
    desk,
    health,
    inventory,
    overrides,
    overview,
    rates,
    resource,
    results,
    sign_in,
    what_if,
)
from controller.console.history import backtest, file_form, upload
from controller.console.rendering import url
from controller.console.visit import Visit, go_to
from controller.errors import BookctlError, InvalidInput
from controller.service.core import Service

Page = Callable[[Visit], Response]

PAGES: list[tuple[str, str, str | None, Page]] = [
    ("GET", "", "read", desk.home),
    ("GET", "today", "read", desk.today),
    ("GET", "outlook", "read", desk.show_outlook),
    ("GET", "performance", "read", desk.show_performance),
    ("GET", "date", "read", desk.show_date),
    ("GET", "dates", "read", overview.resources),
    ("GET", "series", "read", overview.series),
    ("GET", "calendar", "read", overview.heat_map),
    ("GET", "rates", "read", rates.month),
    ("GET", "rates/download", "read", rates.download),
    ("GET", "channel", "read", channel.show),
    ("GET", "channel/file", "read", channel.kept_file),
    ("POST", "channel/file", "admin", channel.make_file),
    ("GET", "channel/preview", "read", channel.preview_file),
    ("GET", "rate", "read", rates.show),
    ("GET", "proposals", "read", rates.proposals),
    ("POST", "approve", "admin", rates.approve),
    ("GET", "resource", "read", resource.show),
    ("POST", "reoptimize", "admin", resource.reoptimize),
    ("GET", "bookings", "read", inventory.bookings),
    ("POST", "withdraw", "admin", inventory.withdraw),
    ("POST", "reopen", "admin", inventory.reopen),
    ("POST", "remove", "admin", inventory.remove),
    ("GET", "products", "read", inventory.products),
    ("POST", "products/remove", "admin", inventory.remove_product),
    ("GET", "what-if", "read", what_if.show),
    ("POST", "what-if", "admin", what_if.save),
    ("GET", "overrides", "read", overrides.listing),
    ("GET", "override", "admin", overrides.form),
    ("POST", "override/preview", "admin", overrides.preview),
    ("POST", "override/apply", "admin", overrides.apply),
    ("POST", "override/lift", "admin", overrides.lift),
    ("GET", "results", "read", results.show),
    ("GET", "accuracy", "read", results.accuracy),
    ("GET", "upload", "admin", upload.show),
    ("POST", "upload/answer", "admin", upload.answer),
    ("POST", "upload/discard", "admin", upload.discard),
    ("POST", "upload/import", "admin", upload.start_import),
    ("GET", "backtest", "read", backtest.show),
    ("POST", "backtest", "admin", backtest.start),
    ("GET", "backtest/download", "read", backtest.download),
    ("GET", "health", "read", health.show),
    ("GET", "sign-in", None, sign_in.ask),
    ("POST", "sign-in", None, sign_in.sign_in),
    ("POST", "sign-out", None, sign_in.sign_out),
]

_FORM_COOKIE = "bookctl_form"
_FORM_KEY = re.compile("[0-9a-f]{32}")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _error(visit: Visit, status: int, title: str, problem: str) -> Response:
    return visit.page("error", status, title=title, problem=problem)


def _is_from_own_form(visit: Visit) -> bool:
    """Check a POST against cross-site request forgery: its form must repeat the key in its cookie.

    Another site cannot read the cookie, so it cannot supply the key. The API's guard has already refused a
    foreign Origin.
    """
    site = visit.request.headers.get("sec-fetch-site", "same-origin")
    sent = visit.fields.pop("form_key", "")
    return site == "same-origin" and secrets.compare_digest(sent.encode(), visit.form_key.encode())


def _answer(visit: Visit, needed: str | None, page: Page) -> Response:
    """Check the visitor's sign-in, form key and role, and then serve the page or an error page."""
    posted = visit.request.method == "POST"
    try:
        sign_in.recognise(visit)
        if needed and visit.role is None:
            return go_to(url("sign-in", next=None if posted else visit.address))
        if posted and not _is_from_own_form(visit):
            problem = (
                "This form did not come from the console, or is out of date. Go back, reload and try again."
            )
            return _error(visit, 403, "Not allowed", problem)
        if needed and ROLES.index(str(visit.role)) < ROLES.index(needed):
            return _error(
                visit, 403, "Not allowed", f"This needs the role {needed}, and you have {visit.role}."
            )
        return page(visit)
    except InvalidInput as error:
        status = status_of(error)
        return _error(visit, status, "Not found" if status == 404 else "That cannot be done", str(error))
    except BookctlError as error:
        return _error(visit, 503, "Try again shortly", str(error) if visit.role else "The database is away.")


async def _answer_upload(visit: Visit) -> Response:
    """Take the form that carries a file. Its body is read only once the visitor is known to be an admin."""
    with suppress(BookctlError):  # The error recurs in `_answer`, which shows it.
        await run_in_threadpool(sign_in.recognise, visit)
    if visit.role != "admin":
        visit.fields["form_key"] = (
            visit.form_key
        )  # The refusal is then about the role, and not the unread form.
        return await run_in_threadpool(_answer, visit, "admin", upload.show)
    try:
        visit.fields, file = await file_form.receive(visit.request)
    except InvalidInput as error:
        return upload.refused(visit, 413 if isinstance(error, file_form.UploadTooLarge) else 422, str(error))
    return await run_in_threadpool(_answer, visit, "admin", partial(upload.take, file=file))


def create_console(service: Service, access: Access) -> Starlette:
    async def served(
        request: Request, sent: bytes, answer: Callable[[Visit], Awaitable[Response]]
    ) -> Response:
        known = request.cookies.get(_FORM_COOKIE, "")
        key = known if _FORM_KEY.fullmatch(known) else secrets.token_hex(16)
        visit = Visit(service, access, request, dict(parse_qsl(sent.decode(errors="replace"))), key)
        response = await answer(visit)
        response.headers.update(_HEADERS)
        if key != known:
            response.set_cookie(_FORM_COOKIE, key, httponly=True, samesite="lax")
        return response

    async def visited(request: Request, needed: str | None, page: Page) -> Response:
        sent = await request.body() if request.method == "POST" else request.scope["query_string"]
        return await served(request, sent, lambda visit: run_in_threadpool(_answer, visit, needed, page))

    async def uploaded(request: Request) -> Response:
        return await served(request, b"", _answer_upload)

    def route(method: str, path: str, needed: str | None, page: Page) -> Route:
        async def endpoint(request: Request) -> Response:
            return await visited(request, needed, page)

        return Route(url(path), endpoint, methods=[method], name="console")

    async def no_such_page(request: Request, _: Exception) -> Response:
        return await visited(
            request, "read", lambda visit: _error(visit, 404, "Not found", "There is no such page.")
        )

    routes = [
        *(route(*each) for each in PAGES),
        Route(UPLOAD_PATH, uploaded, methods=["POST"], name="console"),
        Mount(url("static"), StaticFiles(directory=Path(__file__).with_name("static"))),
    ]
    console = Starlette(routes=routes, exception_handlers={HTTPException: no_such_page})
    console.router.redirect_slashes = False
    console.state.upload_desk, console.state.backtest_desk = upload.UploadDesk(), backtest.BacktestDesk()
    return console
