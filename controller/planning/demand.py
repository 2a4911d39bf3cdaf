"""The demand still to come for each class of a resource."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.forecast.curves import Curve, share_left
from controller.inventory.resource import Resource
from controller.inventory.units import DAY, Instant


class Demand(NamedTuple):
    mean: tuple[float, ...]
    variance: tuple[float, ...]
    poisson: tuple[bool, ...]


def demand_to_come(resource: Resource, curves: Mapping[str, Curve], now: Instant) -> Demand:
    departs_at = resource.definition.departs_at
    scalings = resource.overridden("scale", now)
    means, variances, poisson = [], [], []
    for fare_class in resource.definition.classes:
        forecast = fare_class.forecast
        mean, sd = (forecast.mean, forecast.sd) if forecast else (0.0, None)
        share = factor = 1.0
        if forecast and departs_at is not None:
            curve = None if fare_class.curve is None else curves[fare_class.curve]
            share = share_left(curve, (departs_at - now) / DAY, (departs_at - forecast.as_of) / DAY)
        for scaling in scalings:
            if scaling.factor is not None and scaling.names(fare_class.name):
                factor *= scaling.factor
        means.append(mean * factor * share)
        variances.append(means[-1] if sd is None else (sd * factor) ** 2 * share)
        poisson.append(sd is None)
    return Demand(tuple(means), tuple(variances), tuple(poisson))
