"""The extrapolated march, made safe for a logarithm whose squared gradient drives fronts along one axis."""

from collections.abc import Callable
from dataclasses import dataclass

from grids.compiled import Array, Indices, lean_kernel
from grids.gathered import GatheredSpan
from grids.grid import Grid
from schemes.derivatives import add_mixed
from schemes.extrapolated import Extrapolated
from schemes.flow import apply_flow
from schemes.layout import ENDS, FLOW, GAINS, LINES
from schemes.march import march
from schemes.problem import Problem
from schemes.snapshot import Snapshot
from schemes.stage import Stage
from schemes.stepper import Advance, Stepper, solve_along
from schemes.substepping import one_by_one
from schemes.sweeps import extrapolate
from schemes.timeline import Timeline

_TRUSTED = 0.7  # the largest correction to the logarithm that extrapolation may make


@lean_kernel
def _close_step(state: Array, weight: float, trusted: float) -> None:
    """End a step on its last column plus the correction, which fades out smoothly where it is larger than `trusted`."""
    values, origin, total = state[0], state[1], state[2]
    for i in range(values.size):
        correction = total[i] + (weight - 1.0) * (values[i] - origin[i])
        origin[i] = values[i] = values[i] + correction / (1.0 + (correction / trusted) ** 8)
        total[i] = 0.0


@lean_kernel
def _explicit_change(values: Array, rows: Array, start: Indices, coefficients: Array, step: float, out: Array) -> None:
    """step · (diffusion · V_xx + drift · V_x) from differences of values, which are (line, node, inner)."""
    for line in range(values.shape[0]):
        own = coefficients[:, min(line, coefficients.shape[1] - 1)]
        for i in range(values.shape[1]):
            for x in range(values.shape[2]):
                slope = bend = 0.0
                for j in range(rows.shape[2]):
                    rise = values[line, start[i] + j, x] - values[line, i, x]
                    slope, bend = slope + rows[0, i, j] * rise, bend + rows[1, i, j] * rise
                column = min(x, own.shape[2] - 1)
                out[line, i, x] = step * (own[0, i, column] * bend + own[1, i, column] * slope)


def _sweep(stage: Stage, state: Array, axis: int, k: int) -> None:
    """Implicit Euler along an axis. Among tiny cells it solves for the change, or rounding would act as a source."""
    mesh, table, step = stage.grid.meshes[axis], stage.tables[LINES + axis], stage.step[k]
    if not (isinstance(mesh.span, GatheredSpan) and table.size):
        solve_along(stage, state[0], axis, k, step, stage.tables[ENDS + axis])
        return
    values, change = (stage.grid.lines(row, axis) for row in (state[0], state[3]))
    shape = (1, mesh.size, 1) if table.shape[2] == mesh.size else values.shape
    coefficients = table[min(k, len(table) - 1)].reshape(2, *shape)
    _explicit_change(values, stage.geometry.bands[axis], mesh.start, coefficients, step, change)
    solve_along(stage, state[3], axis, k, step, stage.tables[ENDS + axis])
    values += change


@dataclass(frozen=True)
class _GuardedSteps(Extrapolated):
    axis: str = ""
    scale: float = 1.0

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        geometry, steps, first_axis = stage.geometry, stage.step, stage.grid.axes[self.axis]
        layout = (geometry.shape, geometry.bands, geometry.starts, stage.tables)
        other_axes = [axis for axis in stage.grid.axes.values() if axis != first_axis]

        def substep(state: Array, k: int) -> None:
            apply_flow(state[0], k, stage.tables[FLOW], stage.tables[GAINS], stage.links, state[3])
            _sweep(stage, state, first_axis, k)
            if stage.problem.covariance:
                add_mixed(state[0], k, steps[k], *layout, state[3:], state[0])
            for axis in other_axes:
                _sweep(stage, state, axis, k)

        return one_by_one(stage, weight, flag, substep, self._close)

    def _close(self, state: Array, weight: float, ends_step: bool) -> None:
        if ends_step:
            _close_step(state, weight, _TRUSTED / self.scale)
        else:
            extrapolate(state, weight, False)


@dataclass(frozen=True)
class Guarded:
    """A `Problem.solver` for V = log φ / scale, where `axis` has kinks.

    That axis is swept first, since any steering of it cancels a large source that must not spread along the others. And
    where the columns of a step put a front in different places, the step keeps the last column: extrapolation would
    overshoot, and the squared gradient would carry the overshoot everywhere.
    """

    axis: str
    scale: float
    effort = 2  # steering every line and the transitions cost several sweeps

    def __call__(
        self, problem: Problem, grid: Grid, timeline: Timeline, stepper: Stepper, progress: Callable[[int, int], None]
    ) -> list[Snapshot]:
        if isinstance(stepper, Extrapolated):
            stepper = _GuardedSteps(stepper.columns, stepper.rises, self.axis, self.scale)
        return march(problem, grid, timeline, stepper, progress)
