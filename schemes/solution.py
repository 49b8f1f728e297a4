"""A solved problem: its readings with their errors, and the means to see more of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.record import Record
from schemes.levels import TIME, Levels
from schemes.problem import Problem
from schemes.progress import Progress
from schemes.settings import Settings, check_memory
from schemes.snapshot import Snapshot
from schemes.timeline import Calendar, resolution


@dataclass(frozen=True)
class Stats:
    """The final grid, the number of solves that led to it, and the parts of the error estimate."""

    nodes: dict[str, int]
    steps: int
    order: int
    scheme: str
    solves: int
    seconds: float
    space_error: float
    time_error: float
    cut_off_error: float


@dataclass
class Solution(Record):
    """`problem` has the final domain, and `snapshot` is the solution at its start on the final grid."""

    problem: Problem
    settings: Settings
    readings: Array
    errors: Array
    snapshot: Snapshot
    level: Mapping[str, int]
    intervals: Mapping[str, float]
    effort: tuple[int, int, str, int, float]  # as in `Stats`: steps, order, scheme, solves and seconds
    by_source: Mapping[str, Array]  # the errors of the axes and of time
    by_cut_off: Mapping[str, Array]

    @cached_property
    def stats(self) -> Stats:
        parts = {source: error.item(0) for source, error in self.by_source.items()}
        in_time, cut_off = parts.pop(TIME, 0.0), sum([error.item(0) for error in self.by_cut_off.values()], 0.0)
        nodes = {mesh.name: mesh.size for mesh in self.snapshot.grid.meshes}
        return Stats(nodes, *self.effort, sum(parts.values(), 0.0), in_time, cut_off)

    def history(self, times: Sequence[float], least_nodes: int = 0) -> list[Snapshot]:
        """The solution at these times, by one more march on the final grid, or one with at least so many nodes."""
        if self.problem.stationary:
            return [self.snapshot] * len(times)
        progress = Progress()
        levels, level = Levels(self.problem, self.settings, progress, self.intervals), dict(self.level)
        for name in levels.spans.keys() - levels.fixed.keys():
            while levels.size(name, level[name]) + 1 < least_nodes:
                level[name] += 1
        check_memory(levels.shape(level), len(times))
        calendar = Calendar(self.problem, times)
        rung = level.get(TIME, 0)
        try:
            with np.errstate(all="ignore"):
                return levels.run(self.problem, levels.grid(level), levels.timeline(rung, calendar))[:-1]
        finally:
            progress.close()

    def elsewhere(self, t: float, point: Mapping[str, Any], read: Callable[[Snapshot], Any], size: float) -> "Solution":
        """Solve again, to the tolerance, for other readings at another time and at other points.

        The tolerance is relative to the largest of the readings and `size`.
        """
        from schemes.tolerance import solve_to_tolerance

        problem, zoom = self.problem, 1.0
        if problem.with_horizon and t > problem.start:
            problem = replace(problem.with_horizon(problem.horizon + (t - problem.start) / 2), spans=problem.spans)
        elif not problem.stationary and problem.horizon > problem.start:
            kinks = [event.time for event in problem.events if event.add.names - {"t", "component"} or event.update]
            ahead = min([time - t for time in (problem.horizon, *kinks) if time > t + resolution(t)], default=math.inf)
            zoom = min(1.0, math.sqrt(ahead / (problem.horizon - problem.start)))
        spans = tuple(
            span.around(float(np.min(point[span.name])), float(np.max(point[span.name])), zoom)
            for span in problem.spans
        )
        moved = replace(
            problem,
            spans=spans,
            point=point,
            start=problem.start if problem.stationary else t,
            read=read,
            sizes=lambda found: np.full(found.shape, max(size, np.abs(found).max())),
        )
        return solve_to_tolerance(moved, replace(self.settings, insists=False, times=None), lambda solution: solution)
