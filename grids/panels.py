"""Adaptive panels: locate the kinks and jumps of a function that is only known by calling it, in bulk."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from grids.compiled import Array, Indices, inner_kernel, kernel, lean_kernel

# Lobatto points see a kink right up to a panel's edge. The outer two sit just inside: far enough to stay on this side
# of a jump despite rounding, also in a tiny cell.
_LOBATTO = np.concatenate(([-1.0], np.sort(legendre.Legendre.basis(6).deriv().roots().real), [1.0]))
POINTS = (1 + _LOBATTO * (1 - 2e-7)) / 2
WEIGHTS = 1 / (42 * legendre.Legendre.basis(6)(_LOBATTO) ** 2)
_TOP_COEFFICIENTS = np.ascontiguousarray(np.linalg.inv(legendre.legvander(2 * POINTS - 1, 6))[5:])

_SCAN_PANELS, _SCAN_SPLIT, _MOST_PANELS = 240, 48, 200_000


@inner_kernel
def roughness(values: Array, panel: int) -> tuple[float, float]:
    """How far one panel's values are from a low polynomial, and their size."""
    fifth = sixth = size = 0.0
    for k in range(7):
        fifth += _TOP_COEFFICIENTS[0, k] * values[panel, k]
        sixth += _TOP_COEFFICIENTS[1, k] * values[panel, k]
        size = max(size, abs(values[panel, k]))
    return max(abs(sixth), 0.03 * abs(fifth)), size


@kernel
def subdivide(panels: Array, lines: Indices, rough: Indices, parts: int) -> tuple[Array, Indices, Array]:
    """Split the rough ones among the panels, given as (left, width): the new panels, their lines and points."""
    count = 0
    for p in range(lines.size):
        count += parts * rough[p]
    children, child_lines, points = np.empty((count, 2)), np.empty(count, np.int64), np.empty((count, 7))
    c = 0
    for p in range(lines.size):
        for part in range(parts * rough[p]):
            width = panels[p, 1] / parts
            children[c, 0], children[c, 1], child_lines[c] = panels[p, 0] + part * width, width, lines[p]
            for k in range(7):
                points[c, k] = children[c, 0] + width * POINTS[k]
            c += 1
    return children, child_lines, points


@lean_kernel
def _screen(panels: Array, values: Array, typical: float, deep: bool, rough: Indices, found: Array) -> int:
    """Mark the rough panels. A deep family of panels with none left rough has pinned a break, noted in `found`."""
    count = 0
    for family in range(0, rough.size, _SCAN_SPLIT):
        worst, where, settled = -1.0, 0.0, True
        for p in range(family, min(family + _SCAN_SPLIT, rough.size)):
            misfit, size = roughness(values, p)
            rough[p] = misfit * panels[p, 1] > 2e-15 * max(size, typical) and panels[p, 1] > 2e-14
            settled = settled and rough[p] == 0
            if misfit > worst:
                worst, where = misfit, panels[p, 0] + panels[p, 1] / 2
        if deep and settled:
            found[count] = where
            count += 1
    return count


# Uneven edges, so that no kink at a round number hides on one.
_EDGES = np.concatenate(([0.0], (np.arange(1, _SCAN_PANELS) - 0.2360679775) / _SCAN_PANELS, [1.0]))
_FIRST_PANELS = np.stack([_EDGES[:-1], np.diff(_EDGES)], axis=1)
_FIRST_POINTS = _FIRST_PANELS[:, :1] + _FIRST_PANELS[:, 1:] * POINTS


@kernel
def _lively(values: Array, breaks: Array) -> Array:
    """The edges of the first panels on which a function has no break, yet is far from a low polynomial."""
    marked, largest = np.zeros(_EDGES.size, np.bool_), 0.0
    for p in range(_SCAN_PANELS):
        largest = max(largest, roughness(values, p)[1])
    for p in range(_SCAN_PANELS):
        broken = False
        for x in breaks:
            broken = broken or _EDGES[p] <= x <= _EDGES[p + 1]
        if not broken and roughness(values, p)[0] > 1e-9 * largest:
            marked[p] = marked[p + 1] = True
    return _EDGES[marked]


@lean_kernel
def _typical(values: Array, onward: bool) -> float:
    """The size of a function in the middle half, unless that would dwarf its central kinks, or `onward` its first."""
    middle, largest, nearest = _SCAN_PANELS // 2, 0.0, 0.0
    for distance in range(_SCAN_PANELS // 4):
        size = max(roughness(values, middle + distance)[1], roughness(values, middle - 1 - distance)[1])
        largest, nearest = max(largest, size), nearest if nearest > 0.0 else size
    for p in range(middle if onward else 0):
        size = roughness(values, p)[1]
        if size > 0.0:
            return min(largest, 1e3 * min(nearest, size))
    return min(largest, 1e3 * nearest)


def find_breaks(function: Callable[[Array], Array], lower: float, upper: float, bumps: bool = False) -> list[float]:
    """The kinks and jumps of a function between two points, in order.

    With `bumps`, for a function of time, it adds points where the function varies fast and attends most to the start.
    A feature narrower than about 1/1000 of the range may be missed. A function that is rough everywhere gets none.
    """
    panels, points, lines = _FIRST_PANELS, _FIRST_POINTS, np.zeros(_SCAN_PANELS, np.int64)
    breaks: list[float] = []
    typical, depth = 0.0, 0
    while 0 < lines.size <= _MOST_PANELS:
        values = np.ascontiguousarray(function(lower + (upper - lower) * points), dtype=float)
        if depth == 0:
            first_values = values
            typical = _typical(values, bumps)
        rough, found = np.empty(lines.size, np.int64), np.empty(lines.size)
        count = _screen(panels, values, typical, depth >= 2, rough, found)
        breaks += found[:count].tolist()
        depth += 1
        if not np.count_nonzero(rough):
            break
        panels, lines, points = subdivide(panels, lines, rough, _SCAN_SPLIT)
    if bumps and depth > 1:
        breaks += _lively(first_values, np.array(breaks, dtype=float)).tolist()
    return sorted(lower + (upper - lower) * x for x in breaks)
