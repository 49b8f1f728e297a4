"""Policy iteration: solve the linear equation of the present controls, choose better ones, and repeat.

The rows are monotone, so the iteration finds the viscosity solution. Above order two, the policy that it found is then
valued again by defect correction. An error in a best policy costs only its square, so that gives order four.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grids.compiled import Array
from schemes.bellman import Discretised, Rows
from schemes.errors import ConvergenceError
from schemes.improvement import improve
from schemes.linear_solvers import SingularError, Solve, factorise
from schemes.snapshot import Snapshot

MOST_ITERATIONS = 80
_CAUTIOUS_AFTER = 12
_ROUNDING = 1e-9  # a change this small that no longer falls is noise


class Policy(NamedTuple):
    """The values at the nodes, the controls, and where the obstacle binds."""

    values: Array
    control: Array
    stopped: Array


@dataclass(frozen=True)
class Iteration:
    """Solves the equation at `time`, plus rate · (later − V) for an implicit Euler step of length 1 / rate.

    `accuracy` is relative, and `corrections` counts the passes of defect correction.
    """

    equation: Discretised
    time: float
    accuracy: float
    corrections: int
    rate: float = 0.0
    later: Array | float = 0.0

    def settle(self, start: Policy) -> Policy:
        equation, bellman = self.equation, self.equation.bellman
        values, control, stopped = start
        # The edge of the region where the obstacle binds may retreat by just one node an iteration.
        most = MOST_ITERATIONS + (sum(equation.grid.shape) if bellman.obstacle else 0)
        rows, before = equation.rows(control, values), math.inf
        for count in range(most):
            held = equation.fixed | stopped
            try:
                solve, diagonal = self._factorise(rows, held)
                step = solve(self._right_side(self._residual(rows, values) / diagonal, values, stopped))
            except SingularError:
                step = np.full(values.size, math.nan)
            if not np.isfinite(step).all():
                raise self._failure(values, "met a linear equation with no finite solution")
            values = values + step.reshape(values.shape)
            size = self._size(values)
            change = float((np.abs(step) / size.ravel()).max())
            solved = rows, stopped
            if bellman.choice:
                negligible = self.accuracy * size * (self.rate or np.abs(rows.coefficients.discount) + 1e-3)
                control = improve(equation, values, control, negligible, count >= _CAUTIOUS_AFTER)
            if bellman.choice or bellman.reaction:
                rows = equation.rows(control, values)
            residual = self._residual(rows, values)
            if equation.obstacle is not None:
                stopped = bellman.side * (equation.obstacle - values - residual / self._diagonal(rows)) > 0
            if self.rate:  # the step's own discount bounds what one more solve would change
                left = np.where(stopped, equation.obstacle - values, residual / self.rate) if stopped.any() else residual / self.rate
                change = min(change, float((np.abs(left) / size)[~equation.fixed].max()))
            if change <= self.accuracy or before <= change <= _ROUNDING:
                return Policy(self._corrected(*solved, values, solve, diagonal), control, stopped)
            before = change
        raise self._failure(values, f"did not settle in {most} iterations (the last changed the values by {change:.1g} of their size)")

    def _size(self, values: Array) -> Array:
        """What a change is judged against: the value itself, or where that is small, the values about the centre."""
        grid, size = self.equation.grid, np.abs(values)
        if Iteration not in grid.cache:
            distance = sum(np.abs(mesh.span.scaled(grid.coordinates[mesh.name]) - mesh.span.scaled(mesh.span.centre))
                           / mesh.span.width for mesh in grid.meshes)
            grid.cache[Iteration] = np.exp(-distance)
        return size + (1e-3 * float((size * grid.cache[Iteration]).max()) + 1e-290)

    def _residual(self, rows: Rows, values: Array) -> Array:
        return rows.apply(values, self.equation.stencil.differences(values)) + self.rate * (self.later - values)

    def _diagonal(self, rows: Rows) -> Array:
        """Its size, by which the rows are scaled."""
        return np.maximum(sum(map(np.abs, rows.weights), np.abs(rows.coefficients.discount + self.rate)), 1e-290)

    def _right_side(self, scaled: Array, values: Array, stopped: Array) -> Array:
        equation = self.equation
        if equation.obstacle is not None:
            scaled = np.where(stopped, equation.obstacle - values, scaled)
        return np.where(equation.fixed, equation.fixed_values - values, scaled).ravel()

    def _factorise(self, rows: Rows, held: Array) -> tuple[Solve, Array]:
        """The rows over their diagonal. Those of the nodes that are `held` become the identity."""
        grid, neighbours = self.equation.grid, self.equation.stencil.neighbours
        diagonal = np.where(held, math.inf, sum(rows.weights, rows.coefficients.discount + self.rate))
        if not diagonal.all():
            raise SingularError("a row is empty")
        weights = np.empty(neighbours.shape)
        for k, weight in enumerate(rows.weights):
            np.divide(weight, diagonal, out=weights[k])
        shape = (len(weights), grid.size)
        return factorise(weights.reshape(shape), neighbours.reshape(shape), len(grid.meshes)), diagonal

    def _corrected(self, rows: Rows, stopped: Array, values: Array, solve: Solve, diagonal: Array) -> Array:
        """Each pass gains two orders where differences are central, and one where they are upwind."""
        for _ in range(self.corrections):
            residual = self.equation.stencil.accurate(rows.coefficients, values) + rows.source
            residual = residual - rows.coefficients.discount * values + self.rate * (self.later - values)
            values = values + solve(self._right_side(residual / diagonal, values, stopped)).reshape(values.shape)
        return values

    def _failure(self, values: Array, cause: str) -> ConvergenceError:
        """The last good state is the step before this one, or in a stationary equation the last finite iterate."""
        grid, point = self.equation.grid, self.equation.bellman.linear.point
        if self.rate:
            state = Snapshot(grid, self.time + 1 / self.rate, np.array(self.later), point)
            hint = f"at t={self.time:.6g}. The equation may have no finite solution"
        else:
            state = Snapshot(grid, self.time, values, point)
            hint = "in a stationary equation. It may have no finite solution, or many"
        return ConvergenceError(f"policy iteration {cause} {hint}; the last good values are in this error's `state`", state=state)
