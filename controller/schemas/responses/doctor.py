"""What `bookctl doctor` found."""

from typing import Literal

from typing_extensions import TypedDict


class Finding(TypedDict):
    """The result of one check. An `error` stops the daemon, keeps it from its work, or can lose bookings."""

    check: str
    level: Literal["ok", "warning", "error"]
    message: str
    cure: str | None
    stops_serve: bool


class SampleRow(TypedDict):
    """A row of the feed as the controller reads it. It has no `event` if it cannot be read."""

    key: str
    event: str | None
    booking: str | None
    sold: str | None
    nights: int | None
    fare_class: str | None
    quantity: int | None
    price: float | None
    time: str | None
    problems: list[str]


class DoctorSection(TypedDict):
    """The findings on one part of the settings. Only the feed has a `sample`.

    The `name` is `settings`, `store`, `feed`, `writeback`, or that of another connector.
    """

    name: str
    database: str | None
    findings: list[Finding]
    sample: list[SampleRow]


class DoctorReport(TypedDict):
    """Every finding. It is `ok` if none is an error."""

    ok: bool
    errors: int
    warnings: int
    sections: list[DoctorSection]
