"""The rate of change of a logarithm on a count and one axis, with its linear terms, for explicit steps.

Values are (line, node), with a line for each component and count. The coefficients `now` are (row, node): the
diffusion, the drift, the variance, each transition's rate, each one's payout, and last any sources, line by line.
"""

import math
from typing import Any

import numpy as np

from grids.compiled import Array, Indices, inner_kernel

DIFFUSION, DRIFT, VARIANCE, RATES = range(4)
ORDER, _HALF = 6, 3  # of the stencils, and the nodes that they reach each way
SCRATCH = 8  # arrays of the values' shape, which are:
_SLOPE, _BEND, _LEAN, _SPEED, _LAST, _GAIN, _SHIFT, _RADIUS = range(SCRATCH)
_DENSITY, _SKEW = range(2)  # rows of the metric
_STEEPEST = 28.0  # in an exponent: a layer that is thinner still is widened, so that time keeps its digits
_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_LOG_2 = math.log(2)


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
        metric[_DENSITY, k - _HALF] = metric[_DENSITY, k - _HALF - 1] ** 2 / metric[_DENSITY, k - _HALF - 2]


@inner_kernel
def _derivatives(values: Array, first: Array, second: Array, metric: Array, work: Array) -> None:
    """The slope, the curvature, and what an upwind difference adds to the slope."""
    slope, bend, lean, nodes = work[_SLOPE], work[_BEND], work[_LEAN], values.shape[1]
    _central_differences(values, slope, bend, lean)
    for row in range(values.shape[0]):
        for x in range(nodes):
            slope[row, x] *= metric[_DENSITY, x]
            bend[row, x] = bend[row, x] * metric[_DENSITY, x] ** 2 + metric[_SKEW, x] * slope[row, x]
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
def _along_axis(
    values: Array,
    out: Array,
    now: Array,
    scale: float,
    sizes: Array,
    baselines: Indices,
    walls: tuple[bool, bool],
    work: Array,
) -> None:
    """Set `out` to the terms with derivatives."""
    counts, nodes = sizes.size, values.shape[1]
    slope, bend, speed = work[_SLOPE], work[_BEND], work[_SPEED]
    for c in range(baselines.size - 1, -1, -1):  # a baseline comes after the components that use it
        for i in range(counts):
            row, base, weight = c * counts + i, baselines[c] * counts + i, scale * sizes[i]
            for x in range(nodes):
                speed[row, x] = now[DRIFT, x]
            for x in range(nodes if baselines[c] >= 0 else 0):
                speed[row, x] += weight * now[VARIANCE, x] * slope[base, x]
            for end in range(2):  # no path may gain by leaving through a wall
                outward = 2 * end - 1
                if walls[end] and outward * slope[row, -end] > 0:
                    most = max(-outward * speed[row, -end] / (weight * now[VARIANCE, -end] + 1e-300), 0.0)
                    slope[row, -end] = outward * min(outward * slope[row, -end], most)
            for x in range(nodes):
                push = weight * now[VARIANCE, x] * slope[row, x]
                out[row, x] = now[DIFFUSION, x] * bend[row, x] + (speed[row, x] + 0.5 * push) * slope[row, x]
                speed[row, x] += push


@inner_kernel
def _lean_upwind(values: Array, out: Array, metric: Array, walls: tuple[bool, bool], work: Array) -> None:
    """Turn central differences into upwind ones, which lose an order but keep a corner's ripples near it."""
    lean, speed, nodes = work[_LEAN], work[_SPEED], values.shape[1]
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
    counts = reach.shape[0]
    for row in range(values.shape[0]):
        i, own, found = row % counts, values[row], last[row]
        for x in range(own.size):
            found[x] = own[x]
        for j in range(reach[i, 0], reach[i, 1]):
            if j != i:
                share, other = excess[i, j - reach[i, 0]], values[row - i + j]
                for x in range(own.size):
                    found[x] += share * (other[x] - own[x])


@inner_kernel
def _transitions(
    values: Array,
    out: Array,
    now: Array,
    scale: float,
    links: Indices,
    baselines: Indices,
    radii: Array,
    work: Array,
    measures: bool,
) -> None:
    """Add them to `out`. If it `measures`, add their stiffness to the radius."""
    counts, nodes, moves = radii.size, values.shape[1], links.shape[0]
    last, gain, shift = work[_LAST], work[_GAIN], work[_SHIFT]
    for e in range(moves):
        origin, into = links[e, 0], links[e, 1]
        rate, payout, baseline = now[RATES + e], now[RATES + moves + e], baselines[origin]
        for i in range(counts):
            for x in range(nodes):
                ahead = values[into * counts + i, x] if into >= 0 else 0.0
                gain[i, x] = scale * (payout[x] + ahead - last[origin * counts + i, x])
            for x in range(nodes if baseline >= 0 else 0):
                ahead = values[baselines[into] * counts + i, x] if into >= 0 else 0.0
                shift[i, x] = scale * (ahead - last[baseline * counts + i, x])
        _expm1(gain, counts * nodes)
        _expm1(shift, counts * nodes if baseline >= 0 else 0)
        for i in range(counts):
            row = origin * counts + i
            for x in range(nodes):
                out[row, x] += rate[x] * (1.0 + shift[i, x] if baseline >= 0 else 1.0) * gain[i, x] * (1 / scale)
            for x in range(nodes if measures else 0):
                tilted = abs(rate[x]) * (1.0 + shift[i, x] if baseline >= 0 else 1.0) * (1.0 + gain[i, x])
                work[_RADIUS, row, x] += tilted * (radii[i] + 2)


@inner_kernel
def largest_radius(now: Array, metric: Array, work: Array) -> float:
    """About the Jacobian's spectral radius: that of the stencils on an even mesh, and that of the transitions."""
    largest, density = 0.0, metric[_DENSITY]
    for row in range(work.shape[1]):
        for x in range(density.size):
            own = (6.0 * now[DIFFUSION, x] * density[x] + 1.6 * abs(work[_SPEED, row, x])) * density[x]
            own, work[_RADIUS, row, x] = own + work[_RADIUS, row, x], 0.0
            if not own <= largest and largest == largest:
                largest = own
    return largest


@inner_kernel
def rate_of_change(values: Array, out: Array, now: Array, term: Any, axis: Any, work: Array, measures: bool) -> None:
    """Going back in time. Only if it `measures` may `largest_radius` follow, and then it must."""
    scale, links, baselines, sizes, excess, reach, radii = term
    first, second, metric, walls = axis
    _derivatives(values, first, second, metric, work)
    _along_axis(values, out, now, scale, sizes, baselines, walls, work)
    if walls[0] or walls[1]:
        _lean_upwind(values, out, metric, walls, work)
    _last_units(values, excess, reach, work[_LAST])
    _transitions(values, out, now, scale, links, baselines, radii, work, measures)
    sources = now[RATES + 2 * links.shape[0] :]
    for n in range(sources.size):
        out.flat[n] += sources.flat[n]
