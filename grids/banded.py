"""Kernels for band matrices that act along one axis of an array seen as (outer, size, inner).

Row i holds the weights of columns start[i], start[i] + 1, ... Since `start` never decreases, elimination without
pivoting fills nothing in. `fixed[k]` says that end k is a constraint with the weights `ends[k]`.
Lines are solved a block at a time, laid side by side so that the inner loop vectorises.
"""

import numpy as np

from grids.compiled import Array, Indices, kernel

BLOCK = 64
# A one-sided row can cancel its own pivot exactly; nudging it costs less than pivoting everywhere.
_LEAST_PIVOT = 1e-9


@kernel
def assemble(diffusion: Array, drift: Array, first: Array, second: Array, weight: float, band: Array) -> None:
    """band = weight · (diffusion · d²/dx² + drift · d/dx)."""
    for i in range(band.shape[0]):
        for k in range(band.shape[1]):
            band[i, k] = weight * (diffusion[i] * second[i, k] + drift[i] * first[i, k])


@kernel
def factorise(diffusion: Array, drift: Array, first: Array, second: Array, start: Indices, step: float,
              fixed: Indices, ends: Array, lu: Array) -> None:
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


@kernel
def _gather(values: Array, line: int, count: int, block: Array) -> None:
    size, inner = values.shape[1], values.shape[2]
    if inner == 1:
        for k in range(count):
            for i in range(size):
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


@kernel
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


@kernel
def _substitute_line(lu: Array, start: Indices, x: Array) -> None:
    size, width = start.size, lu.shape[1]
    for i in range(1, size):
        s, total = start[i], x[i]
        for k in range(i - s):
            total -= lu[i, k] * x[np.uint64(s + k)]
        x[i] = total
    for back in range(size):
        i = np.uint64(size - 1 - back)
        s, total = start[i], x[i]
        diagonal = size - 1 - back - s
        for k in range(width - 1 - diagonal):
            total -= lu[i, np.uint64(width - 1 - k)] * x[np.uint64(s + width - 1 - k)]
        x[i] = total * lu[i, np.uint64(diagonal)]


@kernel
def _substitute_block(lu: Array, start: Indices, x: Array, offset: int, count: int) -> None:
    """Solve the columns offset .. offset + count of x, two band entries a pass."""
    size, width = start.size, lu.shape[1]
    for i in range(1, size):
        s = start[i]
        for j in range(s, i, 2):
            other = min(j + 1, i - 1)
            a, b = lu[i, j - s], lu[i, other - s] if other > j else 0.0
            for k in range(count):
                m = np.uint64(offset + k)
                x[i, m] -= a * x[j, m] + b * x[other, m]
    for i in range(size - 1, -1, -1):
        s = start[i]
        if i == s + width - 1:
            pivot = lu[i, i - s]
            for k in range(count):
                x[i, np.uint64(offset + k)] *= pivot
        for j in range(i + 1, s + width, 2):
            other = min(j + 1, s + width - 1)
            a, b = lu[i, j - s], lu[i, other - s] if other > j else 0.0
            pivot = lu[i, i - s] if other == s + width - 1 else 1.0
            for k in range(count):
                m = np.uint64(offset + k)
                x[i, m] = (x[i, m] - a * x[j, m] - b * x[other, m]) * pivot


@kernel
def solve_shared(first_line: int, last_line: int, lu: Array, start: Indices, values: Array, block: Array) -> None:
    """Solve lines that all have one matrix, in place. `block` is scratch of at least (size, BLOCK)."""
    outer, size, inner = values.shape
    if outer * inner == 1:
        _substitute_line(lu, start, values.reshape(size))
        return
    line = first_line
    while line < last_line:
        if inner >= 16 or outer == 1:
            which, offset = divmod(line, inner)
            count = min(inner - offset, last_line - line, 8 * BLOCK)
            _substitute_block(lu, start, values[which], offset, count)
        else:
            count = min(BLOCK, last_line - line)
            _gather(values, line, count, block)
            _substitute_block(lu, start, block, line - line, count)
            _scatter(values, line, count, block)
        line += count


@kernel
def solve_varying(first_line: int, last_line: int, coefficients: Array, first: Array, second: Array, start: Indices,
                  step: float, fixed: Indices, ends: Array, values: Array) -> None:
    """Solve I − step · (a d²/dx² + b d/dx) in place, where (a, b) = `coefficients` differ by line."""
    size, width = first.shape
    lines = min(BLOCK // 2, last_line - first_line)
    gathered, lu = np.empty((3, size, lines)), np.empty((size, width, lines))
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


@kernel
def add_product(first_row: int, last_row: int, band: Array, start: Indices, values: Array, out: Array) -> None:
    """out += band @ values along the middle axis. Rows count through (outer, size)."""
    size, inner, width = values.shape[1], values.shape[2], band.shape[1]
    which, i = divmod(first_row, size)
    for _ in range(first_row, last_row):
        s = start[i]
        if inner == 1:
            total = 0.0
            for k in range(width):
                total += band[i, k] * values[np.uint64(which), np.uint64(s + k), 0]
            out[which, i, 0] += total
        else:
            for k in range(0, width, 3):
                k1, k2 = min(k + 1, width - 1), min(k + 2, width - 1)
                a, b, c = band[i, k], band[i, k1] if k1 > k else 0.0, band[i, k2] if k2 > k1 else 0.0
                for m in range(inner):
                    out[which, i, m] += (
                        a * values[which, s + k, m] + b * values[which, s + k1, m] + c * values[which, s + k2, m]
                    )
        i += 1
        if i == size:
            which, i = which + 1, 0
