"""Averaging that lets a kinked or discontinuous function keep the order of the stencils.

Point values alias a kink into an error of second order, and a jump into one of first. Averages against the cubic
B-spline do not, and a short filter then undoes the spline's blur to sixth order. A single line has a kernel of its own.
"""

import math
from collections.abc import Sequence

import numpy as np

from grids.cardinal import average_line
from grids.compiled import Array, Indices, kernel
from grids.hints import FIRST_SHEET, Function, Hints
from grids.line_averages import average_lines
from grids.mesh import Mesh
from grids.splines import REACH, cut_cells, gauss, sharpen, spread

_RULE = gauss(3)  # the errors of three points cancel between cells, to sixth order
_MOST_POINTS = 1_000_000  # per call of the function, to bound memory


@kernel
def _fixed_rule(size: int, hints: Array) -> tuple[Array, Array]:
    """Fractional node numbers, and the matrix that takes values at them to averaged node values."""
    edges, places = cut_cells(size, hints, _RULE[0].copy())
    matrix, moments = np.zeros((size, places.size)), np.zeros((size + 2, places.size))
    for p in range(places.size - 2 * REACH):
        piece, k = divmod(p, _RULE.shape[1])
        s, mass = places[p] - int(edges[piece]), (edges[piece + 1] - edges[piece]) * _RULE[1, k]
        spread(moments, p, int(edges[piece]), mass, mass * s, mass * s * s, mass * s * s * s)
    sharpen(moments, matrix)
    for p in range(places.size - 2 * REACH, places.size):
        matrix[int(places[p]), p] = 1.0
    return places, matrix


def average(function: Function, meshes: Sequence[Mesh], hints: Hints, sheets: int, accuracy: float) -> Array:
    """Averaged node values of shape (sheet, *meshes). Each sheet is another function, such as another date.

    Along the first mesh the quadrature adapts line by line. That leaves a smooth function of the other variables,
    but for the straight breaks, so a fixed rule serves there.
    """
    cuts = [np.array([mesh.index(x) for x in found]) for mesh, found in zip(meshes, hints.cuts, strict=True)]
    if sheets == len(meshes) == 1:
        return average_line(lambda x: function([x], FIRST_SHEET), meshes[0], cuts[0], hints.steep)[None]
    rules = [_fixed_rule(mesh.size, found) for mesh, found in zip(meshes[1:], cuts[1:], strict=True)]
    across = [mesh.position(places) for mesh, (places, _) in zip(meshes[1:], rules, strict=True)]
    shape = (sheets, *[places.size for places in across])
    total, batch, parts = math.prod(shape), max(1, _MOST_POINTS // (7 * (meshes[0].size + cuts[0].size))), []
    for first in range(0, total, batch):

        def on_lines(x: Array, lines: Indices, first: int = first) -> Array:
            if sheets == len(across) == 1:
                return function([x, across[0][first:][lines]], FIRST_SHEET)
            sheet, *where = (k.reshape(lines.shape) for k in np.unravel_index(lines.ravel() + first, shape))
            return function([x, *[places[k] for places, k in zip(across, where, strict=True)]], sheet)

        parts.append(average_lines(on_lines, meshes[0], cuts[0], hints.narrowest, min(batch, total - first), accuracy))
    out = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    after = 1
    for _, matrix in reversed(rules):
        size, points = matrix.shape
        out = out.reshape(-1, points) @ matrix.T if after == 1 else matrix @ out.reshape(-1, points, after)
        after *= size
    out = out.reshape(meshes[0].size, sheets, after).swapaxes(0, 1)
    return np.ascontiguousarray(out).reshape(sheets, *[mesh.size for mesh in meshes])
