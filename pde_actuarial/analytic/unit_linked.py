"""A benefit on an untraded fund that is certain to be paid, as in the dead state of Ma and Yu's model."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.panels import find_breaks
from pde_actuarial.analytic.riccati import cut_up, subdivided
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.functions import STATE, bind, parameters
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.market import Market
from schemes.errors import UnsupportedError
from schemes.field import variable

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_REACH = 37.0  # standard deviations, beyond which the normal density underflows


def is_linked(amount: Any, names: Collection[str] = ("stock", "fund", "rate", "intensity")) -> bool:
    return any(name in names for name in parameters(amount, "an amount", STATE))


def log_mean_exp(exponents: Array, chances: Array) -> float:
    """log Σ chance · exp(exponent) for chances that sum to one, with no overflow and no loss of small exponents."""
    exponents, chances = exponents[chances > 0], chances[chances > 0] / chances.sum()
    if np.abs(exponents).max() < 1:
        return math.log1p(chances @ np.expm1(exponents))
    return float(exponents.max() + np.log(chances @ np.exp(exponents - exponents.max())))


def certainty_equivalent(contract: Contract, market: Market, aversion: float) -> float:
    """log E exp(α (1 − ρ²) g) / (α (1 − ρ²)) for the survival benefit g, under the minimal martingale measure."""
    fund: Any = market.fund
    stock: Any = market.stock
    if fund is None:
        raise ValueError("an amount depends on fund, but the market has none: give Market(fund=...)")
    given = [
        market.rate,
        fund.drift,
        fund.volatility,
        fund.correlation,
        *([stock.drift, stock.volatility] if stock else []),
    ]
    if (
        any(map(callable, given))
        or (stock and stock.jumps)
        or is_linked(contract.survival, ("stock", "rate", "intensity"))
    ):
        raise UnsupportedError("the closed form needs a constant market with no jumps, and a benefit on the fund alone")
    correlation = fund.correlation if stock and stock.volatility else 0.0
    growth: Any = market.rate if fund.drift is None else fund.drift
    if correlation and stock.drift is not None:
        growth -= correlation * fund.volatility * (stock.drift - market.rate) / stock.volatility
    term, clock = float(contract.term), Clock(math.inf, contract.age)
    benefit = bind(
        contract.survival,
        "Contract.survival",
        {"t": clock["t"], "fund": variable("fund"), **({} if contract.age is None else clock)},
    )
    spread, unhedged = fund.volatility * math.sqrt(term), aversion * (1 - correlation**2)

    def payoff(z: Array) -> Array:
        return benefit(t=term, fund=fund.price * np.exp(growth * term + spread * z - spread**2 / 2))

    edges = cut_up([z + _REACH for z in find_breaks(payoff, -_REACH, _REACH)], 2 * _REACH, 0.25) - _REACH
    edges = subdivided(edges, np.clip(unhedged * np.abs(np.diff(payoff(edges))), 1, 500))
    z = edges[:-1, None] + np.diff(edges)[:, None] * (1 + _POINTS) / 2
    chances = (np.diff(edges)[:, None] * _WEIGHTS * np.exp(-z * z / 2)).ravel()
    paid = payoff(z.ravel())
    if not unhedged:
        return float(chances @ paid / chances.sum())
    weights = unhedged * paid - z.ravel() ** 2 / 2
    if max(weights[0], weights[-1]) > weights.max() - 30:
        raise UnsupportedError("the price is infinite, or rests on the fund's far tail: cap the benefit")
    return log_mean_exp(unhedged * paid, chances) / unhedged
