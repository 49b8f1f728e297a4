"""Guarantees on a Black-Scholes stock."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.panels import find_breaks
from pde_actuarial.analytic.riccati import AffineProcess, cut_up, transform
from pde_actuarial.inputs.checks import instance, number, one_of
from pde_actuarial.inputs.functions import STATE, TIMES, bind, parameters
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.market import Market
from pde_actuarial.models.rates import RANDOM_RATES
from schemes.errors import UnsupportedError
from schemes.field import variable

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _lognormal(market: Market, times: Array) -> tuple[Array, Array]:
    """At each time, the value today of one share then, and the variance of its logarithm."""
    stock, clock = market.stock, Clock(float(times.max(initial=0.0)))
    if stock is None:
        raise ValueError("the market has no stock: give Market(stock=...)")
    if (
        stock.jumps is not None
        or isinstance(market.rate, RANDOM_RATES)
        or "stock" in parameters(stock.volatility, "Stock.volatility", ("t", "stock"))
    ):
        raise UnsupportedError(
            "this closed form needs a rate and a volatility that depend on time at most, and no jumps"
        )
    kept, noise = (
        transform(AffineProcess(rate), times)[0]
        for rate in (
            clock.field(stock.dividend, "Stock.dividend"),
            clock.field(stock.volatility, "Stock.volatility") ** 2,
        )
    )
    return stock.price * kept, times * stock.volatility**2 if not callable(stock.volatility) else -np.log(noise)


def black_scholes(market: Market, strike: float, term: float, kind: str = "put") -> float:
    """The value of (strike − stock)⁺ at the term, which is a maturity guarantee, or of the `"call"`."""
    instance(market, "market", Market)
    one_of(kind, "kind", ("put", "call"))
    times = np.array(number(term, "term", 0))
    share, variance = map(float, _lognormal(market, times))
    cash = number(strike, "strike", above=0) * float(
        transform(AffineProcess(Clock(term).field(market.rate, "Market.rate")), times)[0]
    )
    sign = 1 if kind == "call" else -1
    if variance == 0:
        return max(sign * (share - cash), 0.0)
    upper = (math.log(share / cash) + variance / 2) / math.sqrt(variance)
    chances = [math.erfc(-sign * d / math.sqrt(2)) / 2 for d in (upper, upper - math.sqrt(variance))]
    return sign * (share * chances[0] - cash * chances[1])


def expected_payoff(amount: Any, market: Market, clock: Clock, times: Array, bonds: Array) -> Array:
    """The mean of an amount on the stock at each time, by quadrature against the normal density between its kinks."""
    if set(parameters(amount, "an amount", STATE)) - {*TIMES, "stock"}:
        raise UnsupportedError("the closed form takes amounts that depend on time and the stock alone")
    times, first, order = np.unique(times, return_index=True, return_inverse=True)
    shares, variances = _lognormal(market, times)
    field = bind(
        amount, "an amount", {"t": clock["t"], "stock": variable("stock"), **({} if clock.age is None else clock)}
    )
    out = np.empty(times.size)
    for k, (t, forward, spread) in enumerate(zip(times, shares / bonds[first], np.sqrt(variances), strict=True)):

        def payoff(z: Array, t: float = t, forward: float = forward, spread: float = spread) -> Array:
            return field(t=t, stock=forward * np.exp(spread * z - spread**2 / 2))

        reach = 10 + 2 * spread
        breaks = find_breaks(payoff, -reach, reach) + find_breaks(payoff, -3.0, 3.0)  # closely where it counts most
        edges = cut_up([z + reach for z in breaks], 2 * reach, 1.0) - reach
        z = edges[:-1, None] + np.diff(edges)[:, None] * (1 + _POINTS) / 2
        out[k] = np.diff(edges) @ (payoff(z) * np.exp(-z * z / 2)) @ _WEIGHTS / math.sqrt(8 * math.pi)
    return out[order]
