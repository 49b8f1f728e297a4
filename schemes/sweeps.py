"""The compiled parts of a step. Values are flat; the other arguments are those that `Stage` lays out."""

from typing import Any

import numpy as np

from grids.banded import factorise, solve_shared, solve_varying
from grids.compiled import FIRST, NO, YES, Array, Indices, inlined, kernel, lean_kernel
from grids.products import assemble, product, product_across
from schemes.flow import apply_flow

LINES, MIXED, ENDS, FLOW, GAINS = 0, 3, 6, 9, 10  # places in `Stage.tables`


@inlined
def lines_along(values: Array, shape: Indices, axis: int) -> Array:
    inner = 1
    for k in range(axis + 2, shape.size):
        inner *= shape[k]
    return values.reshape((values.size // (inner * shape[axis + 1]), shape[axis + 1], inner))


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


@inlined
def prepare_sweep(
    values: Array,
    axis: int,
    k: int,
    step: float,
    refactorise: bool,
    shape: Indices,
    bands: Array,
    starts: Indices,
    table: Array,
    ends: Array,
) -> None:
    """Put the boundary values in place, and factorise if all lines share one matrix."""
    size = shape[axis + 1]
    if ends.shape[2]:
        lines = lines_along(values, shape, axis)
        for end in range(2):
            if starts[axis, 1, end]:
                for outer in range(lines.shape[0]):
                    for m in range(lines.shape[2]):
                        lines[outer, end * (size - 1), m] = ends[k, end, outer * lines.shape[2] + m]
    if table.shape[2] == size and (refactorise or table.shape[0] > 1):
        row = min(k, table.shape[0] - 1)
        factorise(
            table[row, 0],
            table[row, 1],
            bands[axis, 0][:size],
            bands[axis, 1],
            starts[axis, 0],
            step,
            starts[axis, 1],
            bands[axis, 3],
            bands[axis, 2],
        )


@inlined
def sweep(
    first_line: int,
    last_line: int,
    values: Array,
    axis: int,
    k: int,
    step: float,
    shape: Indices,
    bands: Array,
    starts: Indices,
    table: Array,
    block: Array,
) -> None:
    """Solve I − step · (the terms along one axis) on some lines, in place."""
    size, lines = shape[axis + 1], lines_along(values, shape, axis)
    if table.shape[2] == size:
        solve_shared(first_line, last_line, bands[axis, 2], starts[axis, 0][:size], lines, block)
    elif table.shape[2]:
        coefficients = table[min(k, table.shape[0] - 1)].reshape((2, lines.shape[0], size, lines.shape[2]))
        solve_varying(
            first_line,
            last_line,
            coefficients,
            bands[axis, 0][:size],
            bands[axis, 1],
            starts[axis, 0][:size],
            step,
            starts[axis, 1],
            bands[axis, 3],
            lines,
            block,
        )


@inlined
def explicit_part(
    state: Array, k: int, step: float, shape: Indices, bands: Array, starts: Indices, tables: Any, links: Indices
) -> None:
    """The mixed derivatives, then the flow. `state` has the values in row 0 and scratch from row 3."""
    values = state[0]
    if tables[MIXED].shape[2] + tables[MIXED + 1].shape[2] + tables[MIXED + 2].shape[2]:
        add_mixed(values, k, step, shape, bands, starts, tables, state[3:], values)
    apply_flow(values, k, tables[FLOW], tables[GAINS], links, state[3])


@lean_kernel
def extrapolate(state: Array, weight: float, closes: bool) -> None:
    """After the last substep of a column, add it to the total (row 2) and return to the step's start (row 1)."""
    values, origin, total = state[0], state[1], state[2]
    # Changes are summed, not values, so that a steady solution stays exact.
    for i in range(values.size):
        total[i] += weight * (values[i] - origin[i])
    if closes:
        for i in range(values.size):
            origin[i] += total[i]
            total[i] = 0.0
    for i in range(values.size):
        values[i] = origin[i]


@lean_kernel
def split_steps(
    state: Array,
    first: int,
    last: int,
    steps: Array,
    weights: Array,
    closes: Indices,
    shape: Indices,
    bands: Array,
    starts: Indices,
    tables: Any,
    links: Indices,
    block: Array,
) -> None:
    """Substeps of the implicit Euler method, split by axis, with their extrapolation."""
    values = state[0]
    for k in range(first, last):
        explicit_part(state, k, steps[k], shape, bands, starts, tables, links)
        for axis in range(shape.size - 1):
            prepare_sweep(
                values,
                axis,
                k,
                steps[k],
                k == 0 or steps[k] != steps[k - 1],
                shape,
                bands,
                starts,
                tables[LINES + axis],
                tables[ENDS + axis],
            )
            sweep(
                FIRST,
                values.size // shape[axis + 1],
                values,
                axis,
                k,
                steps[k],
                shape,
                bands,
                starts,
                tables[LINES + axis],
                block,
            )
        if weights[k] != 0.0:
            extrapolate(state, weights[k], closes[k] != 0)
