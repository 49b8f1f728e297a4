"""The default absolute tolerance, for answers too near zero for a relative one."""

import numpy as np

from grids.compiled import Array
from schemes.levels import TIME, Level, Levels
from schemes.snapshot import Snapshot

ROUNDING = 1e-13  # relative; extrapolation magnifies that of one operation a few hundred times
_CANCELLED = 1e-3  # an answer below this share of its gross amounts counts as near zero


def gross_size(levels: Levels, level: Level, readings: Array) -> Array:
    """What each reading would be if no amounts cancelled."""
    problem = levels.problem
    if problem.gross is not None:
        return np.full(readings.shape, problem.gross)
    if not problem.linear:
        return np.abs(readings)
    gross = np.abs(levels.read(levels.run(problem.absolute(), levels.grid(level), levels.timeline(level.get(TIME, 0)))[-1]))
    return np.where(np.isfinite(gross), gross, 0.0)


def negligible(gross: Array, snapshot: Snapshot, tol: float) -> Array:
    """An error that does not matter: beside amounts that cancel, or beside the values elsewhere on the grid."""
    nearby = np.abs(snapshot.smooth[0])
    for mesh in snapshot.grid.meshes:
        # Values that are large only far away are left out.
        nodes, span = snapshot.grid.coordinates[mesh.name], mesh.span
        nearby = nearby * np.exp(-np.abs(span.scaled(nodes) - span.scaled(span.centre)) * max(1 / span.width, 2 * span.log))
    largest = float(np.nan_to_num(nearby, nan=0.0, posinf=0.0).max())
    return np.maximum(gross * max(_CANCELLED * tol, min(tol, 1e-11)), min(tol, 1e-11) * largest)
