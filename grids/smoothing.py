"""Averaging that lets a kinked or discontinuous function keep the order of the stencils.

Point values alias a kink into an error of second order, and a jump into one of first. Averages against the cubic
B-spline do not, and a short filter then undoes the spline's blur to sixth order.
"""

from collections.abc import Callable, Sequence

import numpy as np

from grids.compiled import FIRST, Array, Indices, filled, inner_kernel, kernel, lean_kernel
from grids.mesh import Mesh
from grids.panels import POINTS, WEIGHTS, find_breaks, roughness, subdivide

# The stencil 1 − δ²/6 + 7δ⁴/240 inverts the B-spline's transform to sixth order.
_SHARPEN = np.array([7 / 240, -1 / 6 - 28 / 240, 1 + 1 / 3 + 42 / 240, -1 / 6 - 28 / 240, 7 / 240])
_REACH = 4
_POWERS = WEIGHTS * POINTS ** np.arange(4)[:, None]
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)  # their errors cancel between cells, to sixth order
_FIRST_SHEET = np.zeros(1, np.int64)
_MOST_POINTS = 1_000_000  # per call of the function, to bound memory

Function = Callable[[Sequence[Array], Indices], Array]
"""Takes one coordinate array per mesh and the number of the sheet, all broadcasting together."""


@inner_kernel
def _spread(moments: Array, line: int, cell: int, total: float, first: float, second: float, third: float) -> None:
    """Add a mass within one cell to the four B-splines that it touches, given its moments about the left node."""
    moments[line, np.uint64(cell)] += (total - 3 * first + 3 * second - third) * (1 / 6)
    moments[line, np.uint64(cell + 1)] += (4 * total - 6 * second + 3 * third) * (1 / 6)
    moments[line, np.uint64(cell + 2)] += (total + 3 * first + 3 * second - 3 * third) * (1 / 6)
    moments[line, np.uint64(cell + 3)] += third * (1 / 6)


@inner_kernel
def _add_panel(moments: Array, line: int, left: float, width: float, values: Array, panel: int) -> None:
    m0 = m1 = m2 = m3 = 0.0
    for k in range(7):
        v = values[panel, k]
        m0, m1, m2, m3 = m0 + _POWERS[0, k] * v, m1 + _POWERS[1, k] * v, m2 + _POWERS[2, k] * v, m3 + _POWERS[3, k] * v
    cell = int(left + width / 2)
    s, m0, m1, m2, m3 = left - cell, m0 * width, m1 * width**2, m2 * width**3, m3 * width**4
    _spread(moments, line, cell, m0, m1 + s * m0, m2 + s * (2 * m1 + s * m0), m3 + s * (3 * m2 + s * (3 * m1 + s * m0)))


@kernel
def _accumulate(
    panels: Array, lines: Indices, values: Array, accuracy: float, typical: float, last: bool, moments: Array
) -> Indices:
    """Add the smooth panels to the moments, and mark the others. Node i has column i + 1."""
    rough = np.zeros(lines.size, np.int64)
    for p in range(lines.size):
        misfit, size = roughness(values, p)
        if not last and misfit * panels[p, 1] > accuracy * max(size, typical) and panels[p, 1] > 1e-11:
            rough[p] = 1
        elif size > 0.0:
            _add_panel(moments, lines[p], panels[p, 0], panels[p, 1], values, p)
    return rough


@lean_kernel
def _sharpen(moments: Array, out: Array) -> None:
    """Filter the moments into node values, wherever the filter fits between the ends."""
    for line in range(out.shape[0]):
        for i in range(_REACH, out.shape[1] - _REACH):
            total = 0.0
            for k in range(5):
                total += _SHARPEN[k] * moments[line, i - 1 + k]
            out[line, i] = total


