"""EMSR-b: protect the pooled demand of the classes above against the next fare down."""

import numpy as np

from controller.optimize.fractile import fractile
from controller.optimize.problem import Levels, Method, Problems


def solve(problems: Problems) -> Levels:
    fare, mean, below = problems.fare[:, :-1], problems.mean[:, :-1], problems.fare[:, 1:]
    pooled_mean = mean.cumsum(axis=1)
    # A pool that expects nobody has no weights, so its fares count equally.
    pooled_fare = fare.cumsum(axis=1) / np.arange(1, fare.shape[1] + 1)
    np.divide((fare * mean).cumsum(axis=1), pooled_mean, out=pooled_fare, where=pooled_mean > 0)
    ratio = np.divide(below, pooled_fare, out=np.ones_like(below), where=pooled_fare > 0)
    level = fractile(
        pooled_mean,
        problems.variance[:, :-1].cumsum(axis=1),
        np.logical_and.accumulate(problems.poisson[:, :-1], axis=1),
        ratio,
    )
    return Levels(np.maximum.accumulate(level, axis=1))


METHOD = Method(solve)
