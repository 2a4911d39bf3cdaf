"""The curves file: the share of demand still to come, by days before departure."""

from collections import defaultdict
from functools import partial
from itertools import pairwise

from controller.documents import values
from controller.errors import InvalidInput
from controller.files.table import Layout, Source, Table
from controller.forecast.curves import Curve

LAYOUT = Layout("curves", ("curve", "days_before", "share_to_come"), numeric=("days_before", "share_to_come"))


def read_curves(source: Source | None) -> tuple[dict[str, Curve], list[str]]:
    """The curves by name, and any warnings."""
    if source is None:
        return {}, []
    table = Table(source, LAYOUT)
    points: dict[str, list[tuple[float, int, float]]] = defaultdict(list)
    for row, cells in table:
        name = table.checked(row, "curve", values.name, cells["curve"])
        days = table.checked(
            row, "days_before", partial(values.real, highest=values.MAX_DAYS), cells["days_before"]
        )
        share = table.checked(row, "share_to_come", partial(values.real, highest=1), cells["share_to_come"])
        points[name].append((days, row, share))
    if not points:
        raise InvalidInput(f"{table.name}: has no curves")

    curves = {}
    for name, listed in points.items():
        listed.sort()
        for (near, near_row, low), (far, far_row, high) in pairwise(listed):
            if near == far:
                raise table.error(far_row, "days_before", f"{far:g} is also in row {near_row}")
            if low > high:
                problem = f"rises towards departure, from {high:g} at {far:g} days to {low:g} at {near:g}"
                raise table.error(near_row, "share_to_come", problem)
        curves[name] = Curve(tuple(point[0] for point in listed), tuple(point[2] for point in listed))
    return curves, table.warnings
