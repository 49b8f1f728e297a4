"""What the number of policies and the tilt of risk aversion add to a problem: its count, its terms, its first grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from grids.counts import CountSpan, EveryCount
from pde_actuarial.exponential.frozen import frozen
from pde_actuarial.exponential.liability import Liability
from pde_actuarial.exponential.negative import (
    Negative,
    NoFaceValueError,
    about_zero,
    floored,
    giving_up,
    negative_paths_weigh,
)
from pde_actuarial.exponential.tilt import Tilt, pace, tilted
from pde_actuarial.models.factor import Factor
from pde_actuarial.valuations.basis import MOST_AXES, Basis
from schemes.errors import UnsupportedError
from schemes.field import ONE, STEP, Field, Where, variable
from schemes.logarithmic import Logarithmic, Transition
from schemes.problem import Problem
from schemes.semilinear import explicitly
from schemes.signed import Signed

POLICIES = "policies"
_MOST_FIRST_STEPS = 60
_FEW = 60  # policies, each of which can have a node
_HANDFUL = 16  # policies, for which that costs no more than elements do
_LARGEST_LOG = 450.0
_STEEP = 20.0  # α × payout, beyond which the split scheme's exact transitions do better
_STIFF = 100.0  # rate × horizon
_LONG = 1e4  # the ratio of the ends of a logarithmic axis that needs walls
_MILD = 2.0  # the peak weight of a tilt that stays clear of the walls
_GENTLE = 10.0  # the swing beyond which layers in time call for the exact steps of the split scheme


@dataclass(frozen=True)
class Pooling:
    """Like policies that share the `unhedged` variances, on so many `axes`, and that may earn a gain from the stock."""

    contract: Any
    policies: int
    owed: Liability
    basis: Basis
    aversion: float
    unhedged: Mapping[str, Field]
    earns: bool
    axes: int
    negative: Negative = Negative.FREE

    def __post_init__(self) -> None:
        if self.counted:
            _check_countable(self.owed, self.unhedged, self.axes)

    @property
    def counted(self) -> bool:
        """With no risk that the lives share, and no gain that lasts until the last of them, prices add up."""
        return self.policies > 1 and bool(self.unhedged or self.earns)

    @property
    def count(self) -> Field:
        """The number of policies that the problem's values are the average of."""
        return variable(POLICIES) if self.counted else ONE

    def complete(
        self, problem: Problem, moves: Sequence[Transition], baselines: Mapping[int, int], tol: float
    ) -> tuple[Problem, dict[str, Tilt]]:
        """The linear `problem` with its logarithmic terms and the grid they call for, and the tilt along each axis."""
        owed, policies, aversion = self.owed, self.policies, self.aversion
        point, horizon = self.basis.point, problem.horizon
        if "intensity" in self.unhedged and (factor := self.basis.factors["intensity"]).lower <= factor.limits[0]:
            moves = [move._replace(rate=_off_the_floor(move.rate, factor)) for move in moves]
        floors = self.negative is Negative.FLOORED
        if floors:
            moves = [move._replace(rate=floored(move.rate)) for move in moves]
        term = Logarithmic(aversion, moves, self.unhedged, baselines)
        tilts = {
            span.name: tilted(span, problem.drift[span.name], owed, horizon, aversion, policies, point)
            for span in problem.spans
            if span.name in self.unhedged
        }
        steps, early, swing = pace(owed, horizon, aversion, point, tol)
        problem = problem.but(
            terms=[term, *problem.terms] if moves or self.unhedged else problem.terms,
            point={**problem.point, POLICIES: float(policies)} if self.counted else problem.point,
            dates=problem.dates | early,
            steps=steps,
        )
        if "intensity" in tilts and tilts["intensity"].span.lower < 0:
            problem = (self._floored if floors else self._at_face_value)(problem, term, tilts, swing)
        else:
            problem = self._explicit(problem, term, tilts, swing) or self._split(problem, tilts)
        signed = any(callable(piece.amount) or piece.amount < 0 for piece in self.contract._all_pieces())
        if signed or self.earns or self.contract._pieces("premium"):  # amounts may cancel
            problem = problem.but(gross=policies * float(frozen(owed.mapped(abs), horizon, 0.0, point).prices[0]))
        return problem, tilts

    def _at_face_value(self, problem: Problem, term: Logarithmic, tilts: Mapping[str, Tilt], swing: float) -> Problem:
        """For an intensity that can turn negative. Steps are in φ if that may pass zero and does not overflow."""
        tilt, horizon = tilts["intensity"], problem.horizon
        crosses = math.expm1(min(tilt.steepest, _LARGEST_LOG)) * -tilt.span.lower * horizon > 0.3
        if crosses and len(tilts) == 1 and self.policies <= _FEW:
            each = frozen(self.owed.mapped(abs), horizon, self.aversion, self.basis.point).prices[0]
            if max(self.aversion * self.policies * each, tilt.steepest) <= _LARGEST_LOG:
                # In the intensity, φ is much like a polynomial whose degree is the count.
                fine = replace(tilt.span, intervals=tilt.span.intervals + 6 + 4 * self.policies)
                spans = [fine if span.name == fine.name else span for span in problem.spans]
                counts = [EveryCount.up_to(POLICIES, self.policies, 1.0)] * self.counted
                return problem.but(spans=(*counts, *spans), stepper=Signed(term), steps=1 + self.policies // 3)
        if tilt.steepest > _STEEP or (tilt.strong and tilt.rises):
            spread = self.basis.factors["intensity"].spread
            if negative_paths_weigh(tilt.start, spread, horizon, tilt.steepest, self.policies):
                raise NoFaceValueError
            if tilt.steepest > _STEEP and self._on_one_axis(problem):  # flooring then changes nothing that weighs
                return self._floored(problem, term, tilts, swing)
        if self.negative is Negative.FREE:
            found = self._explicit(problem, term, tilts, swing)
        elif tilt.peak < _MILD and self._on_one_axis(problem):
            found = explicitly(problem, (*self._count(tilts), tilt.walled()), term, stiff=False)
        else:
            raise NoFaceValueError
        return found.but(read=giving_up(found.read)) if found and found.read else self._split(problem, tilts)

    def _floored(self, problem: Problem, term: Logarithmic, tilts: Mapping[str, Tilt], swing: float) -> Problem:
        tilt = tilts["intensity"]
        if "intensity" in self.basis.zoom:
            return self._split(problem, tilts)
        span = tilt.walled() if tilt.cornered and tilt.rises else about_zero(tilt)
        if not self._on_one_axis(problem):
            return self._split(problem, {**tilts, "intensity": tilt._replace(span=span)})
        return explicitly(problem, (*self._count(tilts, tilt.strong), span), term, stiff=True)

    def _on_one_axis(self, problem: Problem) -> bool:
        """Whether explicit steps can take it."""
        return len(problem.spans) == 1 and not self.basis.zoom and problem.horizon > 0

    def _explicit(self, problem: Problem, term: Logarithmic, tilts: Mapping[str, Tilt], swing: float) -> Problem | None:
        """For explicit steps, if the intensity is all that is random and they suit it."""
        if "intensity" not in tilts or not self._on_one_axis(problem):
            return None
        if (tilt := tilts["intensity"]).cornered:
            return explicitly(problem, (*self._count(tilts, cornered=True), tilt.walled()), term, stiff=True)
        if swing > _GENTLE or tilt.steepest > _STEEP:
            return None
        span, horizon = tilt.span, problem.horizon
        pull = problem.drift["intensity"](t=horizon / 2, intensity=span.upper) / (span.upper if span.log else 1.0)
        stiff = (tilt.fastest + abs(pull) / (span.scaled(span.upper) - span.scaled(tilt.start))) * horizon > _STIFF
        if stiff or not tilt.short:
            if not (self.earns and self.counted):
                return None
            span = replace(span, linear=span.cut) if span.log and span.upper > _LONG * span.lower else span
            return explicitly(problem, (*self._count(tilts), span), term, stiff=True)
        # A few more nodes now cost less than another solve.
        spans = (*self._count(tilts, least=5), replace(span, intervals=span.intervals + 2))
        return explicitly(problem, spans, term, stiff=False)

    def _split(self, problem: Problem, tilts: Mapping[str, Tilt]) -> Problem:
        spans = [tilts[span.name].span if span.name in tilts else span for span in problem.spans]
        steps = max((1 + int(math.sqrt(self.policies * tilt.bend) / 3) for tilt in tilts.values()), default=1)
        return problem.but(spans=(*self._count(tilts), *spans), steps=max(problem.steps, min(steps, _MOST_FIRST_STEPS)))

    def _count(self, tilts: Mapping[str, Tilt], cornered: bool = False, least: int = 0) -> list[CountSpan]:
        if not self.counted:
            return []
        if self.earns and self.policies <= _HANDFUL:
            return [EveryCount.up_to(POLICIES, self.policies, self.policies)]
        # The gain until the last death varies with the count from the first few policies on.
        bend = 1.0 if self.earns and not cornered else max(tilt.bend for tilt in tilts.values())
        span = CountSpan.up_to(POLICIES, self.policies, 1 / (bend + 1e-300), cornered, least)
        return [replace(span, early=0.25, intervals=2 * span.intervals) if self.earns and cornered else span]


def _off_the_floor(rate: Field, factor: Factor) -> Field:
    """The rate half a step off the factor's floor, where the logarithm of a chance would be infinite."""
    floor = factor.limits[0]
    if factor.log or factor.name not in rate.names:
        return rate

    def evaluate(where: Where) -> Any:
        if STEP not in where:
            return rate.evaluate(where)
        rise = factor.drift.evaluate({**where, factor.name: floor}) * (where[STEP][1] - where[STEP][0]) / 2
        return rate.evaluate({**where, factor.name: where[factor.name] + rise})

    return Field(evaluate, rate.names | {"t"}, rate.dates)


def _check_countable(owed: Liability, unhedged: Mapping[str, Field], axes: int) -> None:
    """The number of policies in force must be all that there is to know of a pool's past."""
    if len(owed.in_force) > 1:
        raise UnsupportedError(
            "several policies with more than one state in force are priced only where their prices add up: with fixed "
            "intensities, no untraded fund, and under a run-off principle no gain from the stock. Use policies=1"
        )
    for state in owed.waiting:
        if shared := owed.payments[state].sums[0][1].names & unhedged.keys():
            raise UnsupportedError(
                f"a death benefit that waits and depends on the {min(shared)} is priced for one policy "
                "only: use policies=1, or death_paid='immediately'"
            )
    if axes >= MOST_AXES:
        raise UnsupportedError(
            f"several policies can be priced with at most {MOST_AXES - 1} random variables; "
            "make one of stock, fund and intensity fixed, or use policies=1"
        )
