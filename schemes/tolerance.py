"""Error control: refine whichever source of error is largest, until their sum is within the tolerance."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from grids.compiled import Array
from schemes.cutoff import domain_errors, enlarged, horizon_error
from schemes.errors import GridTooLargeError, NotFiniteError, ToleranceError
from schemes.ladder import judge
from schemes.levels import TIME, Levels
from schemes.near_zero import ROUNDING, gross_size, negligible
from schemes.problem import Problem
from schemes.progress import Progress
from schemes.settings import MOST_STEPS, Settings, check_memory
from schemes.solution import Solution, Stats

MOST_WORK = 3e9  # nodes × substeps, over all the solves for one answer
_MOST_ENLARGEMENTS = 8
_CUT_OFF_SHARE = 0.2
_PATIENCE = 7  # refinements in a row that do not help

Presented = TypeVar("Presented")


def solve_to_tolerance(problem: Problem, settings: Settings, present: Callable[[Solution], Presented]) -> Presented:
    """Solve, and hand the solution to `present`. If the tolerance is missed, its result rides on the error."""
    progress = Progress()
    try:
        with np.errstate(all="ignore"):
            solution, shortfall = _solve(problem, settings, progress)
    finally:
        progress.close()
    result = present(solution)
    if shortfall:
        raise ToleranceError(
            f"tol={settings.tol:g} was not reached: {shortfall}. The best value is {solution.readings[0]:.10g} ± "
            f"{solution.errors[0]:.2g}, in this error's `result`; a looser tol or an atol may do", result)
    return result


def _solve(problem: Problem, settings: Settings, progress: Progress) -> tuple[Solution, str]:
    search = _Search(Levels(problem, settings, progress))
    for attempt in range(_MOST_ENLARGEMENTS + 1):
        shortfall = search.refine()
        too_near = search.check_cut_offs()
        if not too_near or shortfall:
            break
        shortfall = f"the value still depends on where {' and '.join(too_near)} is cut off, and may be infinite"
        if attempt == _MOST_ENLARGEMENTS:
            break
        try:
            larger = _Search(enlarged(search.levels, search.level, too_near), search.floor)
        except (NotFiniteError, GridTooLargeError) as error:
            shortfall += f" (further out, {error})"
            break
        if not np.isfinite(larger.value).all():
            break
        search = larger
    solution = search.solution()
    if not shortfall and not (solution.errors <= search.target()).all():
        shortfall = "the nodes or steps that were fixed are too few" if search.levels.fixed else "rounding prevents it"
        if search.levels.fixed and not settings.insists and np.isfinite(solution.readings).all():
            shortfall = ""
    return solution, shortfall


class _Search:
    """The current level, and for each source of error the changes that refining it has made."""

    def __init__(self, levels: Levels, floor: Array | None = None) -> None:
        self.levels, self.settings, self.floor = levels, levels.settings, floor
        self.level = dict.fromkeys(levels.sources, 0)
        self.value = levels.readings(self.level)
        self.snapshot = levels.last
        self.noise = np.zeros(self.value.shape)
        self.free = [source for source in levels.sources if source not in levels.fixed]
        self.rungs: dict[str, tuple[list[float], list[Array]]] = {}
        self.errors: dict[str, Array] = {}
        self.corrections: dict[str, Array | float] = {}
        self.cut_offs: dict[str, Array] = {}
        self.stale = dict.fromkeys(levels.sources, 0)
        for source in reversed(levels.sources):  # time first, for its cheaper rung
            self._measure(source)

    def target(self) -> Array:
        sizes, value = self.levels.problem.sizes, self.value + sum(self.corrections.values())
        target = self.settings.tol * np.abs(sizes(value) if sizes else value)
        if self.settings.atol is not None:
            target = np.maximum(target, self.settings.atol)
        elif self.floor is not None:
            target = np.maximum(target, self.floor)
        return np.where(target < math.inf, target, 0.0) + 1e-300

    def _measure(self, source: str) -> None:
        """Judge a source afresh by two coarser rungs, or by two finer ones where it was fixed too low for that."""
        upward = source in self.levels.fixed and not self.levels.can_coarsen(source)
        rungs = [self.level[source] + k + 2 * upward for k in (-2, -1, 0)]
        level = self.level if source == TIME or upward else self.levels.cheaper(self.level)
        found = [self.levels.readings({**level, source: rung}) for rung in rungs]
        self.rungs[source] = [self.levels.size(source, rung) for rung in rungs], [found[1] - found[0], found[2] - found[1]]
        self.stale[source] = 0
        self._judge(source)
        if upward:
            self.errors[source] += np.abs(found[2] - found[0])

    def _judge(self, source: str) -> None:
        sizes, changes = self.rungs[source]
        expected = self.levels.expected(source, self.level[source])
        error, self.corrections[source] = judge(sizes, changes, expected, self.target(), source in self.free)
        # Changes at the level of rounding show no order, and need none.
        largest = np.maximum(np.abs(changes[-1]), np.abs(changes[-2]))
        self.errors[source] = np.where(largest <= 20 * self._rounding(), np.minimum(error, largest), error)

    def _rounding(self) -> Array:
        return ROUNDING * np.abs(self.value) + self.noise

    def _excess(self, source: str) -> float:
        ratio = float((self.errors[source] / self.target()).max())
        return ratio if ratio == ratio else math.inf

    def refine(self) -> str:
        """Bring the error within the tolerance, less a share for the cut-off, or say why not."""
        best, futile, rounds = math.inf, 0, 0
        while self.free:
            target = self.target()
            total = float((sum(self.errors[source] for source in self.free) / target).max())
            if total <= 1 - _CUT_OFF_SHARE - 0.01:
                stale = [source for source, age in self.stale.items() if age >= 3]
                if not stale:
                    return ""
                for source in stale:
                    self._measure(source)
                continue
            if self.floor is None and self.settings.atol is None and (rounds >= 3 or total > 1e3) and total < math.inf:
                self._allow_for_cancelling()
                continue
            source = max(self.free, key=lambda name: (self._excess(name), -self.level[name]))
            if (self.errors[source] <= 20 * self._rounding()).all():
                return "" if total <= 1 else "rounding prevents it"
            absolute = float(sum(self.errors[name] for name in self.free).max())  # type: ignore[union-attr]
            best, futile = (absolute, 0) if absolute < 0.9 * best else (best, futile + 1)
            if futile > _PATIENCE * len(self.free):
                return "refining no longer helps"
            if obstacle := self._climb(source):
                return obstacle
            rounds += 1
        return ""

    def _allow_for_cancelling(self) -> None:
        gross = gross_size(self.levels, self.level, self.value)
        self.noise = ROUNDING * gross
        self.floor = negligible(gross, self.snapshot, self.settings.tol)
        for source in self.free:
            self._judge(source)

    def _climb(self, source: str) -> str:
        levels, finer = self.levels, {**self.level, source: self.level[source] + 1}
        if levels.work + 3 * levels.cost(finer) > MOST_WORK or levels.size(source, finer[source]) > MOST_STEPS:
            return f"refining {'time' if source == TIME else source} further would pass the limit on work"
        try:
            check_memory(levels.shape(finer))
        except GridTooLargeError as error:
            return str(error)
        value = levels.readings(finer)
        self.rungs[source][0].append(levels.size(source, finer[source]))
        self.rungs[source][1].append(value - self.value)
        self.level, self.value, self.snapshot = finer, value, levels.last
        self._judge(source)
        for other in levels.sources:
            self.stale[other] += other != source
            # A large error may have been this source's doing; and one measured long ago misleads the search.
            if other != source and (self._excess(other) == math.inf or self.stale[other] >= 6):
                self._measure(other)
        return ""

    def check_cut_offs(self) -> list[str]:
        """Measure what cutting off the axes and the horizon costs, and name those that are too near."""
        if not np.isfinite(self.value).all():
            return []
        target = self.target()
        # Against an error that the caller's own grid makes, a smaller one does not matter.
        allowed = _CUT_OFF_SHARE * np.maximum(target, sum(self.errors[source] for source in self.levels.fixed))
        self.cut_offs = domain_errors(self.levels, self.levels.cheaper(self.level), allowed / 2)
        if self.levels.problem.with_horizon:
            self.cut_offs["the horizon"] = horizon_error(self.levels, self.level)
        if (sum(self.cut_offs.values()) <= np.maximum(allowed, 20 * self._rounding())).all():
            return []
        if self.floor is None and self.settings.atol is None:
            self._allow_for_cancelling()
            return self.check_cut_offs()
        return [name for name, error in self.cut_offs.items() if not (error <= allowed / len(self.cut_offs)).all()]

    def solution(self) -> Solution:
        levels, zero = self.levels, np.zeros(self.value.shape)
        space = sum((error for source, error in self.errors.items() if source != TIME), zero)
        in_time, cut_off = self.errors.get(TIME, zero), sum(self.cut_offs.values(), zero)
        timeline = levels.timeline(self.level.get(TIME, 0))
        stats = Stats(
            nodes={mesh.name: mesh.size for mesh in self.snapshot.grid.meshes}, steps=timeline.steps if timeline else 0,
            order=levels.order, scheme=levels.stepper.name if timeline else "stationary", solves=levels.solves,
            seconds=time.perf_counter() - levels.progress.began, space_error=float(space[0]),
            time_error=float(in_time[0]), cut_off_error=float(cut_off[0]),
        )
        errors = space + in_time + cut_off + self._rounding()
        return Solution(levels.problem, self.settings, self.value + sum(self.corrections.values()),
                        np.where(errors == errors, errors, math.inf), stats, self.snapshot, self.level,
                        {name: levels.size(name, 0) for name in levels.spans})
