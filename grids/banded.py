"""Kernels for band matrices that act along one axis of an array seen as (outer, size, inner).

Row i holds the weights of columns start[i], start[i] + 1, ... Since `start` never decreases, elimination without
pivoting fills nothing in. `fixed[k]` says that end k is a constraint with the weights `ends[k]`.
Lines are solved a block at a time, laid side by side so that the inner loop vectorises.
"""

import numpy as np

from grids.compiled import Array, Indices, inlined, inner_kernel, kernel, lean_kernel

BLOCK = 64
# A one-sided row can cancel its own pivot exactly; nudging it costs less than pivoting everywhere.
_LEAST_PIVOT = 1e-9


@lean_kernel
def assemble(diffusion: Array, drift: Array, first: Array, second: Array, weight: float, band: Array) -> None:
    """band = weight · (diffusion · d²/dx² + drift · d/dx)."""
    for i in range(band.shape[0]):
        for k in range(band.shape[1]):
            band[i, k] = weight * (diffusion[i] * second[i, k] + drift[i] * first[i, k])


@lean_kernel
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
        lu[i, np.uint64(i - s)] = 1.0 / (diagonal if diagonal != 0.0 else _LEAST_PIVOT)


@inner_kernel
def _gather(values: Array, line: int, count: int, block: Array) -> None:
    size, inner = values.shape[1], values.shape[2]
    if inner == 1:
        for i in range(size):
            for k in range(count):
                block[i, k] = values[np.uint64(line + k), i, 0]
        return
    done = 0
    while done < count:
        outer, offset = divmod(line + done, inner)
        run = min(inner - offset, count - done)
        for i in range(size):
            for k in range(run):
                block[i, np.uint64(done + k)] = values[outer, i, np.uint64(offset + k)]
        done += run


@inner_kernel
def _scatter(values: Array, line: int, count: int, block: Array) -> None:
    size, inner = values.shape[1], values.shape[2]
    if inner == 1:
        for k in range(count):
            for i in range(size):
                values[np.uint64(line + k), i, 0] = block[i, k]
        return
    done = 0
    while done < count:
        outer, offset = divmod(line + done, inner)
        run = min(inner - offset, count - done)
        for i in range(size):
            for k in range(run):
                values[outer, i, np.uint64(offset + k)] = block[i, np.uint64(done + k)]
        done += run


@inner_kernel
def _substitute_line(lu: Array, start: Indices, x: Array) -> None:
    """Each unknown waits on the last, so in the centred rows the last three are kept in registers."""
    size, width = start.size, lu.shape[1]
    half = width // 2
    centred = width <= 7 and size > width and start[half + 1] == 1
    near = middle = far = 0.0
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


@inlined
def _eliminate(
    lu: Array, start: Indices, x: Array, offset: int, count: int, i: int, first: int, last: int, pivot: float
) -> None:
    """Take the rows first ≤ j < last of x from row i, three a pass, and scale it."""
    row, s = np.uint64(i), start[i]
    if last - first <= 1:
        j, a = np.uint64(min(first, start.size - 1)), lu[i, first - s] if last > first else 0.0
        for k in range(count):
            m = np.uint64(offset + k)
            x[row, m] = (x[row, m] - a * x[j, m]) * pivot
        return
    for top in range(first, last, 3):
        j0, j1, j2 = np.uint64(top), np.uint64(min(top + 1, last - 1)), np.uint64(min(top + 2, last - 1))
        a, b = lu[row, np.uint64(top - s)], lu[row, np.uint64(top + 1 - s)] if top + 1 < last else 0.0
        c = lu[row, np.uint64(top + 2 - s)] if top + 2 < last else 0.0
        scale = pivot if top + 3 >= last else 1.0
        for k in range(count):
            m = np.uint64(offset + k)
            x[row, m] = (x[row, m] - a * x[j0, m] - b * x[j1, m] - c * x[j2, m]) * scale