@kernel
def _first_panels(size: int, hints: Array, line_count: int) -> tuple[Array, Indices, Array]:
    """The cells of each line, split at the hints, which are in order. The points are those of one line."""
    edges, count, h = np.empty(size + hints.size), 0, 0
    for i in range(size):
        while h < hints.size and hints[h] < i:
            if count > 0 and edges[count - 1] + 1e-9 < hints[h] < i - 1e-9:
                edges[count] = hints[h]
                count += 1
            h += 1
        edges[count] = i
        count += 1
    cells = count - 1
    panels, lines = np.empty((line_count * cells, 2)), np.empty(line_count * cells, np.int64)
    points = np.empty((cells, 7))
    for c in range(cells):
        for k in range(7):
            points[c, k] = edges[c] + (edges[c + 1] - edges[c]) * POINTS[k]
        for line in range(line_count):
            p = line * cells + c
            panels[p, 0], panels[p, 1], lines[p] = edges[c], edges[c + 1] - edges[c], line
    return panels, lines, points


@kernel
def _cell_points(size: int, breaks: Array) -> Array:
    """A row of points for each panel, and then its left node."""
    panels, _, points = _first_panels(size, breaks, 1)
    out = np.empty((points.shape[0] + 1, 8))
    for p in range(out.shape[0]):
        for k in range(8):
            out[p, k] = size - 1.0 if p == points.shape[0] else points[p, k] if k < 7 else int(panels[p, 0])
    return out


@lean_kernel
def _average_near(breaks: Array, points: Array, values: Array, moments: Array, out: Array) -> None:
    for p in range(points.shape[0] - 1):
        width = (points[p, 6] - points[p, 0]) / (POINTS[6] - POINTS[0])
        _add_panel(moments, FIRST, points[p, 0] - width * POINTS[0], width, values, p)
    _sharpen(moments, out)
    for p in range(points.shape[0]):
        node, near = int(points[p, 7]), False
        for x in breaks:
            near = near or abs(x - node) < _REACH
        if not near or not _REACH <= node < out.shape[1] - _REACH:
            out[0, node] = values[p, 7]


def _average_line(function: Function, mesh: Mesh, breaks: Array) -> Array:
    """Node values of one function whose breaks are all known, from one call. Away from them they are exact."""
    points, out = _cell_points(mesh.size, breaks), np.empty((1, mesh.size))
    values = filled(function([mesh.position(points)], _FIRST_SHEET), points.shape)
    _average_near(breaks, points, values, np.zeros((1, mesh.size + 2)), out)
    return out


