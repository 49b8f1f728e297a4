"""Step boundaries for a value that fades much faster than a step is long.

It then depends only on the first moments, and on how the amounts change within them. Long steps all miss that alike,
so error control would not see it.
"""

import numpy as np

from schemes.problem import Problem
from schemes.romberg import suits
from schemes.settings import Settings

_FAST = 40.0  # rate × the time to the horizon
_INSTANT = 1e9
_STAYS = (2.0, 8.0, 32.0)  # after the last, nothing is left


def fading(problem: Problem, settings: Settings) -> Problem:
    """With dates soon after the start, if the discount or a decrement is fast.

    A rate that varies is looked at only in a smooth problem that `Romberg`, which would notice it, does not solve.
    """
    length, fastest = problem.horizon - problem.start, problem.discount.constant or 0.0
    for transfer in problem.transfers:
        if (rate := transfer.rate.constant) and rate > fastest:
            fastest = rate
    if settings.scheme is not None and suits(problem):
        where = {"component": 0, **problem.point, "t": problem.start + 1e-6 * length}
        fields = problem.discount, *(transfer.rate for transfer in problem.transfers)
        fastest = max(float(np.max(field(**where))) for field in fields)
    if not fastest * length > _FAST or fastest > _INSTANT or problem.stationary:
        return problem
    return problem.but(dates=problem.dates | {problem.start + stays / fastest for stays in _STAYS})
