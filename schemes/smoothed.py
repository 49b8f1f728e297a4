"""Fields that may have kinks or jumps in space, and enter a grid by averaging."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from grids.smoothing import average, straight_breaks
from schemes.field import GRID, Field, Where

ACCURACY = "<accuracy>"  # in a grid's cache: how exact its averages must be
UNTRIMMED = "<untrimmed>"  # there too: the grid that it was trimmed from, if that is at hand
_FEWEST_NODES = 9  # the averaging kernel needs this many


def smoothed(field: Field) -> Field:
    """The field, averaged on a whole grid so that a kink costs no order, and exact at single points."""
    if not field.names - {"t", "component"}:
        return field
    breaks: dict[Any, list[list[float]]] = {}

    def evaluate(where: Where) -> Any:
        grid = where.get(GRID)
        if grid is None:
            return field.evaluate(where)
        if "t" in field.names:
            return _averaged(field, grid, where, {})
        if field not in grid.cache:
            whole = grid.cache.get(UNTRIMMED)
            known = whole and field in whole.cache
            grid.cache[field] = _part(whole, field, grid) if known else _averaged(field, grid, where, breaks)
        return grid.cache[field]

    return Field(evaluate, field.names, field.dates)


def _part(whole: Grid, field: Field, grid: Grid) -> Array:
    """The field's averages on a grid, cut down to one that was trimmed from it."""
    kept = []
    for outer, inner in zip(whole.meshes, grid.meshes, strict=True):
        first = int(np.abs(outer.nodes - inner.nodes[0]).argmin())
        kept.append(slice(first, first + inner.size) if inner.name in field.names else slice(None))
    return whole.cache[field][(..., *kept)]


def _averaged(field: Field, grid: Grid, where: Where, known: dict[Any, list[list[float]]]) -> Array:
    meshes = [mesh for mesh in grid.meshes if mesh.name in field.names]
    if min(mesh.size for mesh in meshes) < _FEWEST_NODES:
        return field.evaluate({name: value for name, value in where.items() if name != GRID})
    times = np.ravel(where["t"]) if "t" in field.names else np.zeros(1)
    components = grid.shape[0] if "component" in field.names else 1
    names = [mesh.name for mesh in meshes]

    def function(coordinates: Sequence[Array], sheet: Indices) -> Array:
        point: dict[str, Any] = dict(zip(names, coordinates, strict=True))
        point["t"] = times[0] if times.size == 1 else times[sheet // components]
        point["component"] = 0 if components == 1 else sheet % components
        return np.asarray(field.evaluate(point))

    # The breaks are hints that save the quadrature a search, so those of one grid serve the next.
    key = tuple((mesh.span.lower, mesh.span.upper) for mesh in meshes)
    if key not in known:
        known[key] = straight_breaks(function, meshes)
    values = average(function, meshes, known[key], times.size * components, grid.cache.get(ACCURACY, 1e-12))
    shape = (components, *(mesh.size if mesh.name in field.names else 1 for mesh in grid.meshes))
    return values.reshape((times.size, *shape) if "t" in field.names and np.ndim(where["t"]) else shape)
