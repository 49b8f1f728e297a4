"""The stepper for a solution with a bound: implicit Euler with an exact complementarity solve, extrapolated once.

Several axes are split as in Douglas's scheme, with that solve last. The sweeps before it see the push that holds the
solution on the bound, as in Ikonen and Toivanen's splitting; without it the free boundary would cost an order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array, Indices, lean_kernel
from grids.complementarity import FLOOR, LINE_ROWS, RHS, X, assemble_line, monotone_weights, raised, solve_line
from schemes.bound import Bound
from schemes.derivatives import add_mixed, apply_operator
from schemes.extrapolated import Extrapolated
from schemes.flow import apply_flow
from schemes.layout import ENDS, FLOW, GAINS, LINES, lines_along
from schemes.snapshot import on_grid
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps, solve_along
from schemes.sweeps import extrapolate
from schemes.timeline import Timeline, resolution

_CLOSES, _OPENS = 1, 2  # the last substep of a step, and the first after the horizon or an event
_LEAST_DECAY = 0.05


@lean_kernel
def _bounded_sweep(
    values: Array,
    floor: Array,
    sign: float,
    axis: int,
    k: int,
    step: float,
    fresh: bool,
    shape: Indices,
    bands: Array,
    starts: Indices,
    table: Array,
    ends: Array,
    scratch: Array,
) -> None:
    """An implicit step along one axis, in place, that keeps sign · values above the floor.

    Unless it is `fresh`, the scratch still holds the weights of the step before.
    """
    outers, size, inners = lines_along(values, shape, axis).shape
    line, weights = scratch[:LINE_ROWS], scratch[LINE_ROWS : LINE_ROWS + 3]
    diffusion, drift, coefficients = scratch[LINE_ROWS + 3], scratch[LINE_ROWS + 4], table[min(k, table.shape[0] - 1)]
    shared = table.shape[2] == size
    if shared and (fresh or table.shape[0] > 1):
        monotone_weights(coefficients[0], coefficients[1], bands[axis, 0], bands[axis, 1], weights)
    for number in range(outers * inners):
        first = number // inners * size * inners + number % inners
        for i in range(size):
            # The speck keeps a tail that decays to zero clear of subnormal numbers, which are slow.
            node = np.uint64(first + i * inners)
            line[RHS, i], line[FLOOR, i] = sign * values[node] + 1e-250, floor[node]
        if not shared:
            for i in range(size):
                diffusion[i], drift[i] = coefficients[0, first + i * inners], coefficients[1, first + i * inners]
            monotone_weights(diffusion, drift, bands[axis, 0], bands[axis, 1], weights)
        for end in range(2):
            if starts[axis, 1, end]:
                line[RHS, end * (size - 1)] = sign * ends[k, end, number]
        assemble_line(weights, step, starts[axis, 1], bands[axis, 3], line)
        solve_line(line)
        for i in range(size):
            values[np.uint64(first + i * inners)] = sign * line[X, i]


@lean_kernel
def _finish(state: Array, floor: Array, sign: float, weight: float, flag: int) -> None:
    """Extrapolate after a substep, and clip the outcome of a whole step."""
    if weight != 0.0:
        extrapolate(state, weight, flag == _CLOSES)
    if flag == _CLOSES:
        for i in range(floor.size):
            if sign * state[0, i] < floor[i]:
                state[0, i] = state[1, i] = sign * floor[i]


@lean_kernel
def _line_steps(
    state: Array,
    first: int,
    last: int,
    steps: Array,
    weights: Array,
    flags: Indices,
    floors: Array,
    sign: float,
    axis: int,
    shape: Indices,
    bands: Array,
    starts: Indices,
    tables: Any,
    links: Indices,
    scratch: Array,
) -> None:
    """Substeps with one axis that moves, or with none if `axis` is negative."""
    for k in range(first, last):
        floor = floors[min(k, floors.shape[0] - 1)]
        apply_flow(state[0], k, tables[FLOW], tables[GAINS], links, state[3])
        if axis >= 0:
            _bounded_sweep(
                state[0],
                floor,
                sign,
                axis,
                k,
                steps[k],
                k == first,
                shape,
                bands,
                starts,
                tables[LINES + axis],
                tables[ENDS + axis],
                scratch,
            )
        _finish(state, floor, sign, weights[k], flags[k])


def _balanced_steps(stage: Stage) -> Array:
    """The substeps, shortened for the sweeps by as much as the flow's decay shortens them for the source.

    A steady solution then stays exact. Otherwise it drifts beside the free boundary, with an error of low order.
    """
    decay, grid = stage.tables[FLOW][:, 0], stage.grid
    if decay.shape[1] > 1:
        decay = decay.reshape(-1, *grid.shape)
        for mesh in grid.meshes:
            decay = decay[:, :, int(np.abs(mesh.nodes - mesh.span.centre).argmin())]
    exponent = np.log(np.maximum(decay.max(axis=1), _LEAST_DECAY)) - 1e-300
    return stage.step * np.expm1(exponent) / exponent


@dataclass(frozen=True)
class Bounded:
    """L-stable along the bound's axis, and of second order on steps that are graded after each kink."""

    bound: Bound
    name = "complementarity"

    @property
    def columns(self) -> int:
        return 3 if self.bound.axis else 5

    @property
    def order(self) -> float:
        return 2 if self.bound.axis else self.columns

    def substeps(self, timeline: Timeline) -> Substeps:
        plain = Extrapolated().substeps(timeline)
        opening = plain.ends[timeline.ends[[0, *timeline.calendar.events]]]
        plain.flag[opening[opening < plain.flag.size]] = _OPENS
        return plain

    def _floors(self, stage: Stage, times: Array, side: int) -> Array:
        """A row for each time, or one for all. A jump is read just after it (`side` 1) or before it (-1)."""
        grid, timeless = stage.grid, "t" not in self.bound.level.names
        if timeless and self.bound in grid.cache:
            return grid.cache[self.bound]
        dates, gap = sorted({*self.bound.level.dates, stage.problem.horizon}), 2 * resolution(stage.problem.horizon)
        times = times + 2 * side * gap * (np.searchsorted(dates, times - gap) != np.searchsorted(dates, times + gap))
        out = np.empty((1 if timeless else times.size, *grid.shape))
        out[:] = self.bound.floor(on_grid(grid, times.reshape((-1,) + (1,) * len(grid.shape)), averaged=False))
        return grid.cache.setdefault(self.bound, out.reshape(1, -1)) if timeless else out.reshape(times.size, -1)

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        grid, geometry, steps, sign = stage.grid, stage.geometry, _balanced_steps(stage), self.bound.sign
        axis = grid.axes[self.bound.axis] if self.bound.axis else -1
        others = [k for k in grid.axes.values() if k != axis and stage.tables[LINES + k].size]
        layout = (geometry.shape, geometry.bands, geometry.starts)
        scratch = np.empty((LINE_ROWS + 5, grid.shape[axis + 1]))
        terms = [term(stage) for term in stage.problem.terms]
        floors = self._floors(stage, stage.early, 1)
        if others:
            floors_before, explicit = self._floors(stage, stage.late, -1), np.empty((len(others) + 1, grid.size))
            alone = [
                tuple(
                    table if place == LINES + own else np.zeros((1, 1, 0)) for place, table in enumerate(stage.tables)
                )
                for own in (*others, axis)
            ]

        def split_step(state: Array, k: int, stopped: Any) -> None:
            values, floor = state[0], floors[min(k, len(floors) - 1)]
            apply_flow(values, k, stage.tables[FLOW], stage.tables[GAINS], stage.links, state[3])
            explicit.fill(0.0)
            for tables, part in zip(alone, explicit, strict=True):
                apply_operator(values, k, steps[k], *layout, tables, state[3:], part)
            change = explicit.sum(axis=0)
            add_mixed(values, k, steps[k], *layout, stage.tables, state[3:], change)
            values += change
            push = sign * np.where(stopped, np.maximum(floor - sign * values, 0.0), 0.0)
            values += push
            for other, part in zip(others, explicit, strict=False):
                values -= part
                solve_along(stage, values, other, k, steps[k], stage.tables[ENDS + other])
            values -= explicit[-1] + push
            _bounded_sweep(
                values,
                floor,
                sign,
                axis,
                k,
                steps[k],
                True,
                *layout,
                stage.tables[LINES + axis],
                stage.tables[ENDS + axis],
                scratch,
            )
            _finish(state, floor, sign, weight[k], flag[k])

        def advance(state: Array, first: int, last: int) -> None:
            if flag[first] == _OPENS:
                floor = self._floors(stage, stage.late[first : first + 1], -1)[0]
                lines = (
                    grid.lines(row, axis) if axis >= 0 else row.reshape(-1, 1, 1) for row in (sign * state[0], floor)
                )
                state[0] = state[1] = sign * raised(*lines).ravel()
            rest = (steps, weight, flag, floors, sign, axis, *layout, stage.tables, stage.links, scratch)
            if not terms and not others:
                _line_steps(state, first, last, *rest)
                return
            for k in range(first, last):
                stopped = others and sign * state[0] <= floors_before[min(k, len(floors) - 1)]
                for term in terms:
                    term(state[0].reshape(grid.shape), k)
                if others:
                    split_step(state, k, stopped)
                else:
                    _line_steps(state, k, k + 1, *rest)

        return advance
