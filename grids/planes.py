"""All the derivatives on two axes in one pass over the grid, where separate products would each wait on memory."""

from typing import Any

import numpy as np

from grids.compiled import Array, Indices, inner_kernel
from grids.lane_functions import stream
from grids.lanes import LANES, load, spread, store

Bands = tuple[Array, Array, Indices]  # of an axis: its own terms, its first derivative, and where their rows start


@inner_kernel
def plane_room(inner: int, width: int) -> tuple[int, int, int]:
    """The shape of the zeros that `plane_product` works in. Stencils overhang its lines on both sides."""
    return 2, width + 2, inner + -inner % LANES + 2 * LANES


@inner_kernel
def plane_product(
    offsets: Any, across: Bands, along: Bands, mixed: Array, weight: float, values: Array, room: Array, out: Array
) -> None:
    """out = both axes' own terms + weight · mixed · V_xy, for values of the shape (component, across, along).

    `mixed` and `out` are flat, and `mixed` may be empty. The `offsets` of a central stencil are a tuple, so that the
    compiler knows their number and unrolls the sums.
    """
    size, inner, width, padded = values.shape[1], values.shape[2], len(offsets), room.shape[2]
    half, own_along, slope_along = width // 2, room[0], room[1]
    line, slopes, totals = room[0, width], room[1, width], room[0, width + 1]
    for j in range(half, inner - half):
        for k in range(width):
            own_along[k, j], slope_along[k, j] = along[0][j, k], weight * along[1][j, k]
    for row in range(values.shape[0] * size):
        i, first = row % size, row * inner
        corner = first + (across[2][i] - i) * inner
        for m in range(0, inner, LANES):
            n = min(LANES, inner - m)
            total = slope = load(values, 0, 0)
            for k in range(width):
                x = stream(values, corner + k * inner + m, n)
                total += spread(across[0], i * width + k) * x
                slope += spread(across[1], i * width + k) * x
            store(line, LANES + m, LANES, stream(values, first + m, n))
            store(slopes, LANES + m, LANES, slope)
            store(totals, m, LANES, total)
        for m in range(0, inner, LANES):
            n = min(LANES, inner - m)
            total, twist = load(totals, m, LANES), load(values, 0, 0)
            for k in range(width):
                total += load(own_along, k * padded + m, LANES) * load(line, LANES + m + k - half, LANES)
                twist += load(slope_along, k * padded + m, LANES) * load(slopes, LANES + m + k - half, LANES)
            store(out, first + m, n, total + twist * stream(mixed, first + m, n) if mixed.size else total)
        for end in range(2 * half):  # the rows that are not central
            node, begin = (end, LANES) if end < half else (inner - 2 * half + end, LANES + inner - width)
            own = turn = 0.0
            for k in range(width):
                own += along[0][np.uint64(node), k] * line[np.uint64(begin + k)]
                turn += along[1][np.uint64(node), k] * slopes[np.uint64(begin + k)]
            place = np.uint64(first + node)
            out[place] += own + weight * mixed[place] * turn if mixed.size else own
