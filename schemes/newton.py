"""Newton's method for a stationary equation on a whole grid, with sparse LU.

Far from the root its steps are implicit steps in time, which follow the equation's own way to the steady state.
"""

from typing import Any, Protocol

import numpy as np

from grids.compiled import Array
from schemes.errors import ConvergenceError
from schemes.linear_solvers import SingularError, Solve, sparse_lu

_MOST_STEPS, _MOST_FACTORISATIONS = 120, 50
_LONGEST_STEP = 4.0
_STEADY = 1e-3  # a rate too low to hold the steps back
_ROUNDING = 1e-9  # a change this small that no longer falls is noise


class Nonlinear(Protocol):
    """An equation whose unknowns are of order one, such as logarithms."""

    watched: Any  # the nodes that matter

    def residual(self, values: Array) -> Array:
        """Called once for each iterate, in order."""

    def jacobian(self, values: Array, rate: float) -> Any:
        """In compressed columns, for an implicit step of 1 / rate times the equation's own unit of time."""


def _factorised(matrix: Any) -> Solve:
    scale = 1 / np.bincount(matrix.indices, np.abs(matrix.data))
    matrix.data *= scale[matrix.indices]
    try:
        solve = sparse_lu(matrix, pivoting=1e-3)
    except SingularError:
        return lambda right: right * np.nan
    return lambda right: solve(scale * right)


def newton(equation: Nonlinear, start: Array, accuracy: float, rate: float = 0.0) -> Array:
    """The root, to an absolute accuracy at each node. A poor start needs a first `rate` of about 1.

    Far out, where the grid does not resolve the solution, the steps may cycle. That is let pass if the watched nodes
    do not feel it.
    """
    values, residual, before = start, equation.residual(start), np.inf
    solve, factorisations, calm = None, 0, 0
    for _ in range(_MOST_STEPS):
        if solve is None:
            if (factorisations := factorisations + 1) > _MOST_FACTORISATIONS:
                break
            solve = _factorised(equation.jacobian(values, rate))
        step = -solve(residual)
        change = float(np.abs(step).max())
        if not change < _LONGEST_STEP:
            solve, rate = None, max(4 * rate, 0.02)
            continue
        values = values + step
        calm = calm + 1 if np.abs(step[equation.watched]).max() <= accuracy else 0
        if rate < _STEADY and (change <= accuracy or calm >= 2 or before <= change <= _ROUNDING):
            return values
        if rate >= _STEADY or change > min(0.6 * before, 0.1):  # close to the root, old factors will do
            solve = None
        residual = equation.residual(values)
        before = change
        rate = rate * min(max(change / 2, 0.03), 1.5)
    raise ConvergenceError("Newton's method did not settle; its last values are in this error's `state`", state=values)
