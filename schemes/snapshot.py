"""The solution at one time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.record import Record
from schemes.field import GRID, Field, Where
from schemes.problem import Event
from schemes.smoothed import smoothed

# The weights of central differences, for the first and the second derivative.
FIVE_POINTS = {1: (1 / 12, -2 / 3, 0.0, 2 / 3, -1 / 12), 2: (-1 / 12, 4 / 3, -5 / 2, 4 / 3, -1 / 12)}


def on_grid(grid: Grid, t: Any, averaged: bool = True) -> dict[str, Any]:
    """Where to evaluate a field at every node."""
    where = {"t": t, "component": grid.component, **grid.coordinates}
    if averaged:
        where[GRID] = grid
    return where


def interpolant(grid: Grid, values: Array) -> Field:
    """Node values as a field."""

    def evaluate(where: Where) -> Array:
        component = where["component"]
        if np.ndim(component) == 0:
            return grid.interpolate(values[component], where)
        return sum(
            np.where(component == k, grid.interpolate(values[k], where), 0.0)  # type: ignore[return-value]
            for k in np.unique(component)
        )

    return Field(evaluate, ("component", *grid.axes))


def after(event: Event, value: Field) -> Field:
    return event.update(value) if event.update else event.keep * value + event.add


def apply_event(event: Event, grid: Grid, values: Array) -> None:
    """Take node values back across an event, in place."""
    where = on_grid(grid, event.time)
    if event.update:
        values[...] = smoothed(event.update(interpolant(grid, values))).evaluate(where)
        return
    if event.keep.constant != 1.0:
        values *= event.keep.evaluate(where)
    values += event.add.evaluate(where)


@dataclass
class Snapshot(Record):
    """`smooth` holds the node values just after `time`; the `pending` events at that time are applied on reading.

    That keeps a payment due now exact, kinks and all. `point` is the problem's own. `rougher` holds the node
    values of the rungs in time below this one, downward, where the march gave them at no cost.
    """

    grid: Grid
    time: float
    smooth: Array
    point: Mapping[str, Any]
    pending: Sequence[Event] = ()
    rougher: Sequence[Array] | Array = ()

    @property
    def values(self) -> Array:
        """The solution at the nodes, as (component, *axes)."""
        if not self.pending:
            return self.smooth
        value = self._through_events(Field(lambda where: self.smooth, self.grid.axes))
        return np.broadcast_to(value.evaluate(on_grid(self.grid, self.time, averaged=False)), self.grid.shape)

    def _through_events(self, value: Field) -> Field:
        for event in reversed(self.pending):
            value = after(event, value)
        return value

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        """One component at the given points, whose coordinates broadcast together."""
        point = self.point if point is None else point
        if not self.pending:
            return self.grid.interpolate(self.smooth[component], point)
        value = self._through_events(interpolant(self.grid, self.smooth))
        found = value.evaluate({**point, "t": self.time, "component": component})
        return np.broadcast_to(found, np.broadcast_shapes(*(np.shape(point[name]) for name in self.grid.axes)))

    def derivative(
        self, name: str, order: int = 1, component: int = 0, point: Mapping[str, Any] | None = None
    ) -> Array:
        """The first or second derivative of one component along an axis."""
        point = self.point if point is None else point
        slope = self.grid.interpolate(self.grid.derivative(self.smooth[component], name, order), point)
        if all(
            event.add.names <= {"t", "component"} and event.keep.constant == 1.0 and not event.update
            for event in self.pending
        ):
            return slope
        span, x = self.grid.mesh(name).span, np.asarray(point[name], dtype=float)
        step = 2e-3 * span.width * (x if span.log else 1.0)
        for k, weight in enumerate(FIVE_POINTS[order]):
            moved = {**point, name: x + (k - 2) * step}
            change = self.value(component, moved) - self.grid.interpolate(self.smooth[component], moved)
            slope = slope + weight * change / step**order
        return slope
