"""Finite-difference weights. Every row has the same width, and the window slides inward at the ends."""

from functools import cache

import numpy as np

from grids.compiled import Array, Indices, lean_kernel

ORDERS = (2, 4, 6)


@cache
def window_weights(order: int) -> Array:
    """Weights on unit spacing, by derivative (first, second), position in the window, and node."""
    from findiff import coefficients

    window = range(order + 1)
    table = np.array(
        [
            [
                coefficients(derivative, offsets=[node - position for node in window])["coefficients"]
                for position in window
            ]
            for derivative in (1, 2)
        ]
    )
    # The weights are small fractions; rounding to them makes the rows annihilate constants.
    return np.round(table * 720) / 720


@lean_kernel
def mapped_rows(
    nodes: Array, tables: Array, linear_lower: bool, linear_upper: bool, start: Indices, rows: Array
) -> None:
    """Fill in the window starts, and the zeroed rows of d/dx and d²/dx², on smoothly spaced nodes.

    The map's own derivatives come from the same stencils, so a linear function is differentiated exactly.
    Towards a linear end the stencils stay central and narrow, and the last row has no curvature.
    `tables[p - 1]` holds the weights of order 2p.
    """
    count, width = nodes.size, tables.shape[3]
    half = width // 2
    first, second = rows[0], rows[1]
    for i in range(count):
        s = start[i] = min(max(i - half, 0), count - width)
        room = min(i, count - 1 - i)
        narrow = room < half and (linear_lower if i < half else linear_upper)
        if narrow and room == 0:
            k = 0 if i == 0 else width - 2
            first[i, k + 1] = 1 / (nodes[s + k + 1] - nodes[s + k])
            first[i, k] = -first[i, k + 1]
            continue
        reach, position = (room, room) if narrow else (half, i - s)
        shift = i - position - s
        slope = bend = 0.0
        for k in range(2 * reach + 1):
            slope += tables[reach - 1, 0, position, k] * (nodes[s + shift + k] - nodes[i])
            bend += tables[reach - 1, 1, position, k] * (nodes[s + shift + k] - nodes[i])
        for k in range(2 * reach + 1):
            first[i, shift + k] = tables[reach - 1, 0, position, k] / slope
            second[i, shift + k] = (tables[reach - 1, 1, position, k] - bend * first[i, shift + k]) / slope**2


@cache
def tables_up_to(order: int) -> Array:
    """The weights of every even order up to `order`, padded to one shape."""
    tables = np.zeros((order // 2, 2, order + 1, order + 1))
    for half in range(1, order // 2 + 1):
        tables[half - 1, :, : 2 * half + 1, : 2 * half + 1] = window_weights(2 * half)
    return tables
