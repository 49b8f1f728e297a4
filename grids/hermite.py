"""Quintic Hermite interpolation along one line, which agrees with the stencils to the second derivative.

A `curve` is (3, nodes): the values, slopes and curvatures. Beyond its ends it goes on as a parabola.
"""

import math
from typing import NamedTuple

import numpy as np

from grids.compiled import Array, Indices, inlined, kernel, lean_kernel
from grids.mesh import Mesh
from grids.stencils import mapped_rows, tables_up_to


class Stencils(NamedTuple):
    """A mesh as a kernel takes it."""

    knots: Array
    first: Array
    second: Array
    start: Indices

    @classmethod
    def of(cls, mesh: Mesh) -> "Stencils":
        return cls(mesh.nodes, mesh.first, mesh.second, mesh.start)

    @classmethod
    def one_sided(cls, mesh: Mesh) -> "Stencils":
        """Of full order up to the ends, whatever is assumed there."""
        start, rows = np.empty(mesh.size, np.int64), np.zeros((2, *mesh.first.shape))
        mapped_rows(mesh.nodes, tables_up_to(mesh.order), False, False, start, rows)
        return cls(mesh.nodes, rows[0], rows[1], start)


@lean_kernel
def fill_curve(values: Array, stencils: Stencils, curve: Array) -> None:
    _, first, second, start = stencils
    for i in range(values.size):
        slope = bend = 0.0
        for k in range(first.shape[1]):
            change = values[np.uint64(start[i] + k)] - values[i]
            slope += first[i, k] * change
            bend += second[i, k] * change
        curve[0, i], curve[1, i], curve[2, i] = values[i], slope, bend


@inlined
def cell_of(knots: Array, x: float, cell: int) -> int:
    """The cell that holds x, or the one at the nearer end, found by walking from a guess."""
    while cell > 0 and x < knots[np.uint64(cell)]:
        cell -= 1
    while cell < knots.size - 2 and x > knots[np.uint64(cell + 1)]:
        cell += 1
    return cell


@inlined
def in_cell(curve: Array, knots: Array, cell: int, x: float) -> tuple[float, float, float]:
    """The value, the slope and the curvature at x."""
    below, above = np.uint64(cell), np.uint64(cell + 1)
    h = knots[above] - knots[below]
    per_cell = 1 / h
    u, c1, c2 = (x - knots[below]) * per_cell, h * curve[1, below], h * h * curve[2, below] / 2
    # What the parabola from below misses at the upper knot.
    value = curve[0, above] - curve[0, below] - c1 - c2
    slope = h * curve[1, above] - c1 - 2 * c2
    bend = h * h * curve[2, above] / 2 - c2
    c3, c4, c5 = 10 * value - 4 * slope + bend, 7 * slope - 15 * value - 2 * bend, 6 * value - 3 * slope + bend
    return (
        curve[0, below] + u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * c5)))),
        (c1 + u * (2 * c2 + u * (3 * c3 + u * (4 * c4 + u * 5 * c5)))) * per_cell,
        (2 * c2 + u * (6 * c3 + u * (12 * c4 + u * 20 * c5))) * per_cell**2,
    )


@lean_kernel
def on_curve(curve: Array, knots: Array, x: float, near: int) -> tuple[float, float, float]:
    """The value, the slope and the curvature at any x. The search starts at the knot `near`."""
    if knots[0] < x < knots[-1]:
        return in_cell(curve, knots, cell_of(knots, x, min(near, knots.size - 2)), x)
    end = 0 if x <= knots[0] else knots.size - 1
    d = x - knots[end]
    return curve[0, end] + d * (curve[1, end] + d * curve[2, end] / 2), curve[1, end] + d * curve[2, end], curve[2, end]


@kernel
def _crossing(curve: Array, knots: Array, level: float) -> float:
    """The last x at which the curve rises through a level.

    It is the first knot if the curve starts above the level, and NaN if the curve peaks below it.
    """
    i = knots.size - 1
    if not curve[0, i] >= level:
        for k in range(knots.size):
            i = k if curve[0, k] > curve[0, i] else i
    if not curve[0, i] >= level:
        return knots[i] + (level - curve[0, i]) / curve[1, i] if i == knots.size - 1 else math.nan
    while i > 0 and curve[0, i - 1] >= level:
        i -= 1
    below, above = knots[max(i - 1, 0)], knots[i]
    for _ in range(56):
        middle = (below + above) / 2
        if on_curve(curve, knots, middle, i)[0] < level:
            below = middle
        else:
            above = middle
    return above


@kernel
def matching(lines: Array, others: Array, points: Array, stencils: Stencils) -> Array:
    """Where each of the `lines` reaches the values that the same line of `others` has at that row of `points`."""
    knots = stencils.knots
    found, curves = np.empty(points.shape), np.empty((2, 3, knots.size))
    for line in range(points.shape[0]):
        fill_curve(lines[line], stencils, curves[0])
        fill_curve(others[line], stencils, curves[1])
        for k in range(points.shape[1]):
            found[line, k] = _crossing(curves[0], knots, on_curve(curves[1], knots, points[line, k], k)[0])
    return found
