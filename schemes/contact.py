"""Reading a solution that touches a bound. It is smooth on each side of the free boundary, but not across it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from grids.compiled import Array, Indices
from schemes.bound import Bound
from schemes.march import march
from schemes.problem import Event
from schemes.snapshot import Snapshot, on_grid

_DOUBTED = 0.1  # of the gap's second difference
_ROUNDING = 1e-13


def touches(gap: Array, floor: Array) -> Any:
    """Whether values that lie `gap` above a floor are on it."""
    return (gap <= _ROUNDING * np.abs(floor)) & np.isfinite(floor)


def edge_between(nodes: Array, gap: Array, on: int, way: int) -> float:
    """Where contact ends, between the node `on` and the free one at on + way. The gap's square root is linear there."""
    beyond = np.clip([on + way, on + 2 * way], 0, nodes.size - 1)
    near, far = np.sqrt(np.maximum(gap[beyond], 0.0))
    cell = nodes[on + way] - nodes[on]
    if not far > near:
        return float(nodes[on] + cell / 2)
    back = near * (nodes[beyond[1]] - nodes[beyond[0]]) / (far - near)
    return float(nodes[on + way] - cell * min(back / cell, 1.0))


def _lagrange(nodes: Array, values: Array, x: Array, lowest: Indices, highest: Indices, width: int) -> Array:
    """Interpolate at each point among the nearest nodes from `lowest` to `highest`."""
    start = np.maximum(np.minimum(np.searchsorted(nodes, x) - width // 2, highest + 1 - width), lowest)
    window = start[:, None] + np.arange(width)
    used, window = window <= highest[:, None], np.minimum(window, nodes.size - 1)
    at, pairs = nodes[window], used[:, :, None] & used[:, None, :] & ~np.eye(width, dtype=bool)
    factors = np.divide(
        x[:, None, None] - at[:, None, :], at[:, :, None] - at[:, None, :], out=np.ones(pairs.shape), where=pairs
    )
    return (used * factors.prod(axis=2) * values[window]).sum(axis=1)


@dataclass
class ContactSnapshot(Snapshot):
    """With one axis, it interpolates on the point's own side of the free boundary."""

    bound: Bound = field(kw_only=True)
    window: ClassVar[int] = 4  # of nodes

    @property
    def values(self) -> Array:
        return self.bound.clip(super().values, on_grid(self.grid, self.time, averaged=False))

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        point = self.point if point is None else point
        where = {**point, "t": self.time, "component": component}
        if component or self.pending or not self.bound.axis:
            return self.bound.clip(super().value(component, point), where)
        single = not any(np.ndim(point[name]) for name in self.grid.axes)
        if not self._one_sided(component) or (single and not self.gaps[1][self._around(point, 0)].any()):
            found = self.bound.clip(super().value(component, point), where)
        else:
            x = np.asarray(point[self.bound.axis], dtype=float)
            found, on = self._own_side(self.smooth[0], x.ravel(), 0)
            found = self.bound.clip(np.where(on, -self.bound.sign * np.inf, found).reshape(x.shape), where)
        return found + self.bound.sign * self._doubt(found, where) if single else found

    def derivative(
        self, name: str, order: int = 1, component: int = 0, point: Mapping[str, Any] | None = None
    ) -> Array:
        if not self._one_sided(component):
            return super().derivative(name, order, component, point)
        mesh, values = self.grid.meshes[0], self.smooth[0]
        x = np.asarray((self.point if point is None else point)[name], dtype=float)
        at_nodes = self.grid.derivative(values, name, order)
        noise = _ROUNDING * np.abs(values) * np.abs(mesh.first if order == 1 else mesh.second).sum(axis=1)
        at_nodes[np.abs(at_nodes) <= noise + 1e-200] = 0.0
        found = self._own_side(at_nodes, x.ravel(), 1)[0]
        # Interpolation must not bring in a sign that the nodes on both sides lack.
        after = np.clip(np.searchsorted(mesh.nodes, x.ravel()), 1, mesh.size - 1)
        pair = at_nodes[[after - 1, after]]
        return np.where((pair * found <= 0).all(axis=0), 0.0, found).reshape(x.shape)

    def _one_sided(self, component: int) -> bool:
        return component == 0 and len(self.grid.meshes) == 1 and bool(self.bound.axis) and not self.pending

    @cached_property
    def gaps(self) -> tuple[Array, Any]:
        """How far component 0 is from the bound at each node, and whether it touches it."""
        floor = self.bound.floor(on_grid(self.grid, self.time, averaged=False))[0]
        gap = self.bound.sign * self.smooth[0] - floor
        return gap, touches(gap, floor)

    def _around(self, point: Mapping[str, Any], axis: int) -> tuple[Any, ...]:
        """The index of the nodes near a single point, along one axis."""
        nearest = [int(np.abs(mesh.nodes - point[mesh.name]).argmin()) for mesh in self.grid.meshes]
        return tuple(
            slice(max(node - self.window + 1, 0), node + self.window) if k == axis else node
            for k, node in enumerate(nearest)
        )

    def _doubt(self, value: Array, where: Mapping[str, Any]) -> float:
        """What a single point might gain by waiting, if it is in contact but next to nodes that are not.

        Without it, grids too coarse to show the gain would all give the bound itself, and seem to have no error.
        """
        floor, doubt = self.bound.floor(where), 0.0
        if touches(self.bound.sign * value - floor, floor):
            for axis in self.grid.axes.values():
                gap, on = (array[self._around(where, axis)] for array in self.gaps)
                doubt = max(doubt, np.abs(np.diff(gap, 2))[~on[1:-1]].max(initial=0.0))
        return _DOUBTED * doubt

    def _own_side(self, data: Array, x: Array, margin: int) -> tuple[Array, Any]:
        """Node data at the points, without `margin` nodes beside the free boundary, and which points are in contact."""
        nodes, (gap, on) = self.grid.meshes[0].nodes, self.gaps
        changes = np.flatnonzero(on[1:] != on[:-1])
        edges = [edge_between(nodes, gap, k if on[k] else k + 1, 1 if on[k] else -1) for k in changes.tolist()]
        run = np.searchsorted(edges, x)
        first, last = np.append(0, changes + 1)[run], np.append(changes, nodes.size - 1)[run]
        margins = np.where(last - first >= 2 * margin, margin, 0)
        return _lagrange(nodes, data, x, first + margins, last - margins, self.window), on[first]


def march_in_contact(bound: Bound, *arguments: Any) -> list[Snapshot]:
    """A `Problem.solver`, once it has the bound."""
    return [
        ContactSnapshot(
            found.grid,
            found.time,
            found.smooth,
            found.point,
            [event for event in found.pending if event != Event(event.time)],
            bound=bound,
        )
        for found in march(*arguments)
    ]
