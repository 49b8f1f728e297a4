"""Where the steps fall: every event, date and saved time is a step boundary."""

import math
from collections.abc import Sequence
from functools import cached_property
from operator import sub
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array, Indices, lean_kernel
from schemes.problem import Event, Problem


def resolution(horizon: float) -> float:
    """Times closer than this are one time."""
    return 1e-12 * max(1.0, horizon)


@lean_kernel
def _place_edges(marks: Array, counts: Indices, powers: Array, ends: Indices, edges: Array) -> None:
    """Steps after a mark grow as its power."""
    ends[0] = 0
    for k in range(counts.size):
        for j in range(counts[k]):
            edges[ends[k] + j] = marks[k] + (marks[k + 1] - marks[k]) * (j / counts[k]) ** powers[k]
        ends[k + 1] = ends[k] + counts[k]
    edges[ends[counts.size]] = marks[counts.size]


class Calendar:
    """The times that a march must stop at or step on, from the horizon back to the start."""

    def __init__(self, problem: Problem, saved: Sequence[float] = ()) -> None:
        start, horizon = problem.start, problem.horizon
        gap = resolution(horizon)
        events = [event for event in problem.events if start - gap <= event.time <= horizon + gap]
        times = [event.time for event in events]
        marks = [start]
        for time in sorted(problem.all_dates.union(saved, times)):
            if marks[-1] + gap < time < horizon - gap:
                marks.append(time)
        marks = [horizon, *marks[::-1]] if horizon > start + gap else [start]
        self.marks, self.lengths = np.array(marks, float), list(map(sub, marks, marks[1:]))
        self.events: dict[int, list[Event]] = {}
        powers = [problem.grading] + [1.0] * len(self.lengths)
        for k, mark in enumerate(self.nearest(times)):
            self.events.setdefault(mark, []).append(events[k])
            powers[mark] = problem.grading
        self.saved = self.nearest(saved)
        self._longest, self._powers = (horizon - start) / problem.steps, np.array(powers, float)

    @cached_property
    def counts(self) -> Indices:
        """The steps between each mark and the next in the coarsest march."""
        return self.steps_within(self._longest)

    def steps_within(self, longest: float) -> Indices:
        """The fewest steps between each mark and the next that are hardly longer than this."""
        return np.array([math.ceil(0.999 * length / longest) for length in self.lengths], np.int64)

    def nearest(self, times: Sequence[float]) -> list[int]:
        if not len(times):
            return []
        middles = (self.marks[:-1] + self.marks[1:]) / 2
        return np.searchsorted(-middles, -np.asarray(times, dtype=float)).tolist()

    def timeline(self, counts: Indices, columns: int) -> "Timeline":
        """With so many steps between each mark and the next."""
        ends, edges = np.empty(counts.size + 1, np.int64), np.empty(sum(counts.tolist()) + 1)
        _place_edges(self.marks, counts, self._powers, ends, edges)
        return Timeline(self, edges, ends, columns, {})

    def spread(self, steps: int) -> Indices:
        """Share out a number of steps by length, with at least one between each mark and the next."""
        if steps <= self.counts.size:
            return np.ones(self.counts.size, np.int64)
        ends = np.rint(np.cumsum(self.lengths) * ((steps - self.counts.size) / math.fsum(self.lengths)))
        return 1 + np.diff(ends, prepend=0.0).astype(np.int64)


class Timeline(NamedTuple):
    """`edges` fall from the horizon to the start, and mark k of the calendar is edge `ends[k]`."""

    calendar: Calendar
    edges: Array
    ends: Indices
    columns: int  # of the extrapolation table, for a stepper that has one
    cache: dict[object, Any]  # for what steppers make of it

    @property
    def steps(self) -> int:
        return self.edges.size - 1
