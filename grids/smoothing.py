"""Averaging that lets a kinked or discontinuous function keep the order of the stencils.

Point values alias a kink into an error of second order, and a jump into one of first. Averages against the cubic
B-spline do not, and a short filter then undoes the spline's blur to sixth order. A single line has a kernel of its own.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from grids.cardinal import average_line
from grids.compiled import Array, Indices, filled, kernel
from grids.line_averages import average_lines
from grids.mesh import Mesh
from grids.panels import USUAL_MISFIT, survey
from grids.splines import REACH, cut_cells, gauss, sharpen, spread

_RULE = gauss(3)  # the errors of three points cancel between cells, to sixth order
_FIRST_SHEET = np.zeros(1, np.int64)
_MOST_POINTS = 1_000_000  # per call of the function, to bound memory
_SLACK = 3e-4  # of the accuracy: every grid shares the error of a misplaced kink, so error control cannot see it
_STRADDLE, _FOURTH_DIFFERENCES = 5e-6 * np.arange(-3.0, 4.0), np.diff(np.eye(7), 4)

Function = Callable[[Sequence[Array], Indices], Array]
"""Takes one coordinate array per mesh and the number of the sheet, all broadcasting together."""


class Hints(NamedTuple):
    """What a search tells the quadrature."""

    cuts: list[list[float]]  # for each mesh, where to cut its cells
    narrowest: float  # the least distance between two features, in cells
    steep: bool  # some feature is smooth, but narrow beside the cells

    @property
    def spiked(self) -> bool:
        """Whether a cell may hold a whole bump, of which the B-spline keeps only four orders."""
        return self.narrowest < (1.0 if self.steep else 0.3)


@cache
def _search_lines(count: int) -> tuple[list[int], Array, Array]:
    """The mesh that each line runs along; and by (mesh, line), a line's start and its run as shares of the mesh.

    The lines are followed by the same ones moved a little.
    """
    axes = [0, *sorted(3 * list(range(1, count)))]
    starts = np.array([0.48, *(0.07, 0.48, 0.93) * (count - 1), 0.53, *(0.11, 0.53, 0.89) * (count - 1)])
    runs = 1.0 * (np.arange(count)[:, None] == 2 * axes)
    return axes, starts * (1 - runs), runs


def find_hints(function: Function, meshes: Sequence[Mesh], accuracy: float) -> Hints:
    """From the first sheet. With several meshes, only breaks that run straight across the others are of use."""
    axes, starts, runs = _search_lines(len(meshes))
    cells = [mesh.size - 1.0 for mesh in meshes]

    def along(share: Array, line: Indices) -> Array:
        if len(meshes) == 1:
            return function([meshes[0].position(share * cells[0])], _FIRST_SHEET)
        indices = [(cells[k] * runs[k])[line] * share + (cells[k] * starts[k])[line] for k in range(len(meshes))]
        return function([mesh.position(index) for mesh, index in zip(meshes, indices, strict=True)], _FIRST_SHEET)

    # Every grid shares the error on the pieces of a steep feature too. The first mesh's rule has twice the order.
    misfits = [min(USUAL_MISFIT, 0.1 * accuracy if axis else math.sqrt(1e-5 * accuracy)) for axis in axes]
    found, narrowest = survey(along, len(axes), slack=_SLACK * accuracy, misfits=misfits), 1.0
    for axis, features, misfit in zip(axes, found, misfits, strict=True):
        marks = sorted(features.breaks + features.switches)
        narrowest = min([narrowest, *[cells[axis] * (b - a) for a, b in pairwise(marks) if b > a]])
        if features.steep:  # a bump is a few of its pieces wide
            pieces = 4 * (USUAL_MISFIT / misfit) ** (1 / 6)
            narrowest = min(narrowest, pieces * cells[axis] * float(np.diff(features.lively).min()))
    cuts = [(share, line) for line, features in enumerate(found) for share in features.breaks]
    if len(meshes) > 1 and cuts:
        cuts = _staying_put(along, cuts, len(axes))
    cuts += [(share, line) for line, features in enumerate(found) if features.steep for share in features.lively]
    shares: list[list[float]] = [[] for _ in meshes]
    for share, line in sorted(cuts):
        if not shares[axes[line]] or share > shares[axes[line]][-1] + 1e-13:
            shares[axes[line]].append(share)
    places = [mesh.position(cells[k] * np.array(shares[k])).tolist() for k, mesh in enumerate(meshes)]
    return Hints(places, narrowest, any(features.steep for features in found))


def _staying_put(
    along: Callable[[Array, Indices], Array], breaks: list[tuple[float, int]], count: int
) -> list[tuple[float, int]]:
    """Those that are still there when their line is moved a little."""
    shares, lines = np.array(breaks).T[:, :, None]
    values = along(np.minimum(np.abs(shares + _STRADDLE), 1.0), np.array([lines, lines + count], np.int64))
    here, there = np.abs(filled(values, (2, len(breaks), 7)) @ _FOURTH_DIFFERENCES).max(axis=2).tolist()
    return [each for each, one, other in zip(breaks, here, there, strict=True) if other > 1e-3 * one]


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
        return average_line(lambda x: function([x], _FIRST_SHEET), meshes[0], cuts[0], hints.steep)[None]
    rules = [_fixed_rule(mesh.size, found) for mesh, found in zip(meshes[1:], cuts[1:], strict=True)]
    across = [mesh.position(places) for mesh, (places, _) in zip(meshes[1:], rules, strict=True)]
    shape = (sheets, *[places.size for places in across])
    total, batch, parts = math.prod(shape), max(1, _MOST_POINTS // (7 * (meshes[0].size + cuts[0].size))), []
    for first in range(0, total, batch):

        def on_lines(x: Array, lines: Indices, first: int = first) -> Array:
            if sheets == len(across) == 1:
                return function([x, across[0][first:][lines]], _FIRST_SHEET)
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
