"""The rate of change of a logarithm on a count and one axis, with its linear terms, for explicit steps.

Values are (line, node), with a line for each component and count. The coefficients `now` are (row, node): the
diffusion, the drift, the variance, each transition's rate, each one's payout, and last any sources, line by line.
All rows are padded with zeros to a multiple of `LANES`.
"""

import math
from typing import Any

import numpy as np

from grids.compiled import Array, Indices, inner_kernel
from grids.lanes import LANES, load, store

DIFFUSION, DRIFT, VARIANCE, RATES = range(4)
ORDER, _HALF = 6, 3  # of the stencils, and the nodes that they reach each way
SCRATCH = 8  # arrays of the values' shape, which are:
_SLOPE, _BEND, _LEAN, _SPEED, _LAST, _GAIN, _SHIFT, _RADIUS = range(SCRATCH)
_DENSITY, _SKEW = range(2)  # rows of the metric
_STEEPEST = 28.0  # in an exponent: a layer that is thinner still is widened, so that time keeps its digits
_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_LOG_2 = math.log(2)


@inner_kernel
def _get(table: Array, row: int, x: int) -> Any:
    return load(table, row * table.shape[1] + x, LANES)


@inner_kernel
def _put(table: Array, row: int, x: int, lanes: Any) -> None:
    store(table, row * table.shape[1] + x, LANES, lanes)


@inner_kernel
def _expm1(values: Array, count: int) -> None:
    """Of the first so many, in place. Unlike the library's, it vectorises."""
    for n in range(count):
        x = min(max(values.flat[n], -700.0), _STEEPEST)
        doublings = np.floor(x / _LOG_2 + 0.5)
        rest, series = x - doublings * _LOG_2, 0.0
        for term in _SERIES:
            series = series * rest + term
        power = np.int64((np.int64(doublings) + 1023) << 52).view(np.float64)
        values.flat[n] = power * series * rest + (power - 1.0)


@inner_kernel
def _central_differences(values: Array, first: Array, second: Array, sixth: Array) -> None:
    """By node number, and straight through the ends of the lines: one long loop vectorises, and short ones do not."""
    for n in range(values.size - ORDER):
        a, b, c, d = values.flat[n], values.flat[n + 1], values.flat[n + 2], values.flat[n + 3]
        e, f, g = values.flat[n + 4], values.flat[n + 5], values.flat[n + 6]
        near, middle, far = (c - d) + (e - d), (b - d) + (f - d), (a - d) + (g - d)
        first.flat[n + 3] = 3 / 4 * (e - c) - 3 / 20 * (f - b) + 1 / 60 * (g - a)
        second.flat[n + 3] = 3 / 2 * near - 3 / 20 * middle + 1 / 90 * far
        sixth.flat[n + 3] = 1 / 4 * near - 1 / 10 * middle + 1 / 60 * far


@inner_kernel
def chain_rule(first: Array, second: Array, metric: Array) -> None:
    """What turns differences by node number into derivatives, read off the mesh's own rows."""
    nodes = first.shape[0]
    for x in range(nodes):
        inner = min(max(x, _HALF), nodes - 1 - _HALF)
        metric[_DENSITY, x] = first[inner, _HALF + 1] / 0.75
        metric[_SKEW, x] = (second[inner, _HALF + 1] - second[inner, _HALF - 1]) / (2 * first[inner, _HALF + 1])
    for k in range(_HALF):
        metric[_DENSITY, _HALF - 1 - k] = metric[_DENSITY, _HALF - k] ** 2 / metric[_DENSITY, _HALF + 1 - k]
        x = nodes - _HALF + k
        metric[_DENSITY, x] = metric[_DENSITY, x - 1] ** 2 / metric[_DENSITY, x - 2]


@inner_kernel
def _derivatives(values: Array, first: Array, second: Array, metric: Array, work: Array) -> None:
    """The slope, the curvature, and what an upwind difference adds to the slope."""
    slope, bend, lean, nodes = work[_SLOPE], work[_BEND], work[_LEAN], first.shape[0]
    _central_differences(values, slope, bend, lean)
    for row in range(values.shape[0]):
        for x in range(0, nodes, LANES):
            density = _get(metric, _DENSITY, x)
            found = _get(slope, row, x) * density
            _put(slope, row, x, found)
            _put(bend, row, x, _get(bend, row, x) * density * density + _get(metric, _SKEW, x) * found)
    for k in range(ORDER):
        start = np.uint64(nodes - ORDER - 1 if k >= _HALF else 0)
        node = np.uint64(k + nodes - ORDER if k >= _HALF else k)
        for row in range(values.shape[0]):
            rise = curve = 0.0
            for j in range(ORDER + 1):
                rise += first[node, j] * values[row, start + np.uint64(j)]
                curve += second[node, j] * values[row, start + np.uint64(j)]
            slope[row, node], bend[row, node], lean[row, node] = rise, curve, 0.0


@inner_kernel
def _along_axis(out: Array, now: Array, term: Any, nodes: int, walls: tuple[bool, bool], work: Array) -> None:
    """Set `out` to the terms with derivatives."""
    scale, _, baselines, sizes = term[:4]
    slope, bend, speed, counts = work[_SLOPE], work[_BEND], work[_SPEED], sizes.size
    for c in range(baselines.size - 1, -1, -1):  # a baseline comes after the components that use it
        for i in range(counts):
            row, weight = c * counts + i, scale * sizes[i]
            for x in range(0, nodes, LANES):
                drift = _get(now, DRIFT, x)
                if baselines[c] >= 0:
                    drift += weight * _get(now, VARIANCE, x) * _get(slope, baselines[c] * counts + i, x)
                _put(speed, row, x, drift)
            for end in range(2):  # no path may gain by leaving through a wall
                x, outward = end * (nodes - 1), 2 * end - 1
                if walls[end] and outward * slope[row, x] > 0:
                    most = max(-outward * speed[row, x] / (weight * now[VARIANCE, x] + 1e-300), 0.0)
                    slope[row, x] = outward * min(outward * slope[row, x], most)
            for x in range(0, nodes, LANES):
                rise, drift = _get(slope, row, x), _get(speed, row, x)
                push = weight * _get(now, VARIANCE, x) * rise
                _put(out, row, x, _get(now, DIFFUSION, x) * _get(bend, row, x) + (drift + 0.5 * push) * rise)
                _put(speed, row, x, drift + push)


