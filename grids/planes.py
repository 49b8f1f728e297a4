"""All the derivatives on two axes in one pass over the grid, where separate products would each wait on memory."""

import numpy as np

from grids.compiled import Array, Indices, inner_kernel
from grids.lane_functions import stream
from grids.lanes import LANES, load, store

Bands = tuple[Array, Array, Indices]  # of an axis: its own terms, its first derivative, and where their rows start


@inner_kernel
def _turn(band: Array, start: Indices, diagonals: Array) -> None:
    """Lay a band out by its diagonals, the lowest first."""
    for i in range(band.shape[0]):
        for k in range(band.shape[1]):
            diagonals[start[i] + k - i + band.shape[1] - 1, i] = band[i, k]


@inner_kernel
def plane_room(inner: int, width: int) -> tuple[int, int, int]:
    """The shape of the zeros that `plane_product` works in. Stencils overhang its lines on both sides."""
    return 2, 2 * width + 1, inner + -inner % LANES + 2 * LANES


@inner_kernel
def plane_product(
    across: Bands, along: Bands, mixed: Array, weight: float, values: Array, room: Array, out: Array
) -> None:
    """out = both axes' own terms + weight · mixed · V_xy, for values of the shape (component, across, along).

    `mixed` is flat, with a factor for each node, or empty.
    """
    size, inner, width = values.shape[1], values.shape[2], along[0].shape[1]
    padded, start, own_along, slope_along = room.shape[2], along[2], room[0], room[1]
    line, slopes, totals = room[0, -1], room[1, -1], room[0, -2]
    _turn(along[0], start, own_along)
    _turn(along[1], start, slope_along)
    for row in range(values.shape[0] * size):
        i = row % size
        own, first, corner = across[0][i], across[1][i], (row - i + across[2][i]) * inner
        for m in range(0, inner, LANES):
            n = min(LANES, inner - m)
            x = stream(values, corner + m, n)
            total, slope = own[0] * x, first[0] * x
            for k in range(1, width):
                x = stream(values, corner + k * inner + m, n)
                total, slope = total + own[k] * x, slope + first[k] * x
            store(line, LANES + m, LANES, stream(values, row * inner + m, n))
            store(slopes, LANES + m, LANES, weight * slope)
            store(totals, m, LANES, total)
        for m in range(0, inner, LANES):
            n = min(LANES, inner - m)
            total, twist = load(totals, m, LANES), load(totals, m, 0)
            for k in range(start[np.uint64(m + n - 1)] - (m + n - 1), start[np.uint64(m)] - m + width):
                diagonal = (k + width - 1) * padded + m
                total += load(own_along, diagonal, LANES) * load(line, LANES + m + k, LANES)
                twist += load(slope_along, diagonal, LANES) * load(slopes, LANES + m + k, LANES)
            store(out, row * inner + m, n, total + twist * stream(mixed, row * inner + m, n) if mixed.size else total)