@inner_kernel
def _substitute_block(lu: Array, start: Indices, x: Array, offset: int, count: int) -> None:
    """Solve the columns offset .. offset + count of x."""
    size, width = start.size, lu.shape[1]
    for i in range(1, size):
        _eliminate(lu, start, x, offset, count, i, start[i], i, 1.0)
    for i in range(size - 1, -1, -1):
        _eliminate(lu, start, x, offset, count, i, i + 1, start[i] + width, lu[i, i - start[i]])


@inner_kernel
def _substitute_four(lu: Array, x: Array, line: int) -> None:
    """Four contiguous lines of a matrix three wide, interleaved so that none waits, and with no copying."""
    p, last = np.uint64(line), x.shape[1] - 1
    q, r, s = p + np.uint64(1), p + np.uint64(2), p + np.uint64(3)
    a, b, c, d = x[p, 0], x[q, 0], x[r, 0], x[s, 0]
    for k in range(last - 1):
        i = np.uint64(k + 1)
        a, b, c, d = x[p, i] - lu[i, 0] * a, x[q, i] - lu[i, 0] * b, x[r, i] - lu[i, 0] * c, x[s, i] - lu[i, 0] * d
        x[p, i], x[q, i], x[r, i], x[s, i] = a, b, c, d
    for j in range(line, line + 4):
        x[j, last] = (x[j, last] - lu[last, 0] * x[j, last - 2] - lu[last, 1] * x[j, last - 1]) * lu[last, 2]
    a, b, c, d = x[p, last], x[q, last], x[r, last], x[s, last]
    for k in range(last - 1):
        i = np.uint64(last - 1 - k)
        pivot, upper = lu[i, 1], lu[i, 1] * lu[i, 2]
        a, b = x[p, i] * pivot - upper * a, x[q, i] * pivot - upper * b
        c, d = x[r, i] * pivot - upper * c, x[s, i] * pivot - upper * d
        x[p, i], x[q, i], x[r, i], x[s, i] = a, b, c, d
    for j in range(line, line + 4):
        x[j, 0] = (x[j, 0] - lu[0, 1] * x[j, 1] - lu[0, 2] * x[j, 2]) * lu[0, 0]


@lean_kernel
def solve_shared(first_line: int, last_line: int, lu: Array, start: Indices, values: Array, block: Array) -> None:
    """Solve lines that all have one matrix, in place. `block` is scratch of at least (size, BLOCK)."""
    outer, size, inner = values.shape
    if outer * inner == 1:
        _substitute_line(lu, start, values.reshape(size))
        return
    line = first_line
    while inner == 1 and lu.shape[1] == 3 and line + 4 <= last_line:
        _substitute_four(lu, values.reshape((outer, size)), line)
        line += 4
    while line < last_line:
        if inner >= 8 or outer == 1:
            which, offset = divmod(line, inner)
            count = min(inner - offset, last_line - line, 8 * BLOCK)
            _substitute_block(lu, start, values[which], offset, count)
        else:
            count = min(BLOCK, last_line - line)
            _gather(values, line, count, block)
            _substitute_block(lu, start, block, line - line, count)
            _scatter(values, line, count, block)
        line += count


