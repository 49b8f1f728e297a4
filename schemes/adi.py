"""The classical steppers: the theta method, and the ADI schemes of Douglas and of Hundsdorfer and Verwer.

They leave stiff modes undamped, so the first two steps after the horizon and after each event that depends on space
are each taken as two implicit half steps (Rannacher's start).
"""

import math
from dataclasses import dataclass

import numpy as np

from grids.compiled import Array, Indices, lean_kernel
from schemes.derivatives import apply_on_plane, apply_operator
from schemes.errors import UnsupportedError
from schemes.flow import apply_flow, flow_tables
from schemes.layout import ENDS, LINES
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps, plain_substeps, solve_along
from schemes.sweeps import explicit_part
from schemes.timeline import Timeline


@lean_kernel
def _add(change: Array, share: float, values: Array) -> None:
    for i in range(values.size):
        values[i] += share * change[i]


@lean_kernel
def _hand_over(change: Array, values: Array, second: Array) -> None:
    """Complete the predictor's change, and leave the corrector what is still missing."""
    for i in range(values.size):
        values[i] += 0.5 * change[i]
        second[i] -= change[i]


@dataclass(frozen=True)
class Theta:
    """The theta method, split as Douglas did where there are several axes. A half is Crank-Nicolson.

    At a half it is of second order: with mixed derivatives it then adds Hundsdorfer and Verwer's corrector.
    """

    theta: float = 0.5

    def __post_init__(self) -> None:
        if not 0.5 <= self.theta <= 1:
            raise ValueError(f"theta must be between 0.5 and 1, where the method is stable, not {self.theta!r}")

    @property
    def name(self) -> str:
        return "theta"

    @property
    def order(self) -> float:
        return 2 if self.theta == 0.5 else 1

    @property
    def columns(self) -> int:
        return 1

    def _corrects(self, stage: Stage) -> bool:
        return self.theta == 0.5 and any(not field.is_zero for field in stage.problem.covariance.values())

    def substeps(self, timeline: Timeline) -> Substeps:
        kinks = [0] + [
            mark
            for mark, events in timeline.calendar.events.items()
            if any(event.update or event.add.names - {"t", "component"} for event in events)
        ]
        damped = np.zeros(timeline.steps + 2, bool)
        damped[timeline.ends[kinks]] = damped[timeline.ends[kinks] + 1] = True
        damped = damped[: timeline.steps]
        ends = np.concatenate(([0], np.cumsum(1 + damped)))
        edges = np.interp(np.arange(ends[-1] + 1), ends, timeline.edges)
        return plain_substeps(edges, np.repeat(damped, 1 + damped).astype(np.int64), ends)

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        if stage.problem.terms:
            raise UnsupportedError(f"scheme {self.name!r} takes no jump or nonlinear terms; use 'extrapolated'")
        geometry, axes, corrects = stage.geometry, range(len(stage.grid.meshes)), self._corrects(stage)
        layout = (geometry.shape, geometry.bands, geometry.starts, stage.tables)
        problem, steps = stage.problem, stage.step.tolist()
        idle = problem.discount.is_zero and problem.source.is_zero and all(t.rate.is_zero for t in problem.transfers)
        half = flow_tables(problem, stage.where, stage.step / 2)
        offsets = tuple(range(-(reach := geometry.bands.shape[3] // 2), reach + 1))
        plane = len(axes) == 2 and all(stage.tables[LINES + a].shape[2] == stage.grid.shape[a + 1] for a in axes)

        def half_flow(state: Array, k: int) -> None:
            if stage.links.size:  # the gains are of first order, unless they act on the middle of the half step
                state[4] = state[0]
                apply_flow(state[4], k, *half, stage.links, state[3])
                state[4] = (state[4] - state[0]) / 2
                apply_flow(state[4], k, 0.0 * half[0], half[1], stage.links, state[3])
                apply_flow(state[0], k, *half, stage.links, state[3])
                state[0] += state[4]
            elif not idle:
                apply_flow(state[0], k, *half, stage.links, state[3])

        def operate(state: Array, k: int, out: Array) -> None:
            if plane:
                apply_on_plane(state[0], k, steps[k], *layout, offsets, out)
            else:
                apply_operator(state[0], k, steps[k], *layout, state[3:], out, False)

        def make_implicit(values: Array, change: Array, k: int, refactorise: bool) -> None:
            for axis in axes:
                ends = _missing(stage, values, axis, k, half[0])
                solve_along(stage, change, axis, k, self.theta * steps[k], ends, refactorise)

        def advance(state: Array, first: int, last: int) -> None:
            values, change, second = state[0], state[5], state[6]
            for k in range(first, last):
                if flag[k]:
                    explicit_part(state, k, steps[k], *layout, stage.links)
                    for axis in axes:
                        solve_along(stage, values, axis, k, steps[k], stage.tables[ENDS + axis])
                    continue
                half_flow(state, k)
                operate(state, k, change)
                make_implicit(values, change, k, True)
                _add(change, 0.5 if corrects else 1.0, values)
                if corrects:  # the operator is linear, so its mean over the step is its value half way
                    operate(state, k, second)
                    _hand_over(change, values, second)
                    make_implicit(values, second, k, False)
                    _add(second, 1.0, values)
                half_flow(state, k)

        return advance


@dataclass(frozen=True)
class HundsdorferVerwer(Theta):
    """ADI of second order, with a corrector that keeps it stable under mixed derivatives and strong drift."""

    theta: float = 0.5 + math.sqrt(3) / 6

    @property
    def name(self) -> str:
        return "adi"

    @property
    def order(self) -> float:
        return 2

    def _corrects(self, stage: Stage) -> bool:
        return True


def _missing(stage: Stage, values: Array, axis: int, k: int, flow: Array) -> Array:
    """What a change must add at the ends, for the boundary conditions to hold after the last half of the flow."""
    wanted, grid = stage.tables[ENDS + axis], stage.grid
    if not wanted.size:
        return wanted
    lines = grid.lines(values, axis)
    decay, income = (grid.lines(np.broadcast_to(row, values.shape), axis) for row in flow[k])
    out = np.empty(wanted.shape)
    for end, row in enumerate(stage.geometry.bands[axis, 3, :2]):
        window = slice(-row.size, None) if end else slice(row.size)
        now = np.einsum("j,ijk->ik", row, decay[:, window] * lines[:, window] + income[:, window])
        out[k, end] = (wanted[k, end] - now.ravel()) / np.maximum(decay[:, -end].ravel(), 1e-100)
    return out
