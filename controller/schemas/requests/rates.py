"""Requests to read rates and to approve them."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from controller.schemas.fields import Name, Price, Request, ResourceId, Units
from controller.schemas.requests.selections import SelectionRequest

MOST_RATES = 50_000
"""The most nights and departures that one request may select."""


class RatesRequest(SelectionRequest):
    format: Literal["json", "csv", "xlsx"] = "json"


class RatesFileRequest(SelectionRequest):
    """The dates of a file for a channel manager. Dates that have departed are never in one."""

    changes: StrictBool = Field(False, description="Only what has changed since the last file.")
    since: Units | None = Field(None, description="Only what has changed since the file with this number.")

    @property
    def is_of_changes(self) -> bool:
        return self.changes or self.since is not None


class RatesFileQuery(RatesFileRequest):
    """The same from a query string or a form, where every value is text."""

    changes: bool = False
    since: int | None = Field(None, ge=0)


class KeptFileQuery(Request):
    number: int = Field(ge=1)


class SeenRate(Request):
    resource: ResourceId
    fare_class: Name | None = Field(None, alias="class")
    price: Price


class ApprovalRequest(SelectionRequest):
    """Give `rates`, or any of `series`, `from` and `to`. With none of them, every proposal is approved."""

    rates: list[SeenRate] | None = Field(
        None, max_length=MOST_RATES, description="The prices to put into force, whatever is proposed by now."
    )

    @model_validator(mode="after")
    def _one_way_of_choosing(self) -> Self:
        if self.rates is not None and (self.series or self.first_date or self.last_date):
            raise ValueError("give either rates, or a selection by series, from and to")
        return self
