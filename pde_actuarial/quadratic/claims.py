"""Non-life cover: claims arrive as a Cox process, and their sizes are independent."""

from collections import ChainMap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pde_actuarial.contracts.contract import check_term
from pde_actuarial.inputs.checks import instance, number
from pde_actuarial.inputs.functions import STATE, Coefficient, bind, check_coefficient
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.quadratic.claim_means import moment
from pde_actuarial.quadratic.distributions import check_size
from pde_actuarial.results.result import Result
from pde_actuarial.valuations.basis import Basis
from schemes.field import Field, variable
from schemes.jumps import exponentiated
from schemes.settings import Settings
from schemes.tolerance import solve_to_tolerance

_PROBES = np.array([0.0, -2.0, 2.0])  # in standard deviations of each factor


def _in_full(claim: Any) -> Any:
    return claim


@dataclass(frozen=True)
class Claims:
    """Claims arrive at the valuation's intensity until the `term`, on each of the policies.

    `size` is a `scipy.stats` distribution, or a number. `payment` is what the insurer pays on a claim when it arrives:
    a function of `claim` and the state, by default the whole claim. `age` is only for an intensity that goes by age.
    """

    term: float
    size: Any
    payment: Coefficient = _in_full
    age: float | None = None

    def __post_init__(self) -> None:
        check_term(number(self.term, "Claims.term"), self.age, "Claims")
        check_size(self.size)
        check_coefficient(self.payment, "Claims.payment", (*STATE, "claim"))


def payment_rate(claims: Claims, basis: Basis, power: int = 1) -> Field:
    """The intensity times the mean of a power of the payment on one claim."""
    variables = ChainMap({"claim": variable("claim")}, basis)  # type: ignore[arg-type]
    payment = bind(claims.payment, "Claims.payment", variables)
    probes = {"t": claims.term * np.array([0.5, 0.01, 0.99])}
    for name, factor in basis.factors.items():
        moved = factor.start * np.exp(_PROBES * factor.spread) if factor.log else factor.start + _PROBES * factor.spread
        probes[name] = np.clip(moved, factor.lower, factor.upper)
    return basis.hazard * basis.averaged(moment(payment, power, claims.size, probes), (0.0, claims.term))


def claims_reserve(claims: Claims, intensity: Intensity, market: Market, policies: int, settings: Settings) -> Result:
    """V_t + L V − r V + λ E[payment] = 0."""
    instance(claims, "contract", Claims)
    basis = Basis(intensity, market, claims.term, claims.age)
    problem = exponentiated(basis.problem(discount=basis["rate"], source=payment_rate(claims, basis)))
    problem = replace(problem, read=lambda snapshot: policies * snapshot.value())
    return solve_to_tolerance(
        problem,
        settings,
        lambda solution: Result(solution, "reserve", basis.scales, policies, {0: policies}, claims, intensity, market),
    )
