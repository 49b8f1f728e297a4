"""Tensor Lagrange interpolation, two orders above the stencils so that it adds no leading error."""

import numpy as np

from grids.compiled import Array, Indices, kernel


@kernel
def lagrange_weights(knots: Array, points: Array, width: int) -> tuple[Indices, Array]:
    """For each point, the first of the `width` nearest knots, and their weights."""
    start, weights = np.empty(points.size, np.int64), np.empty((points.size, width))
    for p in range(points.size):
        below, above = 0, knots.size - 1
        while above - below > 1:
            middle = (below + above) // 2
            if knots[middle] <= points[p]:
                below = middle
            else:
                above = middle
        s = start[p] = min(max(above - width // 2, 0), knots.size - width)
        for j in range(width):
            numerator = denominator = 1.0
            for k in range(width):
                if k != j:
                    numerator *= points[p] - knots[s + k]
                    denominator *= knots[s + j] - knots[s + k]
            weights[p, j] = numerator / denominator
    return start, weights


@kernel
def contract(values: Array, strides: Indices, widths: Indices, starts: Indices, weights: Array) -> Array:
    """Sum the flat `values` against one row of weights per axis, for each point."""
    axes, count = starts.shape
    out, digit = np.empty(count), np.zeros(axes, np.int64)
    terms = 1
    for axis in range(axes):
        terms *= widths[axis]
    for p in range(count):
        total = 0.0
        for _ in range(terms):
            weight, index = 1.0, 0
            for axis in range(axes):
                weight *= weights[axis, p, digit[axis]]
                index += (starts[axis, p] + digit[axis]) * strides[axis]
            total += weight * values[index]
            for axis in range(axes - 1, -1, -1):
                digit[axis] += 1
                if digit[axis] < widths[axis]:
                    break
                digit[axis] = 0
        out[p] = total
    return out
