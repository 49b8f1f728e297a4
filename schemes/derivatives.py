"""The terms with derivatives, applied explicitly. Values are flat; the other arguments are a `Stage`'s."""

from typing import Any

import numpy as np

from grids.compiled import FIRST, NO, YES, Array, Indices, inlined, kernel
from grids.planes import plane_product, plane_room
from grids.products import assemble, product, product_across
from schemes.layout import LINES, MIXED, lines_along


@inlined
def _derivative(values: Array, shape: Indices, band: Array, starts: Indices, axis: int, adds: bool, out: Array) -> None:
    lines = lines_along(values, shape, axis)
    rows = lines.shape[0] * lines.shape[1]
    product(FIRST, rows, band, starts[axis, 0], lines, adds, lines_along(out, shape, axis))


@inlined
def add_mixed(
    values: Array,
    k: int,
    weight: float,
    shape: Indices,
    bands: Array,
    starts: Indices,
    tables: Any,
    scratch: Array,
    out: Array,
) -> None:
    """out += weight · Σ covariance · V_ij. Uses a row of scratch."""
    for pair in range(3):
        table = tables[MIXED + pair]
        if table.shape[2]:
            one, other, slope = pair // 2, (pair + 3) // 2, scratch[0]
            _derivative(values, shape, bands[other, 0], starts, other, NO, slope)
            lines, covariance = lines_along(slope, shape, one), table[min(k, table.shape[0] - 1), 0]
            rows, total = lines.shape[0] * lines.shape[1], lines_along(out, shape, one)
            product_across(FIRST, rows, bands[one, 0], starts[one, 0], lines, weight, covariance, YES, total)


@kernel
def apply_operator(
    values: Array,
    k: int,
    weight: float,
    shape: Indices,
    bands: Array,
    starts: Indices,
    tables: Any,
    scratch: Array,
    out: Array,
    adds: bool = True,
) -> None:
    """weight · (all the terms with derivatives), which `adds` to `out` or replaces it."""
    for axis in range(shape.size - 2, -1, -1):  # adding costs most along the last axis
        table, size = tables[LINES + axis], shape[axis + 1]
        row = min(k, table.shape[0] - 1)
        if table.shape[2] == size:
            band = np.empty((size, bands.shape[3]))
            assemble(table[row, 0], table[row, 1], bands[axis, 0], bands[axis, 1], weight, band)
            _derivative(values, shape, band, starts, axis, adds, out)
            adds = True
        for which in range(2 if size < table.shape[2] else 0):
            derivative, coefficient = scratch[0], table[row, which]
            _derivative(values, shape, bands[axis, 1 - which], starts, axis, NO, derivative)
            for i in range(values.size):
                out[i] = weight * coefficient[i] * derivative[i] + (out[i] if adds else 0.0)
            adds = True
    for i in range(0 if adds else values.size):
        out[i] = 0.0
    add_mixed(values, k, weight, shape, bands, starts, tables, scratch, out)


@kernel
def apply_on_plane(
    values: Array,
    k: int,
    weight: float,
    shape: Indices,
    bands: Array,
    starts: Indices,
    tables: Any,
    offsets: Any,
    out: Array,
) -> None:
    """As `apply_operator`, for two axes, along each of which all lines share one matrix. It replaces `out`."""
    own = np.empty((2, bands.shape[2], bands.shape[3]))
    for axis in range(2):
        table = tables[LINES + axis]
        row = min(k, table.shape[0] - 1)
        assemble(table[row, 0], table[row, 1], bands[axis, 0], bands[axis, 1], weight, own[axis, : shape[axis + 1]])
    across, along = (own[0], bands[0, 0], starts[0, 0]), (own[1, : shape[2]], bands[1, 0, : shape[2]], starts[1, 0])
    mixed = tables[MIXED][min(k, tables[MIXED].shape[0] - 1), 0]
    room = np.zeros(plane_room(shape[2], bands.shape[3]))
    plane_product(offsets, across, along, mixed, weight, values.reshape((shape[0], shape[1], shape[2])), room, out)