@lean_kernel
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
    """Solve I − step · (a d²/dx² + b d/dx) in place, where (a, b) = `coefficients` differ by line.

    `scratch` is flat, with room for (width + 3) · size · BLOCK / 2 numbers.
    """
    size, width = first.shape
    lines = min(BLOCK // 2, last_line - first_line)
    gathered = scratch[: 3 * size * lines].reshape((3, size, lines))
    lu = scratch[3 * size * lines : (width + 3) * size * lines].reshape((size, width, lines))
    a, b, x = gathered[0], gathered[1], gathered[2]
    for line in range(first_line, last_line, lines):
        count = min(lines, last_line - line)
        for k in range(2):
            _gather(coefficients[k], line, count, gathered[k])
        _gather(values, line, count, x)
        for i in range(size):
            s = start[i]
            constraint = (i == 0 and fixed[0] != 0) or (i == size - 1 and fixed[1] != 0)
            for k in range(width):
                p, q = (0.0, 0.0) if constraint else (-step * second[i, k], -step * first[i, k])
                base = ends[min(i, 1), k] if constraint else (1.0 if k == i - s else 0.0)
                for m in range(count):
                    lu[i, k, m] = base + p * a[i, m] + q * b[i, m]
            for j in range(s, i):
                above = start[j]
                for m in range(count):
                    lu[i, j - s, m] *= lu[j, j - above, m]
                    x[i, m] -= lu[i, j - s, m] * x[j, m]
                for k in range(j + 1, above + width):
                    for m in range(count):
                        lu[i, k - s, m] -= lu[i, j - s, m] * lu[j, k - above, m]
            for m in range(count):
                lu[i, i - s, m] = 1.0 / (lu[i, i - s, m] if lu[i, i - s, m] != 0.0 else _LEAST_PIVOT)
        for i in range(size - 1, -1, -1):
            s = start[i]
            for j in range(i + 1, s + width):
                for m in range(count):
                    x[i, m] -= lu[i, j - s, m] * x[j, m]
            for m in range(count):
                x[i, m] *= lu[i, i - s, m]
        _scatter(values, line, count, x)


@inlined
def _add_across(first_row: int, last_row: int, band: Array, start: Indices, values: Array, out: Array) -> None:
    """Vectorised across the lines, four weights a pass."""
    size, inner, width = values.shape[1], values.shape[2], band.shape[1]
    line, i = divmod(first_row, size)
    for _ in range(first_row, last_row):
        which, here, s = np.uint64(line), np.uint64(i), start[i]
        for k in range(0, width, 4):
            k1, k2, k3 = min(k + 1, width - 1), min(k + 2, width - 1), min(k + 3, width - 1)
            a, b, c, d = band[i, k], band[i, k1] * (k1 > k), band[i, k2] * (k2 > k1), band[i, k3] * (k3 > k2)
            j0, j1, j2, j3 = np.uint64(s + k), np.uint64(s + k1), np.uint64(s + k2), np.uint64(s + k3)
            for m in range(inner):
                out[which, here, m] += (
                    a * values[which, j0, m]
                    + b * values[which, j1, m]
                    + c * values[which, j2, m]
                    + d * values[which, j3, m]
                )
        line, i = (line + 1, 0) if i == size - 1 else (line, i + 1)


@inlined
def _add_along(first_row: int, last_row: int, band: Array, start: Indices, values: Array, out: Array) -> None:
    """For contiguous lines: vectorised along the centred rows, with the weights stored by diagonal."""
    size, width = values.shape[1], band.shape[1]
    half = width // 2
    centred = width <= 7 and size > width and start[half + 1] == 1
    x, y, w = values.reshape(values.size), out.reshape(out.size), np.zeros((8, size))
    for k in range(width * centred):
        for i in range(size):
            w[k, i] = band[i, k]
    row, i = first_row, first_row % size
    while row < last_row:
        rows = 1
        if centred and half <= i < size - half:
            rows = min(size - half - i, last_row - row)
            for k in range(0, width, 4):
                x0, x1, x2 = row - half + k, row - half + min(k + 1, width - 1), row - half + min(k + 2, width - 1)
                x3 = row - half + min(k + 3, width - 1)
                for m in range(rows):
                    j = np.uint64(i + m)
                    y[np.uint64(row + m)] += (
                        w[k, j] * x[np.uint64(x0 + m)]
                        + w[k + 1, j] * x[np.uint64(x1 + m)]
                        + w[k + 2, j] * x[np.uint64(x2 + m)]
                        + w[k + 3, j] * x[np.uint64(x3 + m)]
                    )
        else:
            total, first = 0.0, row - i + start[i]
            for k in range(width):
                total += band[np.uint64(i), k] * x[np.uint64(first + k)]
            y[row] += total
        row, i = row + rows, i + rows if i + rows < size else 0


@kernel
def add_product(first_row: int, last_row: int, band: Array, start: Indices, values: Array, out: Array) -> None:
    """out += band @ values. Rows count through (outer, size)."""
    if values.shape[2] > 1:
        _add_across(first_row, last_row, band, start, values, out)
    else:
        _add_along(first_row, last_row, band, start, values, out)
