"""The checks that every request passes before it is routed: its origin, its token, its size and the load."""

import asyncio
import time

from fastapi import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.api.access import ROLES, Access, is_loopback, role_needed
from controller.api.authors import TOKEN_NAME
from controller.api.encoded_slashes import with_slashes_kept
from controller.api.metrics import Metrics
from controller.api.problems import problem, unavailable
from controller.api.routing_fast_path import with_message_unread
from controller.settings import ServerSettings

MAX_BODY_BYTES = 2**20
UPLOAD_PATH = "/console/upload"
"""The console reads and limits a body that is posted here, once it knows that an admin sent it."""
MAX_OTHERS_AT_ONCE = 256
"""The most requests in progress at once, apart from bookings, which the booking queue limits."""

_WATCH_SECONDS = 0.25
_WITHOUT_DATABASE = ("/healthz", "/metrics", "/openapi.json")


def _host_name(authority: str) -> str:
    return authority[1:].partition("]")[0] if authority.startswith("[") else authority.partition(":")[0]


def _is_upload(scope: Scope) -> bool:
    return (scope["method"], scope["path"]) == ("POST", UPLOAD_PATH)


def _too_large() -> Response:
    return problem(413, "body_too_large", f"a body has at most {MAX_BODY_BYTES} bytes")


def _database_away() -> Response:
    return unavailable("unavailable", "the database is not answering")


class _Watch:
    """Answers a request with 503 if the database goes silent, since the thread that waits for it cannot be stopped."""

    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._scope, self._receive, self._send = scope, receive, send
        self._started = time.monotonic()
        self._is_answering = False
        self._refusal: asyncio.Task[None] | None = None

    def refuse_if_stuck(self) -> None:
        """A request that needs no database, such as one for the metrics, is given time to be answered."""
        is_stuck = not self._is_answering and time.monotonic() - self._started >= _WATCH_SECONDS
        if is_stuck and self._refusal is None:
            self._refusal = asyncio.ensure_future(_database_away()(self._scope, self._receive, self._send))

    async def send(self, message: Message) -> None:
        """Pass on the application's answer, unless the 503 has gone in its place."""
        self._is_answering = True
        if self._refusal is None:
            await self._send(message)

    async def end(self) -> None:
        if self._refusal is not None:
            await self._refusal


class Guard:
    def __init__(self, app: ASGIApp, settings: ServerSettings, access: Access, metrics: Metrics) -> None:
        self._app, self._access, self._metrics = app, access, metrics
        self._allowed_hosts = {host.lower() for host in settings.allowed_hosts}
        self._watches: set[_Watch] = set()
        """One for each request in progress, apart from bookings."""
        self._timer: asyncio.TimerHandle | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope = with_slashes_kept(scope)
        started, headers = time.perf_counter(), dict(scope["headers"])
        needed = role_needed(scope["method"], scope["path"])

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "name", "none")
                self._metrics.latency(route, message["status"]).observe(time.perf_counter() - started)
            await send(message)

        if (
            refusal := self._check_origin(headers)
            or self._check_token(scope, headers, needed)
            or self._check_load(scope, headers, needed)
        ):
            return await refusal(scope, receive, send_timed)
        if _is_upload(scope):
            return await self._watched(scope, receive, send_timed)
        body, more = bytearray(), True
        while more:
            message = await receive()
            if message["type"] == "http.disconnect":
                return None
            body += message.get("body", b"")
            more = message.get("more_body", False)
            if len(body) > MAX_BODY_BYTES:
                return await _too_large()(scope, receive, send_timed)
        receive_again = with_message_unread({"type": "http.request", "body": bytes(body)}, receive)
        if needed == "book":
            return await self._app(scope, receive_again, send_timed)
        return await self._watched(scope, receive_again, send_timed)

    async def _watched(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._watches.add(watch := _Watch(scope, receive, send))
        if self._timer is None:
            self._check_watches_later()
        try:
            await self._app(scope, receive, watch.send)
        finally:
            self._watches.remove(watch)
            await watch.end()

    def _check_watches_later(self) -> None:
        """One timer serves all the watches, and runs only while there are some."""
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(_WATCH_SECONDS, self._check_watches) if self._watches else None

    def _check_watches(self) -> None:
        if self._access.database_is_away:
            for watch in self._watches:
                watch.refuse_if_stuck()
        self._check_watches_later()

    def _check_origin(self, headers: dict[bytes, bytes]) -> Response | None:
        """Stop a web page in a browser on this machine from calling an API that asks for no token."""
        authority = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if (
            self._access.is_open
            and not is_loopback(host := _host_name(authority))
            and host not in self._allowed_hosts
        ):
            return problem(403, "unknown_host", "the Host header is not loopback or in server.allowed_hosts")
        origin = headers.get(b"origin")
        if origin is not None and origin.decode("latin-1").lower().partition("://")[2] != authority:
            return problem(403, "cross_origin", "requests from other sites' pages are refused")
        return None

    def _check_token(self, scope: Scope, headers: dict[bytes, bytes], needed: str | None) -> Response | None:
        if needed is None or self._access.lets_everyone_in:
            return None
        scheme, _, token = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
        holder = self._access.holder_of(token.strip()) if scheme.lower() == "bearer" else None
        if holder is None:
            return problem(
                401,
                "unauthorized",
                "send a token as `Authorization: Bearer ...`",
                headers={"WWW-Authenticate": "Bearer"},
            )
        if ROLES.index(holder.role) < ROLES.index(needed):
            return problem(403, "forbidden", f"this needs the role {needed}, and the token has {holder.role}")
        scope[TOKEN_NAME] = holder.name
        return None

    def _check_load(self, scope: Scope, headers: dict[bytes, bytes], needed: str | None) -> Response | None:
        if int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES and not _is_upload(scope):
            return _too_large()
        if scope["path"] not in _WITHOUT_DATABASE:
            if self._access.database_is_away:
                return _database_away()
            if needed != "book" and len(self._watches) >= MAX_OTHERS_AT_ONCE:
                return unavailable("overloaded", f"{MAX_OTHERS_AT_ONCE} requests are already being answered")
        return None
