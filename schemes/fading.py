"""Step boundaries for a value that fades much faster than a step is long.

It then depends only on the first moments, and on how the amounts change within them. Long steps all miss that alike,
so error control would not see it.
"""

import numpy as np

from schemes.problem import Problem
from schemes.romberg import Romberg
from schemes.stepper import Stepper

_FAST = 40.0  # rate × the time to the horizon
INSTANT = 1e9  # a rate above this leaves no time to follow
_STAYS = (2.0, 8.0, 32.0)  # after the last, nothing is left


def fading(problem: Problem, stepper: Stepper) -> Problem:
    """With dates soon after the start, if the discount or a decrement is fast.

    `Romberg` and the unsplit steppers notice a rate that varies, so for them it is not evaluated.
    """
    if problem.stationary:
        return problem
    length = problem.horizon - problem.start
    rates = [problem.discount, *[transfer.rate for transfer in problem.transfers]]
    for term in problem.terms:
        rates += [move.rate for move in getattr(term, "transitions", ())]
    found = [rate.constant or 0.0 for rate in rates]
    if not (getattr(stepper, "unsplit", False) or isinstance(stepper, Romberg)):
        where = {"component": 0, **problem.point, "t": problem.start + 1e-6 * length}
        varying = [rate for rate in rates if rate.constant is None and rate.names <= where.keys()]
        found += [float(np.max(rate(**where))) for rate in varying]
    if not (fastest := max(found)) * length > _FAST or fastest > INSTANT:
        return problem
    return problem.but(dates=problem.dates | {problem.start + stays / fastest for stays in _STAYS})
