"""The tridiagonal complementarity problem on one line: x ≥ floor, B x ≥ rhs, and one of them tight at each node.

A line is an array with the rows named below. Its two end nodes have no outer neighbour, so that place holds the weight
of the second node inward, which a one-sided stencil needs.
"""

import math

import numpy as np

from grids.compiled import Array, Indices, inner_kernel, lean_kernel

BELOW, DIAGONAL, ABOVE, RHS, FLOOR, X, LIFT, OFFSET, SLOPE, STOPS, LINE_ROWS = range(11)
_MOST_PASSES = 200
_TIE = 1e-13


@inner_kernel
def monotone_weights(diffusion: Array, drift: Array, first: Array, second: Array, out: Array) -> None:
    """Rows BELOW and ABOVE of diffusion · d²/dx² + drift · d/dx, with diffusion added until they are monotone."""
    last = out.shape[1] - 1
    for i in range(1, last):
        a, b = diffusion[i], drift[i]
        for k in (0, 2):
            if a * second[i, k] + b * first[i, k] < 0.0:
                a = -b * first[i, k] / second[i, k]
        out[BELOW, i], out[ABOVE, i] = a * second[i, 0] + b * first[i, 0], a * second[i, 2] + b * first[i, 2]
    for row, i, k in ((ABOVE, 0, 1), (BELOW, 0, 2), (BELOW, last, 1), (ABOVE, last, 0)):
        out[row, i] = diffusion[i] * second[i, k] + drift[i] * first[i, k]


@inner_kernel
def assemble_line(weights: Array, step: float, fixed: Indices, ends: Array, line: Array) -> None:
    """B = I − step · (the operator with these weights), where the `fixed` ends have the conditions `ends`."""
    last = line.shape[1] - 1
    for i in range(last + 1):
        below, above = step * weights[BELOW, i], step * weights[ABOVE, i]
        line[BELOW, i], line[DIAGONAL, i], line[ABOVE, i] = -below, 1.0 + below + above, -above
    for end in range(2):
        i, inward, near, far = end * last, 1 - 2 * end, ABOVE - 2 * end, BELOW + 2 * end
        if fixed[end]:
            line[DIAGONAL, i], line[near, i], line[far, i] = ends[end, 2 * end], ends[end, 1], ends[end, 2 - 2 * end]
        elif line[near, i] > 0.0:
            # A drift out of the range is not monotone, and could cycle. Such an end stops if the floor loses value.
            held = (
                line[DIAGONAL, i] * line[FLOOR, i]
                + line[near, i] * line[FLOOR, i + inward]
                + line[far, i] * line[FLOOR, i + 2 * inward]
            )
            if held >= line[RHS, i] and math.isfinite(held):
                line[DIAGONAL, i], line[near, i], line[far, i], line[RHS, i] = 1.0, 0.0, 0.0, line[FLOOR, i]


