"""Newton's method for a stationary equation on a whole grid, with sparse LU."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from grids.compiled import Array
from schemes.errors import ConvergenceError
from schemes.linear_solvers import SingularError, sparse_lu

_MOST_ITERATIONS = 40
_ROUNDING = 1e-9  # a change this small that no longer falls is noise


def newton(
    residual: Callable[[Array], Array], jacobian: Callable[[Array], Any], start: Array, accuracy: float
) -> Array:
    """The positive root of `residual`, to a relative accuracy at each node. No step more than halves a value."""
    values, before, change = start, math.inf, math.inf
    solve, scale = None, np.ones(start.size)
    for _ in range(_MOST_ITERATIONS):
        try:
            if solve is None or change > 0.1 * before or change > 1e-3:  # close to the root, old factors will do
                matrix = jacobian(values)
                scale = 1 / abs(matrix).sum(axis=1)
                solve = sparse_lu(matrix * scale[:, None], pivoting=1e-3)
            step = -solve(scale * residual(values))
        except SingularError:
            break
        before, change = change, float(np.abs(step / values).max())
        if not math.isfinite(change):
            break
        values = np.maximum(values + step, values / 2)
        if change <= accuracy or before <= change <= _ROUNDING:
            return values
    raise ConvergenceError("Newton's method did not settle; its last values are in this error's `state`", state=values)
