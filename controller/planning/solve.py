"""Solve many resources at once."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from controller.forecast.curves import Curve
from controller.inventory.commands import Depart, Publish, ReportFailure, SchedulerCommand
from controller.inventory.definition import Rounding
from controller.inventory.resource import Resource
from controller.inventory.solution import Solution
from controller.inventory.units import MONEY_SCALE, Instant
from controller.optimize.methods import find_method
from controller.optimize.problem import Floats, Problems
from controller.planning.demand import demand_to_come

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
        solutions = _solve(group, curves, now)
    except Exception as error:
        if len(group) == 1:
            log.exception("could not solve %r; it keeps its last limits", group[0].id)
            return [ReportFailure(group[0].id, group[0].revision, f"{type(error).__name__}: {error}"[:500])]
        # Halve the group until the resource at fault stands alone.
        half = len(group) // 2
        return _solve_or_report(group[:half], curves, now) + _solve_or_report(group[half:], curves, now)
    return [
        Publish(resource.definition, solution) for resource, solution in zip(group, solutions, strict=True)
    ]


def _solve(group: list[Resource], curves: Mapping[str, Curve], now: Instant) -> list[Solution]:
    first = group[0].definition
    method = find_method(first.method)
    demands = [demand_to_come(resource, curves, now) for resource in group]
    fares = [tuple([c.net for c in resource.definition.classes]) for resource in group]
    problems = Problems(
        capacity=np.array([resource.sellable for resource in group], dtype=float),
        fare=np.array(fares, dtype=float) / MONEY_SCALE,
        mean=np.array([demand.mean for demand in demands], dtype=float),
        variance=np.array([demand.variance for demand in demands], dtype=float),
        poisson=np.array([demand.poisson for demand in demands], dtype=bool),
        limit=np.array([[c.limit for c in resource.definition.classes] for resource in group], dtype=float),
    )
    closed = problems.fare < 0
    exact, withheld = problems.fare, np.zeros(len(group))
    if first.classes:
        levels = method.solve(problems)
        exact = np.where(closed[:, 1:], np.inf, levels.protection)
        closed[:, 1:] |= np.isinf(exact)
        if levels.top_limit is not None:
            withheld = problems.capacity - levels.top_limit
    rows = zip(exact.tolist(), _rounded(exact, first.rounding).tolist(), closed.tolist(), strict=True)
    return [
        Solution(
            at=now,
            revision=group[row].revision,
            method=first.method,
            sellable=group[row].sellable,
            classes=group[row].definition.names,
            net_fares=fares[row],
            mean=demands[row].mean,
            variance=demands[row].variance,
            poisson=demands[row].poisson,
            closed=tuple(shut),
            protection=tuple([None if level == math.inf else int(level) for level in whole]),
            protection_exact=tuple([None if level == math.inf else level for level in unrounded]),
            rebased=method.rebased,
            withheld=int(withheld[row]),
        )
        for row, (unrounded, whole, shut) in enumerate(rows)
    ]


def _rounded(levels: Floats, rounding: Rounding) -> Floats:
    if rounding == "up":
        return np.ceil(levels - _SLACK)
    return np.floor(levels + _SLACK + (0.5 if rounding == "nearest" else 0.0))
