"""The force of mortality that yearly rates and a fractional-age rule imply."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pde_actuarial.models.curves import CERTAIN
from schemes.field import STEP, Field, Where


def yearly_force(rates: Sequence[float], elapsed: float, uniform: bool) -> Field:
    """The force at time t, where `elapsed` of the first year is already gone and the last rate is 1.

    In a march it is the mean over each step, since the force itself is unbounded where a rate is 1.
    """
    q, years = np.array(rates), len(rates)
    dates = [year - elapsed for year in range(1, years + 1)]
    with np.errstate(divide="ignore"):
        level = np.minimum(-np.log1p(-np.append(q, 1.0)), CERTAIN)
    for year in np.flatnonzero(q > 0.3) if uniform else ():
        # The force has a pole 1/q - 1 past the year's end, so steps shrink towards it.
        gap = 0.4
        while gap > max(0.4 * (1 / q[year] - 1), 1e-6):
            dates.append(year + 1 - gap - elapsed)
            gap *= 0.4

    def evaluate(where: Where) -> Any:
        position = np.asarray(where["t"]) + elapsed
        year = np.minimum(np.floor(position + 1e-13), years).astype(np.int64)
        if not uniform:
            return level[year]
        rate = q[np.minimum(year, years - 1)]
        with np.errstate(divide="ignore"):
            if STEP in where and np.shape(where[STEP].early) == position.shape:
                early, late = where[STEP].early, where[STEP].late
                alive = np.maximum(1 - rate * (late + elapsed - year) - 1e-13 * (rate == 1), 0.0)
                force = np.log1p(rate * (late - early) / alive) / (late - early)
            else:
                force = rate / np.maximum(1 - rate * (position - year), 0.0)
        return np.where(year < years, np.minimum(force, CERTAIN), CERTAIN)

    return Field(evaluate, ("t",), dates)
