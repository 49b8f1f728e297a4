"""The rate of change of a logarithm on a count and one axis, with its linear terms, for explicit steps.

Values are flat, with a line for each component and count, and each line is padded with zeros to a multiple of `LANES`.
The coefficients `now` start with such lines: the diffusion, the drift, and each transition's rate. Then
come single numbers: each transition's payout, and each line's source.
"""

import math
from typing import Any

from grids.compiled import Array, Indices, inlined, inner_kernel
from grids.lane_functions import at_least, bounded_expm1, magnitude
from grids.lanes import LANES, load, store

DIFFUSION, DRIFT, RATES = range(3)
SCRATCH = 4  # arrays of the values' size, which are:
_SLOPE, _LAST, _SPEED, _STIFFNESS = range(SCRATCH)
REACH = 6  # of a stencil, in nodes each way
_BAND = 2 * REACH + 1
AXIS_ROWS = 2 + 3 * _BAND  # lines that describe the axis: two single ones, and three sets of diagonals
_DENSITY, _OUTWARD, _FIRST, _SECOND, _LEAN = 0, 1, 2 + REACH, 2 + REACH + _BAND, 2 + REACH + 2 * _BAND
_STEEPEST = 28.0  # in an exponent: a layer that is thinner still is widened, so that time keeps its digits
# What an upwind difference adds to a central one, by node number, for each distance that the stencil may reach.
_UPWIND = ((0.0, 0.0, 0.0), (1 / 2, 0.0, 0.0), (1 / 3, -1 / 12, 0.0), (1 / 4, -1 / 10, 1 / 60))


@inner_kernel
def _get(table: Array, offset: int) -> Any:
    return load(table, offset, LANES)


@inner_kernel
def lay_out_axis(mesh: Any, axis: Array, spans: Indices) -> None:
    """Fill `axis` from a mesh's rows, and `spans` with the diagonals that each group of `LANES` nodes uses."""
    nodes, first, second, start, walls = mesh
    last = nodes.size - 1
    for x in range(nodes.size if last else 0):
        inner = min(max(x, 1), last - 1)  # the spacing at an end continues the trend beside it
        below, above = nodes[inner] - nodes[inner - 1], nodes[inner + 1] - nodes[inner]
        axis[_DENSITY, x] = 2 / (below + above) * (below / above if x > inner else above / below if x < inner else 1.0)
        for j in range(first.shape[1]):
            if first[x, j] != 0.0 or second[x, j] != 0.0:
                k, group = start[x] + j - x, x // LANES
                axis[_FIRST + k, x], axis[_SECOND + k, x] = first[x, j], second[x, j]
                spans[group, 0], spans[group, 1] = min(spans[group, 0], k), max(spans[group, 1], k + 1)
        room = min(x, last - x, 3)
        for k in range(1, 1 + room if room == 3 or (walls[1] if 2 * x > last else walls[0]) else 0):
            axis[_LEAN + k, x] = axis[_LEAN - k, x] = _UPWIND[room][k - 1] * axis[_DENSITY, x]
    axis[_OUTWARD, 0], axis[_OUTWARD, last] = -1.0 * walls[0], 1.0 * walls[1]


