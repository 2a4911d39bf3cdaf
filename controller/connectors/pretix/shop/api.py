"""Requests to pretix. Every address is made from the settings, so the token goes nowhere else."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from typing import Any, Self, TypeVar

import httpx
import msgspec

from controller.connectors.interface import Stopping
from controller.connectors.pretix.shop.documents import ORDER_FIELDS, Order, ShopPage
from controller.errors import BookctlError, Unavailable
from controller.settings import PretixSettings

log = logging.getLogger(__name__)

T = TypeVar("T")

TIMEOUT_SECONDS = 20
_ATTEMPTS = 5
_USUAL_WAIT, _LONGEST_WAIT = 5, 600
_HOSTED_GAP_SECONDS = 0.25
"""pretix.eu allows an organiser 360 requests a minute. This leaves a third of them to other programs."""
_ADVICE = {
    401: "check pretix.token",
    403: "check pretix.organizer and pretix.events, and what the token's team is allowed to do",
    404: "check pretix.url",
}


class ShopRefusal(BookctlError):
    """pretix understood a request and would not do it."""

    reason = "shop_refused"

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.is_missing = status == httpx.codes.NOT_FOUND
        self.may_be_deleted = self.is_missing or status == httpx.codes.FORBIDDEN
        """pretix answers for a deleted event as it does for one that the token may not see."""


class ShopFault(Unavailable):
    """pretix failed on one request. It may well answer those about other events."""


class NoReply(Unavailable):
    """A request may have reached pretix, and may still take effect."""


class _ProxyGaveUp(ShopFault, NoReply):
    """A proxy stopped waiting for pretix, which may still be at work on the request."""


class PollInterrupted(Unavailable):
    """The work must end for now, and can be taken up at the next poll."""


class ShopApi:
    """One organiser's API. Paths are relative to its events, such as `concert/quotas/`."""

    def __init__(self, settings: PretixSettings, stopping: Stopping = lambda: False) -> None:
        self._stopping, self._token = stopping, settings.token
        self._client = httpx.Client(
            base_url=f"{settings.url}/api/v1/organizers/{settings.organizer}/events/",
            headers={"Authorization": f"Token {settings.token}", "Accept": "application/json"},
            timeout=TIMEOUT_SECONDS,
            follow_redirects=False,
        )
        self._gap = _HOSTED_GAP_SECONDS if self._client.base_url.host == "pretix.eu" else 0
        self._next_at = 0.0
        self.requests = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()

    def get(self, path: str, kind: type[T], **query: Any) -> T:
        return _decoded(self._send("GET", path, params=query), kind)

    def listed(self, path: str, kind: type[T], **query: Any) -> list[T]:
        """Return a whole list. It is read again if its length changes, since a page may then have skipped an entry."""
        page_of: Any = ShopPage
        for _ in range(_ATTEMPTS):
            pages: list[ShopPage[T]] = []
            while not pages or (pages[-1].next and pages[-1].results and pages[-1].count == pages[0].count):
                try:
                    pages.append(self.get(path, page_of[kind], ordering="id", page=len(pages) + 1, **query))
                except ShopRefusal as refusal:
                    if not refusal.is_missing or not pages:
                        raise
                    break
            found = [each for page in pages for each in page.results]
            if all(page.count == len(found) for page in pages):
                return found
        raise Unavailable(f"pretix's list {path} kept changing while it was read")

    def orders(
        self, event: str, since: datetime | None, **query: Any
    ) -> Iterator[tuple[list[Order], datetime]]:
        """Yield the orders changed since a time, oldest change first, in pages, each with pretix's time of reading.

        Each request starts from the last change seen. Numbered pages would skip an order whenever an earlier one
        changed meanwhile, so they are used only to get past a whole page of changes made at one instant, as when a
        date is moved. Those pages are then read again backwards, since an order can only slip to an earlier one.
        """
        query |= {"ordering": "last_modified", "include_canceled_positions": "true", "include": ORDER_FIELDS}
        query["exclude"] = ["fees", "payments", "refunds"]  # Otherwise pretix fetches them, and drops them.
        number = 1
        while True:
            page, generated = self._page_of_orders(event, since, number, query)
            has_more = bool(page.next and page.results)
            is_tied = has_more and page.results[-1].last_modified == since
            if not is_tied:
                for earlier in range(number - 1, 0, -1):
                    yield self._page_of_orders(event, since, earlier, query)[0].results, generated
            yield page.results, generated
            if not has_more:
                return
            since, number = page.results[-1].last_modified, number + 1 if is_tied else 1

    def _page_of_orders(
        self, event: str, since: datetime | None, number: int, query: dict[str, Any]
    ) -> tuple[ShopPage[Order], datetime]:
        start = {"modified_since": since.isoformat()} if since else {}
        reply = self._send("GET", f"{event}/orders/", params=query | start | {"page": number})
        page = _decoded(reply, ShopPage[Order])
        try:
            return page, datetime.fromisoformat(reply.headers["X-Page-Generated"])
        except (KeyError, ValueError):
            raise Unavailable(
                "pretix's orders came without X-Page-Generated; let it through any proxy"
            ) from None

    def write(
        self,
        method: str,
        path: str,
        body: object,
        kind: type[T],
        permit: Callable[[str], AbstractContextManager[object]],
    ) -> T:
        """Change something. Each attempt is made inside `permit(method)`, which may raise to prevent it."""
        content = None if body is None else msgspec.json.encode(body)
        headers = {"Content-Type": "application/json"}
        return _decoded(self._send(method, path, permit, content=content, headers=headers), kind)

    def allows(self, method: str, path: str) -> bool:
        """Whether the token may make a request. Asking changes nothing."""
        return method in _decoded(self._send("OPTIONS", path), dict[str, Any]).get("actions", ())

    def wait(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._stopping():
            if (left := until - time.monotonic()) <= 0:
                return
            time.sleep(min(left, 0.1))
        raise PollInterrupted("the job is stopping")

    def _send(
        self,
        method: str,
        path: str,
        permit: Callable[[str], AbstractContextManager[object]] = nullcontext,
        **request: Any,
    ) -> httpx.Response:
        for _ in range(_ATTEMPTS):
            self.wait(self._next_at - time.monotonic())
            self._next_at, self.requests = time.monotonic() + self._gap, self.requests + 1
            with permit(method):
                reply = self._attempt(method, path, request)
            if reply.status_code not in (httpx.codes.TOO_MANY_REQUESTS, httpx.codes.CONFLICT):
                break
            asked = reply.headers.get("Retry-After", "")
            seconds = min(int(asked[:9]), _LONGEST_WAIT) if asked.isdecimal() else _USUAL_WAIT
            log.info("pretix is busy, and asks us to wait %d s", seconds)
            self.wait(seconds)
        else:
            raise Unavailable(f"pretix stayed too busy for {method} {path}; raise pretix.poll_seconds")
        status = reply.status_code
        problem = f"pretix answered {method} {path} with {status}"
        if reply.is_success or (method, status) == ("DELETE", httpx.codes.NOT_FOUND):
            return reply
        if reply.is_server_error:
            raise ShopFault(problem)
        if not reply.is_client_error:
            raise Unavailable(f"{problem}, a redirect; set pretix.url to the address that it leads to")
        said = ascii(reply.text.replace(self._token, "")[:200])
        raise ShopRefusal(f"{problem}; {_ADVICE.get(status, f'it said {said}')}", status)

    def _attempt(self, method: str, path: str, request: dict[str, Any]) -> httpx.Response:
        try:
            reply = self._client.request(method, path, **request)
        except (httpx.ConnectError, httpx.ConnectTimeout) as failure:
            raise Unavailable(f"pretix cannot be reached ({failure}); check pretix.url") from None
        except httpx.HTTPError as failure:
            raise NoReply(f"pretix did not answer {method} {path} ({type(failure).__name__})") from None
        if reply.status_code == httpx.codes.GATEWAY_TIMEOUT:
            raise _ProxyGaveUp(f"pretix did not answer {method} {path} (504)")
        return reply


def _decoded(reply: httpx.Response, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(reply.content or b"null", type=kind)
    except msgspec.DecodeError as fault:
        raise ShopFault(f"the answer to {reply.url.path} is not what pretix sends: {fault}") from None
