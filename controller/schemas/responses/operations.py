"""The journal, alerts, and the state of the daemon's jobs."""

from typing import Any

from typing_extensions import TypedDict


class EventDocument(TypedDict):
    """One entry of the journal. The keys of `data` depend on the kind of `event`."""

    seq: int
    time: str
    event: str
    resource: str | None
    booking: str | None
    data: dict[str, Any]


class EventPage(TypedDict):
    events: list[EventDocument]
    next: int


class Alert(TypedDict):
    kind: str
    subject: str
    since: str
    message: str


class NotificationTest(TypedDict):
    """How a test message went. One that only some recipients got is sent, and has a problem."""

    entry: int
    job: str
    sent: bool
    problem: str | None


class SummaryPreview(TypedDict):
    subject: str
    text: str


class Drift(TypedDict):
    resource: str
    source: int
    controller: int


class JobStatus(TypedDict):
    holder: str | None
    caught_up_at: str | None
    lag_seconds: float | None
    error: str | None


class Status(TypedDict):
    shadow: bool
    jobs: dict[str, JobStatus]
    alerts: dict[str, int]
    set_aside: int


class VerifyResult(TypedDict):
    """Whether the stored state matches the journal, and any differences."""

    ok: bool
    events: int
    resources: int
    bookings: int
    differences: list[str]
