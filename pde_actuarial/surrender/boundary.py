"""Where the holder surrenders, from the solution at the saved times."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.results.surface import distinct, grid_coordinates, saved_times
from schemes.contact import edge_between, touches
from schemes.field import Field
from schemes.snapshot import Snapshot, on_grid

if TYPE_CHECKING:
    from pde_actuarial.surrender.result import SurrenderReserve

SIDES = ("below", "above")
_LEAST_NODES = (0, 401, 41, 0)
_NEGLIGIBLE = 1e-9  # of the reserve


def main_axis(result: "SurrenderReserve") -> str | None:
    """The first axis that the surrender value depends on, or else the first of all."""
    return min(result._scales, key=lambda name: name not in result._rights.names, default=None)


def _gap(snapshot: Snapshot, surrender: Field, dated: bool) -> tuple[Array, Array]:
    """What staying is worth over surrendering at each node, and the surrender value."""
    due = snapshot.pending[dated:]  # on one of its dates, the first event is the surrender itself
    staying = Snapshot(snapshot.grid, snapshot.time, snapshot.smooth, snapshot.point, due).values[0]
    value = surrender.evaluate({**on_grid(snapshot.grid, snapshot.time, averaged=False), "component": 0})
    return staying - value, value + np.zeros(staying.shape)


def _may_owe(contract: Contract, t: float) -> bool:
    """Whether the holder still has premiums to pay, or fixed benefits below zero."""
    negative = [piece for piece in contract._all_pieces() if not callable(piece.amount) and piece.amount < 0]
    return any(piece.end >= t for piece in (*contract._pieces("premium"), *negative))


def _edges(nodes: Array, gap: Array, leaves: Any, negligible: float, today: float) -> Array:
    """On one line, the edge with surrender below it and the one with surrender above it, each nearest to today.

    Clears from `leaves` any stretch where staying is worth the same, as where both are worthless.
    """
    found = np.full(2, np.nan)
    changes = np.flatnonzero(leaves[1:] != leaves[:-1])
    for first, last in zip(np.append(0, changes + 1), np.append(changes, nodes.size - 1), strict=True):
        ends = [(side, on, way) for side, on, way in ((0, last, 1), (1, first, -1)) if 0 <= on + way < nodes.size]
        if not leaves[first] or not ends:
            continue
        ends = [end for end in ends if gap[np.clip(end[1] + 3 * end[2], 0, nodes.size - 1)] > negligible]
        if not ends and gap[first : last + 1].min() > -negligible:
            leaves[first : last + 1] = False
        for side, on, way in ends:
            crossing = nodes[on] + (nodes[on + way] - nodes[on]) * gap[on] / (gap[on] - gap[on + way])
            edge = crossing if gap[on] < -negligible else edge_between(nodes, gap, on, way)
            if not abs(found[side] - today) < abs(edge - today):
                found[side] = edge
    return found


def decisions(result: "SurrenderReserve") -> tuple[xarray.DataArray, xarray.DataArray | None]:
    """The region of surrender, and its boundary if there is an axis."""
    solution, rights, main = result._solution, result._rights, main_axis(result)
    problem = solution.problem
    times = distinct([*(saved_times(result) if rights.any_time or not rights.dated else ()), *rights.dated])
    snapshots = solution.history(times, _LEAST_NODES[len(problem.spans)])
    grid = snapshots[0].grid
    others = [name for name in grid.axes if name != main]
    region = np.zeros((len(times), *grid.shape[1:]), bool)
    edges = np.full((len(times), *(grid.mesh(name).size for name in others), 2), np.nan)
    for row, (t, snapshot) in enumerate(zip(times, snapshots, strict=True)):
        if (surrender := rights.at(t)) is None:
            continue
        dated = surrender is not rights.any_time
        gap, value = _gap(snapshot, surrender, dated)
        negligible = _NEGLIGIBLE * max(abs(float(snapshot.value())), abs(result.per_policy))
        # Within a window the reserve rests on the surrender value. On a date, leaving must be the better choice.
        region[row] = gap < -negligible if dated or t >= problem.horizon else touches(gap, value)
        if not _may_owe(result.contract, t):
            region[row] &= value > 0  # where both are worthless, contact is only the ripple of the solution
        if main:
            gaps, leaves = (np.moveaxis(array, grid.axes[main], -1) for array in (gap, region[row]))
            for line in np.ndindex(gaps.shape[:-1]):
                edges[row][line] = result._scale(main, t) * _edges(
                    grid.mesh(main).nodes, gaps[line], leaves[line], negligible, problem.point[main]
                )
    surrenders = xarray.DataArray(region, grid_coordinates(result, grid, times), ("t", *grid.axes), "surrenders")
    if not main:
        return surrenders, None
    kept = surrenders.isel({main: 0}, drop=True).drop_vars(f"{main}_at_t", errors="ignore").coords
    boundary = xarray.DataArray(edges, {**kept, "side": list(SIDES)}, ("t", *others, "side"), main)
    occurs = np.isfinite(edges).reshape(-1, 2).any(axis=0)
    return surrenders, boundary if occurs.all() else boundary.isel(side=int(occurs[1]))
