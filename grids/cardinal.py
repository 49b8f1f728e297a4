"""Averaging along one line whose breaks are known, against the weight that a node has in Lagrange's interpolation.

Summing such averages times a smooth function integrates the data against that function's interpolant on eight nodes.
That is right to eighth order however rough the data are, so even a narrow window leaves an error that falls evenly.
"""

import math
from collections.abc import Callable

import numpy as np

from grids.compiled import Array, filled, inner_kernel, lean_kernel
from grids.mesh import Mesh
from grids.splines import REACH, cut_cells, gauss

_RULE = gauss(6)
_WINDOW = 2 * REACH
_PAD = REACH - 1  # sums are kept for so many nodes beyond each end, so that a cell's window starts at its own number
_SCALES = np.array([1 / math.prod(j - k for k in range(_WINDOW) if k != j) for j in range(_WINDOW)])


@inner_kernel
def _spread(sums: Array, cell: int, share: float, mass: float) -> None:
    """Add a mass at some share of a cell to the nodes around it."""
    a, b, c, d, e, f, g, h = share + 3, share + 2, share + 1, share, share - 1, share - 2, share - 3, share - 4
    ab, cd, ef, gh = a * b, c * d, e * f, g * h
    low, high = mass * ef * gh, mass * ab * cd
    lower = b * cd * low, a * cd * low, ab * d * low, ab * c * low
    others = lower + (f * gh * high, e * gh * high, ef * h * high, ef * g * high)
    for j in range(_WINDOW):
        sums[np.uint64(cell + j)] += _SCALES[j] * others[j]


@lean_kernel
def _average_near(hints: Array, everywhere: bool, edges: Array, values: Array, sums: Array, out: Array) -> None:
    """`values` are at the points of the fine rule, and then at every node."""
    points = _RULE.shape[1]
    for piece in range(edges.size - 1):
        cell, width = int(edges[piece]), edges[piece + 1] - edges[piece]
        for k in range(points):
            mass = width * _RULE[1, k] * values[piece * points + k]
            _spread(sums, cell, edges[piece] - cell + width * _RULE[0, k], mass)
    for node in range(out.size):
        near = everywhere
        for x in hints:
            near = near or abs(x - node) < REACH
        fits = REACH <= node < out.size - REACH
        out[node] = sums[_PAD + node] if near and fits else values[values.size - out.size + node]


def average_line(function: Callable[[Array], Array], mesh: Mesh, hints: Array, everywhere: bool) -> Array:
    """Node values from one call. Away from the hints they are exact, unless it is to average `everywhere`."""
    edges, places = cut_cells(mesh.size, hints, _RULE[0])
    x, out = np.concatenate((mesh.position(places), mesh.nodes)), np.empty(mesh.size)
    values = filled(function(x), x.shape)
    _average_near(hints, everywhere, edges, values, np.zeros(mesh.size + 2 * _PAD), out)
    # An even mesh has a jump term, which continues the last two nodes far beyond its ends.
    if hints.size and not (everywhere or mesh.span.uniform) and min(hints[0], mesh.size - 1 - hints[-1]) < REACH + _PAD:
        out += _beside_cut_offs(mesh, hints, places[:-_WINDOW], values)
    return out


def _beside_cut_offs(mesh: Mesh, hints: Array, places: Array, values: Array) -> Array:
    """Where the kernel does not fit, what averaging would add for the step and the change of slope at each break."""
    nodes, inside = np.arange(mesh.size), hints[(hints > 1) & (hints < mesh.size - 2)]
    nodes = nodes[(nodes < REACH) & mesh.span.cut[0] | (nodes >= mesh.size - REACH) & mesh.span.cut[1]]
    around = np.searchsorted(places, inside) + np.arange(-2, 2)[:, None]
    x, y = places[around] - inside, values[around]
    slopes = (y[1::2] - y[::2]) / (x[1::2] - x[::2])
    levels, out = y[::2] - slopes * x[::2], np.zeros(mesh.size)
    step, ramp = _ringing(nodes[:, None] - inside)
    out[nodes] = step @ (levels[1] - levels[0]) + ramp @ (slopes[1] - slopes[0])
    return out


def _ringing(distances: Array) -> tuple[Array, Array]:
    """What averaging adds to a unit step and to a unit ramp, at nodes so far past their start. Good to four digits."""
    places = np.linspace(-REACH, REACH, 64 * _WINDOW + 1)
    middles = np.abs(places[1:] + places[:-1]) / 2
    nodes = np.floor(middles)[:, None] + np.arange(-_PAD, REACH + 1)
    weights = np.where(nodes == 0, 1.0, 1 - middles[:, None] / (nodes + (nodes == 0))).prod(axis=1)
    step = np.append(0.0, np.cumsum(weights) / 64)
    ramp = np.append(0.0, np.cumsum(step[1:] + step[:-1]) / 128)
    near = np.clip(distances, -REACH, REACH)
    return np.interp(near, places, step) - (near > 0), np.interp(near, places, ramp) - np.maximum(near, 0)
