"""Signs and posts one message. Nothing that it reports or logs has the URL, or any text from the receiver."""

import asyncio
import base64
import hashlib
import os
import socket
import ssl
import time
from contextlib import aclosing, suppress
from datetime import UTC, datetime
from typing import NamedTuple

import httpx
from msgspec import Raw, json
from standardwebhooks import Webhook

from controller.connectors.interface import Stopping
from controller.inventory.model.units import Instant, to_datetime
from controller.schemas.requests.webhooks import WebhookSettings, signing_key

TIMEOUT_SECONDS = 10
"""For the whole exchange, from looking up the host to the end of the answer's headers."""
_BODY_SECONDS, _BODY_BYTES = 0.5, 65_536
_GATEWAY_GAVE_UP = (502, 504)


class Reply(NamedTuple):
    status: int | None
    error: str | None
    """None if the receiver took the message."""
    retry_after: int = 0
    may_be_applied_later: bool = False
    """The receiver may still be at work on the message, since it has not itself answered."""


def message_body(message_type: str, timestamp: Instant, data: bytes) -> bytes:
    # With a fixed width, timestamps compare as text in the same order as they do as times.
    when = to_datetime(timestamp).isoformat(timespec="microseconds").replace("+00:00", "Z")
    return json.encode({"type": message_type, "timestamp": when, "data": Raw(data)})


class Endpoint:
    def __init__(self, webhook: WebhookSettings) -> None:
        self._webhook = webhook
        self._signers = [Webhook(signing_key(each)) for each in webhook.secret]
        self._tls = httpx.create_ssl_context() if webhook.origin.startswith("https") else False

    def post(self, body: bytes, stopping: Stopping = lambda: False) -> Reply | None:
        """Return None if `stopping` ended the wait. The calling thread must have no event loop running."""
        # Only a task can be cancelled at any point. `asyncio.run` would still wait for a host's look-up to end.
        loop = asyncio.new_event_loop()
        try:
            return loop.run_until_complete(self._in_time(body, stopping))
        finally:
            loop.run_until_complete(loop.shutdown_asyncgens())
            loop.close()

    async def _in_time(self, body: bytes, stopping: Stopping) -> Reply | None:
        exchange, deadline = asyncio.create_task(self._exchange(body)), time.monotonic() + TIMEOUT_SECONDS
        while not exchange.done() and not stopping() and time.monotonic() < deadline:
            await asyncio.wait([exchange], timeout=0.1)
        while exchange.cancel():
            await asyncio.wait([exchange], timeout=0.1)
        if not exchange.cancelled():
            return exchange.result()
        return (
            None
            if stopping()
            else Reply(None, f"gave no answer in {TIMEOUT_SECONDS:g} s", may_be_applied_later=True)
        )

    async def _exchange(self, body: bytes) -> Reply:
        # Unlike httpx's client, its transport logs no URL, follows no redirect and takes no proxy from a variable.
        try:
            async with (
                httpx.AsyncHTTPTransport(verify=self._tls) as transport,
                aclosing(await transport.handle_async_request(self._request(body))) as response,
            ):
                await _skim(response)
                return _reply_to(response)
        except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as failure:
            return Reply(
                None, explain(failure), may_be_applied_later=not isinstance(failure, httpx.ConnectError)
            )

    def _request(self, body: bytes) -> httpx.Request:
        message_id, now = f"msg_{hashlib.sha256(body).hexdigest()[:32]}", datetime.now(UTC)
        headers = {
            "content-type": "application/json",
            "user-agent": "bookctl",
            "webhook-id": message_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": " ".join(
                each.sign(message_id, now, body.decode()) for each in self._signers
            ),
        }
        url = httpx.URL(self._webhook.url)
        if url.userinfo:
            headers["authorization"] = (
                "Basic " + base64.b64encode(f"{url.username}:{url.password}".encode()).decode()
            )
        return httpx.Request("POST", url, headers=headers, content=body)


async def _skim(response: httpx.Response) -> None:
    """Only the status counts. A short body is read all the same, so that the receiver sees no broken connection."""
    with suppress(TimeoutError, httpx.HTTPError):
        async with asyncio.timeout(_BODY_SECONDS):
            async for _ in response.aiter_raw():
                if response.num_bytes_downloaded > _BODY_BYTES:
                    return


def _reply_to(response: httpx.Response) -> Reply:
    status = response.status_code
    if response.is_success:
        return Reply(status, None)
    error = f"answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if response.is_redirect:
        error += ", and redirects are not followed"
    wait = response.headers.get("retry-after", "")
    seconds = int(wait[:9]) if wait.isascii() and wait.isdigit() else 0
    return Reply(status, error, seconds, may_be_applied_later=status in _GATEWAY_GAVE_UP)


def explain(failure: BaseException) -> str:
    """Say why an exchange failed. An exception's own text may quote the URL or the answer, so it is not used."""
    cause: BaseException | None = failure
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"has a certificate that is not trusted: {cause.verify_message}"
        if isinstance(cause, ssl.SSLError):
            return "could not be reached over TLS"
        if isinstance(cause, socket.gaierror):
            return "has a host name that was not found"
        if isinstance(cause, OSError) and cause.errno:
            return f"could not be reached: {os.strerror(cause.errno).lower()}"
        cause = cause.__cause__ or cause.__context__
    if isinstance(failure, httpx.InvalidURL | UnicodeError):
        return "has a URL that cannot be used"
    if isinstance(failure, httpx.ConnectError | OSError):
        return "could not be reached"
    return "ended the connection without a valid answer"
