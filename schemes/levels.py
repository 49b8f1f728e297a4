"""One problem at any level of refinement. Each axis, and time, has its own ladder of rungs."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Mesh, Span
from schemes.column_ladder import ColumnLadder
from schemes.ladder import Expected, largest
from schemes.march import march
from schemes.problem import Problem
from schemes.progress import Progress
from schemes.romberg import Romberg
from schemes.settings import DEFAULT_TOL, Settings, check_memory
from schemes.smoothed import ACCURACY, SPIKED, UNTRIMMED
from schemes.snapshot import Snapshot
from schemes.time_ladder import TimeLadder
from schemes.timeline import Calendar, Timeline

TIME = "t"
Level = Mapping[str, int]  # a rung for each source of error; the first guess is all zeros

_OVERHEAD = 1500  # nodes that cost as much as calling one term
_RESOLVED = 20  # intervals, below which an order is seen by chance
_MOST_NODES_KEPT = 200_000  # in grids that may be used again


class Levels:
    """Solves a problem at a level, once, and keeps the count of the work."""

    def __init__(
        self, problem: Problem, settings: Settings, progress: Progress, intervals: Mapping[str, float] | None = None
    ) -> None:
        self.problem, self.settings, self.progress = problem, settings, progress
        self.order, self.stepper = settings.stencil_order(problem), settings.stepper(problem)
        self.fixed = settings.fixed_intervals(problem)
        self.smooth = [span.name for span in problem.spans if span.smooth]
        self.spans: dict[str, Span] = {}
        self.intervals: dict[str, float] = {}
        self._growth: dict[str, float] = {}
        for span in problem.spans:
            name, smooth = span.name, span.name in self.smooth
            self.spans[name], self._growth[name] = span, 4 / 3 if smooth else math.sqrt(2)
            wanted = intervals[name] if intervals else span.intervals
            if not (intervals or smooth):
                share = max(settings.tol / (len(problem.spans) - len(self.smooth)), 1e-9)
                wanted = max(wanted * (DEFAULT_TOL / share) ** (1 / 6.5), 0 if span.uniform else 24)
            least = span.least_intervals(self.order) * self._growth[name] ** 2
            self.intervals[name] = self.fixed.get(name) or max(wanted, least)
        self.sources = list(self.spans)
        nodes = problem.components * math.prod(self.intervals.values())
        ladder = ColumnLadder if isinstance(self.stepper, Romberg) else TimeLadder
        self.in_time = None if problem.stationary else ladder(problem, settings, self.stepper, nodes)
        if self.in_time and self.in_time.least_steps:
            self.sources.append(TIME)
            if settings.steps:
                self.fixed[TIME] = settings.steps
        self.solves = self._work = self._nodes_kept = 0
        self._spiked: Collection[str] = ()
        self._uncounted: list[tuple[Level, int]] = []
        self._meshes: dict[tuple[int, int, bool], Mesh] = {}
        self._grids: dict[tuple[object, ...], Grid] = {}
        self._readings: dict[tuple[object, ...], Array] = {}
        self.last: Snapshot

    def size(self, source: str, rung: int) -> float:
        """The resolution on a rung: the error falls as a power of it."""
        if source == TIME and self.in_time:
            return self.in_time.size(rung)
        return round(self.intervals[source] * self._growth[source] ** rung)

    def can_coarsen(self, source: str) -> bool:
        """Whether there are two rungs below a size that the caller fixed."""
        if source == TIME and self.in_time:
            return bool(self.in_time.counts(self.in_time.calendar, 0).min() >= 8)
        return self.size(source, -2) >= self.spans[source].least_intervals(self.order)

    def expected(self, source: str, rung: int) -> Expected:
        problem, flowing = self.problem, self.problem.source.names
        for transfer in problem.transfers:
            flowing |= transfer.payout.names
        if source == TIME and self.in_time:
            return self.in_time.expected(rung, bool(flowing - {"t", "component"}))
        # Boundary conditions, and kinks that are fed in all the time, add terms of other orders.
        regular = self.spans[source].pinned and problem.linear and not problem.terms and source not in flowing
        order = min(problem.space_order or self.order, self.order)
        if source in self._spiked:
            order, regular = min(order, 4), False
        fleeting = problem.upwinds or self.size(source, rung - 3) < _RESOLVED
        return Expected(order, 0.5 if regular else 1.5, regular, problem.erratic, fleeting=fleeting)

    def timeline(self, rung: int, calendar: Calendar | None = None) -> Timeline | None:
        return self.in_time.timeline(rung, calendar) if self.in_time else None

    def shape(self, level: Level) -> list[int]:
        shape = [self.problem.components]
        for name in self.spans:
            shape.append(int(self.size(name, level[name])) + 1)
        return shape

    def trimmable(self, level: Level, axes: Sequence[str]) -> list[str]:
        """Those of the axes that are cut off, and have nodes to spare."""
        return [
            name
            for name, span in self.spans.items()
            if name in axes and any(span.cut) and self.size(name, level[name]) >= self.order + 2
        ]

    def cost(self, level: Level, nodes: int = 0) -> int:
        """Nodes times substeps, roughly."""
        rung, problem, ladder = level.get(TIME, 0), self.problem, self.in_time
        steps, columns = (ladder.steps(rung), ladder.columns(rung)) if ladder else (20, self.stepper.columns)
        calls = len(problem.terms) + bool(problem.stepper or problem.solver or self.settings.scheme)
        nodes = (nodes or math.prod(self.shape(level))) * (1 + calls) + _OVERHEAD * calls + 20
        return int(nodes * steps * columns * (columns + 1) / 2 * getattr(problem.solver or self.stepper, "effort", 1))

    def work(self) -> int:
        """The cost of the solves so far. Most problems are done before anyone asks."""
        while self._uncounted:
            self._work += self.cost(*self._uncounted.pop())
        return self._work

    def follow(self, earlier: "Levels") -> None:
        """Count on from the solves of a smaller problem."""
        self._work, self.solves = earlier.work(), earlier.solves

    def grid(self, level: Level, trimmed: Sequence[str] = ()) -> Grid:
        shape = self.shape(level)
        if (key := (*shape, *trimmed)) in self._grids:
            return self._grids[key]
        check_memory(shape)
        whole, meshes = self._grids.get(tuple(shape)), []
        if self._nodes_kept > _MOST_NODES_KEPT:
            self._grids, self._nodes_kept = {}, 0
        for axis, span in enumerate(self.problem.spans, 1):
            if (kind := (axis, shape[axis], span.name in trimmed)) not in self._meshes:
                self._meshes[kind] = span.mesh(shape[axis] - 1, self.order, kind[2])
            meshes.append(self._meshes[kind])
        grid = self._grids[key] = Grid(meshes, shape[0])
        grid.cache[ACCURACY], grid.cache[UNTRIMMED] = max(1e-2 * self.settings.tol, 1e-14), whole
        self._nodes_kept += grid.size
        return grid

    def run(self, problem: Problem, grid: Grid, timeline: Timeline | None) -> list[Snapshot]:
        self.solves += 1
        self.progress.label = f"solve {self.solves}, {grid.size} nodes"
        return (problem.solver or march)(problem, grid, timeline, self.stepper, self.progress)  # type: ignore

    def read(self, snapshot: Snapshot) -> Array:
        found = self.problem.read(snapshot) if self.problem.read else snapshot.value()
        return np.array([found]) if isinstance(found, float) else np.array(found, dtype=float).ravel()

    def cheaper(self, level: Level) -> Level:
        """A level with fewer steps that has been solved and is near, since space is judged as well there; or itself."""
        if not self.in_time or TIME not in level or TIME in self.fixed or self.problem.erratic:
            return level
        if self.in_time.is_free(level[TIME]):
            return level
        here = self._readings.get(tuple(level.values()))
        for rung, gap in ((level[TIME] - 2, 3 * self.settings.tol), (level[TIME] - 1, 0.1)):
            other = {**level, TIME: rung}
            there = self._readings.get(tuple(other.values()))
            # Few columns leave an error that differs from grid to grid.
            if here is None or there is None or (gap < 0.1 and self.in_time.columns(rung) < 5):
                continue
            if largest(there - here) < gap * largest(here):
                return other
        return level

    def readings(self, level: Level, trimmed: Sequence[str] = ()) -> Array:
        key = (*level.values(), *trimmed)
        if key not in self._readings:
            self.last = self.run(self.problem, self.grid(level, trimmed), self.timeline(level.get(TIME, 0)))[-1]
            self._uncounted.append((level, self.last.grid.size))
            self._readings[key] = self.read(last := self.last)
            self._spiked = self._spiked or last.grid.cache.get(SPIKED, ())
            for k in range(0 if trimmed else len(last.rougher)):
                if (lower := (*key[:-1], level[TIME] - 1 - k)) not in self._readings:  # time is the last source
                    rougher = Snapshot(last.grid, last.time, last.rougher[k], last.point, last.pending)
                    self._readings[lower] = self.read(rougher)
        return self._readings[key]
