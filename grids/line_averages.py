"""Averaging along many lines at once, each with kinks and jumps of its own, by adaptive quadrature."""

from collections.abc import Callable

import numpy as np

from grids.compiled import FIRST, Array, Indices, filled, inner_kernel, kernel
from grids.lanes import LANES, load, store
from grids.mesh import Mesh
from grids.panels import POINTS, TOP_COEFFICIENTS, WEIGHTS, hides_switch, roughness
from grids.splines import REACH, cut_cells, sharpen, spread
from grids.switches import UNWATCHED, Watch

_PARTS = 6  # into which a rough panel is split
_POWERS = WEIGHTS * POINTS ** np.arange(4)[:, None]
NARROW = 0.3  # cells: a feature can hide between the first points only if it is narrower

Panels = tuple[Array, Indices, Array]
"""Panels that are still to be sampled, as rows of (left edge, width, line); then their lines, and their points."""


@inner_kernel
def _is_straight(x: Array, values: Array, tolerance: float) -> bool:
    """A payoff that is straight in the variable is smooth, however a wide cell bends it."""
    slope = (values[6] - values[0]) / (x[6] - x[0])
    for k in range(1, 6):  # noqa: SIM110
        if not abs(values[k] - values[0] - slope * (x[k] - x[0])) <= tolerance:
            return False
    return True


@inner_kernel
def _corner(x: Array, values: Array, within: float) -> float:
    """The share of a panel at which its values turn from one straight line to another, or NaN if they do not.

    They come with one more point before the panel and one after it.
    """
    before, after = (values[1] - values[0]) / (x[1] - x[0]), (values[8] - values[7]) / (x[8] - x[7])
    corner = x[1] + (values[7] - values[1] - after * (x[7] - x[1])) / (before - after)
    share, tolerance = 0.0, within * abs((before - after) * (x[7] - x[1]))
    for k in range(1, 8):
        expected = values[1] + before * (x[k] - x[1]) if x[k] < corner else values[7] + after * (x[k] - x[7])
        if not abs(values[k] - expected) <= tolerance:
            return np.nan
        above = below = 1.0
        for j in range(1, 8):
            if j != k:
                above, below = above * (corner - x[j]), below * (x[k] - x[j])
        share += POINTS[k - 1] * above / below
    return share


@inner_kernel
def _put(panels: Array, count: int, left: float, width: float, line: float, parts: int) -> int:
    for part in range(parts):
        panels[count + part, 0], panels[count + part, 1] = left + part * width / parts, width / parts
        panels[count + part, 2] = line
    return count + parts


@kernel
def _to_sample(panels: Array) -> Panels:
    lines, points = np.empty((panels.shape[0], 1), np.int64), np.empty((panels.shape[0], 7))
    for p in range(panels.shape[0]):
        lines[p, 0] = panels[p, 2]
        for k in range(7):
            points[p, k] = panels[p, 0] + panels[p, 1] * POINTS[k]
    return panels, lines, points


@inner_kernel
def _add_products(weights: Array, values: Array, row: int, sums: Array, into: int) -> None:
    """Add to the rows of `sums` from `into` on the product of the weights with the seven rows from `row` on."""
    lines = values.shape[1]
    for line in range(0, lines, LANES):
        n, at = min(LANES, lines - line), row * lines + line
        a, b, c = load(values, at, n), load(values, at + lines, n), load(values, at + 2 * lines, n)
        d, e = load(values, at + 3 * lines, n), load(values, at + 4 * lines, n)
        f, g = load(values, at + 5 * lines, n), load(values, at + 6 * lines, n)
        for j in range(weights.shape[0]):
            w, place = weights[j], (into + j) * lines + line
            total = load(sums, place, n) + w[0] * a + w[1] * b + w[2] * c
            store(sums, place, n, total + (w[3] * d + w[4] * e + w[5] * f + w[6] * g))


@inner_kernel
def _split(panels: Array, count: int, left: float, width: float, line: int, near: Array, margin: float) -> int:
    """A kink between straight parts is put in a panel so narrow that it needs no more splitting."""
    corner = width * _corner(near[0], near[1], margin / 2)
    cuts, found = (0.0, max(corner - margin, 0.0), min(corner + margin, width), width), 0 < corner < width
    for k in range(3 * found):
        count = _put(panels, count, left + cuts[k], cuts[k + 1] - cuts[k], float(line), int(cuts[k] < cuts[k + 1]))
    return _put(panels, count, left, width, float(line), 0 if found else _PARTS)


