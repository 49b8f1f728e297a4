"""Exponential indifference prices that need no grid."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pde_actuarial.analytic.affine import bond, mortality_process, reserve
from pde_actuarial.analytic.endowments import log_endowments
from pde_actuarial.analytic.one_life import one_life
from pde_actuarial.analytic.unit_linked import certainty_equivalent, is_linked
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import count, instance, one_of
from pde_actuarial.levy.exposure import best_exposure
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import force
from pde_actuarial.models.intensities import RANDOM_INTENSITIES, Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import PRINCIPLES, Exponential
from pde_actuarial.models.rates import RANDOM_RATES
from schemes.errors import UnsupportedError


def indifference_price(
    contract: Contract,
    mortality: Intensity,
    market: Market,
    preference: Exponential,
    *,
    policies: int = 1,
    principle: str = "terminal",
) -> float:
    """The price under exponential utility, in the three cases that have a closed form.

    Fixed mortality and amounts that depend on time alone; a pure endowment under a `CIRIntensity`; and with no
    mortality, amounts on the stock or a survival benefit on the fund.
    """
    instance(contract, "contract", Contract)
    instance(market, "market", Market)
    instance(preference, "preference", Exponential)
    one_of(principle, "principle", PRINCIPLES)
    policies = count(policies, "policies")
    if contract.surrender is not None or isinstance(market.rate, RANDOM_RATES) or math.isinf(contract.term):
        raise UnsupportedError("the closed forms need a finite term, a short rate that is not random, and no surrender")
    clock = Clock(float(contract.term), contract.age)
    aversion = preference.risk_aversion / (bond(market, contract.term) if principle == "terminal" else 1.0)
    gain = 0.0 if principle == "terminal" else _gain(market)
    fixed = not isinstance(mortality, RANDOM_INTENSITIES)
    linked = any(is_linked(piece.amount) for piece in contract._all_pieces())
    if gain and (policies > 1 or linked or not fixed):
        raise UnsupportedError(
            "with a gain from the stock, the run-off principles have a closed form for one policy "
            "with fixed mortality and fixed amounts"
        )
    with np.errstate(all="ignore"):
        if linked:
            if mortality != 0 or contract.lapse != 0:
                raise UnsupportedError(
                    "an amount that depends on the market has a closed form only with no mortality or lapse"
                )
            return _without_mortality(contract, market, aversion, policies)
        if not fixed:
            return log_endowments(contract, mortality_process(mortality, clock), market, aversion, policies) / aversion
        return policies * one_life(contract, force(mortality, "mortality", clock), market, aversion, gain, principle)  # type: ignore[arg-type]


def _gain(market: Market) -> float:
    """G(κ̂)."""
    stock: Any = market.stock
    if stock is None or stock.drift is None:
        return 0.0
    if any(map(callable, (market.rate, stock.drift, stock.volatility))):
        raise UnsupportedError("the closed form of a run-off principle needs a constant rate, drift and volatility")
    return float(best_exposure(stock.drift - market.rate, stock.volatility**2, stock.jumps)[1])


def _without_mortality(contract: Contract, market: Market, aversion: float, policies: int) -> float:
    """What depends on the stock is replicated, and a benefit on the fund is worth its certainty equivalent."""
    if not is_linked(contract.survival, ("fund",)):
        return reserve(contract, 0.0, replace(market, mortality_risk=None), policies=policies)
    discount = bond(market, contract.term)
    return policies * (
        discount * certainty_equivalent(contract, market, aversion * discount * policies)
        + reserve(replace(contract, survival=0.0), 0.0, replace(market, mortality_risk=None))
    )
