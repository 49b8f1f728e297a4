"""Dense matrices along one axis of an array seen as (outer, size, inner), for axes of so few nodes that they pay.

Solving a band matrix is a chain in which each node waits for the last. A product has no such chain, and sixteen
matrices are inverted side by side.
"""

from typing import Any

import numpy as np

from grids.banded import factorise
from grids.bundles import gather, scatter
from grids.compiled import FIRST, Array, Indices, inlined, inner_kernel
from grids.lanes import ALIGNING, LANES, as_lanes, load, spread, store

_FREE_ENDS = (0, 0)


def scratch_size(size: int, width: int) -> int:
    """The floats that `trapezoidal_matrices` needs, along an axis with stencils this wide."""
    return (size + width + 2) * size * LANES + ALIGNING


@inlined
def _invert(lu: Array, start: Indices, out: Array) -> None:
    """Twice the inverse, transposed. The columns advance together, so that none waits on its own last node."""
    size, width = lu.shape
    for turn in range(2 * size):
        i = turn if turn < size else 2 * size - 1 - turn
        s = start[i]
        low, high = (s, i) if turn < size else (i + 1, s + width)
        for j in range(size):
            total = out[j, np.uint64(i)] if turn >= size else 2.0 * (i == j)
            for k in range(low, high):
                total -= lu[np.uint64(i), np.uint64(k - s)] * out[j, np.uint64(k)]
            out[j, np.uint64(i)] = total if turn < size else total * lu[np.uint64(i), np.uint64(i - s)]


@inner_kernel
def trapezoidal_matrices(
    first: int, count: int, half: Any, table: Array, bands: Array, start: Indices, scratch: Array, out: Array
) -> None:
    """(I − half · A)⁻¹ (I + half · A), transposed, for so many of the lanes of `half`, into rows of `out`.

    A has the diffusion and the drift in the one row of `table`, or in its rows from `first` on. No end is a constraint.
    """
    size, width = table.shape[2], bands.shape[2]
    rows, lu = as_lanes(scratch, 0, 2, size), as_lanes(scratch, 2 * size, size, width)
    matrix = as_lanes(scratch, (2 + width) * size, size, size)
    both = as_lanes(scratch, 0, 1, 2 * size)[0]
    if table.shape[0] > 1:
        gather(table.reshape((table.shape[0], 2 * size, 1)), first, count, both)
    for which in range(2):
        for i in range(size):
            rows[which, i] = half * rows[which, i] if table.shape[0] > 1 else half * table[0, which, i]
    factorise(rows[0], rows[1], bands[0], bands[1], start, 1.0, _FREE_ENDS, bands[0], lu)
    _invert(lu, start, matrix)
    for j in range(size):
        matrix[j, j] -= 1.0
    flat = as_lanes(scratch, (2 + width) * size, 1, size * size)[0]
    scatter(out[: LANES * size * size].reshape((LANES, size * size, 1)), FIRST, count, flat)


@inner_kernel
def _multiply(rows: int, size: int, columns: int, left: Array, down: int, along: int, right: Array, out: Array) -> None:
    """out = left @ right, all flat. `left` has the strides `down` and `along`."""
    for m in range(0, columns, LANES):
        n = min(LANES, columns - m)
        for top in range(0, rows, 2):  # two rows share their loads, and more would not fit in the registers
            a, b = top, min(top + 1, rows - 1)
            one = two = load(right, m, 0)
            for j in range(size):
                row = load(right, j * columns + m, n)
                one += spread(left, a * down + j * along) * row
                two += spread(left, b * down + j * along) * row
            store(out, a * columns + m, n, one)
            store(out, b * columns + m, n, two)


@inlined
def dense_product(transposed: Array, size: int, inner: int, values: Array, out: Array) -> None:
    """out = matrix @ values along an axis, all flat."""
    if inner == 1:
        _multiply(values.size // size, size, size, values, size, inner, transposed, out)
    for first in range(0, values.size if inner > 1 else 0, size * inner):
        _multiply(size, size, inner, transposed, FIRST + 1, size, values[first:], out[first:])
