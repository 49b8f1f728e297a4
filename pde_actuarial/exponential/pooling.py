"""What the number of policies and the tilt of risk aversion add to a problem: its count, its terms and their tilts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pde_actuarial.exponential.frozen import frozen
from pde_actuarial.exponential.liability import Liability
from pde_actuarial.exponential.negative import (
    Negative,
    floored,
)
from pde_actuarial.exponential.stepping import POLICIES, Stepping
from pde_actuarial.exponential.tilt import pace, tilted
from pde_actuarial.models.factor import Factor
from pde_actuarial.valuations.basis import MOST_AXES, Basis
from schemes.errors import UnsupportedError
from schemes.field import ONE, STEP, Field, Where, variable
from schemes.logarithmic import Logarithmic, Transition
from schemes.problem import Problem


@dataclass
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
    ) -> Problem:
        """The linear `problem` with its logarithmic terms and the grid they call for."""
        owed, policies, aversion = self.owed, self.policies, self.aversion
        point, horizon = self.basis.point, problem.horizon
        if "intensity" in self.unhedged and (factor := self.basis.factors["intensity"]).lower <= factor.limits[0]:
            moves = [move._replace(rate=_off_the_floor(move.rate, factor)) for move in moves]
        if self.negative is Negative.FLOORED:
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
        signed = any(callable(piece.amount) or piece.amount < 0 for piece in self.contract._all_pieces())
        if signed or self.earns or self.contract._pieces("premium"):  # amounts may cancel
            problem = problem.but(gross=policies * self._size(horizon, 0.0))
        stepping = Stepping(problem, term, tilts, swing, self.basis, policies, self.counted, self.earns)
        if "intensity" not in tilts or tilts["intensity"].span.lower >= 0:
            return stepping.usual()
        if self.negative is Negative.FLOORED:
            return stepping.floored()
        return stepping.at_face_value(self._size(horizon, aversion), walled=self.negative is Negative.WALLED)

    def _size(self, horizon: float, aversion: float) -> float:
        """Roughly, the price of one policy if no amounts cancelled."""
        return float(frozen(self.owed.mapped(abs), horizon, aversion, self.basis.point).prices[0])


def _off_the_floor(rate: Field, factor: Factor) -> Field:
    """The rate half a step off the factor's floor, where the logarithm of a chance would be infinite."""
    floor = factor.limits[0]
    if factor.log or factor.name not in rate.names:
        return rate

    def evaluate(where: Where) -> Any:
        if STEP not in where:
            return rate.evaluate(where)
        rise = factor.drift.evaluate({**where, factor.name: floor}) * (where[STEP].late - where[STEP].early) / 2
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
