"""Solving band matrices that act along one axis of an array seen as (outer, size, inner).

Row i holds the weights of columns start[i], start[i] + 1, ... Since `start` never decreases, elimination without
pivoting fills nothing in. `fixed[k]` says that end k is a constraint with the weights `ends[k]`.
Several lines are solved side by side in a bundle, by the same code as one.
"""

import numpy as np

from grids.bundles import bundled_lines, gather, scatter
from grids.compiled import Array, Indices, inlined, inner_kernel
from grids.lane_functions import stream
from grids.lanes import LANES, as_lanes, store, where_small

# A one-sided row can cancel its own pivot exactly; nudging it costs less than pivoting everywhere.
_LEAST_PIVOT = 1e-9
_STREAMED = 64  # neighbouring lines, from which gathering them costs more than it saves


@inner_kernel
def factorise(
    diffusion: Array,
    drift: Array,
    first: Array,
    second: Array,
    start: Indices,
    step: float,
    fixed: Indices,
    ends: Array,
    lu: Array,
) -> None:
    """LU of I − step · (diffusion · d²/dx² + drift · d/dx), with reciprocal pivots."""
    size, width = first.shape
    for i in range(size):
        s = start[i]
        a, b = -step * diffusion[i], -step * drift[i]
        for k in range(width):
            lu[i, k] = a * second[i, k] + b * first[i, k]
        lu[i, np.uint64(i - s)] += 1.0
        if (i == 0 and fixed[0]) or (i == size - 1 and fixed[1]):
            for k in range(width):
                lu[i, k] = ends[min(i, 1), k]
        for c in range(i - s):
            j = np.uint64(s + c)
            pivot = s + c - start[j]
            multiplier = lu[i, c] = lu[i, c] * lu[j, np.uint64(pivot)]
            for k in range(1, width - pivot):
                lu[i, np.uint64(c + k)] -= multiplier * lu[j, np.uint64(pivot + k)]
        diagonal = lu[i, np.uint64(i - s)]
        lu[i, np.uint64(i - s)] = 1.0 / where_small(diagonal, 0.0, _LEAST_PIVOT, diagonal)


@inner_kernel
def _substitute(lu: Array, start: Indices, x: Array) -> None:
    """Each unknown waits on the last, so in the centred rows the last three are kept in registers."""
    size, width = start.size, lu.shape[1]
    half = width // 2
    centred = width <= 7 and size > width and start[half + 1] == 1
    near = middle = far = x[0]
    for i in range(size):
        total = x[i]
        if centred and half <= i < size - half:
            if half > 2:
                total -= lu[i, 0] * far
            if half > 1:
                total -= lu[i, np.uint64(half - 2)] * middle
            total -= lu[i, np.uint64(half - 1)] * near
        else:
            for k in range(i - start[i]):
                total -= lu[i, k] * x[np.uint64(start[i] + k)]
        x[i] = total
        near, middle, far = total, near, middle
    for back in range(size):
        i = np.uint64(size - 1 - back)  # type: ignore[assignment]
        total = x[i]
        if centred and half <= back < size - half:
            pivot = lu[i, np.uint64(half)]
            if half > 2:
                total -= lu[i, 6] * far
            if half > 1:
                total -= lu[i, np.uint64(half + 2)] * middle
            total = total * pivot - lu[i, np.uint64(half + 1)] * pivot * near
        else:
            diagonal = size - 1 - back - start[i]
            for k in range(width - 1 - diagonal):
                total -= lu[i, np.uint64(width - 1 - k)] * x[np.uint64(start[i] + width - 1 - k)]
            total *= lu[i, np.uint64(diagonal)]
        x[i] = total
        near, middle, far = total, near, middle


@inner_kernel
def _substitute_across(first: int, last: int, lu: Array, start: Indices, x: Array) -> None:
    """Solve some columns of x where they are, a whole row at a time, which streams through memory."""
    size, inner = x.shape
    for turn in range(1, 2 * size):
        i = turn if turn < size else 2 * size - 1 - turn
        s = start[i]
        low, high, pivot = (s, i, 1.0) if turn < size else (i + 1, s + lu.shape[1], lu[i, i - s])
        for m in range(first, last, LANES):
            n = min(LANES, last - m)
            total = stream(x, i * inner + m, n)
            for j in range(low, high):
                total -= lu[np.uint64(i), np.uint64(j - s)] * stream(x, j * inner + m, n)
            store(x, i * inner + m, n, total * pivot)


@inlined
def solve_shared(first_line: int, last_line: int, lu: Array, start: Indices, values: Array, scratch: Array) -> None:
    """Solve lines that all have one matrix, in place."""
    if values.size == start.size:
        _substitute(lu, start, values.reshape(values.size))
        return
    line, x = first_line, as_lanes(scratch, 0, 1, start.size)[0]
    while line < last_line and values.shape[2] >= _STREAMED:
        outer, offset = divmod(line, values.shape[2])
        count = min(values.shape[2] - offset, last_line - line)
        _substitute_across(offset, offset + count, lu, start, values[outer])
        line += count
    while line < last_line:
        count = bundled_lines(values, line, last_line)
        gather(values, line, count, x)
        _substitute(lu, start, x)
        scatter(values, line, count, x)
        line += count


@inlined
def solve_varying(
    first_line: int,
    last_line: int,
    coefficients: Array,
    first: Array,
    second: Array,
    start: Indices,
    step: float,
    fixed: Indices,
    ends: Array,
    values: Array,
    scratch: Array,
) -> None:
    """Solve I − step · (a d²/dx² + b d/dx) in place, where (a, b) = `coefficients` differ by line."""
    line, size = first_line, first.shape[0]
    rows, lu = as_lanes(scratch, 0, 3, size), as_lanes(scratch, 3 * size, size, first.shape[1])
    while line < last_line:
        count = bundled_lines(values, line, last_line)
        for k in range(2):
            gather(coefficients[k], line, count, rows[k])
        gather(values, line, count, rows[2])
        factorise(rows[0], rows[1], first, second, start, step, fixed, ends, lu)
        _substitute(lu, start, rows[2])
        scatter(values, line, count, rows[2])
        line += count
