"""Explicit Runge-Kutta steps for the logarithmic equation, cut into substeps that are short enough to be stable."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array, inner_kernel, kernel
from schemes.logarithmic_rates import SCRATCH, chain_rule, largest_radius, rate_of_change

_UNSTABLE = 1.2  # times the Courant number: a substep that ends beyond this is taken again
_IN_LAYERS = 10_000  # further substeps that any step may take


@inner_kernel
def _interpolate(samples: Array, basis: Array, share: float, now: Array) -> None:
    for n in range(now.size):
        now[n] = 0.0
    for p in range(basis.shape[0]):
        weight = 0.0
        for q in range(basis.shape[1]):
            weight = weight * share + basis[p, q]
        for n in range(now.size):
            now[n] += weight * samples[p, n]


@inner_kernel
def _combine(start: Array, rises: Array, weights: Array, step: float, out: Array) -> None:
    for n in range(out.size):
        out[n] = start[n]
    for r in range(weights.size):
        weight = weights[r] * step
        if weight != 0.0:
            for n in range(out.size):
                out[n] += weight * rises[r, n]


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
    """Take flat values back over the steps, and count the substeps. Past the `most` in unit time, they become NaN.

    Within step k the coefficients are the polynomial through `samples[k]`, by the Lagrange `basis`. The last column of
    the `tableau` holds the stages' times. A substep times the spectral radius is at most `courant`.
    """
    basis, tableau, courant = method
    stages, nodes, taken = tableau.shape[1] - 1, first.shape[0], 0
    trial, rises, flat = np.empty(values.size), np.empty((stages + 1, values.size)), np.empty(samples.shape[2])
    lines, outs, now = trial.reshape(-1, nodes), rises.reshape(stages + 1, -1, nodes), flat.reshape(-1, nodes)
    work, metric = np.zeros((SCRATCH, lines.shape[0], nodes)), np.empty((2, nodes))
    chain_rule(first, second, metric)
    for k in range(steps.size):
        begin, done, share, allowed = 0, 0.0, 0.0, taken + _IN_LAYERS + most * steps[k]
        while done < 1.0:
            # The first pass finds only the first stage. After that, it is the last one of the substep before.
            for s in range(begin, stages + 1 if begin else 1):
                _combine(values, rises, tableau[s, :s], share * steps[k], trial)
                _interpolate(samples[k], basis, done + share * tableau[s, stages], flat)
                rate_of_change(lines, outs[s], now, term, (first, second, metric, walls), work, s % stages == 0)
            longest = courant / (steps[k] * largest_radius(now, metric, work))
            if begin and share < _UNSTABLE * longest:
                for n in range(values.size):
                    values[n], rises[0, n] = trial[n], rises[stages, n]
                done = 1.0 if share == 1.0 - done else done + share
            elif begin and not longest > share / 3:
                longest = share / 3
            if not longest > 0 or taken > allowed:
                for n in range(values.size):
                    values[n] = math.nan
                return taken
            begin, share, taken = 1, (1.0 - done) / (np.floor((1.0 - done) / longest) + 1), taken + begin
    return taken
