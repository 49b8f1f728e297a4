"""A stepper for smooth linear problems: symmetric substeps, in whole marches that are extrapolated only when read.

A substep is half of the flow, the trapezoidal rule along each axis, and the flow's other half. Its error is a series
in even powers, so each further march, or column, gains two orders. No march sees an extrapolated value, so all are
stable; and the results of the first few columns alone are the lower rungs that error control needs, at no cost.
Nothing is damped, so a kink must not meet it.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from grids.compiled import Array, Indices, lean_kernel
from grids.dense import dense_product, scratch_size, trapezoidal_matrices
from grids.lanes import LANES, load
from schemes.field import ZERO
from schemes.flow import NO_TABLE, add_gains, decay_and_earn
from schemes.layout import FLOW, GAINS, LINES
from schemes.problem import Problem
from schemes.stage import Stage
from schemes.stepper import STATE_ROWS, Advance, Substeps
from schemes.timeline import Timeline

# Of each column, in one step: Bulirsch's sequence, which keeps rounding low.
SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_SUBSTEPS = np.array(SUBSTEPS, np.int64)
_SHARES = 1 / _SUBSTEPS
_NO_STARTS = np.zeros(0, np.int64)
_MOST_REVERSIONS = 100  # the trapezoidal rule must follow each, where a damped step may pass over them


def suits(problem: Problem) -> bool:
    """Whether the solution is smooth, and the substep is symmetric: the axes commute, and no gain feeds another."""
    if problem.terms or problem.solver or problem.boundaries or problem.covariance or not problem.linear:
        return False
    if not problem.start + 1e-9 < problem.horizon < math.inf:
        return False
    for span in problem.spans:
        names = problem.drift.get(span.name, ZERO).names | problem.diffusion.get(span.name, ZERO).names
        slow = span.reversion * (problem.horizon - problem.start) <= _MOST_REVERSIONS
        if not (span.smooth and slow and names <= {"t", span.name}):
            return False
    gaining = {transfer.origin for transfer in problem.transfers if transfer.into}
    return not any(into in gaining for transfer in problem.transfers for into, _ in transfer.into)


@cache
def _weights(columns: int) -> Array:
    """A row that extrapolates from all the columns, one that leaves out the last, and one that leaves out two."""
    table = np.zeros((min(columns, 3), columns))
    for dropped in range(len(table)):
        used = SUBSTEPS[: columns - dropped]
        table[dropped, : len(used)] = [math.prod(j * j / (j * j - i * i) for i in used if i != j) for j in used]
    return table


@lean_kernel
def _lay_out(edges: Array, substeps: Indices, table: Array, columns: Indices) -> None:
    k = 0
    for step in range(edges.size - 1):
        late, early = edges[step], edges[step + 1]
        for column in range(substeps.size):
            count = substeps[column]
            length = (late - early) / count
            for i in range(count):
                table[0, k], table[1, k] = late - i * length, early + (count - 1 - i) * length
                table[2, k], columns[k] = length / 2, column
                k += 1


@lean_kernel
def _symmetric_steps(
    state: Array,
    first: int,
    last: int,
    halves: Array,
    columns: Indices,
    components: int,
    bands: Any,
    starts: Any,
    lines: Any,
    flow: Array,
    gains: Array,
    links: Indices,
    room: Array,
) -> None:
    """An axis whose terms vary in time has a matrix for each substep, and any other has one for each column."""
    known = 0.0  # half of the step that the latter are for
    scratch, matrices = room[0], room[1:]
    for k in range(first, last):
        own, whole = state[STATE_ROWS + columns[k]], halves[k] * _SUBSTEPS[columns[k]]
        values, spare, inner = state[0], state[1], own.size // components
        stale = abs(whole - known) > 1e-14 * whole
        known = whole if stale else known
        decay_and_earn(own, k, flow, values)
        add_gains(values, k, gains, links, own)
        for axis in range(len(matrices)):
            table, size = lines[axis], starts[axis].size
            inner //= size
            if not table.shape[2]:
                continue
            varies = table.shape[0] > 1
            slot = (k - first) % LANES if varies else columns[k]
            if slot == 0 if varies else stale:
                count = min(LANES, last - k) if varies else len(state) - STATE_ROWS
                half = load(halves, k, count) if varies else whole * load(_SHARES, 0, count)
                trapezoidal_matrices(k, count, half, table, bands[axis], starts[axis], scratch, matrices[axis])
            dense_product(matrices[axis, slot * size * size :], size, inner, values, spare)
            values, spare = spare, values
        decay_and_earn(values, k, flow, own)
        add_gains(own, k, gains, links, own)  # from the new values, as the first half was from the old


class Romberg:
    """For a problem that it `suits`. Error control chooses the columns."""

    name, order, columns = "extrapolated", 2.0, 3
    rounding = 0.25  # its weights are small
    most_intervals = 50  # its matrices are dense

    def substeps(self, timeline: Timeline) -> Substeps:
        """A substep's `step` is half its length, and its flag is its column."""
        each = sum(SUBSTEPS[: timeline.columns])
        total = each * timeline.steps
        table, columns = np.empty((3, total)), np.empty(total, np.int64)
        _lay_out(timeline.edges, _SUBSTEPS[: timeline.columns], table, columns)
        ends = np.arange(0, total + 1, each)
        return Substeps(table[0], table[1], table[2], table[2], columns, ends, _weights(timeline.columns))

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        grid, bands, starts, longest = stage.grid, [NO_TABLE] * 3, [_NO_STARTS] * 3, 1  # always three, to compile once
        for axis, mesh in enumerate(grid.meshes):
            bands[axis], starts[axis], longest = mesh.rows, mesh.start, max(longest, mesh.size)
        tables = stage.tables[LINES : LINES + 3], stage.tables[FLOW], stage.tables[GAINS], stage.links
        layout = (grid.shape[0], tuple(bands), tuple(starts), *tables)
        room = np.empty((len(grid.meshes) + 1, scratch_size(longest, bands[0].shape[2])))
        return lambda state, first, last: _symmetric_steps(state, first, last, stage.step, flag, *layout, room)


ROMBERG = Romberg()
