"""The insurer's wealth along the paths of one chunk."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.exponential.result import PoolResult
from pde_actuarial.inputs.functions import parameters
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.quadratic.hedge import QuadraticHedge
from pde_actuarial.results.result import Result
from pde_actuarial.simulation.book import Book
from pde_actuarial.simulation.cover import cover_of
from pde_actuarial.simulation.history import history
from pde_actuarial.simulation.outcome import Outcome, Recorder
from pde_actuarial.simulation.scenarios import Dynamics, PathBasis, Scenarios
from pde_actuarial.simulation.strategies import OWN_VARIABLES, Moment, invests, net_wealth, strategy_of
from pde_actuarial.simulation.surrender import surrendering
from pde_actuarial.surrender.result import SurrenderReserve
from schemes.field import ZERO

_LEAST_STEPS, _MOST_STEPS, _YEARLY_STEPS = 200, 1000, 12
_MOST_CLAIMS = 2e9


def step_times(horizon: float, dates: set[float], steps: int) -> Array:
    """Times from zero to the horizon that include the dates, and are at most horizon / steps apart."""
    marks = [0.0]
    for date in sorted(dates):
        if marks[-1] + 1e-9 < date < horizon - 1e-9:
            marks.append(date)
    parts = [
        np.linspace(early, late, math.ceil((late - early) * steps / horizon - 1e-6) or 1, endpoint=False)
        for early, late in zip(marks, [*marks[1:], horizon], strict=True)
        if late > early
    ]
    return np.concatenate((*parts, [horizon]))


def _warn_if_unsolved(result: Result, wealth: float) -> None:
    if "wealth" in result._scales:
        try:
            result._locate(0.0, {"wealth": wealth})
        except ValueError as outside:
            warnings.warn(
                f"{outside}, so the paths hold the amount that is best at its end; solve again at this wealth",
                stacklevel=4,
            )


class Insurer:
    """An insurer who starts with `wealth`, pays the contract's benefits, and trades at the start of each step."""

    def __init__(
        self, result: Result, choice: Any, pricing: bool, wealth: float, steps: int | None, paths: int
    ) -> None:
        contract, horizon = result.contract, result._solution.problem.horizon
        model = result.mortality._random if isinstance(contract, MultiStateContract) else result.mortality
        self.result, self.wealth = result, wealth
        self.basis = basis = PathBasis(model or 0.0, result.market, horizon, getattr(contract, "age", None), pricing)
        self.cover = cover = cover_of(contract, result.mortality, basis)
        needed = set(result._scales).union(
            *(part.names for part in cover.fields()), parameters(choice, "strategy", OWN_VARIABLES)
        )
        trades = (
            callable(choice) or (choice == "optimal" and hasattr(result, "_rule")) or isinstance(result, PoolResult)
        )
        dates = cover.dates() | {getattr(result, "maturity", 0.0)}
        if isinstance(result, SurrenderReserve):
            rights = result._rights
            dates |= {*rights.dated, *(rights.any_time or ZERO).dates}
        self.dynamics = Dynamics(basis, needed | {"stock"} if trades else needed)
        self.times = step_times(
            horizon,
            dates | self.dynamics.dates,
            steps or min(max(math.ceil(_YEARLY_STEPS * horizon), _LEAST_STEPS), _MOST_STEPS),
        )
        if cover.claims:
            expected = paths * result.policies * horizon * np.mean(cover.claims.rate(**basis.point, t=self.times))
            if expected > _MOST_CLAIMS:
                raise ValueError(
                    f"these paths would hold about {expected:.2g} claims, and the limit is {_MOST_CLAIMS:g}; "
                    "ask for fewer paths"
                )
        self.strategy = strategy_of(result, choice, basis, cover, self.times) if horizon else None
        if choice == "optimal":
            _warn_if_unsolved(result, wealth)
        self.surrender = surrendering(result, self.times)
        self.tracking = _Tracking(result, basis, self.times) if getattr(result, "running_weight", 0) else None

    def run(self, paths: int, rng: np.random.Generator, recorder: Recorder) -> Outcome:
        """All sums of money here are discounted to today."""
        market_rng, book_rng = rng.spawn(2)
        scenarios = Scenarios(self.dynamics, paths, market_rng)
        book = Book(self.cover, self.result.policies, self.times, paths, book_rng)
        paid, gains, gains_alone, strayed = np.zeros((4, paths))
        ruined = np.zeros(paths, bool)
        for index, t in enumerate(self.times.tolist()):
            discount, last = scenarios.discount, index == self.times.size - 1
            now = Moment(t, scenarios.where, scenarios.state(), discount, (self.wealth + gains - paid) / discount, book)
            if self.surrender:
                paid += discount * self.surrender(now)
            if self.tracking:
                strayed += self.tracking.loss(index, now)
            held = self.strategy.hold(now) if self.strategy and not last else 0.0
            paid += discount * book.due(index, scenarios.where)
            wealth = self.wealth + gains - paid
            ruined |= wealth < -1e-9 * (abs(self.wealth) + np.abs(paid))
            shown = {"wealth": wealth / discount, **now.state}
            if self.cover.moves:
                shown["policies"] = book.in_force
            recorder.record(index, t, shown)
            if last:
                break
            speculates = invests(self.result, book)
            holding = scenarios.holding
            price = self._price(scenarios)
            late = float(self.times[index + 1])
            scenarios.advance((t + late) / 2)
            paid += scenarios.discount * book.during(t, late, scenarios.where)
            scenarios.advance(late)
            if self.strategy and self.strategy.bond:
                gains += held * (self._price(scenarios) - price)
            elif self.strategy:
                gains += held * discount * (scenarios.holding / holding - 1)
            if isinstance(self.result, PoolResult):
                gains_alone += speculates * self.result._speculation(t) * discount * (scenarios.holding / holding - 1)
        return Outcome(shown, ruined, wealth, paid, gains_alone, strayed, np.full(paths, book.ignored))

    def _price(self, scenarios: Scenarios) -> Any:
        """The discounted price of the strategy's bond."""
        if not (self.strategy and self.strategy.bond):
            return 0.0
        return scenarios.discount * self.strategy.bond.price(scenarios.where["t"], scenarios.where["rate"])[0]


@dataclass
class _Tracking:
    """The running loss of a quadratic hedge, by the trapezoidal rule."""

    result: Any
    basis: PathBasis
    times: Array

    def __post_init__(self) -> None:
        assert isinstance(self.result, QuadraticHedge)
        self.snapshots = history(self.result, self.times.tolist())
        self.profit = self.basis.clock.field(self.result.profit, "profit")
        self.weights = (
            self.result.running_weight * np.convolve(np.diff(self.times), [0.5, 0.5]) if self.times.size > 1 else [0.0]
        )

    def loss(self, index: int, now: Moment) -> Any:
        reserve = self.snapshots[now.t].value(0, self.result._locate(now.t, now.state, clip=True))
        target = now.book.in_force * reserve + self.profit(t=now.t)
        return self.weights[index] * (net_wealth(now, self.basis) - target) ** 2
