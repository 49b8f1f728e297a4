"""On one domain, refine whichever source of error is largest until their sum is within the tolerance."""

import math
import time
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from grids.compiled import Array
from schemes.cutoff import HORIZON, domain_errors, horizon_error
from schemes.errors import GridTooLargeError
from schemes.ladder import excess, judge, largest
from schemes.levels import TIME, Levels
from schemes.near_zero import ROUNDING, beside_amounts, beside_neighbours, gross_size
from schemes.settings import DEFAULT_TOL, MOST_STEPS, check_memory
from schemes.snapshot import Snapshot
from schemes.solution import Solution

MOST_WORK = 3e9  # nodes × substeps, over all the solves for one answer
_CHEAP_WORK = 2e8
_CUT_OFF_SHARE = 0.15
_PATIENCE = 7  # refinements in a row that do not help
_STALE = 3  # refinements of other sources, after which a source is measured again before it is trusted
_NEGLIGIBLE_SHARE = 0.05


class Refinement:
    """The current level, and for each source of error the changes that refining it has made.

    `target` is the error allowed in each reading, and `gross` the size of the amounts that may cancel in it, which
    is found once the default absolute tolerance is needed. While it `strives`, an answer that is merely small beside
    its neighbours, as far out of the money, is still held to the relative tolerance.
    """

    def __init__(self, levels: Levels, smaller: "Refinement | None" = None) -> None:
        self.levels, self.settings = levels, levels.settings
        self.gross: Array | None = smaller.gross if smaller else None
        self.strives: bool = smaller.strives if smaller else True
        self.level = dict.fromkeys(levels.sources, 0)
        self.value = levels.readings(self.level)
        self.snapshot = levels.last
        self._previous: Snapshot | None = None
        self._gross_beside: Array = smaller._gross_beside if smaller else self.value  # the value at that time
        self._sought_at: dict[str, int] | None = None
        self.free = [source for source in levels.sources if source not in levels.fixed]
        self.errors: dict[str, Array] = {}
        self.cut_offs: dict[str, Array] = {}
        self._rungs: dict[str, tuple[list[float], list[Array]]] = {}
        self._corrections: dict[str, Array | float] = {}
        self._age = dict.fromkeys(levels.sources, 0)
        self._judged_beside: dict[str, Array] = {}  # the value at that time
        self._aim()
        easy = [name for name in levels.smooth if name in self.free]
        if TIME in self.free and getattr(levels.stepper, "precise", False):
            easy.append(TIME)
        elif TIME in levels.sources:  # first, since its cheaper rung serves the others
            self._measure(TIME)
        self._dismiss(easy)
        for source in (TIME, *levels.spans):
            if source in self.level and source not in self.errors:
                self._measure(source)
        if self.gross is not None:
            self._aim()

    def _aim(self) -> None:
        sizes = self.levels.problem.sizes
        size = abs(self.value)
        target = self.settings.tol * (np.abs(sizes(self.value)) if sizes else size)
        least: Any = self.settings.atol or 0.0
        # One that was found on a level that had blown up would excuse any error.
        if self.gross is not None and 0 < self.gross[0] < 4 * abs(self.value[0] - self._gross_beside[0]):
            self.gross = self.gross if self.levels.problem.gross else None
        if self.gross is not None:
            least = beside_amounts(self.gross, self.settings.tol)
            nearby = beside_neighbours((self.snapshot, self._previous or self.levels.last), self.settings.tol)
            self.strives = self.strives and self.levels.work() < _CHEAP_WORK
            if not (self.strives and size.size == 1 and size[0] > nearby):
                least = np.maximum(least, nearby)
        self.target = np.maximum(target, least + 1e-300)
        if not largest(self.target) < math.inf:
            self.target = np.where(self.target < math.inf, self.target, 1e-300)
        self._rounding = ROUNDING * (size if self.gross is None else size + self.gross)

    def _changes(self, source: str, lowest: int) -> list[Array]:
        """Between three rungs in a row of a source, counted from the current level."""
        level = self.level if source == TIME or lowest == 0 else self.levels.cheaper(self.level)
        rung, readings = level[source] + lowest, self.levels.readings
        low, middle = readings({**level, source: rung}), readings({**level, source: rung + 1})
        return [middle - low, readings({**level, source: rung + 2}) - middle]

    def _dismiss(self, axes: list[str]) -> None:
        """Smooth axes often need almost no nodes, so one grid that is both coarser and shorter tries them all.

        The time of a `precise` stepper may be among them.
        """
        if axes:
            level = self.levels.cheaper(self.level)
            coarser = {**level, **dict.fromkeys(axes, -1)}
            here = self.levels.readings(level)
            change = abs(self.levels.readings(coarser, self.levels.trimmable(coarser, axes)) - here)
            if (share := excess(change, self.target)) <= _NEGLIGIBLE_SHARE and self._is_demanding():
                change = np.maximum(change, abs(self.levels.readings(coarser) - here) / 5)
                share = excess(change, self.target)
            if share <= _NEGLIGIBLE_SHARE:
                # One change may be small by luck, and a large factor on so small a one costs nothing.
                error = change * (20 / len(axes))
                if 20 * share > 3 * _NEGLIGIBLE_SHARE:
                    error = np.minimum(error, self.target * (3 * _NEGLIGIBLE_SHARE / len(axes)))
                for name in axes:
                    self.errors[name] = error

    def _is_demanding(self) -> bool:
        """Whether few nodes may well be too few. Then a small change may only mean that the two changes cancelled."""
        for span in self.levels.problem.spans:
            if span.log and span.upper > 30 * span.lower:
                return True
        return self.settings.tol < DEFAULT_TOL

    def _measure(self, source: str) -> None:
        """Judge a source afresh by two coarser rungs, or by two finer ones where it was fixed too low for that."""
        lowest = 0 if source in self.levels.fixed and not self.levels.can_coarsen(source) else -2
        changes = self._changes(source, lowest)
        self._rungs[source] = [self.levels.size(source, self.level[source] + lowest + k) for k in range(3)], changes
        self._age[source], before = 0, self.errors.get(source)
        self._judge(source)
        if self.levels.problem.erratic and before is not None and np.isfinite(before).all():
            self.errors[source] = np.maximum(self.errors[source], before)  # a second look may be small by luck
        if lowest == 0:
            self.errors[source] += np.abs(changes[0] + changes[1])

    def _misjudged(self, source: str) -> bool:
        """Whether it has no rungs yet, or had them while another source was spoiling the value."""
        if source not in self._rungs:
            return True
        moved = np.abs(self._judged_beside[source] - self.value)
        return self._age[source] > 0 and largest(moved / (0.1 * np.abs(self.value) + 10 * self.target)) > 1

    def _judge(self, source: str) -> None:
        (sizes, changes), self._judged_beside[source] = self._rungs[source], self.value
        expected = self.levels.expected(source, self.level[source])
        error, self._corrections[source] = judge(sizes, changes, expected, self.target, source in self.free)
        # Changes at the level of rounding show no order, and need none.
        if error.size > 1 or largest(changes[-2]) <= 20 * largest(self._rounding):
            change = np.maximum(np.abs(changes[-1]), np.abs(changes[-2]))
            np.minimum(error, change, out=error, where=change <= 20 * self._rounding)
        self.errors[source] = error

    def _excess(self, source: str) -> float:
        ratio = excess(self.errors[source], self.target)
        return ratio if ratio == ratio else math.inf

    def _urgency(self, source: str) -> tuple[float, float]:
        """Among sources that all leave no digit, time goes first, since long steps are the usual cause."""
        turn = 2 - self.level[source] / 2 if source == TIME else -self.level[source]
        return min(self._excess(source), 1 / self.settings.tol), turn

    def refine(self) -> str:
        """Bring the error within the tolerance, less a share for the cut-off, or say why not.

        It stops early, with nothing to say, if the domain is plainly too small.
        """
        shortfall = self._descend()
        return self._descend() if shortfall and self.settle() else shortfall

    def settle(self) -> bool:
        """Stop striving, and say whether that allows a larger error."""
        before, self.strives = self.target, False
        self._aim()
        return bool((self.target > 1.01 * before).any())

    def _descend(self) -> str:
        best, futile, rounds = math.inf, 0, 0
        while self.free:
            error: Array = reduce(np.add, [self.errors[source] for source in self.free])
            total = excess(error, self.target)
            if total <= 0.99 - _CUT_OFF_SHARE:
                stale = [source for source, age in self._age.items() if age >= _STALE]
                if not stale:
                    return ""
                for source in stale:
                    self._measure(source)
                continue
            if self._may_cancel() and (rounds >= 4 or total > 1e3) and np.isfinite(self.value).all():
                self._allow_for_cancelling()
                continue
            source = max(self.free, key=self._urgency)
            if self._misjudged(source):
                self._measure(source)
                continue
            if self._at_rounding(source):
                return "" if total <= 1 else "rounding prevents it"
            best, futile = (largest(error), 0) if largest(error) < 0.9 * best else (best, futile + 1)
            # An error as large as the value is a blow-up, and a tiny one that stays is rounding.
            if futile > _PATIENCE * (len(self.free) if 1e-6 < total * self.settings.tol < 1 else 1):
                return "refining no longer helps"
            if self._has_turned_worse(source) and self.levels.work() > _CHEAP_WORK / 10:
                return "refining no longer helps"
            if rounds % 6 == 5 and self._cut_off_dominates(error):
                return ""
            if obstacle := self._climb(source):
                return obstacle
            rounds += 1
        return ""

    def _at_rounding(self, source: str) -> bool:
        """Rounding grows with the steps and the nodes, so small changes that have stopped falling count too."""
        changes = [largest(change / (self._rounding + 1e-300)) for change in self._rungs[source][1]]
        stalled = len(changes) >= 3 and changes[-3] / 3 < max(changes[-2:]) < 3000
        return stalled or largest(self.errors[source] / (self._rounding + 1e-300)) <= 20

    def _has_turned_worse(self, source: str) -> bool:
        """Whether the value had nearly settled some rungs ago and now moves far more, as magnified rounding does."""
        changes = [excess(change, self.target) for change in self._rungs[source][1]]
        settled = min(map(max, pairwise(changes[:-4])), default=math.inf)
        return settled < min(max(changes[-2:]) / 4, 1e-4 / self.settings.tol)

    def _cut_off_dominates(self, error: Array) -> bool:
        """Whether refining further on this domain would be wasted."""
        cut_offs = domain_errors(self.levels, self.level, list(self._rungs), np.full(error.shape, math.inf))
        return largest(sum(cut_offs.values()) / (10 * error + self.target)) > 1 and not self.levels.fixed

    def _may_cancel(self) -> bool:
        return self.gross is None and self.settings.atol is None and self._sought_at != self.level

    def _allow_for_cancelling(self) -> None:
        self.gross, self._sought_at = gross_size(self.levels, self.level, self.value), self.level
        self._gross_beside = self.value
        self._aim()
        for source in self._rungs.keys() & self.free:
            self._judge(source)

    def _climb(self, source: str) -> str:
        levels, finer = self.levels, {**self.level, source: self.level[source] + 1}
        most = MOST_STEPS if source == TIME else getattr(levels.stepper, "most_intervals", MOST_STEPS)
        if levels.size(source, finer[source]) > most or levels.work() + 3 * levels.cost(finer) > MOST_WORK:
            return f"refining {'time' if source == TIME else source} further would pass the limit on work"
        try:
            check_memory(levels.shape(finer))
        except GridTooLargeError as error:
            return str(error)
        value = levels.readings(finer)
        self._rungs[source][0].append(levels.size(source, finer[source]))
        self._rungs[source][1].append(value - self.value)
        self.level, self.value, self._previous, self.snapshot = finer, value, self.snapshot, levels.last
        self._aim()
        self._judge(source)
        for other in levels.sources:
            self._age[other] += other != source
            # A large error may have been this source's doing; and one measured long ago misleads the search.
            if other != source and (self._age[other] >= 2 * _STALE or self._excess(other) == math.inf):
                self._measure(other)
        return ""

    def check_cut_offs(self) -> list[str]:
        """Measure what cutting off the axes and the horizon costs, and name those that are too near.

        The error of an axis that was dismissed already holds that of its cut-off.
        """
        if not largest(self.value) < math.inf or not (self._rungs.keys() - {TIME} or self.levels.problem.with_horizon):
            return []
        # Against an error that the caller's own grid makes, a smaller one does not matter.
        allowed = _CUT_OFF_SHARE * np.maximum(self.target, sum(self.errors[source] for source in self.levels.fixed))
        self.cut_offs = domain_errors(self.levels, self.levels.cheaper(self.level), list(self._rungs), allowed / 2)
        if self.levels.problem.with_horizon:
            self.cut_offs[HORIZON] = horizon_error(self.levels, self.level)
        if not self.cut_offs or largest(sum(self.cut_offs.values()) / np.maximum(allowed, 20 * self._rounding)) <= 1:
            return []
        if self._may_cancel():
            self._allow_for_cancelling()
            return self.check_cut_offs()
        return [
            name
            for name, error in self.cut_offs.items()  # widening an axis with fixed nodes would only thin them
            if name not in self.levels.fixed and not (error <= allowed / len(self.cut_offs)).all()
        ]

    def solution(self) -> Solution:
        levels = self.levels
        timeline = levels.timeline(self.level.get(TIME, 0))
        steps, scheme = (timeline.steps, levels.stepper.name) if timeline else (0, "stationary")
        errors = self._rounding * (getattr(levels.stepper, "rounding", 1.0) * math.sqrt(1 + steps / 10))
        errors = sum([*self.errors.values(), *self.cut_offs.values()], errors)
        return Solution(
            levels.problem,
            self.settings,
            self.value + sum(self._corrections.values()),
            errors if largest(errors) < math.inf else np.fmin(errors, math.inf),  # in place of NaN
            self.snapshot,
            self.level,
            levels.intervals,
            (steps, levels.order, scheme, levels.solves, time.perf_counter() - levels.progress.began),
            dict(self.errors),
            self.cut_offs,
        )
