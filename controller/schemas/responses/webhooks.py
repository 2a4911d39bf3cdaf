"""The receivers of webhooks."""

from typing_extensions import TypedDict


class WebhookStatus(TypedDict):
    """One receiver and its backlog. `address` leaves out the URL's user, path and query."""

    name: str
    address: str
    events: list[str]
    rates_waiting: int
    events_waiting: int
    delivered_at: str | None
    failing_since: str | None
    next_try_at: str | None
    error: str | None


class WebhookStatusList(TypedDict):
    webhooks: list[WebhookStatus]


class WebhookTest(TypedDict):
    """How a receiver answered a test. `status` is the HTTP status, if there was one."""

    name: str
    ok: bool
    status: int | None
    error: str | None


class WebhookTestList(TypedDict):
    tests: list[WebhookTest]
