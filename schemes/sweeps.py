"""The compiled implicit step, split by axis. Values are flat; the other arguments are a `Stage`'s."""

from typing import Any

from grids.banded import factorise, solve_shared, solve_varying
from grids.compiled import FIRST, NO, Array, Indices, inlined, lean_kernel
from schemes.derivatives import add_mixed
from schemes.flow import apply_flow
from schemes.layout import ENDS, FLOW, GAINS, KEPT, LINES, MIXED, lines_along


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
    lu: Array,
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
            lu,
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
    lu: Array,
    block: Array,
) -> None:
    """Solve I − step · (the terms along one axis) on some lines, in place."""
    size, lines = shape[axis + 1], lines_along(values, shape, axis)
    if table.shape[2] == size:
        solve_shared(first_line, last_line, lu, starts[axis, 0][:size], lines, block)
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
    keeps: bool,
) -> None:
    """Substeps of the implicit Euler method, split by axis, with their extrapolation.

    Every column of a step starts from the same values, so they share a mixed term that does not vary in time.
    If it `keeps` each column's factorisations, a step as long as the last needs no new ones.
    """
    values, at_origin = state[0], state[4]
    known: Any = NO
    mixed = tables[MIXED].shape[2] + tables[MIXED + 1].shape[2] + tables[MIXED + 2].shape[2] > 0
    steady = mixed and tables[MIXED].shape[0] == tables[MIXED + 1].shape[0] == tables[MIXED + 2].shape[0] == 1
    column, began, period = 0, first, 0  # the period is the substeps of the last step, if it was seen whole
    for k in range(first, last):
        new_column = k > 0 and weights[k - 1] != 0.0
        place, refactorise = 2, k == 0 or steps[k] != steps[k - 1]
        if keeps:
            repeats = period > 0 and abs(steps[k] - steps[k - period]) <= 1e-14 * steps[k]
            place, refactorise = KEPT + column, not repeats and (refactorise or new_column or k == first)
        opens = steady and new_column
        known = known and closes[k - 1] == 0
        if mixed and not (opens and known):
            for i in range(values.size if opens else 0):
                at_origin[i] = 0.0
            weight, out = (1.0, at_origin) if opens else (steps[k], values)
            add_mixed(values, k, weight, shape, bands, starts, tables, state[3:], out)
            known = known or opens
        for i in range(values.size if opens else 0):
            values[i] += steps[k] * at_origin[i]
        apply_flow(values, k, tables[FLOW], tables[GAINS], links, state[3])
        for axis in range(shape.size - 1):
            prepare_sweep(
                values,
                axis,
                k,
                steps[k],
                refactorise,
                shape,
                bands,
                starts,
                tables[LINES + axis],
                tables[ENDS + axis],
                bands[axis, place],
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
                bands[axis, place],
                block,
            )
        if weights[k] != 0.0:
            extrapolate(state, weights[k], closes[k] != 0)
            column += 1
            if closes[k]:
                period = k + 1 - began if k + 1 - began == column * (column + 1) // 2 else 0
                column, began = 0, k + 1
