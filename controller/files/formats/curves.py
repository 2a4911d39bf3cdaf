"""The curves file: the share of demand still to come, by days before departure."""

from collections import defaultdict

from controller.errors import InvalidInput
from controller.files.parsing.table import Layout, Reading, Source, Table
from controller.forecast.booking_curves import Curve
from controller.schemas import values
from controller.schemas.requests import BadPoint, CurvePoint, booking_curve

_POINT = ("days_before", "share_to_come")
LAYOUT = Layout("curves", ("curve", *_POINT), numeric=_POINT)


def read_curves(source: Source | None, reading: Reading) -> tuple[dict[str, Curve], list[str]]:
    """Return the curves by name, and any warnings about the file."""
    if source is None:
        return {}, []
    table = Table(source, LAYOUT, reading)
    points: dict[str, dict[int, CurvePoint]] = defaultdict(dict)
    for row, cells in table:
        name = table.checked(row, "curve", values.name, cells["curve"])
        points[name][row] = table.validated(row, CurvePoint, cells, _POINT)
        if len(points[name]) > values.MAX_POINTS:
            raise table.error(row, "days_before", f"a curve has at most {values.MAX_POINTS:,} points")
    if not points:
        raise InvalidInput(f"{table.name}: has no curves")
    try:
        return {name: booking_curve(by_row) for name, by_row in points.items()}, table.warnings
    except BadPoint as fault:
        raise table.error(fault.position, fault.field, fault.problem) from None
