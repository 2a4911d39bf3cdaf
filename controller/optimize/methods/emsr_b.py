"""EMSR-b: protect the pooled demand of the classes above against the next fare down."""

import numpy as np

from controller.optimize.fractile import fare_ratio, fractile, with_buy_up
from controller.optimize.problem import Levels, Method, Problems


def solve(problems: Problems) -> Levels:
    fare, mean = problems.fare[:, :-1], problems.mean[:, :-1]
    pooled_mean = mean.cumsum(axis=1)
    pooled_variance = problems.variance[:, :-1].cumsum(axis=1)
    # A pool that expects nobody has no weights, so its fares count equally.
    pooled_fare = fare.cumsum(axis=1) / np.arange(1, fare.shape[1] + 1)
    np.divide((fare * mean).cumsum(axis=1), pooled_mean, out=pooled_fare, where=pooled_mean > 0)
    ratio = with_buy_up(fare_ratio(problems.fare[:, 1:], pooled_fare), problems.buy_up[:, 1:])
    poisson = np.logical_and.accumulate(problems.poisson[:, :-1], axis=1)
    level = fractile(pooled_mean, pooled_variance, poisson, ratio)
    working = {
        "pooled_mean": pooled_mean,
        "pooled_sd": np.sqrt(pooled_variance),
        "pooled_fare": pooled_fare,
        "ratio": ratio,
    }
    return Levels(np.maximum.accumulate(level, axis=1), working=working)


METHOD = Method(solve, needs=(), also_reads=("mean", "buy_up"))
