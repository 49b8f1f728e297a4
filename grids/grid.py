"""A tensor grid. Values on it have the shape (component, first axis, second axis, ...)."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.interpolation import NO_AXIS, contract, lagrange_weights, value_at
from grids.mesh import Mesh
from grids.products import product

_UPRIGHT = [(-1,) + (1,) * after for after in range(8)]  # shapes that broadcast along one axis, with so many after it


@lru_cache(maxsize=64)
def _numbers(components: int, axes: int) -> Indices:
    return np.arange(components).reshape(_UPRIGHT[axes])


class Grid:
    """The product of some meshes, for `components` coupled unknowns. With no mesh it is a single point."""

    def __init__(self, meshes: Sequence[Mesh], components: int = 1) -> None:
        self.meshes, self.axes, self.coordinates = tuple(meshes), {}, {}
        self.shape: tuple[int, ...] = (components,)
        for axis, mesh in enumerate(meshes):
            self.shape += (mesh.size,)
            self.axes[mesh.name], self.coordinates[mesh.name] = (
                axis,
                mesh.nodes.reshape(_UPRIGHT[len(meshes) - 1 - axis]),
            )
        self.size = math.prod(self.shape)
        self.component = _numbers(components, len(meshes))
        self.cache: dict[Any, Any] = {}  # for whatever is costly and depends on these nodes alone

    def mesh(self, name: str) -> Mesh:
        return self.meshes[self.axes[name]]

    def lines(self, values: Array, axis: int) -> Array:
        """A view of contiguous values as (outer, size, inner) about one axis."""
        return values.reshape(-1, self.shape[axis + 1], math.prod(self.shape[axis + 2 :]))

    def derivative(self, values: Array, name: str, order: int = 1) -> Array:
        """The first or second derivative along an axis, of one component or of all."""
        mesh, lines = self.mesh(name), self.lines(np.ascontiguousarray(values), self.axes[name])
        band, out = mesh.first if order == 1 else mesh.second, np.empty(lines.shape)
        product(0, lines.shape[0] * mesh.size, band, mesh.start, lines, False, out)
        return out.reshape(values.shape)

    def interpolate(self, values: Array, point: Mapping[str, Any]) -> Any:
        """One component's values at points given by axis name. Numbers and arrays broadcast together."""
        if not self.meshes:
            return np.asarray(values)
        windows = NO_AXIS * (3 - len(self.meshes))
        for mesh in self.meshes:
            if not isinstance(x := point[mesh.name], float):
                return self._interpolate_many(values, point)
            windows += mesh.window_at(x)
        return np.float64(value_at(values.ravel(), *windows))

    def _interpolate_many(self, values: Array, point: Mapping[str, Any]) -> Array:
        given = [np.asarray(point[mesh.name], dtype=float) for mesh in self.meshes]
        if any(x.ndim for x in given):
            given = list(np.broadcast_arrays(*given))
        widths = [mesh.window for mesh in self.meshes]
        starts = np.empty((len(given), given[0].size), np.int64)
        weights = np.empty((len(given), given[0].size, max(widths)))
        for axis, mesh in enumerate(self.meshes):
            starts[axis], weights[axis, :, : widths[axis]] = lagrange_weights(
                mesh.knots, mesh.span.scaled(given[axis].flatten()), widths[axis]
            )
        strides = np.array([math.prod(self.shape[axis + 2 :]) for axis in range(len(given))], np.int64)
        return contract(values.ravel(), strides, np.array(widths, np.int64), starts, weights).reshape(given[0].shape)
