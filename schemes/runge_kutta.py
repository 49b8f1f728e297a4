"""Explicit Runge-Kutta steps for the logarithmic equation, cut into substeps that are short enough to be stable."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array, inner_kernel, kernel
from grids.lanes import LANES, load, store
from schemes.logarithmic_rates import SCRATCH, chain_rule, largest_radius, rate_of_change

_UNSTABLE = 1.2  # times the Courant number: a substep that ends beyond this is taken again
_IN_LAYERS = 10_000  # further substeps that any step may take


@inner_kernel
def _combine(start: Array, share: float, parts: Array, weights: Array, step: float, out: Array) -> None:
    """A share of `start`, and the first of the parts times their weights and the step."""
    for n in range(0, out.size, LANES):
        total = share * load(start, n, LANES)
        for r in range(weights.size):
            total += step * weights[r] * load(parts, r * out.size + n, LANES)
        store(out, n, LANES, total)


@inner_kernel
def _cross(
    values: Array, step: float, samples: Array, method: Any, most: float, term: Any, axis: Any, room: Any
) -> int:
    """Take one step, and count its substeps. Past the `most`, the values become NaN."""
    basis, tableau, courant = method
    trial, rises, now, work, lagrange = room
    metric, walls = axis[2], axis[3]
    stages, begin, done, share, taken = tableau.shape[1] - 1, 0, 0.0, 0.0, 0
    while done < 1.0:
        # The first pass finds only the first stage. After that, it is the last one of the substep before.
        for s in range(begin, stages + 1 if begin else 1):
            _combine(values, 1.0, rises, tableau[s, :s], share * step, trial)
            for p in range(lagrange.size):
                lagrange[p] = 0.0
                for q in range(lagrange.size):
                    lagrange[p] = lagrange[p] * (done + share * tableau[s, stages]) + basis[p, q]
            _combine(samples, 0.0, samples, lagrange, 1.0, now)
            rate_of_change(trial, rises[s], now, term, axis, work, s == 0 or s == stages)
        longest = courant / (step * largest_radius(now, metric, walls[0] or walls[1], work))
        if begin and share < _UNSTABLE * longest:
            for n in range(values.size):
                values.flat[n], rises.flat[n] = trial.flat[n], rises.flat[stages * values.size + n]
            done = 1.0 if share == 1.0 - done else done + share
        elif begin and not longest > share / 3:
            longest = share / 3
        if not longest > 0 or taken > most:
            for n in range(values.size):
                values.flat[n] = math.nan
            break
        begin, share, taken = 1, (1.0 - done) / (np.floor((1.0 - done) / longest) + 1), taken + begin
    return taken


@kernel
def explicit_steps(
    values: Array,
    steps: Array,
    samples: Array,
    method: Any,
    most: float,
    term: Any,
    first: Array,
    second: Array,
    walls: Any,
) -> int:
    """Take flat values back over the steps, and count the substeps, of which there may be `most` in unit time.

    The `method` is a Lagrange basis, a tableau whose last column holds the stages' times, and the most that a substep
    times the spectral radius may be. Within step k the coefficients are the polynomial through `samples[k]`.
    """
    stages, nodes, taken = method[1].shape[0], first.shape[0], 0
    count, width = values.size // nodes, samples.shape[3]
    padded, lines, now = np.zeros((count, width)), np.empty((count, width)), np.empty(samples.shape[2:])
    outs, work, metric = np.empty((stages, count, width)), np.zeros((SCRATCH, count, width)), np.zeros((2, width))
    room = lines, outs, now, work, np.empty(samples.shape[1])
    chain_rule(first, second, metric)
    for n in range(values.size):
        padded[n // nodes, n % nodes] = values[n]
    for k in range(steps.size):
        allowed = _IN_LAYERS + most * steps[k]
        taken += _cross(padded, steps[k], samples[k], method, allowed, term, (first, second, metric, walls), room)
    for n in range(values.size):
        values[n] = padded[n // nodes, n % nodes]
    return taken
