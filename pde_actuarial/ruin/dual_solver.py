"""Solves the dual equation on one grid after another."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.resampling import interpolate_linearly
from pde_actuarial.ruin.dual_equation import SMEARING, DualEquation
from pde_actuarial.ruin.model import WEALTH
from schemes.errors import ConvergenceError
from schemes.newton import newton
from schemes.policy_iteration import iteration_accuracy
from schemes.problem import Problem
from schemes.snapshot import Snapshot

if TYPE_CHECKING:
    pass
from pde_actuarial.ruin.model import RuinModel

_MOST_FAILURES = 6  # grids in a row; each costs as much as a dozen that settle


class DualSolver:
    """A `Problem.solver`. It starts from the finest solution so far, or failing that from a constant intensity."""

    def __init__(self, model: RuinModel, complete: bool) -> None:
        self.model, self.complete, self.smearing = model, complete, SMEARING
        self.effort = 40 if model.span else 15  # in solves by the default stepper
        self._finest: tuple[Snapshot, Array] | None = None
        self._failures = 0

    def __call__(
        self, problem: Problem, grid: Grid, timeline: None, stepper: Any, progress: Callable[[int, int], None]
    ) -> list[Snapshot]:
        progress(0, 1)
        try:
            return [self.solved(grid)]
        except ConvergenceError:
            self._failures += 1
            if not self._finest or self._failures >= _MOST_FAILURES:
                raise
            return [Snapshot(grid, 0.0, np.full(grid.shape, math.nan), problem.point)]  # too coarse

    def solved(self, grid: Grid) -> Snapshot:
        model, finest = self.model, self._finest
        start, room = self._continued(grid, *finest) if finest else (self._constant(grid), 1.0)
        rate = 1.0 if model.span and not finest else 0.0
        equation = DualEquation(model, grid, self.complete, room, self.smearing)
        values = newton(equation, start.ravel(), iteration_accuracy(grid), rate)
        self._failures = 0
        found = Snapshot(grid, 0.0, values.reshape(grid.shape), model.point(0.0))
        if not finest or grid.size >= finest[0].grid.size or grid.meshes[0].span != finest[0].grid.meshes[0].span:
            self._finest = found, equation.room.reshape(grid.shape[1:])
        return found

    def sharpened(self, grid: Grid, smearing: float) -> bool:
        """Go on with this smearing, if Newton's method settles with it on this grid."""
        before, self.smearing = self.smearing, smearing
        try:
            self.solved(grid)
        except ConvergenceError:
            self.smearing = before
            return False
        return True

    def _constant(self, grid: Grid) -> Array:
        model = self.model
        years = grid.coordinates[WEALTH] / model.margin + np.zeros(grid.shape)
        return np.log(model.wealth(years) + model.payout * np.exp(-model.growth * years) / model.decay)

    def _continued(self, grid: Grid, known: Snapshot, room: Array) -> tuple[Array, Array]:
        """On another grid: straight on in z, and level in the intensity."""
        where = {mesh.name: np.clip(grid.coordinates[mesh.name], *mesh.nodes[[0, -1]]) for mesh in known.grid.meshes}
        beyond = (grid.coordinates[WEALTH] - where[WEALTH]) * known.derivative(WEALTH, point=where)
        return known.value(point=where) + beyond, interpolate_linearly(known.grid, room, where)
