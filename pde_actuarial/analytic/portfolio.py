"""Merton's portfolio: the best investment where the stock's coefficients depend on time at most."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.inputs.checks import instance, number
from pde_actuarial.inputs.functions import parameters
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.exposure import best_exposure, exp_remainder
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import Exponential, Power, Quadratic
from pde_actuarial.models.rates import RANDOM_RATES
from schemes.errors import UnsupportedError


class Portfolio(NamedTuple):
    value: float
    investment: float
    certainty_equivalent: float


def _power_share(aversion: float, excess: float, variance: float, jumps: Jumps | None) -> tuple[float, float]:
    """The best share of wealth in the stock, and what it adds to the growth rate of the certainty equivalent."""
    if jumps is None or jumps._support == (0, 0):
        share = excess / (aversion * variance) if excess else 0.0
        return share, share * excess / 2
    from scipy.optimize import brentq

    def moved(share: float, x: Array) -> Array:
        """The log of wealth after a jump over wealth before it."""
        change = share * np.expm1(x)
        if share == 1:
            return x
        return np.where(change > -0.5, np.log1p(change), np.log(1 - share + share * np.exp(x)))

    def slope(share: float) -> float:
        return (
            excess
            - aversion * variance * share
            + jumps.integrate(lambda x: np.expm1(x) * np.expm1(-aversion * moved(share, x)))
        )

    # No jump may take all the wealth.
    worst = math.expm1(min(jumps._support[excess < 0], 700.0))
    limit = -1 / worst if worst else math.copysign(1e9, excess)
    beyond = next((end for end in limit * (1 - 0.1 ** np.arange(0.5, 10)) if slope(end) * excess < 0), None)
    share = limit if beyond is None else brentq(slope, 0.0, beyond, xtol=1e-15)
    share = share if excess and abs(share) > 1e-300 else 0.0

    def gain(x: Array) -> Array:
        log = moved(share, x)
        return (exp_remainder((1 - aversion) * log) / (1 - aversion) if aversion != 1 else 0.0) - exp_remainder(log)

    return share, share * (excess - aversion * variance * share / 2) + jumps.integrate(gain)


def _best(
    preference: Exponential | Quadratic | Power, excess: float, variance: float, jumps: Jumps | None
) -> tuple[float, float]:
    """The position per unit of risk tolerance, and the yearly gain from it."""
    exposure, loss = best_exposure(excess, variance, jumps)  # this also refuses an arbitrage
    if isinstance(preference, Exponential):
        return float(exposure), -float(loss)
    if isinstance(preference, Power):
        return _power_share(preference.risk_aversion, excess, variance, jumps)
    share = excess / (variance + (float(jumps.cumulant(2.0)) if jumps else 0.0)) if excess else 0.0
    return share, share * excess / 2


def _integral(function: Callable[[float], float], edges: list[float]) -> float:
    from scipy.integrate import quad

    return sum(quad(function, *ends, epsabs=1e-13, epsrel=1e-12)[0] for ends in zip(edges, edges[1:], strict=False))


def merton_portfolio(
    market: Market, preference: Exponential | Quadratic | Power, *, horizon: float, wealth: float
) -> Portfolio:
    """The `value`, `investment` and `certainty_equivalent` of `optimal_investment`. The stock may jump."""
    instance(market, "market", Market)
    instance(preference, "preference", Exponential, Quadratic, Power)
    clock, stock = Clock(number(horizon, "horizon", 0)), market.stock
    wealth = number(wealth, "wealth", above=0 if isinstance(preference, Power) else None)
    if stock is None:
        raise ValueError("the market has no stock to invest in: give Market(stock=...)")
    if isinstance(market.rate, RANDOM_RATES) or "stock" in parameters(
        stock.volatility, "Stock.volatility", ("t", "stock")
    ):
        raise UnsupportedError("this closed form needs a rate and a volatility that depend on time at most")
    rate = clock.field(market.rate, "Market.rate")
    volatility = clock.field(stock.volatility, "Stock.volatility", 0)
    excess = (rate if stock.drift is None else clock.field(stock.drift, "Stock.drift")) - rate
    best = cache(lambda gain, noise: _best(preference, gain, noise**2, stock.jumps))

    def at(t: float) -> tuple[float, float]:
        return best(float(excess(t=t)), float(volatility(t=t)))

    edges = sorted({0.0, clock.horizon, *(t for t in excess.dates | rate.dates | volatility.dates if 0 < t < horizon)})
    growth = math.exp(_integral(lambda t: float(rate(t=t)), edges))
    position = at(0.0)[0]
    gain = _integral(lambda t: at(t)[1], edges)
    grown = wealth * growth
    if isinstance(preference, Quadratic):
        short = (preference.target - grown) * math.exp(-gain)
        return Portfolio(-(short**2), position * (preference.target - grown) / growth, preference.target - abs(short))
    aversion = preference.risk_aversion
    if isinstance(preference, Exponential):
        sure = grown + gain / aversion
        return Portfolio(-math.exp(-aversion * sure), position / (aversion * growth), sure)
    sure = grown * math.exp(gain)
    return Portfolio(
        math.log(sure) if aversion == 1 else sure ** (1 - aversion) / (1 - aversion), position * wealth, sure
    )
