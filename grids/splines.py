"""Averages against the cubic B-spline, and the filter that turns them into node values.

Places are fractional node numbers. The averages are called moments, and are laid out as (node + 1, line).
"""

import numpy as np

from grids.compiled import Array, inner_kernel, kernel, lean_kernel

# The stencil 1 − δ²/6 + 7δ⁴/240 inverts the B-spline's transform to sixth order.
_SHARPEN = (7 / 240, -1 / 6 - 28 / 240, 1 + 1 / 3 + 42 / 240)
REACH = 4  # cells on each side that a node's value draws on


def gauss(count: int) -> Array:
    """The points and the weights of a rule on the unit interval."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return np.array([(1 + points) / 2, weights / 2])


@inner_kernel
def spread(moments: Array, line: int, cell: int, total: float, first: float, second: float, third: float) -> None:
    """Add a mass within one cell to the four B-splines that it touches, given its moments about the left node."""
    moments[np.uint64(cell), line] += (total - 3 * first + 3 * second - third) * (1 / 6)
    moments[np.uint64(cell + 1), line] += (4 * total - 6 * second + 3 * third) * (1 / 6)
    moments[np.uint64(cell + 2), line] += (total + 3 * first + 3 * second - 3 * third) * (1 / 6)
    moments[np.uint64(cell + 3), line] += third * (1 / 6)


@lean_kernel
def sharpen(moments: Array, out: Array) -> None:
    """Filter the moments into values by (node, line), wherever the filter fits between the ends."""
    outer, inner, centre = _SHARPEN
    for i in range(REACH, out.shape[0] - REACH):
        a, b, c, d, e, row = moments[i - 1], moments[i], moments[i + 1], moments[i + 2], moments[i + 3], out[i]
        for line in range(row.size):
            row[line] = outer * (a[line] + e[line]) + inner * (b[line] + d[line]) + centre * c[line]


@kernel
def cut_cells(size: int, hints: Array, shares: Array) -> tuple[Array, Array]:
    """The edges of the cells, cut at the hints, which are in order; and the places that a quadrature rule needs.

    Those are at the same shares of each piece, and then the nodes beside the two ends, where the filter does not fit.
    """
    edges, count, h = np.empty(size + hints.size), 0, 0
    for i in range(size):
        while h < hints.size and hints[h] < i:
            if count > 0 and edges[count - 1] + 1e-12 < hints[h] < i - 1e-12:
                edges[count] = hints[h]
                count += 1
            h += 1
        edges[count] = i
        count += 1
    inside = (count - 1) * shares.size
    places = np.empty(inside + 2 * REACH)
    for piece in range(count - 1):
        for k in range(shares.size):
            places[piece * shares.size + k] = edges[piece] + (edges[piece + 1] - edges[piece]) * shares[k]
    for k in range(REACH):
        places[inside + k], places[inside + REACH + k] = k, size - REACH + k
    return edges[:count], places