@inlined
def _along_axis(values: Array, out: Array, now: Array, term: Any, axis: Any, work: Array) -> None:
    """Set `out` to the sources and the terms with derivatives. `values` must have room to be read on both sides."""
    scale, links, baselines, sizes = term[:4]
    table, spans, walled = axis
    counts, width, size = sizes.size, table.shape[1], out.size
    sources = RATES * width + links.shape[0] * (width + 1)
    for x in range(0, width, LANES):
        outward, diffusion = _get(table, _OUTWARD * width + x), _get(now, DIFFUSION * width + x)
        # A variance that vanishes at the lower wall would cut the first node off from the rest.
        variance = 2.0 * diffusion + at_least(0.0 - outward, 0.0) * ((now[1] - now[0]) / 2)
        for c in range(baselines.size - 1, -1, -1):  # a baseline comes after the components that use it
            for i in range(counts):
                here = (c * counts + i) * width + x
                own = _get(values, here)
                slope = bend = 0.0 * own
                for k in range(spans[x // LANES, 0], spans[x // LANES, 1]):
                    rise = _get(values, here + k) - own
                    slope += _get(table, (_FIRST + k) * width + x) * rise
                    bend += _get(table, (_SECOND + k) * width + x) * rise
                drift, pull = _get(now, DRIFT * width + x), scale * sizes[i] * variance
                if baselines[c] >= 0:
                    drift += pull * _get(work, _SLOPE * size + (baselines[c] * counts + i) * width + x)
                if walled and (x == 0 or x == width - LANES):  # no path may gain by leaving through a wall
                    most = at_least(0.0 - outward * drift / (pull + 1e-300), 0.0)
                    slope -= outward * at_least(outward * slope - most, 0.0)
                change = diffusion * bend + (drift + 0.5 * pull * slope) * slope
                store(out, here, LANES, change + now[sources + c * counts + i])
                store(work, _SLOPE * size + here, LANES, slope)
                store(work, _SPEED * size + here, LANES, magnitude(drift + pull * slope))


@inlined
def _lean_upwind(values: Array, out: Array, table: Array, work: Array) -> None:
    """Turn central differences into upwind ones, which lose an order but keep a corner's ripples near it."""
    width, speeds = table.shape[1], _SPEED * out.size
    for x in range(0, width, LANES):
        for here in range(x, out.size, width):
            own = _get(values, here)
            lean = 0.0 * own
            for k in range(1, 4):
                curve = (_get(values, here - k) - own) + (_get(values, here + k) - own)
                lean += _get(table, (_LEAN + k) * width + x) * curve
            around = at_least(_get(work, speeds + here - 1), _get(work, speeds + here + 1))
            store(out, here, LANES, _get(out, here) + at_least(around, _get(work, speeds + here)) * lean)


@inlined
def _transitions(values: Array, out: Array, now: Array, term: Any, width: int, work: Array) -> None:
    """Add them to `out`, and keep their stiffness."""
    scale, links, baselines, _, excess, reach, radii = term
    counts, moves, size = radii.size, links.shape[0], out.size
    block, last = counts * width, _LAST * size
    for lowest in range(0, size, block):
        for i in range(counts):
            for x in range(lowest, lowest + width, LANES):
                found = own = _get(values, x + i * width)
                for j in range(reach[i, 0], reach[i, 1]):
                    found += excess[i, j - reach[i, 0]] * (_get(values, x + j * width) - own)
                store(work, last + x + i * width, LANES, found)
                store(work, _STIFFNESS * size + x + i * width, LANES, 0.0)
    for e in range(moves):
        origin, into, payout = links[e, 0], links[e, 1], now[(RATES + moves) * width + e]
        for i in range(counts):
            for x in range(0, width, LANES):
                place, rate = i * width + x, _get(now, (RATES + e) * width + x)
                if baselines[origin] >= 0:
                    gap = 0.0 - _get(work, last + baselines[origin] * block + place)
                    if into >= 0:
                        gap += _get(values, baselines[into] * block + place)
                    rate *= 1.0 + bounded_expm1(scale * gap, _STEEPEST)
                here = origin * block + place
                gap = payout - _get(work, last + here)
                if into >= 0:
                    gap += _get(values, into * block + place)
                gain, stiffness = bounded_expm1(scale * gap, _STEEPEST), _STIFFNESS * size + here
                store(out, here, LANES, _get(out, here) + rate * gain * (1 / scale))
                store(work, stiffness, LANES, _get(work, stiffness) + magnitude(rate) * (1.0 + gain) * radii[i])


@inlined
def rate_of_change(values: Array, out: Array, now: Array, term: Any, axis: Any, work: Array) -> None:
    """Going back in time.

    The `term` is the scale, links and baselines, the count's nodes, excess and reach, and the stiffness of a
    unit rate at each count. The `axis` is what
    `lay_out_axis` fills, and whether it has a wall.
    """
    _along_axis(values, out, now, term, axis, work)
    if axis[2]:
        _lean_upwind(values, out, axis[0], work)
    _transitions(values, out, now, term, axis[0].shape[1], work)


@inner_kernel
def largest_radius(now: Array, axis: Any, work: Array) -> float:
    """After `rate_of_change`, about the Jacobian's spectral radius: that of even stencils, and the transitions'."""
    table, _, upwind = axis
    width, size = table.shape[1], work.size // SCRATCH
    most = total = 0.0 * _get(table, 0)
    for x in range(0, width, LANES):
        density = _get(table, _DENSITY * width + x)
        spread = 6.0 * _get(now, DIFFUSION * width + x) * density * density
        for here in range(x, size, width):
            carried = _get(work, _SPEED * size + here) * density
            damped = spread + 1.0 * upwind * carried + _get(work, _STIFFNESS * size + here)
            square = damped * damped + 2.56 * carried * carried
            most, total = at_least(most, square), total + square
    store(work, 0, LANES, most + 0.0 * total)
    largest = 0.0
    for lane in range(LANES):
        largest = max(largest, work[lane]) if work[lane] == work[lane] else math.inf
    return math.sqrt(largest)
