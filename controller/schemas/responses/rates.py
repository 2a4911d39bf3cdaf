"""The calendar of rates, their reasons, proposals, and the files for a channel manager."""

from typing import Literal

from typing_extensions import TypedDict

from controller.schemas.responses.common import Number, OfOptionalClass
from controller.schemas.responses.overrides import OverrideDocument


class RateRow(TypedDict):
    """What one night or departure asks and has left. A departure has no `min_stay` or `open_stays`."""

    series: str | None
    date: str
    resource: str
    price: Number | None
    bid_price: Number | None
    available: int
    min_stay: int | None
    open_stays: str | None


class RateList(TypedDict):
    rates: list[RateRow]


class ExplainedRate(RateRow, OfOptionalClass):
    """A rate with the figures behind it, and with `reasons` that say the same in sentences."""

    set_by: str | None
    going_price: Number | None
    markup: Number | None
    to_come: float | None
    units_left: int
    frat5: float | None
    frat5_low: float | None
    frat5_high: float | None
    proposed: Number | None
    overrides: list[OverrideDocument]
    reasons: list[str]


class ExplainedRateList(TypedDict):
    rates: list[ExplainedRate]


class Proposal(OfOptionalClass):
    """A new rate that needs approval, beside the one in force."""

    series: str | None
    date: str
    resource: str
    in_force: Number
    proposed: Number


class ProposalList(TypedDict):
    proposals: list[Proposal]


class Approval(TypedDict):
    approved: list[Proposal]


class RatesFile(TypedDict):
    """A file that was made for a channel manager. Files are uploaded in order of `number`."""

    number: int
    name: str
    made_at: str
    holds: Literal["all", "changes"]
    dates: int
    rows: int


class RatesFileResult(TypedDict):
    """`file` is null if none was counted as sent. `warnings` name the series and restrictions that it lacks."""

    file: RatesFile | None
    warnings: list[str]


class RatesFileStatus(TypedDict):
    """`waiting` counts the dates that a file of changes would hold. `files` are the last few, newest first."""

    template: str
    waiting: int
    files: list[RatesFile]
    warnings: list[str]
