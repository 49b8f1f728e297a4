"""The scheme that suits a pool, and its first grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from grids.counts import CountSpan, EveryCount
from pde_actuarial.exponential.negative import NoFaceValueError, about_zero, giving_up, negative_paths_weigh
from pde_actuarial.exponential.tilt import Tilt
from pde_actuarial.valuations.basis import Basis
from schemes.logarithmic import Logarithmic
from schemes.problem import Problem
from schemes.semilinear import explicitly
from schemes.signed import Signed

POLICIES = "policies"
_MOST_FIRST_STEPS = 60
_FEW = 60  # policies, each of which can have a node
_HANDFUL = 16  # policies, for which that costs no more than elements do
_LARGEST_LOG = 450.0
_STEEP = 20.0  # α × payout, beyond which the split scheme's exact transitions do better
_GENTLE = 10.0  # the swing beyond which layers in time call for them too
_STIFF = 100.0  # rate × horizon
_LONG = 1e4  # the ratio of the ends of a logarithmic axis that needs walls
_MILD = 2.0  # the peak weight of a tilt that stays clear of the walls


@dataclass
class Stepping:
    """For a `problem` that has its `term` and lacks an axis for the count, which it needs if it is `counted`.

    `swing` is the most that the logarithm of a move's weight changes by. Policies may earn a gain from the stock.
    """

    problem: Problem
    term: Logarithmic
    tilts: Mapping[str, Tilt]
    swing: float
    basis: Basis
    policies: int
    counted: bool
    earns: bool

    def usual(self) -> Problem:
        return self._explicit() or self._split(self.tilts)

    def at_face_value(self, size: float, walled: bool) -> Problem:
        """For an intensity that can turn negative, where the amounts of one policy are worth about `size`."""
        problem, tilt = self.problem, self.tilts["intensity"]
        crosses = math.expm1(min(tilt.steepest, _LARGEST_LOG)) * -tilt.span.lower * problem.horizon > 0.3
        overflows = max(self.term.scale * self.policies * size, tilt.steepest) > _LARGEST_LOG
        if crosses and not overflows and len(self.tilts) == 1 and self.policies <= _FEW:
            return self._signed(tilt)
        if tilt.steepest > _STEEP or (tilt.strong and tilt.rises):
            spread = self.basis.factors["intensity"].spread
            if negative_paths_weigh(tilt.start, spread, problem.horizon, tilt.steepest, self.policies):
                raise NoFaceValueError
            if tilt.steepest > _STEEP and self._on_one_axis:  # flooring then changes nothing that weighs
                return self.floored()
        if not walled:
            found = self._explicit()
        elif tilt.peak < _MILD and self._on_one_axis:
            found = explicitly(problem, (*self._count(), tilt.walled()), self.term, stiff=False)
        else:
            raise NoFaceValueError
        return found.but(read=giving_up(found.read)) if found and found.read else self._split(self.tilts)

    def floored(self) -> Problem:
        """For an intensity that counts as zero where it is negative."""
        if "intensity" in self.basis.zoom:
            return self._split(self.tilts)
        tilt = self.tilts["intensity"]
        span = tilt.walled() if tilt.cornered and tilt.rises else about_zero(tilt, self.policies)
        if self._on_one_axis:
            found = explicitly(self.problem, (*self._count(tilt.strong), span), self.term, stiff=True)
        else:
            found = self._split({**self.tilts, "intensity": tilt._replace(span=span)})
        return found.but(space_order=4.0) if span.pinned else found

    @property
    def _on_one_axis(self) -> bool:
        """Whether explicit steps can take it."""
        return len(self.problem.spans) == 1 and not self.basis.zoom and self.problem.horizon > 0

    def _signed(self, tilt: Tilt) -> Problem:
        """For steps in φ, which may pass zero. In the intensity it is much like a polynomial of the count's degree."""
        fine = tilt.span.but(intervals=tilt.span.intervals + 6 + 4 * self.policies)
        spans = [fine if span.name == fine.name else span for span in self.problem.spans]
        counts = [EveryCount.up_to(POLICIES, self.policies, 1.0)] * self.counted
        return self.problem.but(spans=(*counts, *spans), stepper=Signed(self.term), steps=1 + self.policies // 3)

    def _explicit(self) -> Problem | None:
        """For explicit steps, if the intensity is all that is random and they suit it."""
        if "intensity" not in self.tilts or not self._on_one_axis:
            return None
        problem, tilt = self.problem, self.tilts["intensity"]
        if tilt.cornered:
            return explicitly(problem, (*self._count(cornered=True), tilt.walled()), self.term, stiff=True)
        if self.swing > _GENTLE or tilt.steepest > _STEEP:
            return None
        span, horizon = tilt.span, problem.horizon
        pull = problem.drift["intensity"](t=horizon / 2, intensity=span.upper) / (span.upper if span.log else 1.0)
        reversion = abs(pull) / (span.scaled(span.upper) - span.scaled(tilt.start))
        if tilt.short and (tilt.fastest + reversion) * horizon <= _STIFF:
            # A few more nodes now cost less than another solve.
            spans = (*self._count(least=5), span.but(intervals=span.intervals + 2))
            return explicitly(problem, spans, self.term, stiff=False)
        if not (self.earns and self.counted) or span.lower < 0:
            return None
        # The last death is a front that runs along the count, and split steps would have to be as short as these.
        span = span.but(linear=span.cut) if span.log and span.upper > _LONG * span.lower else span
        return explicitly(problem, (*self._count(), span), self.term, stiff=True)

    def _split(self, tilts: Mapping[str, Tilt]) -> Problem:
        problem = self.problem
        spans = [tilts[span.name].span if span.name in tilts else span for span in problem.spans]
        steps = max((1 + int(math.sqrt(self.policies * tilt.bend) / 3) for tilt in tilts.values()), default=1)
        return problem.but(spans=(*self._count(), *spans), steps=max(problem.steps, min(steps, _MOST_FIRST_STEPS)))

    def _count(self, cornered: bool = False, least: int = 0) -> list[CountSpan]:
        if not self.counted:
            return []
        if self.earns and self.policies <= _HANDFUL:
            return [EveryCount.up_to(POLICIES, self.policies, self.policies)]
        # The gain until the last death varies with the count from the first few policies on.
        bend = 1.0 if self.earns and not cornered else max([tilt.bend for tilt in self.tilts.values()])
        span = CountSpan.up_to(POLICIES, self.policies, 1 / (bend + 1e-300), cornered, least)
        return [span.but(early=0.25, intervals=2 * span.intervals) if self.earns and cornered else span]