@inner_kernel
def _mirror(line: Array) -> None:
    """Turn the line end for end."""
    size = line.shape[1]
    for row in range(LIFT + 1):
        for i in range(size // 2):
            j = np.uint64(size - 1 - i)
            line[row, i], line[row, j] = line[row, j], line[row, i]
    for i in range(size):
        line[BELOW, i], line[ABOVE, i] = line[ABOVE, i], line[BELOW, i]


@inner_kernel
def _improve(line: Array) -> bool:
    """One pass of policy iteration, and whether it found the solution.

    Elimination runs towards node 0, leaving x[i] = offset[i] + slope[i] · x[i − 1] where the node is free, and
    substitution runs back. Each decides anew which nodes stop, so an edge may move any distance in one pass. With one
    edge, and contact on the side of node 0, this is Brennan and Schwartz's method and the first pass is exact.
    """
    below, diagonal, above, rhs, floor = line[BELOW], line[DIAGONAL], line[ABOVE], line[RHS], line[FLOOR]
    x, offset, slope, stops = line[X], line[OFFSET], line[SLOPE], line[STOPS]
    last = x.size - 1
    p = offset[last] = rhs[last] / diagonal[last]
    q = slope[last] = -below[last] / diagonal[last]
    reach = corner = -above[last] / diagonal[last]
    stops[last] = below[last] < 0.0 and floor[last] > p + q * x[last - 1] + corner * x[last - 2]
    if stops[last]:
        p, q, reach = floor[last], 0.0, 0.0
    far_p, far_q = p, q
    for done in range(1, last):
        i, before = np.uint64(last - done), np.uint64(last - done - 1)
        far_p, far_q, pivot = p, q, diagonal[i] + above[i] * q
        q = slope[i] = -(below[i] + above[i] * reach) / pivot
        p = offset[i] = (rhs[i] - above[i] * p) * (1.0 / pivot)
        reach, stops[i] = 0.0, 0.0
        if floor[i] > p + q * x[before]:
            p, q, stops[i] = floor[i], 0.0, 1.0
    free = (rhs[0] - above[0] * p - below[0] * (far_p + far_q * p)) / (
        diagonal[0] + above[0] * q + below[0] * far_q * q
    )
    x[0] = previous = floor[0] if free < floor[0] else free
    settled = True
    for done in range(1, last):
        i = np.uint64(done)
        previous = offset[i] + slope[i] * previous
        if stops[i] or previous < floor[i]:
            if (previous < floor[i]) != (stops[i] > 0.0) and abs(previous - floor[i]) > _TIE * abs(previous) + 1e-100:
                settled = False
            previous = floor[i] if previous < floor[i] else previous
        x[i] = previous
    free = offset[last] + slope[last] * x[last - 1] + corner * x[last - 2]
    x[last] = floor[last] if free < floor[last] else free
    return settled and not (stops[last] and free > floor[last] + _TIE * abs(free) + 1e-100)


@inner_kernel
def _bend(line: Array, edge: int, way: int) -> float:
    """At d cells from an edge of contact, x − floor is bend · d². The floor's residual gives it, or 0 if nothing does.

    `edge` is the last node in contact, and edge + way the first free one.
    """
    bend = math.inf
    for i in (edge - way, edge - 2 * way):  # the lesser of two, since one may hold a kink of the floor
        if not 0 < i < line.shape[1] - 1 or line[X, i] > line[FLOOR, i]:
            return 0.0
        residual = (
            line[BELOW, i] * line[FLOOR, i - 1]
            + line[DIAGONAL, i] * line[FLOOR, i]
            + line[ABOVE, i] * line[FLOOR, i + 1]
            - line[RHS, i]
        )
        bend = min(bend, residual / -(line[BELOW, i] + line[ABOVE, i]))
    return bend if _TIE * abs(line[FLOOR, edge]) + 1e-100 < bend < math.inf else 0.0


@inner_kernel
def _place_edges(line: Array) -> bool:
    """Add to LIFT what it changes that the edges with contact below them lie between nodes; say if others remain.

    The first free node must see the gap's parabola continued, and not the floor. That removes the part of the
    second-order error which depends on where the edge falls, and which would defeat the error estimate.
    """
    floor, x, lift, offset, slope = line[FLOOR], line[X], line[LIFT], line[OFFSET], line[SLOPE]
    remain, free = False, x[1] > floor[1]
    for edge in range(1, x.size - 2):
        was_free, free = free, x[np.uint64(edge + 1)] > floor[np.uint64(edge + 1)]
        if free == was_free:
            continue
        remain = remain or (was_free and _bend(line, edge + 1, -1) > 0.0)
        bend = _bend(line, edge, 1) if free else 0.0
        for i in range(edge, edge + 2 * (bend > 0.0)):
            q = slope[i]
            room = q + (offset[i] + q * floor[i - 1] - floor[i]) / bend
            if 0.0 < room < q + 1.0 and q > 0.0:
                cells = room / (q + math.sqrt(q * q + (1.0 - q) * room))
                change = floor[i] + bend * cells**2 - x[i]
                lift[i] += change
                for j in range(np.uint64(i + 1), np.uint64(x.size)):
                    change *= slope[j]
                    if x[j] <= floor[j] or abs(change) < 1e-12 * bend:
                        break
                    lift[j] += change
                break
    return remain


@lean_kernel
def solve_line(line: Array) -> None:
    """Fill in X. It is NaN if the iteration does not settle, which takes rows that are not monotone."""
    size = line.shape[1]
    for i in range(size):
        line[X, i], line[LIFT, i] = line[FLOOR, i], 0.0
    turns = int(line[RHS, 1] - line[FLOOR, 1] > max(line[RHS, size - 2] - line[FLOOR, size - 2], 0.0))
    if turns:
        _mirror(line)
    while not _improve(line):
        _mirror(line)
        turns += 1
        if turns > _MOST_PASSES:
            for i in range(size):
                line[X, i] = np.nan
            return
    if _place_edges(line):
        _mirror(line)
        turns += 1
        _improve(line)
        _place_edges(line)
    if turns % 2:
        _mirror(line)
    for i in range(size):
        line[X, i] += line[LIFT, i]


def raised(values: Array, floor: Array) -> Array:
    """max(values, floor) on lines seen as (outer, size, inner).

    Where the two cross, the first free node is lowered so that the error of the kink does not depend on its place.
    """
    gap = values - floor
    out = np.maximum(values, floor)
    for free, bound, target in ((gap[:, 1:], gap[:, :-1], out[:, 1:]), (gap[:, :-1], gap[:, 1:], out[:, :-1])):
        crosses = (free > 0) & (bound < 0)
        target[crosses] += 0.5 * (free * bound)[crosses] / (free - bound)[crosses]
    return out
