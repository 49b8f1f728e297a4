"""Step boundaries for a value that fades much faster than a step is long.

It then depends only on the first moments, and on how the amounts change within them. Long steps all miss that alike,
so error control would not see it.
"""

import numpy as np

from schemes.problem import Problem
from schemes.romberg import Romberg
from schemes.stepper import Stepper

_FAST = 40.0  # rate × the time to the horizon
_INSTANT = 1e9
_STAYS = (2.0, 8.0, 32.0)  # after the last, nothing is left


def fading(problem: Problem, stepper: Stepper) -> Problem:
    """With dates soon after the start, if the discount or a decrement is fast.

    `Romberg` and the unsplit steppers notice a rate that varies, so for them it is not evaluated.
    """
    if problem.stationary:
        return problem
    length, fastest = problem.horizon - problem.start, 0.0
    rates = [problem.discount, *[transfer.rate for transfer in problem.transfers]]
    for term in problem.terms:
        rates += [move.rate for move in getattr(term, "transitions", ())]
    varying = []
    for rate in rates:
        if rate.constant is None:
            varying.append(rate)
        elif rate.constant > fastest:
            fastest = rate.constant
    if varying and not (getattr(stepper, "unsplit", False) or isinstance(stepper, Romberg)):
        where = {"component": 0, **problem.point, "t": problem.start + 1e-6 * length}
        fastest = max(fastest, *[float(np.max(rate(**where))) for rate in varying if rate.names <= where.keys()], 0.0)
    if not fastest * length > _FAST or fastest > _INSTANT:
        return problem
    return problem.but(dates=problem.dates | {problem.start + stays / fastest for stays in _STAYS})
