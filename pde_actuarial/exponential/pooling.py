"""What the number of policies and the tilt of risk aversion add to a problem: its count, its terms, its first grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from grids.counts import CountSpan
from pde_actuarial.exponential.liability import Liability
from pde_actuarial.exponential.tilt import Tilt, frozen_price, pace, tilted
from pde_actuarial.models.factor import Factor
from pde_actuarial.valuations.basis import MOST_AXES, Basis
from schemes.errors import UnsupportedError
from schemes.explicit import explicit_scheme
from schemes.field import ONE, STEP, Field, Where, variable
from schemes.logarithmic import Logarithmic, Transition
from schemes.problem import Problem

POLICIES = "policies"
MOST_FIRST_STEPS = 60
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
        problem = replace(
            problem,
            terms=[term, *problem.terms] if moves or self.unhedged else problem.terms,
            point={**problem.point, POLICIES: float(policies)} if self.counted else problem.point,
            dates=problem.dates | early,
            steps=steps,
        )
        problem = self._explicit(problem, term, tilts, swing) or self._split(problem, tilts)
        signed = any(callable(piece.amount) or piece.amount < 0 for piece in self.contract._all_pieces())
        if signed or self.contract._pieces("premium") or self.earns:  # amounts may cancel
            problem = replace(
                problem, gross=policies * float(frozen_price(owed.mapped(abs), horizon, 1e-100, point)[0])
            )
        return problem, tilts

    def _explicit(self, problem: Problem, term: Logarithmic, tilts: Mapping[str, Tilt], swing: float) -> Problem | None:
        """For explicit steps, if the intensity is all that is random and they suit it."""
        if (
            [span.name for span in problem.spans] != ["intensity"]
            or not tilts
            or self.basis.zoom
            or not problem.horizon
        ):
            return None
        tilt = tilts["intensity"]
        if tilt.cornered:
            spans = (*self._count(tilts, cornered=True), tilt.walled())
        elif tilt.short and swing < _GENTLE:  # a few more nodes now cost less than another solve
            counts = [
                replace(count, intervals=round(5 + math.log1p(count.upper / count.width)))
                for count in self._count(tilts)
            ]
            spans = (*counts, replace(tilt.span, intervals=tilt.span.intervals + 2))
        else:
            return None
        if not (scheme := explicit_scheme(problem, spans[-1], term, tilt.cornered)):
            return None
        return replace(problem, spans=spans, stepper=scheme, dates=problem.dates | {scheme.until})

    def _split(self, problem: Problem, tilts: Mapping[str, Tilt]) -> Problem:
        spans = [tilts[span.name].span if span.name in tilts else span for span in problem.spans]
        steps = max((1 + int(math.sqrt(self.policies * tilt.bend) / 3) for tilt in tilts.values()), default=1)
        return replace(
            problem, spans=(*self._count(tilts), *spans), steps=max(problem.steps, min(steps, MOST_FIRST_STEPS))
        )

    def _count(self, tilts: Mapping[str, Tilt], cornered: bool = False) -> list[CountSpan]:
        if not self.counted:
            return []
        # The gain until the last death varies with the count from the first few policies on.
        bend = 1.0 if self.earns else max(tilt.bend for tilt in tilts.values())
        return [CountSpan.up_to(POLICIES, self.policies, 1 / (bend + 1e-300), cornered)]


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
