"""The edges of the region where an obstacle binds, placed between the nodes of a stationary equation.

Holding an edge to a node costs the square of its distance from the true one, an error that changes erratically from
grid to grid and so defeats the estimate. On a line, the values are a smooth function of the node that the edge is
held to, and a polynomial through a few such choices gives them for the best place between. On more axes only the
leading term is removed.
"""

import copy
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial

from grids.compiled import Array, Indices
from schemes.policy_iteration import Iteration, Policy

_DEGREE = 4
_PLACES = np.linspace(-1.0, 1.0, 9)
_MOST_EDGES = 16


def between_nodes(iteration: Iteration, policy: Policy) -> Array:
    """The values, with what each edge gains by leaving its node."""
    if len(iteration.equation.grid.meshes) != 1:
        return _lifted(iteration, policy)
    stopped, values = policy.stopped[0], policy.values.copy()
    free = ~stopped & ~iteration.equation.fixed[0]
    for change in np.flatnonzero(stopped[1:] != stopped[:-1])[:_MOST_EDGES].tolist():
        edge, way = (change, 1) if stopped[change] else (change + 1, -1)
        ahead, behind = free[edge + way :: way][:_DEGREE], stopped[edge::-way][:_DEGREE]
        advances, retreats = int(np.cumprod(ahead).sum()), int(np.cumprod(behind).sum()) - 1
        if advances and advances + retreats >= _DEGREE:
            values[0] += _gain(iteration, policy, edge, way, np.arange(-advances, retreats + 1))
    return values


def _gain(iteration: Iteration, policy: Policy, edge: int, way: int, moves: Indices) -> Array | float:
    """`edge` is the last node in contact, and edge + way the first free one. It may retreat by so many `moves`."""
    side, witness = iteration.equation.bellman.side, edge - way * moves[0]
    merits = np.array([side * _moved(iteration, policy, edge, way, move)[witness] for move in moves.tolist()])
    # Of the runs of moves, take the most central one that passes no kink of the obstacle, as even bends show.
    bends = sliding_window_view(np.diff(merits, 2), _DEGREE - 1)
    evenness = np.where(bends.max(1) < 0, bends.max(1) / bends.min(1), 0.0)
    off_centre = np.abs(moves[: evenness.size] + _DEGREE / 2)
    first = int(np.where(evenness >= 0.7 * evenness.max(), off_centre, np.inf).argmin())
    run = slice(first, first + _DEGREE + 1)
    shape = _moved(iteration, policy, edge, way, 1)  # any change at the edge spreads alike
    if evenness[first] < 0.25 or shape[witness] == 0:
        return 0.0
    curve = polynomial.polyfit(moves[run], merits[run], _DEGREE)
    last = min(moves[run][-1], 1)
    best = _PLACES[polynomial.polyval(np.minimum(_PLACES, last), curve).argmax()]
    for _ in range(3):
        slope, bend = (polynomial.polyval(best, polynomial.polyder(curve, order)) for order in (1, 2))
        best = np.clip(best - slope / bend, -1.0, last)
    gain = np.zeros(shape.size)
    start = edge if best > 0 else edge + way
    gain[start::way] = side * polynomial.polyval(best, curve) * shape[start::way] / shape[witness]
    return gain


def _moved(iteration: Iteration, policy: Policy, edge: int, way: int, retreat: int) -> Array:
    """The change in the values if the edge retreats by so many nodes. Those that it frees follow their neighbour."""
    stopped = policy.stopped.copy()
    control = policy.control.copy()
    freed = edge - way * np.arange(retreat)
    stopped[0, edge + way * np.arange(1, 1 - retreat)], stopped[0, freed] = True, False
    control[0, freed] = control[0, edge + way]
    return (iteration.value_of(Policy(policy.values, control, stopped)) - policy.values)[0]


def _lifted(iteration: Iteration, policy: Policy) -> Array:
    """The values if the last nodes in contact held the gap's parabola, continued past the point where it touches."""
    equation, side, stopped = copy.copy(iteration.equation), iteration.equation.bellman.side, policy.stopped
    stencil = equation.stencil
    differences = stencil.differences(side * (policy.values - equation.obstacle))
    lift, sharpest = np.zeros(stopped.shape), np.zeros(stopped.shape)
    for axis, line in enumerate(stencil.lines):
        slopes = stencil.slope(differences, axis)
        bends = stencil.curvature(differences, axis, axis)
        for neighbour, distance in zip(stencil.neighbours[2 * axis : 2 * axis + 2], line.gaps, strict=True):
            bend = bends.take(neighbour)
            slope = slopes.take(neighbour) - bend * distance
            # The axis that crosses the edge most squarely decides. At a kink of the obstacle the slope is not small.
            square = bend * distance**2
            crosses = stopped & ~stopped.take(neighbour) & (square > sharpest) & (abs(slope * distance) < square)
            lift = np.where(crosses, slope**2 / (2 * bend), lift)
            sharpest = np.where(crosses, square, sharpest)
    if not lift.any():
        return policy.values
    equation.obstacle = equation.obstacle + side * lift
    return np.where(stopped, policy.values, replace(iteration, equation=equation).value_of(policy))
