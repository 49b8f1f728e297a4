"""Policy iteration: solve the linear equation of the present controls, choose better ones, and repeat.

The rows are monotone, so the iteration finds the viscosity solution. Above order two, the policy that it found is then
valued again by defect correction. An error in a best policy costs only its square, so that gives order four.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grids.compiled import Array
from grids.grid import Grid
from schemes.bellman import Bellman, Discretised, Rows
from schemes.best_control import improve, improve_centrally
from schemes.errors import ConvergenceError
from schemes.linear_solvers import Relaxed, SingularError, Solve, factorise
from schemes.smoothed import ACCURACY
from schemes.snapshot import Snapshot, on_grid

Mask = NDArray[np.bool_]

MOST_ITERATIONS = 80
_LARGEST_DEFECT = 0.5
_ROUNDING = 1e-9  # a change this small that no longer falls is noise
_SINGULAR = "met a linear equation with no finite solution"


class Policy(NamedTuple):
    """The values at the nodes, the controls, and where the obstacle binds."""

    values: Array
    control: Array
    stopped: Mask


def iteration_accuracy(grid: Grid) -> float:
    return max(0.3 * grid.cache.get(ACCURACY, 0.0), 1e-13)


def first_policy(bellman: Bellman, grid: Grid, t: float, values: Array) -> Policy:
    guess = bellman.choice.guess.evaluate(on_grid(grid, t, averaged=False)) if bellman.choice else 0.0
    return Policy(values, guess + np.zeros(grid.shape), np.zeros(grid.shape, bool))


class _System(NamedTuple):
    """The linear equation of one policy, with its rows divided by their diagonal and factorised."""

    rows: Rows
    stopped: Mask
    diagonal: Array
    solve: Solve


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
        rows, before, system = equation.policy_rows(control, values), math.inf, None
        residual = self._residual(rows, values)
        cautious = False
        for count in range(most):
            if system is None or system.rows is not rows or not np.array_equal(system.stopped, stopped):
                system = self._system(rows, stopped, values)
            step = self._step(system, residual, values)
            values = values + step
            size = self._size(values)
            if bellman.choice:
                control = improve(equation, values, control, self._negligible(rows, size), cautious)
            rows = equation.policy_rows(control, values)
            residual = self._residual(rows, values)
            # The first step shows only how near the start was, and not whether its policy was the best.
            change = float((np.abs(step) / size).max()) if count else math.inf
            if equation.obstacle is not None:
                binding = bellman.side * (equation.obstacle - values - residual / self._scale(rows)) > 0
                stopped = binding & ~equation.fixed
            if self.rate:  # the step's own discount bounds what one more solve would change
                change = min(change, float((np.abs(self._held(residual / self.rate, values, stopped)) / size).max()))
            if change <= self.accuracy or before <= change <= _ROUNDING:
                return Policy(self._corrected(system, values, control), control, stopped)
            cautious, before = cautious or (count >= 2 and change > 0.3 * before), change
        raise self._failure(values, f"did not settle in {most} iterations")

    def value_of(self, policy: Policy) -> Array:
        """The values that a policy earns, without improving it."""
        values, rows = policy.values, self.equation.policy_rows(policy.control, policy.values)
        return values + self._step(self._system(rows, policy.stopped, values), self._residual(rows, values), values)

    def _size(self, values: Array) -> Array:
        """What a change is judged against: the value itself, or where that is small, the values about the centre."""
        size = np.abs(values)
        return size + (1e-3 * float((size * self.equation.nearness).max()) + 1e-290)

    def _negligible(self, rows: Rows, size: Array) -> Array:
        return self.accuracy * size * (self.rate or np.abs(rows.coefficients.discount) + 1e-3)

    def _residual(self, rows: Rows, values: Array) -> Array:
        return rows.apply(values, self.equation.stencil.differences(values)) + self.rate * (self.later - values)

    def _scale(self, rows: Rows) -> Array:
        """The size of the diagonal."""
        return np.maximum(sum(map(np.abs, rows.weights), np.abs(rows.coefficients.discount + self.rate)), 1e-290)

    def _held(self, change: Array, values: Array, stopped: Mask) -> Array:
        """The change, but at the nodes that an obstacle or a boundary holds, the distance to that."""
        equation = self.equation
        if equation.obstacle is not None:
            change = np.where(stopped, equation.obstacle - values, change)
        return np.where(equation.fixed, equation.fixed_values - values, change)

    def _system(self, rows: Rows, stopped: Mask, values: Array) -> _System:
        grid, neighbours = self.equation.grid, self.equation.stencil.neighbours
        diagonal = np.where(
            self.equation.fixed | stopped, math.inf, sum(rows.weights, rows.coefficients.discount + self.rate)
        )
        weights = np.empty(neighbours.shape)
        for k, weight in enumerate(rows.weights):
            np.divide(weight, diagonal, out=weights[k])
        if not np.isfinite(weights).all():
            raise self._failure(values, _SINGULAR)
        shape = (len(weights), grid.size)
        matrix = weights.reshape(shape), neighbours.reshape(shape), len(grid.meshes)
        if self.rate and len(grid.meshes) > 1:
            # The step's own discount bounds what a residual costs.
            share = np.maximum(0.3 * self.accuracy * np.minimum(self.rate / diagonal, 1.0), 1e-15)
            return _System(rows, stopped, diagonal, Relaxed(*matrix, (share * self._size(values)).ravel()))
        try:
            return _System(rows, stopped, diagonal, factorise(*matrix))
        except SingularError:
            raise self._failure(values, _SINGULAR) from None

    def _step(self, system: _System, residual: Array, values: Array) -> Array:
        """The change that removes a residual. Solving for the change, not the values, keeps rounding small."""
        try:
            step = system.solve(self._held(residual / system.diagonal, values, system.stopped).ravel())
        except SingularError:
            raise self._failure(values, _SINGULAR) from None
        if not np.isfinite(step).all():
            raise self._failure(values, _SINGULAR)
        return step.reshape(values.shape)

    def _forgone(self, rows: Rows, values: Array, control: Array) -> Any:
        """What the controls lose by having been chosen under upwinding."""
        equation = self.equation
        if not equation.bellman.chooses_noise:
            return 0.0
        best = improve_centrally(equation, rows, values, control, self._negligible(rows, self._size(values)))
        if best is control:
            return 0.0
        differences = equation.stencil.differences(values)
        better, present = (equation.central.rows(each, values).apply(values, differences) for each in (best, control))
        return better - present

    def _corrected(self, system: _System, values: Array, control: Array) -> Array:
        """Each pass gains two orders where differences are central, and one where they are upwind.

        Where the grid does not resolve the solution, wide stencils are worse than useless. So the defect is held to a
        share of the equation's own terms, a limit that it is far from wherever the solution is smooth.
        """
        if not self.corrections:
            return values
        rows, stencil, before = system.rows, self.equation.stencil, 0.0
        limit = _LARGEST_DEFECT * (
            stencil.magnitude(rows.coefficients, rows.weights, values)
            + np.abs(rows.source)
            + np.abs(self.rate * (self.later - values))
        )
        forgone = self._forgone(rows, values, control)
        for _ in range(self.corrections):
            narrow = sum(map(np.multiply, rows.weights, stencil.differences(values)))
            defect = np.clip(stencil.accurate(rows.coefficients, values) + forgone - narrow, -limit, limit)
            values, before = values + self._step(system, defect - before, values), defect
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
        message = f"policy iteration {cause} {hint}; the last good values are in this error's `state`"
        return ConvergenceError(message, state=state)
