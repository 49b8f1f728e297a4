"""Merton's problem: the investment that maximises the expected utility of wealth at a horizon."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import LONGEST_TERM
from pde_actuarial.inputs.checks import instance, number
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import Exponential, Power, Preference, Quadratic, Utility
from pde_actuarial.utility.book import Book
from pde_actuarial.utility.equation import wealth_problem
from pde_actuarial.utility.opportunity import check_market
from pde_actuarial.utility.policy import Policy
from pde_actuarial.utility.results import InvestmentResult
from pde_actuarial.valuations.basis import Basis
from schemes.settings import Options, Settings
from schemes.tolerance import solve_to_tolerance


def optimal_investment(
    market: Market, preference: Preference, *, horizon: float, wealth: float, **options: Unpack[Options]
) -> InvestmentResult:
    """The greatest expected utility of wealth at the horizon, and the amount in the stock that gives it.

    The tolerance holds for the `value`, the `investment` and the `certainty_equivalent`.
    """
    settings = Settings.of(options)
    horizon = number(horizon, "horizon", 0, LONGEST_TERM)
    wealth = number(wealth, "wealth")
    instance(market, "market", Market)
    instance(preference, "preference", Exponential, Quadratic, Power, Utility)
    if market.stock is None:
        raise ValueError("the market has no stock to invest in: give Market(stock=...)")
    check_market(market)
    basis = Basis(0.0, market, horizon, None, pricing=False)
    problem, insurer = wealth_problem(Book(Policy(), 0), basis, preference, wealth, runoff=False)
    span = problem.spans[-1]
    money = 1e-2 * span.width * float(insurer.gauge.unit(span.centre))

    def read(snapshot: Any) -> list[Any]:
        return [snapshot.value(), snapshot.holding(0, snapshot.point, wealth), snapshot.certainty_equivalent()]

    def sizes(found: Array) -> Array:
        """A utility is near zero only by its choice of origin, so the certainty equivalent stands in for it there."""
        gauge = insurer.gauge
        step = np.diff(gauge.utility(gauge.level(span.centre + np.array([0.0, 1e-2 * span.width]))))
        least = [0.0 if gauge.aversion and not gauge.anchor else abs(step[0]), money, money]
        # The investment rests on a second derivative, in which rounding shows below 1e-6.
        return np.maximum(np.abs(found), least) * [1.0, max(1.0, 1e-6 / settings.tol), 1.0]

    return solve_to_tolerance(
        replace(problem, read=read, sizes=sizes),
        settings,
        lambda solution: InvestmentResult(solution, basis, preference, wealth),
    )._verified()
