"""Fields that may have kinks or jumps in space, and enter a grid by averaging."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from grids.hints import Hints, find_hints
from grids.smoothing import average
from schemes.field import GRID, Field, Where

ACCURACY = "<accuracy>"  # in a grid's cache: how exact its averages must be
UNTRIMMED = "<untrimmed>"  # there too: the grid that it was trimmed from, if that is at hand
SPIKED = "<spiked>"  # there too: the axes along which averaging has kept only four orders
AVERAGE = "<average>"  # in a `Where` whose variables are not the axes: what averages a field in its place
_FEWEST_NODES = 9  # the averaging kernel needs this many


def smoothed(field: Field, sampled: Collection[str] = ()) -> Field:
    """The field, averaged on a whole grid so that a kink costs no order, and exact at single points.

    Along the `sampled` axes it is taken at the nodes.
    """
    if not field.names - {"t", "component"}:
        return field
    breaks: dict[Any, Hints] = {}

    def evaluate(where: Where) -> Any:
        grid = where.get(GRID)
        if grid is None:
            return field.evaluate(where)
        if AVERAGE in where:
            return where[AVERAGE](field)
        if "t" in field.names:  # along one axis, and for many times at once, the quadrature finds what has moved
            adapts = np.size(where["t"]) > 1 and len(field.names - {"t", "component", *sampled}) == 1
            return _averaged(field, grid, where, sampled, breaks if adapts else {})
        if field not in grid.cache:
            whole = grid.cache.get(UNTRIMMED)
            known = whole and field in whole.cache
            grid.cache[field] = _part(whole, field, grid) if known else _averaged(field, grid, where, sampled, breaks)
        return grid.cache[field]

    return Field(evaluate, field.names, field.dates)


def _part(whole: Grid, field: Field, grid: Grid) -> Array:
    """The field's averages on a grid, cut down to one that was trimmed from it."""
    kept = []
    for outer, inner in zip(whole.meshes, grid.meshes, strict=True):
        first = int(np.abs(outer.nodes - inner.nodes[0]).argmin())
        kept.append(slice(first, first + inner.size) if inner.name in field.names else slice(None))
    return whole.cache[field][(..., *kept)]


def _averaged(field: Field, grid: Grid, where: Where, sampled: Collection[str], known: dict[Any, Hints]) -> Array:
    meshes = [mesh for mesh in grid.meshes if mesh.name in field.names and mesh.name not in sampled]
    if min((mesh.size for mesh in meshes), default=0) < _FEWEST_NODES:
        return field.evaluate({name: value for name, value in where.items() if name != GRID})
    # Each combination of these is a sheet: another function of the variables that are averaged over.
    labels = {
        "t": np.ravel(where["t"]) if "t" in field.names else np.zeros(1),
        "component": np.arange(grid.shape[0] if "component" in field.names else 1),
        **{name: grid.mesh(name).nodes for name in sampled if name in field.names},
    }
    sizes, names = [label.size for label in labels.values()], [mesh.name for mesh in meshes]

    def function(coordinates: Sequence[Array], sheet: Indices) -> Array:
        point: dict[str, Any] = dict(zip(names, coordinates, strict=True))
        stride = 1
        for name, label in reversed(labels.items()):
            point[name] = label[0] if label.size == 1 else label[sheet // stride % label.size]
            stride *= label.size
        return np.asarray(field.evaluate(point))

    # The breaks are hints that save the quadrature a search, so those of one grid serve the next.
    key, accuracy = tuple([(mesh.span.lower, mesh.span.upper) for mesh in meshes]), grid.cache.get(ACCURACY, 1e-12)
    hints = known.get(key) or find_hints(function, meshes, accuracy)
    if leading := hints.leading:
        meshes.insert(0, meshes.pop(leading))
        names.insert(0, names.pop(leading))
        if key not in known:
            hints = find_hints(function, meshes, accuracy)._replace(leading=leading)
    known[key] = hints
    if hints.spiked and math.prod(sizes) * len(meshes) > 1:
        grid.cache[SPIKED] = {*names, *grid.cache.get(SPIKED, ())}
    values = average(function, meshes, hints, math.prod(sizes), accuracy)
    if len(labels) > 2 or leading:
        order = np.argsort([grid.axes[name] for name in (*list(labels)[2:], *names)])
        values = values.reshape(*sizes, *values.shape[1:]).transpose(0, 1, *(order + 2))
    shape = (sizes[1], *(mesh.size if mesh.name in field.names else 1 for mesh in grid.meshes))
    return values.reshape((sizes[0], *shape) if "t" in field.names and np.ndim(where["t"]) else shape)
