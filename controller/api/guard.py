"""What a request must pass before it is routed."""

import ipaddress
from collections.abc import Collection
from functools import lru_cache

from fastapi import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.api.problems import problem

MAX_BODY_BYTES = 2**20


@lru_cache(64)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _host_name(authority: str) -> str:
    return authority[1:].partition("]")[0] if authority.startswith("[") else authority.partition(":")[0]


def _too_large() -> Response:
    return problem(413, "body_too_large", f"a body has at most {MAX_BODY_BYTES} bytes")


class Guard:
    """Bounds the body, and keeps web pages open on this machine from reaching the API."""

    def __init__(self, app: ASGIApp, allowed_hosts: Collection[str]) -> None:
        self._app = app
        self._allowed_hosts = {host.lower() for host in allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if refusal := self._check_headers(dict(scope["headers"])):
            return await refusal(scope, receive, send)
        body, more = bytearray(), True
        while more:
            message = await receive()
            if message["type"] == "http.disconnect":
                return None
            body += message.get("body", b"")
            more = message.get("more_body", False)
            if len(body) > MAX_BODY_BYTES:
                return await _too_large()(scope, receive, send)
        pending: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def receive_again() -> Message:
            return pending.pop() if pending else await receive()

        return await self._app(scope, receive_again, send)

    def _check_headers(self, headers: dict[bytes, bytes]) -> Response | None:
        authority = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not is_loopback(host := _host_name(authority)) and host not in self._allowed_hosts:
            return problem(403, "unknown_host", "the Host header is not loopback or in server.allowed_hosts")
        origin = headers.get(b"origin")
        if origin is not None and origin.decode("latin-1").lower().partition("://")[2] != authority:
            return problem(403, "cross_origin", "requests from other sites' pages are refused")
        if int(headers.get(b"content-length", 0)) > MAX_BODY_BYTES:
            return _too_large()
        return None
