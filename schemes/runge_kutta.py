"""Explicit Runge-Kutta steps for the logarithmic equation, cut into substeps that are short enough to be stable."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array, inlined, inner_kernel, kernel
from grids.lanes import LANES, load, store
from schemes.logarithmic_rates import AXIS_ROWS, SCRATCH, largest_radius, lay_out_axis, rate_of_change

_COURANT = 5.8  # a substep times the spectral radius; the method is stable up to about 6
_UNSTABLE = 1.1  # times the Courant number: a substep that ends beyond this is taken again
_IN_LAYERS = 3000  # further substeps that any step may take


@inlined
def _combine(parts: Array, weights: Array, count: int, out: Array) -> None:
    """So many of the parts, times their weights."""
    for n in range(0, out.size, LANES):
        total = weights[count - 1] * load(parts, (count - 1) * out.size + n, LANES)
        for r in range(count - 2, -1, -1):
            total += weights[r] * load(parts, r * out.size + n, LANES)
        store(out, n, LANES, total)


@inner_kernel
def _cross(step: float, samples: Array, method: Any, most: float, term: Any, axis: Any, room: Any) -> int:
    """Take one step, and count its substeps. Past the `most`, the values become NaN.

    The `parts` are the values, and then their rate of change at each stage.
    """
    basis, tableau = method
    parts, trial, now, work, weights = room
    stages, size, begin, done, share, taken = tableau.shape[1] - 1, trial.size, 0, 0.0, 0.0, 0
    while done < 1.0:
        # The first pass finds only the first stage. After that, it is the last one of the substep before.
        for s in range(begin, stages + 1 if begin else 1):
            for p in range(basis.shape[0]):
                weight = 0.0
                for q in range(basis.shape[1]):
                    weight = weight * (done + share * tableau[s, stages]) + basis[p, q]
                weights[p] = weight
            _combine(samples, weights, basis.shape[0], now)
            weights[0] = 1.0
            for r in range(s):
                weights[r + 1] = share * step * tableau[s, r]
            _combine(parts, weights, s + 1, trial)
            rate_of_change(trial, parts[(s + 1) * size : (s + 2) * size], now, term, axis, work)
        longest = _COURANT / (step * largest_radius(now, axis, work))
        if begin and share < _UNSTABLE * longest:
            for n in range(0, size, LANES):
                store(parts, n, LANES, load(trial, n, LANES))
                store(parts, size + n, LANES, load(parts, (stages + 1) * size + n, LANES))
            done = 1.0 if share == 1.0 - done else done + share
        elif begin and not longest > share / 3:
            longest = share / 3
        if not longest > 0 or taken > most:
            for n in range(size):
                parts[n] = math.nan
            break
        begin, share, taken = 1, (1.0 - done) / (np.floor((1.0 - done) / longest) + 1), taken + begin
    return taken


@kernel
def explicit_steps(values: Array, steps: Array, samples: Array, method: Any, most: float, term: Any, mesh: Any) -> int:
    """Take flat values back over the steps, and count the substeps, of which there may be `most` in unit time.

    The `method` is a Lagrange basis, and a tableau whose last column holds the stages' times. Within step k the
    coefficients are the polynomial through `samples[k]`.
    The `mesh` is its nodes, their two kinds of rows, where those start, and which ends are walls.
    """
    nodes, walls = mesh[0], mesh[4]
    lines, width, stages = values.size // nodes.size, nodes.size + -nodes.size % LANES, method[1].shape[0]
    size, taken = lines * width, 0
    # In one block, since stencils read past the ends of the trial values.
    ends = (size, (stages + 2) * size, (stages + 2 + SCRATCH) * size)
    memory = np.zeros(ends[2] + AXIS_ROWS * width + samples.shape[2] + 2 * LANES)
    memory = memory[2 * LANES - np.int64(memory.ctypes.data) // 8 % LANES :]  # from the start of a cache line
    trial, parts, work = memory[: ends[0]], memory[ends[0] : ends[1]], memory[ends[1] : ends[2]]
    table = memory[ends[2] : ends[2] + AXIS_ROWS * width].reshape(AXIS_ROWS, width)
    now, spans = memory[ends[2] + table.size :][: samples.shape[2]], np.zeros((width // LANES, 2), np.int64)
    lay_out_axis(mesh, table, spans)
    axis, room = (table, spans, walls[0] or walls[1]), (parts, trial, now, work, np.empty(stages + 1))
    for line in range(lines):
        for x in range(nodes.size):
            parts[line * width + x] = values[line * nodes.size + x]
    for k in range(steps.size):
        taken += _cross(steps[k], samples[k], method, _IN_LAYERS + most * steps[k], term, axis, room)
    for line in range(lines):
        for x in range(nodes.size):
            values[line * nodes.size + x] = parts[line * width + x]
    return taken