@kernel
def _first_pass(edges: Array, x: Array, values: Array, accuracy: float, typical: float, moments: Array) -> Panels:
    """Add the smooth pieces to the moments, all lines together, and split the others. Values are by (point, line)."""
    pieces, lines, count = edges.size - 1, values.shape[1], FIRST
    near, panels = np.empty((2, 9)), np.empty((2 * _PARTS * lines, 3))
    for piece in range(pieces):
        left, width, cell, row = edges[piece], edges[piece + 1] - edges[piece], int(edges[piece]), 7 * piece
        weights, top = np.zeros((4, 7)), np.zeros((2, lines))
        for k in range(7):
            s, mass = left - cell + width * POINTS[k], width * WEIGHTS[k]
            spread(weights, k, FIRST, mass, mass * s, mass * s * s, mass * s * s * s)
        _add_products(TOP_COEFFICIENTS.copy(), values, row, top, FIRST)
        if count + _PARTS * lines > panels.shape[0]:
            full, panels = panels, np.empty((2 * panels.shape[0], 3))
            for p in range(count):
                _put(panels, p, full[p, 0], full[p, 1], full[p, 2], FIRST + 1)
        for line in range(lines):
            allowed = accuracy * max(abs(values[np.uint64(row + 3), line]), typical)
            if max(abs(top[1, line]), 0.03 * abs(top[0, line])) * width <= allowed:
                continue
            for k in range(9):  # the nearest point of a neighbour is all but the same as ours, so we take its next
                point = min(max(row + k - 1 - (k == 0) + (k == 8), 0), 7 * pieces - 1)
                near[0, k], near[1, k] = x[point], values[point, line]
            if not _is_straight(near[0, 1:], near[1, 1:], allowed):
                count = _split(panels, count, left, width, line, near, np.sqrt(accuracy))
                for j in range(4):
                    for k in range(7):
                        moments[cell + j, line] -= weights[j, k] * near[1, k + 1]
        _add_products(weights, values, row, moments, cell)
    return _to_sample(panels[:count])


@kernel
def _next_pass(
    panels: Array, x: Array, values: Array, changes: Array, accuracy: float, typical: float, moments: Array
) -> Panels:
    """Add the smooth panels to the moments, and split the others. Values are by (panel, point)."""
    rough, count = np.zeros(panels.shape[0], np.int64), 0
    for p in range(panels.shape[0]):
        left, width, (misfit, size) = panels[p, 0], panels[p, 1], roughness(values, p)
        size = max(size, typical)
        if width > 1e-11 and (
            (misfit * width > accuracy * size and not _is_straight(x[p], values[p], accuracy * size))
            or (changes.size and hides_switch(changes[p], misfit, size))
        ):
            rough[p], count = _PARTS, count + _PARTS
            continue
        m0 = m1 = m2 = m3 = 0.0
        for k in range(7):
            v = values[p, k]
            m0, m1 = m0 + _POWERS[0, k] * v, m1 + _POWERS[1, k] * v
            m2, m3 = m2 + _POWERS[2, k] * v, m3 + _POWERS[3, k] * v
        cell = int(left + width / 2)
        s, m0, m1, m2, m3 = left - cell, m0 * width, m1 * width**2, m2 * width**3, m3 * width**4
        second, third = m2 + s * (2 * m1 + s * m0), m3 + s * (3 * m2 + s * (3 * m1 + s * m0))
        spread(moments, int(panels[p, 2]), cell, m0, m1 + s * m0, second, third)
    children, count = np.empty((count, 3)), 0
    for p in range(panels.shape[0]):
        count = _put(children, count, panels[p, 0], panels[p, 1], panels[p, 2], rough[p])
    return _to_sample(children)


def average_lines(
    function: Callable[[Array, Indices], Array], mesh: Mesh, hints: Array, narrowest: float, count: int, accuracy: float
) -> Array:
    """The values of `count` functions by (node, line). `function` takes the variable and the number of the line.

    If their features may be as little as `narrowest` cells apart, it watches their switches and is the more exact.
    """
    edges, places = cut_cells(mesh.size, hints, POINTS)
    x, moments, out = mesh.position(places), np.zeros((mesh.size + 2, count)), np.empty((mesh.size, count))
    values = filled(function(x[:, None], np.arange(count)[None]), (x.size, count))
    out[:REACH], out[-REACH:] = values[-2 * REACH : -REACH], values[-REACH:]
    typical = max(map(abs, values[x.size // 3 : -x.size // 3 : 3, count // 2].tolist()))
    if watching := narrowest < NARROW:
        every = np.broadcast_arrays(edges[:-1, None], np.diff(edges)[:, None], np.arange(count))
        (panels, lines, points), accuracy = _to_sample(np.stack(every, -1).reshape(-1, 3)), accuracy * narrowest
    else:
        panels, lines, points = _first_pass(edges, x, values, accuracy, typical, moments)
    while lines.size:
        x, changes = mesh.position(points), UNWATCHED
        if lines.size > 40 * count * edges.size:  # it is rough everywhere
            watching, accuracy = False, 1e100
        if watching:
            with Watch(points.shape) as watch:
                values, changes = function(x, lines), watch.changes
        else:
            values = function(x, lines)
        panels, lines, points = _next_pass(panels, x, filled(values, x.shape), changes, accuracy, typical, moments)
    sharpen(moments, out)
    return out
