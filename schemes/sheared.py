"""Marching a problem in a `Chart`, for readers who see only its own axes."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.interpolation import lagrange_weights
from grids.mesh import Mesh, Span
from grids.stencils import window_weights
from schemes.chart import Chart
from schemes.march import march
from schemes.problem import Event, Problem
from schemes.smoothed import ACCURACY
from schemes.snapshot import Snapshot
from schemes.stepper import Stepper
from schemes.timeline import Calendar, Timeline


def narrowed(span: Span, share: float, centre: float, beyond: float = 0.0) -> Span:
    """A logarithmic span about another centre, with a share of its reach and so much more on each side."""
    lower, upper = (centre * (end / span.centre) ** share for end in (span.lower, span.upper))
    more, width = math.exp(beyond), max(span.width * share, beyond / 3)
    return replace(span, lower=lower / more, upper=upper * more, centre=centre, width=width)


@dataclass(frozen=True)
class Sheared:
    """A `Problem.solver` that marches in the chart, where z needs a `share` of y's range.

    `inner` has the dynamics and the terms in the chart. The amounts are taken from the problem that is solved.
    """

    inner: Problem
    chart: Chart
    share: float

    @property
    def linear(self) -> bool:
        return self.inner.linear

    @property
    def effort(self) -> float:
        """A frame makes what flows depend on time, and averaging it anew costs more than the sweeps.

        Without diffusion z has few nodes.
        """
        return (8 if self.chart.frame.names else 4) / (1 if self.chart.diffuses else 4)

    def __call__(
        self, problem: Problem, grid: Grid, timeline: Timeline, stepper: Stepper, progress: Callable[[int, int], None]
    ) -> list[Snapshot]:
        calendar, chart, pull = copy.copy(timeline.calendar), self.chart, self.chart.pulled
        calendar.events = {
            mark: [replace(event, add=pull(event.add)) for event in events] for mark, events in calendar.events.items()
        }
        inner = self.inner.but(
            terminal=pull(problem.terminal),
            discount=pull(problem.discount),
            source=pull(problem.source),
            transfers=[replace(each, rate=pull(each.rate), payout=pull(each.payout)) for each in problem.transfers],
        )
        inner_grid = self._grid(problem, grid, everywhere=bool(calendar.saved))
        found = (inner.solver or march)(inner, inner_grid, timeline._replace(calendar=calendar), stepper, progress)
        *saved, last = (
            (grid, each.time, _resampled(each, chart, grid), problem.point, _due(problem, timeline.calendar, each.time))
            for each in found
        )
        return [*(Snapshot(*parts) for parts in saved), _Reading(*last, inner=found[-1], chart=chart)]

    def _grid(self, problem: Problem, grid: Grid, everywhere: bool) -> Grid:
        key = self.chart.slope, self.share, everywhere
        if key not in grid.cache:
            meshes = [self._mesh(problem, grid, everywhere) if m.name == self.chart.y else m for m in grid.meshes]
            grid.cache[key] = Grid(meshes, grid.shape[0])
            grid.cache[key].cache[ACCURACY] = grid.cache[ACCURACY]
        return grid.cache[key]

    def _mesh(self, problem: Problem, grid: Grid, everywhere: bool) -> Mesh:
        """For z: about the problem's points or over the whole grid, and refined, widened and trimmed as y's is."""
        own, other, share = grid.mesh(self.chart.y), grid.mesh(self.chart.x).span, self.share
        wanted = np.log(self.chart.locate(problem.point, problem.start)[own.name])
        centre, beyond = math.exp((wanted.max() + wanted.min()) / 2), float(np.ptp(wanted)) / 2
        if everywhere:
            share, beyond = max(share, 1.0), beyond + abs(self.chart.slope) * math.log(other.upper / other.lower) / 2
        plain = narrowed(own.span, share, centre, beyond)
        span = replace(
            next(span for span in self.inner.spans if span.name == own.name),
            lower=plain.lower,
            upper=plain.upper,
            centre=centre,
            width=own.span.width * max(self.share, 0.4) if everywhere else plain.width,
        )
        dropped = max(round(-own.index(own.span.lower) - 0.25), 0)
        intervals = (own.size - 1 + 2 * dropped) * max(span.length() / own.span.length(), 1.0)
        if everywhere:
            intervals = max(intervals, 2 * span.least_intervals(own.order))
        elif not (self.chart.diffuses or beyond):  # only the line through the point counts
            intervals = 6 + intervals / 8
        return span.mesh(round(intervals), own.order, bool(dropped))


def _due(problem: Problem, calendar: Calendar, time: float) -> list[Event]:
    """A snapshot's pending events, of which the terminal value is one."""
    mark = calendar.nearest([time])[0]
    last = [] if mark else [Event(problem.horizon, update=lambda _: problem.terminal)]
    return [*calendar.events.get(mark, ()), *last]


def _resampled(inner: Snapshot, chart: Chart, grid: Grid) -> Array:
    """The values in the chart at the grid's own nodes. Past the ends of z they stay level."""
    mesh, axes = inner.grid.mesh(chart.y), (grid.axes[chart.x] + 1, grid.axes[chart.y] + 1)
    nodes = {chart.x: grid.mesh(chart.x).nodes[:, None], chart.y: grid.mesh(chart.y).nodes}
    places = np.clip(np.log(chart.locate(nodes, inner.time)[chart.y]), mesh.knots[0], mesh.knots[-1])
    starts, weights = lagrange_weights(mesh.knots, places.ravel(), mesh.window)
    values, rows = np.moveaxis(inner.smooth, axes, (-2, -1)), np.arange(starts.size) // places.shape[1]
    found = sum(weight * values[..., rows, starts + k] for k, weight in enumerate(weights.T))
    return np.ascontiguousarray(np.moveaxis(np.reshape(found, values.shape[:-2] + places.shape), (-2, -1), axes))


@dataclass(kw_only=True)
class _Reading(Snapshot):
    """It is read from the solution in the chart, which is finer about the problem's points."""

    inner: Snapshot
    chart: Chart

    @property
    def _source(self) -> Snapshot:
        return self.inner if self.pending else replace(self.inner, pending=())

    def value(self, component: int = 0, point: Mapping[str, Any] | None = None) -> Array:
        return self._source.value(component, self.chart.locate(point or self.point, self.time))

    def derivative(
        self, name: str, order: int = 1, component: int = 0, point: Mapping[str, Any] | None = None
    ) -> Array:
        point, chart = point or self.point, self.chart
        if name not in (chart.x, chart.y):
            return self._source.derivative(name, order, component, chart.locate(point, self.time))
        step = 1e-2 * self.inner.grid.mesh(chart.y).span.width / max(abs(chart.slope), 1.0) * point[name]
        moved = [self.value(component, {**point, name: point[name] + k * step}) for k in range(-3, 4)]
        return np.tensordot(window_weights(6)[order - 1, 3], moved, 1) / step**order
