"""The level premium under exponential utility: the one at which the indifference price is zero."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pde_actuarial.exponential.equation import Model, Pool
from pde_actuarial.exponential.result import PoolResult
from pde_actuarial.exponential.solve import check_pool, solve_pool
from pde_actuarial.inputs.checks import instance, one_of
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import PRINCIPLES, Exponential, Power, Quadratic, Utility
from pde_actuarial.results.result import Result
from pde_actuarial.valuations.lifetime import watching_table_end
from pde_actuarial.valuations.premium_pattern import premium_pattern, with_scaled_premium
from schemes.errors import ToleranceError, UnsupportedError
from schemes.settings import Settings
from schemes.solution import Solution

Solved = tuple[Solution, Pool, Model]

_ROUGH = 1e-3  # the tolerance of prices while the premium is still far off
_MOST_TRIALS = 60


def exponential_premium(
    contract: Any, mortality: Any, market: Market, preference: Any, policies: int, principle: str, settings: Settings
) -> Result:
    instance(market, "market", Market)
    instance(preference, "preference", Exponential, Quadratic, Power, Utility)
    if not isinstance(preference, Exponential):
        raise UnsupportedError(
            f"level_premium takes no preference but Exponential: under {type(preference).__name__} "
            "the premium depends on wealth"
        )
    one_of(principle, "principle", PRINCIPLES)
    pool = Pool(contract, mortality, market, float(preference.risk_aversion), policies, principle)
    check_pool(pool)
    pattern, unit = premium_pattern(contract, mortality)

    def value(model: Any) -> Result:
        last = pool._replace(mortality=model)

        def price(premium: float, settings: Settings) -> Solved:
            nonlocal last  # an intensity that one trial floors stays so
            charged = with_scaled_premium(pattern, premium / (policies * unit))
            solved = solve_pool(last._replace(contract=charged), settings, lambda *solved: solved)
            last = solved[1]
            return solved

        return _root(price, settings)

    return watching_table_end(value, contract, mortality, settings)


def _root(price: Callable[[float, Settings], Solved], settings: Settings) -> Result:
    """The secant method, which cannot fail on a price that is convex and falling in the premium."""

    def trial(premium: float, accuracy: float) -> tuple[Solved, float, float]:
        try:
            solved = price(premium, replace(settings, tol=_ROUGH, atol=accuracy or None, insists=False))
        except ToleranceError as failure:  # its error still counts below
            solved = failure.result
        return solved, float(solved[0].readings[0]), float(solved[0].errors[0])

    solved, single_premium, _ = trial(0.0, 0.0)
    earlier, gap_before, slope = 0.0, single_premium, math.nan
    premium = single_premium / max(solved[0].problem.horizon, 1.0)
    accuracy, error = _ROUGH * abs(single_premium), 0.0
    for _ in range(_MOST_TRIALS if premium else 0):
        solved, gap, noise = trial(premium, accuracy)
        if not abs(gap - gap_before) < 20 * accuracy or slope != slope:  # nearer trials would only measure noise
            slope = (gap - gap_before) / (premium - earlier)
        if slope == 0 and not earlier:
            raise ValueError(
                "the contract's premium has no value, so no level premium exists: nobody is there to pay it"
            )
        if not slope < 0:
            error = math.inf
            break
        error, wanted = 1.5 * (abs(gap) + noise) / -slope, max(settings.tol * abs(premium), settings.atol or 0.0)
        if error <= wanted or abs(gap) < noise > accuracy:
            break
        earlier, gap_before, premium = premium, gap, premium - gap / slope
        accuracy = max(-0.2 * slope * wanted, min(_ROUGH, abs(1 - earlier / premium) ** 2) * abs(gap) / 10)
    else:
        premium = earlier

    solution, pool, model = solved
    result = PoolResult(
        replace(solution, settings=settings, readings=np.array([premium]), errors=np.array([error])),
        pool,
        model,
        "level premium",
    )
    fixed = (settings.nodes or settings.steps) and not settings.insists and math.isfinite(error)
    if not (fixed or error <= max(settings.tol * abs(premium), settings.atol or 0.0)):
        raise ToleranceError(
            f"tol={settings.tol:g} was not reached: the price is not known well enough for that. The "
            f"best premium is {premium:.10g} ± {error:.2g}, in this error's `result`",
            result,
        )
    return result
