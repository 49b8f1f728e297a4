"""A result's solution as a labelled array."""

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray

from grids.grid import Grid
from schemes.timeline import Calendar

if TYPE_CHECKING:
    from pde_actuarial.results.result import Result

_LEAST_NODES = (0, 101, 21, 0)  # by the number of axes, so that a plot is smooth
_TIMES = 41


def saved_times(result: "Result") -> list[float]:
    problem, asked = result._solution.problem, result._solution.settings.times
    if asked is not None:
        return np.ravel(asked).astype(float).tolist()
    if problem.stationary or problem.horizon == problem.start:
        return [problem.start]
    calendar = Calendar(problem)
    dates = [float(calendar.marks[mark]) for mark in calendar.events]
    even = np.linspace(problem.start, problem.horizon, _TIMES).tolist()
    return distinct((dates if len(dates) <= 10 else []) + even)


def distinct(times: Iterable[float]) -> list[float]:
    """In order, and only one of any that differ by rounding."""
    return sorted({round(t, 12): t for t in times}.values())


def grid_coordinates(result: "Result", grid: Grid, times: list[float]) -> dict[str, Any]:
    """Where a variable is its axis times a scale that moves, the axis is labelled by the variable's value today.

    The coordinate `<name>_at_t` then holds its value at each time.
    """
    coordinates: dict[str, Any] = {"t": ("t", times, {"units": "years"})}
    for mesh in grid.meshes:
        coordinates[mesh.name] = mesh.nodes * result._scale_today(mesh.name)
        if "t" in result._scales[mesh.name].names:
            scale = result._scale(mesh.name, np.array(times))
            coordinates[f"{mesh.name}_at_t"] = (("t", mesh.name), scale[:, None] * mesh.nodes)
    return coordinates


def surface(result: "Result") -> xarray.DataArray:
    solution, labels, times = result._solution, result._labels(), saved_times(result)
    snapshots = solution.history(times, _LEAST_NODES[len(solution.problem.spans)])
    grid = snapshots[0].grid
    data = np.empty((len(times), *(len(choices) for choices, _ in labels.values()), *grid.shape[1:]))
    for row, (t, snapshot) in enumerate(zip(times, snapshots, strict=True)):
        with np.errstate(all="ignore"):
            values = snapshot.values
        for picks in itertools.product(*(enumerate(choices) for choices, _ in labels.values())):
            weights = result._weights(t, **{name: label for name, (_, label) in zip(labels, picks, strict=True)})
            data[(row, *(k for k, _ in picks))] = sum(weight * values[k] for k, weight in weights.items())
    coordinates = grid_coordinates(result, grid, times) | {name: list(choices) for name, (choices, _) in labels.items()}
    array = xarray.DataArray(data, coordinates, ("t", *labels, *grid.axes), result._quantity)
    return array.isel(t=0, drop=True) if solution.problem.stationary else array
