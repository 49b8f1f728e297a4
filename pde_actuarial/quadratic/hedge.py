"""The investment that keeps wealth nearest, in mean square, to the reserve plus a profit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import count, number
from pde_actuarial.inputs.functions import TIMES, Coefficient, check_coefficient
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.quadratic.loss import Loss, Parts, loss_equations
from pde_actuarial.results.strategy import Hedged
from pde_actuarial.valuations.lifetime import watching_table_end
from schemes.settings import Options, Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance

_NEAR_ZERO = 1e-3  # a figure below this share of the amounts behind it is held to that share instead
_SLOPES = 10.0  # the amount in the stock is a derivative, and is held to this many times the tolerance


class QuadraticHedge(Hedged):
    """`reserve` and `investment` are today's, with `reserve_error` and `investment_error`. The surface is the reserve.

    `risk` is the part of the loss that comes from what the stock cannot hedge.
    """

    running_weight: float = 0.0
    profit: Coefficient = 0.0

    def __init__(
        self,
        solution: Solution,
        title: str,
        loss: Loss,
        contract: Contract | Claims,
        wealth: float,
        received: float = 0.0,
    ) -> None:
        basis = loss.basis
        super().__init__(
            solution,
            title,
            basis.scales,
            loss.policies,
            {0: loss.policies},
            contract,
            basis.mortality,
            basis.market,
            quantity="reserve",
        )
        self.reserve, self.investment, self.risk = map(float, solution.readings[1:4])
        self.reserve_error, self.investment_error = map(float, solution.errors[1:3])
        self.wealth, self._loss, self._received = wealth, loss, received

    def delta_strategy(self, t: float = 0.0, **state: Any) -> Any:
        """For comparison, the plain delta hedge: the stock's price times the slope of the reserve in it."""
        return self._checked(self._delta_rule, t, state)

    def _history(self, times: Sequence[float]) -> list[Snapshot]:
        """The rules need the reserve alone, which is much the cheaper part."""
        spans = self._solution.problem.spans
        solution = replace(self._solution, problem=replace(self._loss.reserve_problem, spans=spans))
        return solution.history(times, 201 if len(spans) == 1 else 0)

    def _rule(self, t: float, state: Mapping[str, Any]) -> Any:
        loss, snapshot, point = self._loss, self._snapshot(t), self._locate(t, state, clip=True)
        hedge = snapshot.grid.interpolate(loss.exposure.hedge(snapshot.grid, snapshot.smooth[0], t), point)
        policies, wealth = (
            np.asarray(state.get(name, today), dtype=float)
            for name, today in (("policies", self.policies), ("wealth", self.wealth + self._received))
        )
        if loss.premium.is_zero:
            return policies * hedge
        shortfall = policies * snapshot.value(0, point) + loss.targets.surplus(t=t) - wealth
        return policies * hedge + loss.premium(t=t) * shortfall

    def _delta_rule(self, t: float, state: Mapping[str, Any]) -> Any:
        """The delta hedge, unchecked, as `_rule` is."""
        if "stock" not in self._scales:
            return 0.0
        snapshot, point = self._snapshot(t), self._locate(t, state, clip=True)
        slope = snapshot.grid.interpolate(snapshot.grid.derivative(snapshot.smooth[0], "stock"), point)
        return np.asarray(state.get("policies", self.policies), dtype=float) * point["stock"] * slope

    @property
    def _surface_error(self) -> float:
        return self.reserve_error

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("reserve", f"{self.reserve:,.8g} ± {self.reserve_error:.2g}"),
            ("in the stock", f"{self.investment:,.8g} ± {self.investment_error:.2g}"),
        ]


def readings(loss: Loss, parts: Parts, value: float, wealth: float) -> list[float]:
    """What error control watches: those that `QuadraticHedge` shows, then the hedge alone for its size."""
    shortfall = parts.reserve + float(loss.targets.surplus(t=0.0)) - wealth
    return [value, parts.reserve, parts.hedge + float(loss.premium(t=0.0)) * shortfall, parts.risk, parts.hedge]


def reading_sizes(found: Array, weight: float, wealth: float, squared: bool) -> Array:
    """What the tolerance is relative to. The value is in money, or if `squared` in its square."""
    value, reserve, investment, risk, hedge = np.abs(found)
    deviation = math.sqrt(risk / weight)
    least = _NEAR_ZERO * max(reserve, abs(wealth), hedge, deviation)
    value = max(value, weight * least**2 if squared else least)
    amounts = _SLOPES * max(investment, hedge, least, 0.1 * deviation)
    return np.array([value, max(reserve, least), amounts, 1e3 * max(risk, weight * least**2), 1e3 * amounts])


def quadratic_hedge(
    contract: Contract | Claims,
    intensity: Intensity,
    market: Market,
    *,
    wealth: float,
    policies: int = 1,
    running_weight: float = 0.0,
    profit: Coefficient = 0.0,
    **options: Unpack[Options],
) -> QuadraticHedge:
    """The least of E[running_weight · ∫(X − ψ)² dt + (X − ψ)² at the term] over the amounts held in the stock.

    X is the insurer's wealth, `wealth` today, and the target ψ is the reserve plus `profit`, a function of `t`.
    """
    settings, policies = Settings.of(options), count(policies, "policies")
    wealth = number(wealth, "wealth")
    running_weight = number(running_weight, "running_weight", 0)
    check_coefficient(profit, "profit", TIMES)

    def hedge(model: Intensity) -> QuadraticHedge:
        loss = loss_equations(contract, model, market, policies, running_weight, profit)
        weight, surplus = float(loss.targets.weight(t=0.0)), float(loss.targets.surplus(t=0.0))

        def read(snapshot: Snapshot) -> list[float]:
            parts = loss.parts(snapshot)
            gap = wealth - parts.reserve - surplus
            return readings(loss, parts, weight * gap * gap + loss.targets.unavoidable + parts.risk, wealth)

        problem = replace(loss.problem, read=read, sizes=lambda found: reading_sizes(found, weight, wealth, True))
        return solve_to_tolerance(
            problem, settings, lambda solution: QuadraticHedge(solution, "expected loss", loss, contract, wealth)
        )

    result = watching_table_end(hedge, contract, intensity, settings)
    result.running_weight, result.profit = running_weight, profit
    return result
