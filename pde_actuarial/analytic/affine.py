"""Bonds, survival probabilities and reserves in affine models (Dahl and Møller, Proposition 6.2)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pde_actuarial.analytic.cash_flows import Processes, present_value
from pde_actuarial.analytic.riccati import AffineProcess, transform
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import count, instance
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import force
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, BrownianIntensity, CIRIntensity, Intensity
from pde_actuarial.models.market import Market, MortalityRisk
from pde_actuarial.models.rates import RANDOM_RATES, Rate
from schemes.errors import UnsupportedError
from schemes.field import ONE, ZERO


def rate_process(rate: Market | Rate, clock: Clock) -> AffineProcess:
    rate = rate.rate if isinstance(rate, Market) else rate
    if isinstance(rate, RANDOM_RATES):
        return AffineProcess(ONE, rate.initial, *rate._affine._coefficients(clock))
    return AffineProcess(clock.field(rate, "rate"))


def mortality_process(mortality: Intensity, clock: Clock, risk: MortalityRisk | None = None) -> AffineProcess:
    loading = 1 + clock.field(risk.loading, "MortalityRisk.loading") if risk else ONE
    if isinstance(mortality, CIRIntensity):
        drift, reversion, slope = mortality._coefficients(clock, risk)
        return AffineProcess(
            loading * force(mortality.base, "CIRIntensity.base", clock), 1.0, drift, reversion, ZERO, slope
        )
    if risk and (risk.drift or risk.reversion):
        raise UnsupportedError("MortalityRisk.drift and .reversion act on a CIRIntensity alone")
    if isinstance(mortality, BrownianIntensity):
        return AffineProcess(loading, mortality.initial, variance=ZERO + mortality.volatility**2)
    if isinstance(mortality, RANDOM_INTENSITIES):
        raise UnsupportedError(f"{type(mortality).__name__} is not affine, so it has no closed form")
    return AffineProcess(loading * force(mortality, "mortality", clock))


def _curves(process: Callable[[Clock], AffineProcess], term: Any, age: float | None = None) -> list[Any]:
    """The mean discount factor up to the term, and the forward rate there."""
    terms = np.asarray(term, dtype=float)
    if not ((terms >= 0) & np.isfinite(terms)).all():
        raise ValueError(f"term must be finite and not negative, not {term!r}")
    with np.errstate(all="ignore"):
        factors, forwards = transform(process(Clock(float(terms.max(initial=0.0)), age)), terms)
    factors = np.nan_to_num(factors)  # the equations overflow once death is certain
    return [found if terms.ndim else float(found) for found in (factors, forwards)]


def _life_curves(mortality: Intensity, term: Any, age: float | None, market: Market | None) -> list[Any]:
    instance(market, "market", Market, type(None))
    risk = market.mortality_risk if market else None
    return _curves(lambda clock: mortality_process(mortality, clock, risk), term, age)


def bond(market: Market | Rate, term: Any) -> Any:
    """The price of 1 paid at the term, which may be an array."""
    return _curves(lambda clock: rate_process(market, clock), term)[0]


def forward_rate(market: Market | Rate, term: Any) -> Any:
    """The instantaneous forward rate at the term."""
    return _curves(lambda clock: rate_process(market, clock), term)[1]


def survival_probability(
    mortality: Intensity, term: Any, age: float | None = None, market: Market | None = None
) -> Any:
    """The chance of living to the term; with a market, under its price of mortality risk."""
    return _life_curves(mortality, term, age, market)[0]


def forward_mortality(mortality: Intensity, term: Any, age: float | None = None, market: Market | None = None) -> Any:
    """The rate at which the logarithm of the survival probability falls at the term."""
    return _life_curves(mortality, term, age, market)[1]


def reserve(contract: Contract, mortality: Intensity, market: Market, *, policies: int = 1) -> float:
    """The reserve, as the payments weighted by bond prices and survival probabilities.

    Amounts may depend on time and, under a fixed rate, on the stock. If that jumps, they must be straight in it
    between their kinks and jumps.
    """
    instance(contract, "contract", Contract)
    instance(market, "market", Market)
    if contract.surrender is not None:
        raise UnsupportedError("a contract with surrender has no closed form")

    def processes(clock: Clock) -> Processes:
        return Processes(
            rate_process(market, clock),
            mortality_process(mortality, clock, market.mortality_risk),
            AffineProcess(force(contract.lapse, "Contract.lapse", clock)),
        )

    with np.errstate(all="ignore"):
        return count(policies, "policies") * present_value(contract, market, processes)
