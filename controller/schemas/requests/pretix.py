"""A request to detach from a pretix shop."""

from pydantic import Field

from controller.schemas.fields import Request


class DetachRequest(Request):
    forget: list[str] = Field(
        default=[], description="Events that were deleted in pretix, and so have nothing to put back."
    )
