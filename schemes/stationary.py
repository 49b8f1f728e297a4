"""The solver for a `Bellman` equation with no horizon."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.resampling import interpolate_linearly
from schemes.bellman import Bellman, Discretised
from schemes.contact import ContactSnapshot
from schemes.contact_edges import between_nodes
from schemes.policy_iteration import Iteration, Policy, first_policy, iteration_accuracy
from schemes.problem import Problem
from schemes.snapshot import Snapshot, on_grid


@dataclass
class Settled(Snapshot):
    """A stationary solution with the controls that policy iteration chose."""

    control: Array = field(kw_only=True)


@dataclass
class _SettledInContact(Settled, ContactSnapshot):
    window = 6  # with no steps in time, the values are smooth right up to the edge


class Stationary:
    """A `Problem.solver`. Each grid starts from the policy found on the one before."""

    def __init__(self, bellman: Bellman, effort: int | None = None) -> None:
        self.bellman, iterates = bellman, bool(bellman.choice or bellman.obstacle)
        self.effort = effort or (1, 1, 3, 5)[len(bellman.linear.spans)] * (1 + 2 * iterates)
        self._last: tuple[Grid, Policy] | None = None

    def __call__(
        self, problem: Problem, grid: Grid, timeline: None, stepper: Any, progress: Callable[[int, int], None]
    ) -> list[Snapshot]:
        progress(0, 1)
        if self._last:
            values, control, stopped = (
                interpolate_linearly(self._last[0], part[0], grid.coordinates)[None] for part in self._last[1]
            )
            start = Policy(values, control, stopped > 0.99)
        else:
            guess = problem.terminal.evaluate(on_grid(grid, 0.0, averaged=False)) + np.zeros(grid.shape)
            start = first_policy(self.bellman, grid, 0.0, guess)
        corrections = 4 * any(mesh.order > 2 for mesh in grid.meshes)
        iteration = Iteration(Discretised(self.bellman, grid, 0.0, 0.0), 0.0, iteration_accuracy(grid), corrections)
        policy = iteration.settle(start)
        self._last = grid, policy
        if not (bound := self.bellman.bound):
            return [Settled(grid, problem.start, policy.values, problem.point, control=policy.control)]
        values = between_nodes(iteration, policy)
        return [_SettledInContact(grid, problem.start, values, problem.point, control=policy.control, bound=bound)]
