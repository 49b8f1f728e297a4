"""The risk-minimising hedge with bonds and a savings account (Dahl and Møller, Theorem 7.2)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.hedging.bond import Bond
from pde_actuarial.hedging.holdings import BondHedged, Holdings
from pde_actuarial.hedging.moments import Moments, Variance
from pde_actuarial.hedging.portfolio import Portfolio
from pde_actuarial.inputs.checks import count, number
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.valuations.lifetime import watching_table_end
from pde_actuarial.valuations.payments import flowing
from schemes.settings import Options, Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance

_ROUNDING = 3e-10  # of the reserve, over the width of the rate's axis: a slope cannot be known better


class RiskMinimizingHedge(BondHedged):
    """`value` is the reserve, which the bonds and the savings add up to.

    `risk` is the intrinsic risk: the variance, under the pricing measure, of the discounted costs that the hedge
    leaves. It is the sum of `unsystematic_risk` and `systematic_risk`, and is solved for when first asked for.
    """

    def __init__(self, solution: Solution, portfolio: Portfolio, maturity: float) -> None:
        basis = portfolio.basis(solution.problem.horizon)
        super().__init__(
            solution,
            "reserve",
            basis.scales,
            portfolio.policies,
            {0: portfolio.policies},
            portfolio.contract,
            portfolio.mortality,
            portfolio.market,
        )
        self.maturity, self._portfolio, self._bond = maturity, portfolio, Bond(portfolio.market.rate, maturity)
        self._rate = basis["rate"]
        self._death = flowing(portfolio.contract._pieces("death"), "Contract.death", basis)
        reserve, exposure, *after = solution.readings.tolist()
        self._today = self._holdings(0.0, solution.problem.point, reserve, exposure, *after)

    @property
    def risk(self) -> float:
        return self._variance.total

    @property
    def unsystematic_risk(self) -> float:
        """From who dies or lapses when, at known intensities. It grows like the number of policies."""
        return self._variance.unsystematic

    @property
    def systematic_risk(self) -> float:
        """From changes in the intensity. It grows like the square of the number of policies."""
        return self._variance.systematic

    @property
    def risk_error(self) -> float:
        """The absolute error of `risk`."""
        return self._variance.error

    @cached_property
    def _variance(self) -> Variance:
        return Moments(self._portfolio).solve(self._solution.settings)

    def _rule(self, t: float, state: Mapping[str, Any]) -> Holdings:
        snapshot, point = self._snapshot(t), self._locate(t, state, clip=True)
        found = _readings(snapshot, point, state.get("policies", self.policies), state.get("waiting", 0.0))
        return self._holdings(t, point, *found)

    def _holdings(
        self, t: float, point: Mapping[str, Any], reserve: Any, exposure: Any, released: Any, deferral: Any = 1.0
    ) -> Holdings:
        price = self._bond.price(t, self._rate(t=t, **point))[0]
        bonds = self._bonds_for(exposure, t, point)
        return Holdings(bonds, reserve - bonds * price, price, reserve, self._death(t=t) * deferral - released)

    def _bonds_for(self, exposure: Any, t: float, point: Mapping[str, Any]) -> Any:
        """The number of bonds whose value has this derivative by the rate."""
        slope = self._bond.price(t, point["rate"])[1] if "rate" in point else 0.0
        return exposure / slope if np.all(slope) else 0.0

    def _rows(self) -> list[tuple[str, str]]:
        return [*super()._rows(), *self._holding_rows(), ("sum at risk", f"{self.sum_at_risk:,.6g} for each policy")]


def _readings(snapshot: Snapshot, point: Mapping[str, Any], policies: Any, waiting: Any = 0.0) -> list[Any]:
    """The portfolio's reserve and its derivative by the rate; then each component just after the payments due."""
    grid = snapshot.grid
    after = [grid.interpolate(values, point) for values in snapshot.smooth]
    reserve = exposure = 0.0
    for k, held in enumerate((policies, waiting)[: len(after)]):
        if np.any(held):
            reserve = reserve + held * (snapshot.value(k, point) if snapshot.pending else after[k])
            exposure = exposure + held * (snapshot.derivative("rate", 1, k, point) if "rate" in grid.axes else 0.0)
    return [reserve, exposure, *after]


def hedge(portfolio: Portfolio, maturity: float | None, settings: Settings) -> RiskMinimizingHedge:
    """With the bond that matures at the term, unless another is named."""
    if maturity is None:
        maturity = portfolio.end

    def value(model: Intensity) -> RiskMinimizingHedge:
        modelled = replace(portfolio, mortality=model)
        problem = modelled.problem(modelled.thiele, settings.tol)
        width = next((span.width for span in problem.spans if span.name == "rate"), math.inf)

        def sizes(found: Array) -> Array:
            floors = np.zeros(found.size)
            floors[1] = abs(found[0]) * _ROUNDING / (width * settings.tol)
            return np.maximum(np.abs(found), floors)

        problem = replace(
            problem, sizes=sizes, read=lambda snapshot: _readings(snapshot, snapshot.point, portfolio.policies)
        )
        return solve_to_tolerance(problem, settings, lambda solution: RiskMinimizingHedge(solution, modelled, maturity))

    return watching_table_end(value, portfolio.contract, portfolio.mortality, settings)


def risk_minimizing_hedge(
    contract: Contract,
    mortality: Intensity,
    market: Market,
    *,
    policies: int = 1,
    maturity: float | None = None,
    **options: Unpack[Options],
) -> RiskMinimizingHedge:
    """The bonds and savings that track the reserve with the least variance of costs, and the risk that remains.

    The contract's amounts must be fixed. The zero-coupon bonds mature at `maturity`: by default the term, or for
    whole life a year by which nothing is left to pay. With a fixed rate, all is held in savings.
    """
    settings = Settings.of(options)
    portfolio = Portfolio(contract, mortality, market, count(policies, "policies"))
    return hedge(portfolio, None if maturity is None else number(maturity, "maturity", above=0), settings)
