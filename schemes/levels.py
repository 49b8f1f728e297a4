"""One problem at any level of refinement. Each axis, and time, has its own ladder of rungs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from grids.mesh import Mesh
from schemes.extrapolated import Extrapolated
from schemes.ladder import Expected, largest
from schemes.march import march
from schemes.problem import Problem
from schemes.progress import Progress
from schemes.settings import DEFAULT_TOL, Settings, check_memory
from schemes.smoothed import ACCURACY, UNTRIMMED
from schemes.snapshot import Snapshot
from schemes.stepper import Stepper
from schemes.timeline import Calendar, Timeline

TIME = "t"
Level = Mapping[str, int]  # a rung for each source of error; the first guess is all zeros

_OVERHEAD = 1500  # nodes that cost as much as calling one term


class TimeRung(NamedTuple):
    multiple: int  # of the calendar's own steps
    columns: int
    size: float


# An extrapolated step gains more from another column than from being shorter, and raising both at once makes the
# error fall steadily. Where dates already force short steps, the lowest rungs differ in their columns alone.
_RISING = tuple(TimeRung(m, k, m * k) for m, k in ((1, 3), (2, 4), (3, 5), (4, 6), (6, 7), (9, 7)))
_CROWDED = (
    *(TimeRung(1, k, 10 * 1.8 ** (k - 5)) for k in (2, 3, 4, 5)),
    TimeRung(2, 5, 16),
    TimeRung(3, 6, 27),
    TimeRung(5, 6, 45),
)


def _time_ladder(stepper: Stepper, crowded: bool, small: bool, tol: float) -> tuple[tuple[TimeRung, ...], int]:
    """The lowest rungs, and the one to start on. On a `small` grid more steps cost less than one more solve."""
    if isinstance(stepper, Extrapolated) and stepper.rises:
        return (_CROWDED, 2) if crowded else (_RISING, 2 + (tol < 3e-4) + (tol < (3e-6 if small else 3e-7)))
    return tuple(TimeRung(m, stepper.columns, m) for m in (1, 2, 3, 5, 8)), 2 + (tol < 2e-5)


class Levels:
    """Solves a problem at a level, once, and keeps the count of the work."""

    def __init__(
        self, problem: Problem, settings: Settings, progress: Progress, intervals: Mapping[str, float] | None = None
    ) -> None:
        self.problem, self.settings, self.progress = problem, settings, progress
        self.order, self.stepper = settings.stencil_order(problem), settings.stepper(problem)
        self.spans = {span.name: span for span in problem.spans}
        self.fixed = {name: nodes - 1 for name, nodes in settings.fixed_nodes(problem).items()}
        self.sources = list(self.spans)
        self._intervals: dict[str, float] = {}
        self._growth = {name: 4 / 3 if span.smooth else math.sqrt(2) for name, span in self.spans.items()}
        share = max(settings.tol / max(sum(not span.smooth for span in problem.spans), 1), 1e-9)
        for name, span in self.spans.items():
            wanted = intervals[name] if intervals else span.intervals
            if not intervals and not span.smooth:
                wanted = max(wanted * (DEFAULT_TOL / share) ** (1 / 6.5), 0 if span.uniform else 24)
            least = span.least_intervals(self.order) * self._growth[name] ** 2
            self._intervals[name] = self.fixed.get(name) or max(wanted, least)
        self.calendar = None if problem.stationary else Calendar(problem)
        self._least_steps = int(self.calendar.counts.sum()) if self.calendar else 20
        if self.calendar and self._least_steps:
            self.sources.append(TIME)
            if settings.steps:
                self.fixed[TIME] = settings.steps
            crowded = self._least_steps >= 12 * problem.steps and self.calendar.lengths.max() <= 2
            small = (
                problem.components * math.prod(self._intervals.values()) * self._least_steps < 200 and not problem.terms
            )
            self._time_rungs, self._first_rung = _time_ladder(self.stepper, crowded, small, settings.tol)
        self.work = self.solves = 0
        self._meshes: dict[tuple[str, int, bool], Mesh] = {}
        self._grids: dict[tuple[object, ...], Grid] = {}
        self._timelines: dict[int, Timeline] = {}
        self._readings: dict[tuple[object, ...], Array] = {}
        self.last: Snapshot

    def size(self, source: str, rung: int) -> float:
        """The resolution on a rung: the error falls as a power of it."""
        if source != TIME:
            return round(self._intervals[source] * self._growth[source] ** rung)
        if TIME in self.fixed:
            return int(self._counts(self.calendar, rung).sum())
        return self._in_time(rung).size

    def _in_time(self, rung: int) -> TimeRung:
        if TIME in self.fixed or TIME not in self.sources:
            return TimeRung(1, self.stepper.columns, 1)
        beyond = self._first_rung + rung + 1 - len(self._time_rungs)
        if beyond <= 0:
            return self._time_rungs[self._first_rung + rung]
        last = self._time_rungs[-1]
        multiple = round(last.multiple * 1.5**beyond)
        return TimeRung(multiple, last.columns, last.size * multiple / last.multiple)

    def can_coarsen(self, source: str) -> bool:
        """Whether there are two rungs below a size that the caller fixed."""
        if source != TIME:
            return self.size(source, -2) >= self.spans[source].least_intervals(self.order)
        return bool(self._counts(self.calendar, 0).min() >= 8)

    def expected(self, source: str, rung: int) -> Expected:
        problem = self.problem
        flowing = problem.source.names.union(*(transfer.payout.names for transfer in problem.transfers))
        if source != TIME:
            # Boundary conditions, and kinks that are fed in all the time, add terms of other orders.
            regular = self.spans[source].pinned and problem.linear and not problem.terms and source not in flowing
            return Expected(
                min(problem.space_order or self.order, self.order), 0.5 if regular else 1.5, regular, problem.erratic
            )
        now, before = self._in_time(rung), self._in_time(rung - 1)
        if now.columns == before.columns:  # where a mode is stiff, many columns fall short of their order
            return Expected(min(self.stepper.order, 4), 1.0) if now.columns > 4 else Expected(self.stepper.order, 0.5)
        if now.multiple == 1:  # one step between dates: superb for a smooth solution, uneven after a kink
            smooth = problem.linear and all(span.smooth for span in problem.spans)
            return Expected(6.5, 0.4) if smooth else Expected(6, 1.5)
        return Expected(6, 1.5 if flowing - {"t", "component"} else 0.5)

    def _counts(self, calendar: Calendar | None, rung: int) -> Indices:
        assert calendar
        if TIME not in self.fixed:
            return calendar.counts * self._in_time(rung).multiple
        counts = calendar.spread(self.fixed[TIME])
        return counts * 2**rung if rung >= 0 else counts // 2**-rung

    def timeline(self, rung: int, calendar: Calendar | None = None) -> Timeline | None:
        if calendar is None and (self.calendar is None or rung in self._timelines):
            return self._timelines.get(rung)
        chosen = calendar or self.calendar
        assert chosen
        timeline = chosen.timeline(self._counts(chosen, rung), self._in_time(rung).columns)
        if calendar is None:
            self._timelines[rung] = timeline
        return timeline

    def shape(self, level: Level) -> list[int]:
        return [self.problem.components, *[int(self.size(name, level[name])) + 1 for name in self.spans]]

    def trimmable(self, level: Level, axes: Sequence[str]) -> list[str]:
        """Those of the axes that are cut off, and have nodes to spare."""
        return [
            name
            for name, span in self.spans.items()
            if name in axes and any(span.cut) and self.size(name, level[name]) >= self.order + 2
        ]

    def cost(self, level: Level, nodes: int = 0) -> int:
        """Nodes times substeps, roughly."""
        rung, problem = self._in_time(level.get(TIME, 0)), self.problem
        steps = self.size(TIME, level[TIME]) if TIME in self.fixed else rung.multiple * self._least_steps
        columns = rung.columns
        calls = len(problem.terms) + bool(problem.stepper or problem.solver or self.settings.scheme)
        nodes = (nodes or math.prod(self.shape(level))) * (1 + calls) + _OVERHEAD * calls + 20
        return int(nodes * steps * columns * (columns + 1) / 2 * getattr(problem.solver or self.stepper, "effort", 1))

    def grid(self, level: Level, trimmed: Sequence[str] = ()) -> Grid:
        rungs = [level[name] for name in self.spans]
        if (key := (*rungs, *trimmed)) not in self._grids:
            check_memory(shape := self.shape(level))
            whole = self._grids.get(tuple(rungs))
            if sum([grid.size for grid in self._grids.values()]) > 200_000:
                self._grids.clear()
            meshes = [
                self._mesh(name, size - 1, name in trimmed) for name, size in zip(self.spans, shape[1:], strict=True)
            ]
            grid = self._grids[key] = Grid(meshes, shape[0])
            grid.cache[ACCURACY], grid.cache[UNTRIMMED] = max(3e-3 * self.settings.tol, 1e-14), whole
        return self._grids[key]

    def _mesh(self, name: str, intervals: int, trimmed: bool) -> Mesh:
        if (key := (name, intervals, trimmed)) not in self._meshes:
            self._meshes[key] = self.spans[name].mesh(intervals, self.order, trimmed)
        return self._meshes[key]

    def run(self, problem: Problem, grid: Grid, timeline: Timeline | None) -> list[Snapshot]:
        self.solves += 1
        self.progress.label = f"solve {self.solves}, {grid.size:,} nodes"
        return (problem.solver or march)(problem, grid, timeline, self.stepper, self.progress)  # type: ignore

    def read(self, snapshot: Snapshot) -> Array:
        found = self.problem.read(snapshot) if self.problem.read else snapshot.value()
        return np.array(found, dtype=float).ravel()

    def cheaper(self, level: Level) -> Level:
        """The level with fewer steps if that has been solved, since space is judged as well there; else itself."""
        if TIME not in level or TIME in self.fixed or self.problem.erratic:
            return level
        here, fewer, fewest = ({**level, TIME: level[TIME] - k} for k in range(3))
        found: list[Any] = [self._readings.get(tuple(each.values())) for each in (here, fewer, fewest)]
        if any(each is None for each in found) or self._in_time(fewest[TIME]).columns < 5:
            return level if found[1] is None else fewer
        return fewest if largest(found[2] / found[0] - 1) < 3 * self.settings.tol else fewer

    def readings(self, level: Level, trimmed: Sequence[str] = ()) -> Array:
        key = (*level.values(), *trimmed)
        if key not in self._readings:
            self.last = self.run(self.problem, self.grid(level, trimmed), self.timeline(level.get(TIME, 0)))[-1]
            self.work += self.cost(level, self.last.grid.size)
            self._readings[key] = self.read(self.last)
        return self._readings[key]
