"""Solve many resources at once."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from controller.forecast.curves import Curve
from controller.inventory.commands import Depart, Publish, ReportFailure, SchedulerCommand
from controller.inventory.definition import Rounding
from controller.inventory.prices import protected_from
from controller.inventory.resource import Resource
from controller.inventory.solution import Solution
from controller.inventory.units import MONEY_SCALE, Instant
from controller.optimize.methods import find_method
from controller.optimize.problem import Floats, Method, Problems
from controller.planning.capacity import cancel_rate_now, sellable_capacity
from controller.planning.demand import Outlook
from controller.planning.tables import table_from_levels, table_from_program

log = logging.getLogger(__name__)

# Keeps a level such as 30.000000000000004 from rounding to the wrong unit.
_SLACK = 1e-9


def plan(resources: Iterable[Resource], curves: Mapping[str, Curve], now: Instant) -> list[SchedulerCommand]:
    """What a run does for each resource: new limits, a failure to report, or closing at departure."""
    commands: list[SchedulerCommand] = []
    departures: list[SchedulerCommand] = []
    alike: dict[tuple[str, int, Rounding], list[Resource]] = defaultdict(list)
    for resource in resources:
        definition = resource.definition
        if resource.has_departed(now):
            departures.append(Depart(resource.id))
            # One that is loaded after its departure still gets limits to show.
            if resource.limits.version:
                continue
        alike[definition.method, len(definition.classes), definition.rounding].append(resource)
    for group in alike.values():
        commands += _solve_or_report(group, curves, now)
    return commands + departures


def _solve_or_report(
    group: list[Resource], curves: Mapping[str, Curve], now: Instant
) -> list[SchedulerCommand]:
    try:
        return list(_solve(group, curves, now))
    except Exception as error:
        if len(group) == 1:
            log.exception("could not solve %r; it keeps its last limits", group[0].id)
            return [ReportFailure(group[0].id, group[0].revision, f"{type(error).__name__}: {error}"[:500])]
        # Halve the group until the resource at fault stands alone.
        half = len(group) // 2
        return _solve_or_report(group[:half], curves, now) + _solve_or_report(group[half:], curves, now)


def _solve(group: list[Resource], curves: Mapping[str, Curve], now: Instant) -> Iterable[Publish]:
    first = group[0].definition
    method = find_method(first.method)
    outlooks = [Outlook(resource, curves, now) for resource in group]
    inputs = [
        _inputs(resource, outlook, method, now) for resource, outlook in zip(group, outlooks, strict=True)
    ]
    if not first.classes:
        return (Publish(resource.definition, each) for resource, each in zip(group, inputs, strict=True))
    if method.solve is None:
        return (_priced(*row, method) for row in zip(group, outlooks, inputs, strict=True))

    problems = problems_of(group, outlooks, inputs)
    levels = method.solve(problems)
    exact = np.where(problems.fare[:, 1:] < 0, np.inf, levels.protection)
    withheld = np.zeros(len(group)) if levels.top_limit is None else problems.capacity - levels.top_limit
    rows = zip(group, inputs, exact.tolist(), rounded(exact, first.rounding).tolist(), withheld, strict=True)
    return (_levelled(*row) for row in rows)


def _inputs(resource: Resource, outlook: Outlook, method: Method, now: Instant) -> Solution:
    """A solution that has everything but its levels."""
    definition, demand, cancel_rate = resource.definition, outlook.by_class(), cancel_rate_now(resource, now)
    return Solution(
        at=now,
        revision=resource.revision,
        method=definition.method,
        sellable=sellable_capacity(definition, cancel_rate),
        classes=definition.names,
        net_fares=tuple([fare_class.net for fare_class in definition.classes]),
        mean=demand.mean,
        variance=demand.variance,
        poisson=demand.poisson,
        closed=(),
        protection=(),
        protection_exact=(),
        rebased=method.rebased,
        scalings=outlook.scalings,
        cancel_rate=cancel_rate,
    )


def problems_of(
    group: Sequence[Resource], outlooks: Sequence[Outlook], inputs: Sequence[Solution]
) -> Problems:
    capacity = np.array([each.sellable for each in inputs], dtype=float)
    wants_past = "past_demands" in find_method(inputs[0].method).needs
    return Problems(
        capacity=capacity,
        left=np.maximum(capacity - [resource.sold for resource in group], 0),
        fare=np.array([each.net_fares for each in inputs], dtype=float) / MONEY_SCALE,
        mean=np.array([each.mean for each in inputs], dtype=float),
        variance=np.array([each.variance for each in inputs], dtype=float),
        poisson=np.array([each.poisson for each in inputs], dtype=bool),
        buy_up=np.array([[c.buy_up for c in resource.definition.classes] for resource in group], dtype=float),
        limit=np.array([[c.limit for c in resource.definition.classes] for resource in group], dtype=float),
        past_demands=[outlook.past_demands() for outlook in outlooks] if wants_past else (),
    )


def _with_levels(
    inputs: Solution, exact: Sequence[float], whole: Sequence[float], withheld: int = 0
) -> Solution:
    return replace(
        inputs,
        closed=(inputs.net_fares[0] < 0, *[level == math.inf for level in exact]),
        protection=tuple([None if level == math.inf else int(level) for level in whole]),
        protection_exact=tuple([None if level == math.inf else level for level in exact]),
        withheld=withheld,
    )


def _levelled(
    resource: Resource, inputs: Solution, exact: list[float], whole: list[float], withheld: float
) -> Publish:
    solution = _with_levels(inputs, exact, whole, int(withheld))
    by_price = resource.definition.control == "bid-price"
    return Publish(resource.definition, solution, table_from_levels(solution) if by_price else None)


def _priced(resource: Resource, outlook: Outlook, inputs: Solution, method: Method) -> Publish:
    table, last = resource.table, resource.solution
    # The table already covers every later time and every smaller number of units.
    holds = last is not None and (last.revision, last.scalings) == (inputs.revision, inputs.scalings)
    if table is None or last is None or not holds or inputs.sellable > last.sellable:
        assert method.program is not None
        arrivals = outlook.arrivals(choosing="segments" in method.needs)
        program = method.program(np.array(inputs.net_fares) / MONEY_SCALE, arrivals, inputs.sellable)
        table = table_from_program(program, inputs.classes)
    worth = table.worth(resource.span(inputs.at))
    levels = [
        math.inf if f < 0 else float(protected_from(worth, f, inputs.sellable)) for f in inputs.net_fares[1:]
    ]
    return Publish(resource.definition, _with_levels(inputs, levels, levels), table)


def rounded(levels: Floats, rounding: Rounding) -> Floats:
    if rounding == "up":
        return np.ceil(levels - _SLACK)
    return np.floor(levels + _SLACK + (0.5 if rounding == "nearest" else 0.0))
