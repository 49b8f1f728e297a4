"""Random problems on a stock with jumps, against Fourier integrals and closed forms."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import pde_actuarial as pa
from validation.trust.reserves_draws import between


def random_jumps(rng: Generator) -> Any:
    kind = rng.integers(5)
    if kind == 0:
        rate = between(rng, 0.05, 50)
        size = min(0.4, 0.3 / math.sqrt(rate))
        return pa.Merton(rate, rng.uniform(-1.2, 0.4) * size, rng.uniform(0.1, 1) * size)
    if kind == 1:
        rate = between(rng, 0.05, 30)
        up, down = (least + rate**0.5 * between(rng, 3, 20) for least in (3, 1))
        return pa.Kou(rate, rng.choice([0.0, rng.uniform()]), up, down)
    if kind == 2:
        return pa.VarianceGamma(rng.uniform(0.08, 0.3), rng.uniform(-0.3, 0.1), between(rng, 0.003, 0.5))
    if kind == 3:
        alpha = between(rng, 6, 60)
        return pa.NIG(alpha, alpha * rng.uniform(-0.6, 0.2), alpha * rng.uniform(0.01, 0.08))
    y, down, up = rng.uniform(0.1, 1.9), between(rng, 2, 15), between(rng, 5, 25)
    return pa.CGMY(rng.uniform(0.01, 0.08) / (math.gamma(2 - y) * (down ** (y - 2) + up ** (y - 2))), down, up, y)


def _market(rng: Generator, premium: bool = True) -> pa.Market:
    jumps, rate = random_jumps(rng), rng.uniform(-0.01, 0.07)
    few = isinstance(jumps, pa.Merton | pa.Kou)
    volatility = rng.uniform(0.08, 0.3) if few or rng.random() < 0.5 else 0.0
    variance = volatility**2 + float(jumps.cumulant(2))
    drift = rate + variance * rng.uniform(-0.5, 1.5) if premium and rng.random() < 0.5 else None
    return pa.Market(rate, pa.Stock(between(rng, 1, 1e7), drift, volatility, jumps, rng.choice([0.0, 0.02])))


def _option(rng: Generator, market: pa.Market, term: float) -> tuple[float, str, Callable[..., Any]]:
    assert market.stock
    strike = market.stock.price * math.exp(rng.choice([0.0, rng.uniform(-0.15, 0.15) * math.sqrt(term)]))
    kind, sign = (("put", -1), ("call", 1))[rng.integers(2)]
    return strike, kind, lambda stock: np.maximum(sign * (stock - strike), 0)


def _integral(price: Callable[[float], float], term: float) -> float:
    points, weights = np.polynomial.legendre.leggauss(48)
    share = (1 + points) / 2  # t = term · share⁴ removes the roots of t at the start
    return float(2 * term * share**3 * weights @ [price(t) for t in term * share**4])


def maturity_guarantee_with_jumps(rng: Generator, tol: float) -> tuple[pa.Result, float]:
    market, term, force = _market(rng), between(rng, 0.25, 40), rng.uniform(0, 0.05)
    strike, kind, payoff = _option(rng, market, term)
    return (
        pa.reserve(pa.Contract(term, survival=payoff), force, market, tol=tol),
        math.exp(-force * term) * pa.analytic.fourier_price(market, strike, term, kind),
    )


def death_guarantee_with_jumps(rng: Generator, tol: float) -> tuple[pa.Result, float]:
    market, term, force = _market(rng), between(rng, 1, 30), between(rng, 0.002, 0.1)
    strike, kind, payoff = _option(rng, market, term)
    exact = _integral(lambda t: force * math.exp(-force * t) * pa.analytic.fourier_price(market, strike, t, kind), term)
    return pa.reserve(pa.Contract(term, death=payoff), force, market, tol=tol), exact


def _digital(rng: Generator, market: pa.Market, term: float) -> Callable[..., Any]:
    strike, kind, _ = _option(rng, market, term)
    return (lambda stock: 1.0 * (stock < strike)) if kind == "put" else (lambda stock: 1.0 * (stock > strike))


def digital_with_jumps(rng: Generator, tol: float) -> tuple[pa.Result, float]:
    market, term, force = _market(rng), between(rng, 0.25, 40), rng.uniform(0, 0.05)
    inputs = pa.Contract(term, survival=_digital(rng, market, term)), force, market
    return pa.reserve(*inputs, tol=tol), pa.analytic.reserve(*inputs)


def digital_annuity_with_jumps(rng: Generator, tol: float) -> tuple[pa.Result, float]:
    market, term, force = _market(rng), between(rng, 0.5, 15), rng.uniform(0, 0.05)
    assert market.stock
    if not market.stock.volatility:  # or the value could jump in time, as the drift carries the stock past the step
        market = replace(market, stock=replace(market.stock, volatility=rng.uniform(0.03, 0.1)))
    payoff = _digital(rng, market, term)
    exact = _integral(lambda t: pa.analytic.reserve(pa.Contract(t, survival=payoff), force, market), term)
    return pa.reserve(pa.Contract(term, annuity=payoff), force, market, tol=tol), exact


def equation_with_jumps(rng: Generator, tol: float) -> tuple[pa.Result, float]:
    market, term = _market(rng, premium=False), between(rng, 0.25, 10)
    strike, kind, payoff = _option(rng, market, term)
    stock: Any = market.stock
    rate: Any = market.rate
    equation = pa.Equation(
        [pa.Axis("stock", 0, math.inf)],
        term,
        {"stock": lambda stock, b=rate - stock.dividend: b * stock},
        {"stock": lambda stock, s=stock.volatility: s * stock},
        discount=rate,
        terminal=payoff,
        jumps=stock.jumps,
    )
    return pa.solve(equation, {"stock": stock.price}, tol=tol), pa.analytic.fourier_price(market, strike, term, kind)


def quadratic_loss_of_shares(rng: Generator, tol: float) -> tuple[pa.Result, float]:
    """Survivors get one share each. The stock hedges all but the deaths, whose variance is an exponential in time."""
    market, term, force = _market(rng), between(rng, 1, 15), between(rng, 0.002, 0.1)
    stock: Any = market.stock
    rate: Any = market.rate
    policies, drift = int(between(rng, 1, 1000)), rate if stock.drift is None else stock.drift
    variance = stock.volatility**2 + float(stock.jumps.cumulant(2))
    steering = 2 * rate - (drift - rate) ** 2 / variance
    reserve = policies * stock.price * math.exp(-(force + stock.dividend) * term)
    wealth = reserve * (1 + rng.normal() * 0.1 / math.sqrt(policies))
    growth = 2 * drift + variance + force - steering
    risk = reserve**2 / policies * force * math.expm1(growth * term) / growth
    result = pa.quadratic_hedge(
        pa.Contract(term, survival=lambda stock: stock), force, market, wealth=wealth, policies=policies, tol=tol
    )
    return result, math.exp(steering * term) * ((wealth - reserve) ** 2 + risk)


def quadratic_loss_of_claims(rng: Generator, tol: float) -> tuple[pa.Result, float]:
    """Lognormal claims over a deductible, at a Brownian intensity. With no interest the loss is their variance."""
    term, policies = between(rng, 0.2, 10), int(between(rng, 1, 1000))
    spread, scale = rng.uniform(0.2, 2), between(rng, 1, 1e6)
    start, level = between(rng, 0.01, 20), rng.uniform(-2, 2)
    noise, deductible = start * rng.uniform(0.01, 0.15) / math.sqrt(term), scale * math.exp(spread * level)
    above = [scale**k * math.exp((k * spread) ** 2 / 2) * stats.norm.sf(level - k * spread) for k in range(3)]
    mean, square = above[1] - deductible * above[0], above[2] - 2 * deductible * above[1] + deductible**2 * above[0]
    claims = pa.Claims(term, stats.lognorm(spread, scale=scale), lambda claim: np.maximum(claim - deductible, 0))
    result = pa.quadratic_hedge(
        claims,
        pa.BrownianIntensity(start, noise),
        pa.Market(0),
        policies=policies,
        wealth=policies * start * term * mean,
        tol=tol,
    )
    return result, policies * start * term * square + (policies * mean * noise) ** 2 * term**3 / 3


death_guarantee_with_jumps.tightest = 1e-6  # type: ignore[attr-defined]
digital_with_jumps.tightest = 1e-7  # type: ignore[attr-defined]
digital_annuity_with_jumps.tightest = 1e-5  # type: ignore[attr-defined]
quadratic_loss_of_shares.tightest = 1e-7  # type: ignore[attr-defined]

DRAWS = [
    maturity_guarantee_with_jumps,
    death_guarantee_with_jumps,
    digital_with_jumps,
    digital_annuity_with_jumps,
    equation_with_jumps,
    quadratic_loss_of_shares,
    quadratic_loss_of_claims,
]
