"""The default absolute tolerance, for answers too near zero for a relative one."""

import numpy as np

from grids.compiled import Array
from schemes.levels import TIME, Level, Levels
from schemes.snapshot import Snapshot
from schemes.timeline import Calendar

ROUNDING = 1e-13  # relative; extrapolation magnifies that of one operation a few hundred times
_CANCELLED = 1e-3  # an answer below this share of its gross amounts counts as near zero


def gross_size(levels: Levels, level: Level, readings: Array) -> Array | None:
    """What each reading would be if no amounts cancelled, or zero if that cannot be told.

    It is None while two levels disagree on it, since one that has blown up would excuse any error.
    """
    problem = levels.problem
    if problem.gross is not None:
        return np.full(readings.shape, problem.gross)
    if not problem.linear:
        return np.zeros(readings.shape)
    absolute, grid = problem.absolute(), levels.grid(level)
    calendar, rung = Calendar(absolute), level.get(TIME, 0)
    one, other = (
        np.abs(levels.read(levels.run(absolute, grid, levels.timeline(k, calendar))[-1]))
        for k in (rung, rung - (TIME not in levels.fixed))
    )
    agree = (one <= 2 * other) & (other <= 2 * one) & (one < np.inf)
    return np.where(agree, one, 0.0) if agree[0] else None


def _nearby(snapshot: Snapshot) -> float:
    """The size of the solution, without values that are large only far from the point."""
    sizes = np.abs(snapshot.smooth[0])
    for mesh in snapshot.grid.meshes:
        span = mesh.span
        distance = np.abs(span.scaled(snapshot.grid.coordinates[mesh.name]) - span.scaled(span.centre))
        if span.smooth:  # no amount depends on it, so what is large along it says nothing of the amounts
            sizes = np.where(distance == distance.min(), sizes, 0.0)
        sizes = sizes * np.exp(-distance * max(1 / span.width, 2 * span.log))
    place = np.unravel_index(np.argmax(sizes), sizes.shape)
    if any(
        mesh.span.cut[end] and abs(node - end * (mesh.size - 1)) <= mesh.size // 20
        for mesh, node in zip(snapshot.grid.meshes, place, strict=True)
        for end in (0, 1)
    ):
        return 0.0  # it grows without a bound that we can see
    return float(sizes.max())


def beside_amounts(gross: Array, tol: float) -> Array:
    """An error that does not matter beside the amounts that cancel."""
    return gross * max(_CANCELLED * tol, min(tol, 1e-11))


def beside_neighbours(snapshots: tuple[Snapshot, Snapshot], tol: float) -> float:
    """An error that does not matter beside the values elsewhere on the grid.

    Those count only if two levels agree on them, since a level that has blown up would excuse any error.
    """
    one, other = map(_nearby, snapshots)
    return min(tol, 1e-11) * min(one, other) if one < 2 * other < 4 * one else 0.0
