"""Quintic Hermite interpolation along one line, which agrees with the stencils to the second derivative.

A `curve` is (3, nodes): the values, slopes and curvatures. Beyond its ends it goes on as a parabola.
"""

import math

import numpy as np

from grids.compiled import Array, Indices, kernel


@kernel
def fill_curve(values: Array, first: Array, second: Array, start: Indices, curve: Array) -> None:
    for i in range(values.size):
        slope = bend = 0.0
        for k in range(first.shape[1]):
            change = values[np.uint64(start[i] + k)] - values[i]
            slope += first[i, k] * change
            bend += second[i, k] * change
        curve[0, i], curve[1, i], curve[2, i] = values[i], slope, bend


@kernel
def on_curve(curve: Array, knots: Array, x: float) -> tuple[float, float, float]:
    """The value, the slope and the curvature at x."""
    below, above = 0, knots.size - 1
    if not knots[below] < x < knots[above]:
        end = below if x <= knots[below] else above
        d = x - knots[end]
        return (
            curve[0, end] + d * (curve[1, end] + d * curve[2, end] / 2),
            curve[1, end] + d * curve[2, end],
            curve[2, end],
        )
    while above - below > 1:
        middle = (below + above) // 2
        if knots[middle] <= x:
            below = middle
        else:
            above = middle
    h = knots[above] - knots[below]
    u = (x - knots[below]) / h
    c1, c2 = h * curve[1, below], h * h * curve[2, below] / 2
    # What the parabola from below misses at the upper knot.
    value = curve[0, above] - curve[0, below] - c1 - c2
    slope = h * curve[1, above] - c1 - 2 * c2
    bend = h * h * curve[2, above] / 2 - c2
    c3, c4, c5 = 10 * value - 4 * slope + bend, 7 * slope - 15 * value - 2 * bend, 6 * value - 3 * slope + bend
    return (
        curve[0, below] + u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * c5)))),
        (c1 + u * (2 * c2 + u * (3 * c3 + u * (4 * c4 + u * 5 * c5)))) / h,
        (2 * c2 + u * (6 * c3 + u * (12 * c4 + u * 20 * c5))) / (h * h),
    )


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
        if on_curve(curve, knots, middle)[0] < level:
            below = middle
        else:
            above = middle
    return above


@kernel
def matching(
    lines: Array, others: Array, points: Array, knots: Array, first: Array, second: Array, start: Indices
) -> Array:
    """Where each of the `lines` reaches the values that the same line of `others` has at that row of `points`."""
    found, curves = np.empty(points.shape), np.empty((2, 3, knots.size))
    for line in range(points.shape[0]):
        fill_curve(lines[line], first, second, start, curves[0])
        fill_curve(others[line], first, second, start, curves[1])
        for k in range(points.shape[1]):
            found[line, k] = _crossing(curves[0], knots, on_curve(curves[1], knots, points[line, k])[0])
    return found
