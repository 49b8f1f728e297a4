"""Tensor Lagrange interpolation, two orders above the stencils so that it adds no leading error."""

import numpy as np

from grids.compiled import Array, Indices, inlined, kernel

NO_AXIS = (np.zeros(1), 0.0, 1)  # in place of an axis of `value_at`
_WIDEST = 8


@inlined
def lagrange_row(knots: Array, point: float, denominators: Array, weights: Array) -> int:
    """Fill in the weights of the nearest knots, and return the first of them.

    `denominators` has a row for each window, or one for a single point. A row is zero until it is needed.
    """
    below, above, width = 0, knots.size - 1, weights.size
    while above - below > 1:
        middle = (below + above) // 2
        if knots[middle] <= point:
            below = middle
        else:
            above = middle
    s = min(max(above - width // 2, 0), knots.size - width)
    row = denominators[min(s, denominators.shape[0] - 1)]
    for j in range(width if row[0] == 0.0 else 0):
        row[j] = 1.0
        for k in range(width):
            row[j] *= knots[s + j] - knots[s + k] if k != j else 1.0
    left = right = 1.0
    for j in range(width):
        weights[j] = left / row[j]
        left *= point - knots[s + j]
    for j in range(width - 1, -1, -1):
        weights[j] *= right
        right *= point - knots[s + j]
    return s


@kernel
def lagrange_weights(knots: Array, points: Array, width: int) -> tuple[Indices, Array]:
    """For each point, the first of the `width` nearest knots, and their weights."""
    start, weights = np.empty(points.size, np.int64), np.empty((points.size, width))
    denominators = np.zeros((knots.size, width))
    for p in range(points.size):
        start[p] = lagrange_row(knots, points[p], denominators, weights[p])
    return start, weights


@kernel
def value_at(
    values: Array, xs: Array, x: float, deep: int, ys: Array, y: float, high: int, zs: Array, z: float, wide: int
) -> float:
    """The flat values of three axes at one point. Each axis has its knots, the point, and how many knots to use."""
    first, rows = np.empty(3, np.int64), np.zeros((3, 2, _WIDEST))
    windows = (xs, x, deep), (ys, y, high), (zs, z, wide)
    for axis in range(3):
        knots, point, width = windows[axis]
        first[axis] = lagrange_row(knots, point, rows[axis, 1:], rows[axis, 0, :width])
    total = 0.0
    for i in range(deep):
        plane = 0.0
        for j in range(high):
            line, begin = 0.0, ((first[0] + i) * ys.size + first[1] + j) * zs.size + first[2]
            for k in range(wide):
                line += rows[2, 0, k] * values[begin + k]
            plane += rows[1, 0, j] * line
        total += rows[0, 0, i] * plane
    return total


@kernel
def contract(values: Array, strides: Indices, widths: Indices, starts: Indices, weights: Array) -> Array:
    """Sum the flat `values` against one row of weights per axis, for each point."""
    axes, count = starts.shape
    out, digit, last = np.empty(count), np.zeros(axes, np.int64), axes - 1
    lines = 1
    for axis in range(last):
        lines *= widths[axis]
    for p in range(count):
        total = 0.0
        for _ in range(lines):
            weight, index, along = 1.0, starts[last, p], 0.0
            for axis in range(last):
                weight *= weights[axis, p, digit[axis]]
                index += (starts[axis, p] + digit[axis]) * strides[axis]
            for k in range(widths[last]):  # the last axis is contiguous
                along += weights[last, p, k] * values[np.uint64(index + k)]
            total += weight * along
            for axis in range(last - 1, -1, -1):
                digit[axis] += 1
                if digit[axis] < widths[axis]:
                    break
                digit[axis] = 0
        out[p] = total
    return out
