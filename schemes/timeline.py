"""Where the steps fall: every event, date and saved time is a step boundary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grids.compiled import Array, Indices
from schemes.problem import Event, Problem


def resolution(horizon: float) -> float:
    """Times closer than this are one time."""
    return 1e-12 * max(1.0, horizon)


class Calendar:
    """The times that a march must stop at or step on, from the horizon back to the start."""

    def __init__(self, problem: Problem, saved: Sequence[float] = ()) -> None:
        start, horizon = problem.start, problem.horizon
        gap = resolution(horizon)
        events = [event for event in problem.events if start - gap <= event.time <= horizon + gap]
        marks = [start]
        for time in sorted({*problem.all_dates, *saved, *(event.time for event in events)}):
            if marks[-1] + gap < time < horizon - gap:
                marks.append(time)
        self.marks = np.array([horizon, *marks[::-1]] if horizon > start + gap else [start])
        self.events: dict[int, list[Event]] = {}
        for mark, event in zip(self.nearest([event.time for event in events]), events, strict=True):
            self.events.setdefault(mark, []).append(event)
        self.saved = self.nearest(saved)
        self.lengths = self.marks[:-1] - self.marks[1:]
        self.counts = np.ceil(self.lengths * (problem.steps * 0.999 / max(horizon - start, gap))).astype(np.int64)
        self._grading = problem.grading

    def nearest(self, times: Sequence[float]) -> list[int]:
        if not len(times):
            return []
        middles = (self.marks[:-1] + self.marks[1:]) / 2
        return np.searchsorted(-middles, -np.asarray(times, dtype=float)).tolist()

    def timeline(self, counts: Indices, columns: int) -> "Timeline":
        """With so many steps between each mark and the next."""
        ends = np.zeros(counts.size + 1, np.int64)
        np.cumsum(counts, out=ends[1:])
        steps = np.arange(ends[-1] + 1.0)
        if self._grading != 1.0 and counts.size:
            segment = np.repeat(np.arange(counts.size), counts)
            share = (steps[:-1] - ends[segment]) / counts[segment]
            fresh = np.isin(segment, [0, *self.events])
            steps[:-1] = ends[segment] + counts[segment] * np.where(fresh, share**self._grading, share)
        return Timeline(self, np.interp(steps, ends, self.marks), ends, columns)

    def spread(self, steps: int) -> Indices:
        """Share out a number of steps by length, with at least one between each mark and the next."""
        if steps <= self.counts.size:
            return np.ones(self.counts.size, np.int64)
        ends = np.rint(np.cumsum(self.lengths) * ((steps - self.counts.size) / math.fsum(self.lengths)))
        return 1 + np.diff(ends, prepend=0.0).astype(np.int64)


@dataclass(frozen=True)
class Timeline:
    """`edges` fall from the horizon to the start, and mark k of the calendar is edge `ends[k]`."""

    calendar: Calendar
    edges: Array
    ends: Indices
    columns: int  # of the extrapolation table, for a stepper that has one

    @property
    def steps(self) -> int:
        return self.edges.size - 1

    @cached_property
    def cache(self) -> dict[object, object]:
        return {}
