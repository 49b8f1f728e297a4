"""Products with band matrices, laid out as in `banded`, along one axis of an array seen as (outer, size, inner).

Rows count through (outer, size), and a contiguous line goes with its last row. The stencils, of 3, 5 or 7 nodes, are
written out, since a loop so short costs more than its sum.
"""

import numpy as np

from grids.bundles import gather, scatter
from grids.compiled import Array, Indices, inner_kernel, kernel
from grids.lanes import ALIGNING, LANES, as_lanes, load, store


@inner_kernel
def assemble(diffusion: Array, drift: Array, first: Array, second: Array, weight: float, band: Array) -> None:
    """band = weight · (diffusion · d²/dx² + drift · d/dx)."""
    for i in range(band.shape[0]):
        for k in range(band.shape[1]):
            band[i, k] = weight * (diffusion[i] * second[i, k] + drift[i] * first[i, k])


@inner_kernel
def _along(band: Array, start: Indices, line: Array, adds: bool, out: Array) -> None:
    for i in range(line.size):
        w, x = band[i], line[np.uint64(start[i]) :]
        total = w[0] * x[0] + w[1] * x[1] + w[2] * x[2]
        if w.size > 3:
            total += w[3] * x[3] + w[4] * x[4]
        if w.size > 5:
            total += w[5] * x[5] + w[6] * x[6]
        out[i] = out[i] + total if adds else total


@inner_kernel
def product_across(
    first_row: int,
    last_row: int,
    band: Array,
    start: Indices,
    values: Array,
    weight: float,
    factors: Array,
    adds: bool,
    out: Array,
) -> None:
    """weight · band @ values where lines are not contiguous, times the `factors` at each node if there are any."""
    size, inner = values.shape[1], values.shape[2]
    i = first_row % size
    for row in range(first_row, last_row):
        w, shift = band[np.uint64(i)], (start[np.uint64(i)] - i) * inner
        for node in range(row * inner, (row + 1) * inner, LANES):
            n, at = min(LANES, (row + 1) * inner - node), node + shift
            total = w[0] * load(values, at, n) + w[1] * load(values, at + inner, n)
            total += w[2] * load(values, at + 2 * inner, n)
            if w.size > 3:
                total += w[3] * load(values, at + 3 * inner, n) + w[4] * load(values, at + 4 * inner, n)
            if w.size > 5:
                total += w[5] * load(values, at + 5 * inner, n) + w[6] * load(values, at + 6 * inner, n)
            if factors.size:
                total *= load(factors, node, n)
            store(out, node, n, load(out, node, n) + weight * total if adds else weight * total)
        i = i + 1 if i + 1 < size else 0


@inner_kernel
def _along_bundles(
    first_line: int, last_line: int, band: Array, start: Indices, values: Array, adds: bool, out: Array, scratch: Array
) -> None:
    rows = as_lanes(scratch, 0, 2, values.shape[1])
    for line in range(first_line, last_line, LANES):
        count = min(LANES, last_line - line)
        gather(values, line, count, rows[0])
        if adds:
            gather(out, line, count, rows[1])
        _along(band, start, rows[0], adds, rows[1])
        scatter(out, line, count, rows[1])


@kernel
def product(first_row: int, last_row: int, band: Array, start: Indices, values: Array, adds: bool, out: Array) -> None:
    """band @ values, which replaces `out` or `adds` to it."""
    size = values.shape[1]
    if values.shape[2] > 1:
        product_across(first_row, last_row, band, start, values, 1.0, band[0, :0], adds, out)
    elif values.shape[0] < 4:
        for line in range(first_row // size, last_row // size):
            _along(band, start, values[line].reshape(size), adds, out[line].reshape(size))
    else:
        _along_bundles(
            first_row // size, last_row // size, band, start, values, adds, out, np.empty(2 * size * LANES + ALIGNING)
        )
