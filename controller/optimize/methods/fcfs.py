"""First come, first served: nothing is protected."""

import numpy as np

from controller.optimize.problem import Levels, Method, Problems


def solve(problems: Problems) -> Levels:
    return Levels(np.zeros_like(problems.fare[:, 1:]))


METHOD = Method(solve, needs=(), rebased=False)