@inner_kernel
def _lean_upwind(values: Array, out: Array, metric: Array, nodes: int, walls: tuple[bool, bool], work: Array) -> None:
    """Turn central differences into upwind ones, which lose an order but keep a corner's ripples near it."""
    lean, speed = work[_LEAN], work[_SPEED]
    for row in range(values.shape[0]):
        for end in range(2):
            if walls[end]:
                x, y = (nodes - 2, nodes - 3) if end else (1, 2)
                lean[row, x] = (values[row, x - 1] - 2 * values[row, x] + values[row, x + 1]) / 2
                near, far = values[row, y - 1] + values[row, y + 1], values[row, y - 2] + values[row, y + 2]
                lean[row, y] = (4 * near - far - 6 * values[row, y]) / 12
        for x in range(nodes - 2):
            around = max(abs(speed[row, x]), abs(speed[row, x + 1]), abs(speed[row, x + 2]))
            out[row, x + 1] += around * metric[_DENSITY, x + 1] * lean[row, x + 1]


@inner_kernel
def _last_units(values: Array, excess: Array, reach: Indices, last: Array) -> None:
    """What the last unit adds to the total."""
    for lowest in range(0, values.shape[0], reach.shape[0]):
        for i in range(reach.shape[0]):
            for x in range(0, values.shape[1], LANES):
                own = _get(values, lowest + i, x)
                found = own
                for j in range(reach[i, 0], reach[i, 1]):
                    found += excess[i, j - reach[i, 0]] * (_get(values, lowest + j, x) - own)
                _put(last, lowest + i, x, found)


@inner_kernel
def _transitions(values: Array, out: Array, now: Array, term: Any, work: Array, measures: bool) -> None:
    """Add them to `out`. If it `measures`, add their stiffness to the radius."""
    scale, links, baselines, _, _, _, radii = term
    counts, width, moves = radii.size, values.shape[1], links.shape[0]
    last, gain, shift = work[_LAST], work[_GAIN], work[_SHIFT]
    for e in range(moves):
        origin, into = links[e, 0], links[e, 1]
        baseline = baselines[origin]
        for i in range(counts):
            for x in range(0, width, LANES):
                gap = _get(now, RATES + moves + e, x) - _get(last, origin * counts + i, x)
                if into >= 0:
                    gap += _get(values, into * counts + i, x)
                _put(gain, i, x, scale * gap)
                if baseline >= 0:
                    gap = -1.0 * _get(last, baseline * counts + i, x)
                    if into >= 0:
                        gap += _get(values, baselines[into] * counts + i, x)
                    _put(shift, i, x, scale * gap)
        _expm1(gain, counts * width)
        _expm1(shift, counts * width if baseline >= 0 else 0)
        for i in range(counts):
            row = origin * counts + i
            for x in range(0, width, LANES):
                rate = _get(now, RATES + e, x)
                if baseline >= 0:
                    rate *= 1.0 + _get(shift, i, x)
                _put(out, row, x, _get(out, row, x) + rate * _get(gain, i, x) * (1 / scale))
            for x in range(width if measures else 0):
                tilted = abs(now[RATES + e, x]) * (1.0 + shift[i, x] if baseline >= 0 else 1.0) * (1.0 + gain[i, x])
                work[_RADIUS, row, x] += tilted * (radii[i] + 2)


@inner_kernel
def largest_radius(now: Array, metric: Array, upwind: bool, work: Array) -> float:
    """About the Jacobian's spectral radius: that of the stencils on an even mesh, and that of the transitions."""
    largest = total = 0.0
    density = metric[_DENSITY]
    for row in range(work.shape[1]):
        for x in range(density.size):
            carried = abs(work[_SPEED, row, x]) * density[x]
            damped = 6.0 * now[DIFFUSION, x] * density[x] ** 2 + upwind * carried + work[_RADIUS, row, x]
            square, work[_RADIUS, row, x] = damped**2 + (1.6 * carried) ** 2, 0.0
            largest, total = max(largest, square), total + square
    return math.sqrt(largest) if total == total else math.nan


@inner_kernel
def rate_of_change(values: Array, out: Array, now: Array, term: Any, axis: Any, work: Array, measures: bool) -> None:
    """Going back in time. Only if it `measures` may `largest_radius` follow, and then it must.

    The `term` is the scale, links and baselines, and the count's nodes, excess, reach and radii.
    """
    _, links, _, _, excess, reach, _ = term
    first, second, metric, walls = axis
    _derivatives(values, first, second, metric, work)
    _along_axis(out, now, term, first.shape[0], walls, work)
    if walls[0] or walls[1]:
        _lean_upwind(values, out, metric, first.shape[0], walls, work)
    _last_units(values, excess, reach, work[_LAST])
    _transitions(values, out, now, term, work, measures)
    sources = now[RATES + 2 * links.shape[0] :]
    for n in range(sources.size):
        out.flat[n] += sources.flat[n]
