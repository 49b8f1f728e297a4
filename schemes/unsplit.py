"""A `Bellman` equation as a problem for error control: a stationary solver, or a stepper with no splitting by axis."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from grids.resampling import interpolate_linearly
from schemes.bellman import Bellman, Discretised
from schemes.contact import ContactSnapshot, march_in_contact
from schemes.edges import between_nodes
from schemes.extrapolated import Extrapolated
from schemes.field import ZERO
from schemes.improvement import improve
from schemes.obstacles import on_kinks
from schemes.policy_iteration import Iteration, Policy
from schemes.problem import Problem
from schemes.smoothed import ACCURACY
from schemes.snapshot import Snapshot, on_grid
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps
from schemes.sweeps import extrapolate
from schemes.timeline import Timeline


def unsplit_problem(bellman: Bellman, space_order: int | None = None) -> Problem:
    """The coefficients stay with the solver, since they may hold the control. `terms` are split off, as ever.

    Under a control, rough data or a free boundary limit the `space_order` whatever the stencils, so the scheme then
    stays monotone, with no defect correction.
    """
    linear, rough = bellman.linear, space_order is not None
    bare = replace(
        linear,
        drift={},
        diffusion={},
        covariance={},
        discount=ZERO,
        source=ZERO,
        boundaries={},
        dates=linear.dates.union(*(part.dates for part in bellman.fields)),
        orders=(2,) if rough else (4, 2),
        space_order=space_order,
        erratic=rough,
    )
    # On a line, nodes cost little beside the rest of an iteration, and a control may need many more than it seems to.
    more = (1, 8, 2, 1) if rough else (1, 4 if bellman.choice and linear.stationary else 1, 1, 1)
    bare = replace(
        bare, spans=tuple(replace(span, intervals=span.intervals * more[len(bare.spans)]) for span in bare.spans)
    )
    if bound := bellman.bound:
        # An edge that runs along a grid line keeps one place between nodes, so its errors do not average out.
        aligned = bound.level.names - {"t"} if len(bound.level.names - {"t"}) == 1 < len(bare.spans) else frozenset()
        denser = (replace(span, intervals=3 * span.intervals) if span.name in aligned else span for span in bare.spans)
        spans = tuple(on_kinks(span, linear, bound) for span in denser)
        bare = replace(bare, spans=spans, solver=partial(march_in_contact, bound))
    if linear.stationary:
        return replace(bare, solver=Stationary(bellman))
    return replace(bare, stepper=PolicySteps(bellman, rough), grading=1.5, steps=2)


def iteration_accuracy(grid: Grid) -> float:
    return max(0.3 * grid.cache.get(ACCURACY, 0.0), 1e-13)


def _first_policy(bellman: Bellman, grid: Grid, t: float, values: Array) -> Policy:
    guess = bellman.choice.guess.evaluate(on_grid(grid, t, averaged=False)) if bellman.choice else 0.0
    return Policy(values, guess + np.zeros(grid.shape), np.zeros(grid.shape, bool))


@dataclass(frozen=True)
class Settled(Snapshot):
    """A stationary solution with the controls that policy iteration chose."""

    control: Array = field(kw_only=True)


@dataclass(frozen=True)
class _SettledInContact(Settled, ContactSnapshot):
    window = 6  # with no steps in time, the values are smooth right up to the edge


def best_controls(bellman: Bellman, snapshot: Snapshot) -> Array:
    """The controls at the nodes that go with a solution."""
    if isinstance(snapshot, Settled):
        return snapshot.control
    grid, t = snapshot.grid, snapshot.time
    with np.errstate(all="ignore"):
        return improve(
            Discretised(bellman, grid, t, t),
            snapshot.smooth,
            _first_policy(bellman, grid, t, snapshot.smooth).control,
            np.zeros(grid.shape),
            False,
        )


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
            start = _first_policy(self.bellman, grid, 0.0, guess)
        corrections = 4 * any(mesh.order > 2 for mesh in grid.meshes)
        iteration = Iteration(Discretised(self.bellman, grid, 0.0, 0.0), 0.0, iteration_accuracy(grid), corrections)
        policy = iteration.settle(start)
        self._last = grid, policy
        if not (bound := self.bellman.bound):
            return [Settled(grid, problem.start, policy.values, problem.point, control=policy.control)]
        values = between_nodes(iteration, policy)
        return [_SettledInContact(grid, problem.start, values, problem.point, control=policy.control, bound=bound)]


class PolicySteps:
    """Implicit Euler steps, each solved by policy iteration, and extrapolated as by the default stepper."""

    name = "policy iteration"
    columns = 3  # more would magnify the unevenness that comes of controls which switch

    def __init__(self, bellman: Bellman, rough: bool) -> None:
        self.bellman, self.order = bellman, 2.0 if rough else 3.0
        self.effort = (20, 20, 100, 100)[len(bellman.linear.spans)]  # in substeps of the default stepper

    def substeps(self, timeline: Timeline) -> Substeps:
        return Extrapolated(self.columns).substeps(timeline)

    def _discretised(self, stage: Stage, k: int) -> Discretised:
        grid, bellman = stage.grid, self.bellman
        if not bellman.timeless or bellman not in grid.cache:
            # Just inside the step, so that a condition which jumps on a date is read on this side of it.
            grid.cache[bellman] = Discretised(
                bellman, grid, stage.early[k] + stage.step[k] / 2, stage.early[k] + 1e-11 * stage.step[k]
            )
        return grid.cache[bellman]

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        grid, terms = stage.grid, [term(stage) for term in stage.problem.terms]
        corrections = 2 * any(mesh.order > 2 for mesh in grid.meshes)

        def advance(state: Array, first: int, last: int) -> None:
            values = state[0].reshape(grid.shape)
            policy = grid.cache.get(self) or _first_policy(self.bellman, grid, float(stage.late[first]), values)
            for k in range(first, last):
                for term in terms:
                    term(values, k)
                iteration = Iteration(
                    self._discretised(stage, k),
                    float(stage.early[k]),
                    iteration_accuracy(grid),
                    corrections,
                    1 / stage.step[k],
                    values,
                )
                policy = iteration.settle(policy._replace(values=values))
                values[...] = policy.values
                if weight[k]:
                    extrapolate(state, weight[k], bool(flag[k]))
            grid.cache[self] = policy

        return advance