def _average_lines(
    function: Callable[[Array, Indices], Array], mesh: Mesh, hints: Array, count: int, accuracy: float
) -> Array:
    """Node values of `count` functions of one variable, each with kinks of its own."""
    every = np.arange(count)[:, None]
    out = np.empty((count, mesh.size))
    out[:] = function(mesh.nodes, every)
    typical = float(np.abs(out[count // 2, mesh.size // 3 : 1 - mesh.size // 3]).max())
    moments = np.zeros((count, mesh.size + 2))
    panels, lines, points = _first_panels(mesh.size, hints, count)
    values = filled(function(mesh.position(points.ravel()), every), (count, points.size))
    while True:
        last = lines.size > 40 * count * mesh.size
        rough = _accumulate(panels, lines, values.reshape(-1, 7), accuracy, typical, last, moments)
        panels, lines, points = subdivide(panels, lines, rough, 6)
        if not lines.size:
            _sharpen(moments, out)
            return out
        values = filled(function(mesh.position(points), lines[:, None]), points.shape)


@kernel
def _fixed_rule(size: int, hints: Array) -> tuple[Array, Array]:
    """Fractional node numbers, and the matrix from values at them to averaged node values."""
    panels = _first_panels(size, hints, FIRST + 1)[0]
    inside = panels.shape[0] * _GAUSS_POINTS.size
    points = np.empty(inside + 2 * _REACH)
    matrix, moments = np.zeros((points.size, size)), np.zeros((points.size, size + 2))
    for p in range(inside):
        panel, k = divmod(p, _GAUSS_POINTS.size)
        points[p] = panels[panel, 0] + panels[panel, 1] * (1 + _GAUSS_POINTS[k]) / 2
        s, weight = points[p] - int(points[p]), panels[panel, 1] * _GAUSS_WEIGHTS[k] / 2
        _spread(moments, p, int(points[p]), weight, weight * s, weight * s**2, weight * s**3)
    _sharpen(moments, matrix)
    for k in range(2 * _REACH):  # the filter does not fit beside the ends
        node = k if k < _REACH else size - 2 * _REACH + k
        points[inside + k], matrix[inside + k, node] = node, 1.0
    return points, matrix


def straight_breaks(function: Function, meshes: Sequence[Mesh]) -> list[list[float]]:
    """For each mesh, where the first sheet has a kink or jump that runs straight across the other meshes."""
    found = []
    for axis, mesh in enumerate(meshes):
        # With several meshes, a break counts only if it stays put when the line is moved a little.
        pairs = [(0.5, 0.5)] if len(meshes) == 1 else [(0.07, 0.11), (0.93, 0.89), (0.48, 0.53)]
        indices: list[float] = []
        for share, moved in pairs if axis or len(meshes) == 1 else []:

            def line(index: Array, share: float = share, axis: int = axis) -> Array:
                where = [
                    m.position(index) if k == axis else m.nodes[round(share * (m.size - 1))]
                    for k, m in enumerate(meshes)
                ]
                values = function(where, _FIRST_SHEET)
                return values if values.shape == index.shape else np.broadcast_to(values, index.shape)

            breaks = find_breaks(line, 0.0, mesh.size - 1.0)
            if breaks and moved != share:
                near = np.array(breaks)[:, None] + 1e-4 * np.arange(-3.0, 4.0)
                bend = [np.abs(np.diff(line(near, s), 4)).max(axis=1) for s in (share, moved)]
                breaks = [x for x, here, there in zip(breaks, *bend, strict=True) if there > 1e-3 * here]
            indices += breaks
        found.append(sorted(mesh.position(np.array(indices)).tolist()))
    return found


def average(
    function: Function, meshes: Sequence[Mesh], breaks: Sequence[Sequence[float]], sheets: int, accuracy: float
) -> Array:
    """Averaged node values of shape (sheet, *meshes). Each sheet is another function, such as another date.

    Along the first mesh the quadrature adapts line by line. That leaves a smooth function of the other variables,
    but for the straight `breaks`, so a fixed rule serves there.
    """
    hints = [np.array([mesh.index(x) for x in found], dtype=float) for mesh, found in zip(meshes, breaks, strict=True)]
    if sheets == len(meshes) == 1:
        return _average_line(function, meshes[0], hints[0])
    rules = [_fixed_rule(mesh.size, hint) for mesh, hint in zip(meshes[1:], hints[1:], strict=True)]
    rules = [(mesh.position(points), matrix) for mesh, (points, matrix) in zip(meshes[1:], rules, strict=True)]
    shape = (sheets, *(points.size for points, _ in rules))
    total = sheets
    for points, _ in rules:
        total *= points.size
    batch = max(1, _MOST_POINTS // (7 * meshes[0].size))
    out = np.empty((total, meshes[0].size))
    for first in range(0, total, batch):

        def on_lines(x: Array, lines: Indices, first: int = first) -> Array:
            if not rules:
                return function([x], lines + first)
            if sheets == len(rules) == 1:
                return function([x, rules[0][0][lines + first]], _FIRST_SHEET)
            sheet, *where = np.unravel_index(lines.ravel() + first, shape)
            others = [points[k][:, None] for (points, _), k in zip(rules, where, strict=True)]
            return function([x, *others], sheet[:, None])

        count = min(batch, total - first)
        out[first : first + count] = _average_lines(on_lines, meshes[0], hints[0], count, accuracy)
    for _, matrix in rules:  # each turns the first axis after the sheet into the last
        out = out.reshape(sheets, matrix.shape[0], -1).swapaxes(1, 2) @ matrix
    return out.reshape(sheets, *(mesh.size for mesh in meshes))
