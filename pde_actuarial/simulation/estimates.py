"""Figures from the paths that can be set against the result's own."""

import math
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.exponential.result import IndifferencePrice
from pde_actuarial.inputs.functions import Vectorised
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.preferences import Exponential, Power, Quadratic
from pde_actuarial.quadratic.hedge import QuadraticHedge
from pde_actuarial.results.result import Result
from pde_actuarial.ruin.result import RuinResult
from pde_actuarial.simulation.outcome import Outcome


class Estimate(NamedTuple):
    """A figure and its standard error."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value:,.6g} ± {self.error:.2g}"


def mean_of(samples: Any) -> Estimate:
    with np.errstate(invalid="ignore", over="ignore"):
        return Estimate(float(np.mean(samples)), float(np.std(samples, ddof=1)) / math.sqrt(len(samples)))


def variance_of(samples: Array) -> Estimate:
    return mean_of((samples - samples.mean()) ** 2 * (samples.size / (samples.size - 1)))


def _judged_wealth(result: Any, outcome: Outcome) -> Array:
    """The wealth whose utility counts."""
    return outcome.final["wealth"] if getattr(result, "principle", "terminal") == "terminal" else outcome.wealth


def expected_utility(result: Any, outcome: Outcome) -> Estimate | None:
    """For `Quadratic` it is minus the loss."""
    preference = getattr(result, "preference", None)
    wealth = _judged_wealth(result, outcome)
    if preference is None:
        return None
    with np.errstate(all="ignore"):
        if isinstance(preference, Exponential):
            return mean_of(-np.exp(-preference.risk_aversion * wealth))
        if isinstance(preference, Quadratic):
            return mean_of(-((wealth - preference.target) ** 2))
        if isinstance(preference, Power):
            power = 1 - preference.risk_aversion
            return mean_of(np.where(wealth < 0, -math.inf, wealth**power / power if power else np.log(wealth)))
        return mean_of(Vectorised(preference.function, ("wealth",), "Utility.function")(wealth))


def value_of(result: Result, outcome: Outcome, pricing: bool, start: float) -> Estimate | None:
    """The paths' own figure for `result.value`, where they give one. Wealth began at `start`."""
    if isinstance(result, RuinResult):
        return mean_of(outcome.ruined)
    if pricing:
        return mean_of(outcome.paid) if result._title == "reserve" else None
    if isinstance(result, IndifferencePrice):
        return _exponential_price(result, outcome, start)
    if type(result) is QuadraticHedge:
        clock = Clock(result.contract.term, result.contract.age)
        profit = clock.field(result.profit, "profit")(t=clock.horizon)
        return mean_of(outcome.strayed + (outcome.final["wealth"] - profit) ** 2)
    return expected_utility(result, outcome) if result.contract is None else None


def _exponential_price(result: IndifferencePrice, outcome: Outcome, start: float) -> Estimate:
    """The price that equates the mean utilities with and without the policies, on the same paths."""
    aversion = result.preference.risk_aversion
    if result.principle == "terminal":
        aversion /= float(result._model.investor.discount(t=result._solution.problem.horizon))
    logarithms, shares = [], []
    for gains in (outcome.wealth - start, outcome.gains_alone * (result.principle != "runoff")):
        terms = np.exp(-aversion * (gains - gains.min()))
        logarithms.append(math.log(terms.mean()) / aversion - float(gains.min()))
        shares.append(terms / terms.mean())
    return Estimate(logarithms[0] - logarithms[1], mean_of(shares[0] - shares[1]).error / aversion)
