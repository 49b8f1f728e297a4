"""What the number of policies and the tilt of risk aversion add to a problem: its count, its terms, its first grid."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grids.counts import CountSpan, EveryCount
from pde_actuarial.exponential.liability import Liability
from pde_actuarial.exponential.tilt import Tilt, frozen_price, pace, tilted
from pde_actuarial.models.factor import Factor, sampled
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
_LARGEST_LOG = 450.0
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
        if "intensity" in self.unhedged:
            moves = [move._replace(rate=_off_the_floor(move.rate, self.basis.factors["intensity"])) for move in moves]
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
        problem = (
            self._signed(problem, term, tilts)
            or self._explicit(problem, term, tilts, swing)
            or self._split(problem, tilts)
        )
        signed = any(callable(piece.amount) or piece.amount < 0 for piece in self.contract._all_pieces())
        if signed or self.earns or self.contract._pieces("premium"):  # amounts may cancel
            problem = problem.but(gross=policies * float(frozen_price(owed.mapped(abs), horizon, 1e-100, point)[0]))
        return problem, tilts

    def _signed(self, problem: Problem, term: Logarithmic, tilts: Mapping[str, Tilt]) -> Problem | None:
        """For steps in φ, if a negative intensity may take it through zero and it does not overflow."""
        if list(tilts) != ["intensity"] or (lowest := tilts["intensity"].span.lower) >= 0 or self.policies > _FEW:
            return None
        horizon, point, steepest = problem.horizon, self.basis.point, self._steepest(problem.horizon)
        most = self.aversion * self.policies * frozen_price(self.owed.mapped(abs), horizon, self.aversion, point)[0]
        if max(most, steepest) > _LARGEST_LOG or math.expm1(steepest) * -lowest * horizon < 0.3:
            return None
        # In the intensity, φ is much like a polynomial whose degree is the count.
        fine = replace(tilts["intensity"].span, intervals=tilts["intensity"].span.intervals + 6 + 4 * self.policies)
        spans = [fine if span.name == fine.name else span for span in problem.spans]
        counts = [EveryCount.up_to(POLICIES, self.policies, 1.0)] * self.counted
        return problem.but(spans=(*counts, *spans), stepper=Signed(term), steps=1 + self.policies // 3)

    def _steepest(self, horizon: float) -> float:
        """The most that α times a payout comes to."""
        payouts = [sampled(move.payout, horizon, **self.basis.point).max() for move in self.owed.moves]
        return self.aversion * float(max(payouts, default=0.0))

    def _warn_if_negative_paths_weigh(self, horizon: float) -> None:
        """Roughly, as if the intensity's integral were normal and the payout due at the horizon."""
        factor, deviations = self.basis.factors["intensity"], np.linspace(-60, 60, 241)
        hazards = horizon * (factor.start + factor.spread / math.sqrt(3) * deviations)
        shares = 1 + math.expm1(-self._steepest(horizon)) * np.exp(np.minimum(-hazards, 600.0))
        weights = self.policies * np.log(np.abs(shares) + 1e-300) - deviations**2 / 2
        if weights.max(where=shares < 0, initial=-math.inf) > weights.max(where=shares > 0, initial=-math.inf) - 15:
            warnings.warn(
                "the intensity counts as zero where it is negative: for so much death cover, taking it at face value "
                "would let negative probabilities decide the price",
                stacklevel=2,
            )

    def _explicit(self, problem: Problem, term: Logarithmic, tilts: Mapping[str, Tilt], swing: float) -> Problem | None:
        """For explicit steps, if the intensity is all that is random and they suit it."""
        if len(problem.spans) > 1 or "intensity" not in tilts or self.basis.zoom or not problem.horizon:
            return None
        if (tilt := tilts["intensity"]).cornered:
            if tilt.span.lower < 0 and tilt.rises:
                self._warn_if_negative_paths_weigh(problem.horizon)
            return explicitly(problem, (*self._count(tilts, cornered=True), tilt.walled()), term, cornered=True)
        if not tilt.short or swing > _GENTLE:
            return None
        # A few more nodes now cost less than another solve.
        spans = (*self._count(tilts, least=5), replace(tilt.span, intervals=tilt.span.intervals + 2))
        return explicitly(problem, spans, term, cornered=False)

    def _split(self, problem: Problem, tilts: Mapping[str, Tilt]) -> Problem:
        spans = [tilts[span.name].span if span.name in tilts else span for span in problem.spans]
        steps = max((1 + int(math.sqrt(self.policies * tilt.bend) / 3) for tilt in tilts.values()), default=1)
        return problem.but(spans=(*self._count(tilts), *spans), steps=max(problem.steps, min(steps, _MOST_FIRST_STEPS)))

    def _count(self, tilts: Mapping[str, Tilt], cornered: bool = False, least: int = 0) -> list[CountSpan]:
        if not self.counted:
            return []
        # The gain until the last death varies with the count from the first few policies on.
        bend = 1.0 if self.earns and not cornered else max(tilt.bend for tilt in tilts.values())
        span = CountSpan.up_to(POLICIES, self.policies, 1 / (bend + 1e-300), cornered, least)
        return [replace(span, early=0.25, intervals=2 * span.intervals) if self.earns and cornered else span]


def _off_the_floor(rate: Field, factor: Factor) -> Field:
    """The rate half a step off the factor's floor, where the logarithm of a chance would be infinite."""
    floor = factor.limits[0]
    if factor.log or factor.lower > floor or factor.name not in rate.names:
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
        for name in owed.payments[state].sums[0][1].names & unhedged.keys():
            raise UnsupportedError(
                f"a death benefit that waits and depends on the {name} is priced for one policy "
                "only: use policies=1, or death_paid='immediately'"
            )
    if axes >= MOST_AXES:
        raise UnsupportedError(
            f"several policies can be priced with at most {MOST_AXES - 1} random variables; "
            "make one of stock, fund and intensity fixed, or use policies=1"
        )
