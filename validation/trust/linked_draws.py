"""Random benefits on the stock and the fund under exponential utility, each with an independent answer."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

import pde_actuarial as pa
from validation.trust.reserves_draws import Drawn, between, money

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def _market(rng: Generator, correlation: float) -> Any:
    rate, noise = rng.uniform(-0.01, 0.06), between(rng, 0.1, 0.35)
    stock = pa.Stock(100, rate + rng.uniform(0, 0.3) * noise, noise)
    return pa.Market(rate, stock, pa.Fund(100, rng.uniform(0, 0.08), between(rng, 0.05, 0.35), correlation))


def _shape(rng: Generator, centre: float, spread: float) -> Callable[[Any], Any]:
    """A step, a window, a spread or a put, from zero to one."""
    low, high = centre * np.exp(spread * np.cumsum([rng.uniform(-1.5, 1), rng.uniform(0.2, 1.5)]))
    shapes: list[Callable[[Any], Any]] = [
        lambda x: 1.0 * (x > low),
        lambda x: 1.0 * ((x > low) & (x < high)),
        lambda x: np.clip((x - low) / (high - low), 0, 1),
        lambda x: np.maximum(1 - x / high, 0),
    ]
    return shapes[rng.integers(len(shapes))]


def _log_growths(market: Any) -> tuple[float, float]:
    """Of the stock and the fund, under the minimal martingale measure."""
    stock, fund = market.stock, market.fund
    premium = fund.correlation * fund.volatility * (stock.drift - market.rate) / stock.volatility
    return market.rate - stock.volatility**2 / 2, fund.drift - premium - fund.volatility**2 / 2


def certain_on_the_fund(rng: Generator, tol: float) -> Drawn:
    """A benefit that is sure to be paid, to the living and the dead alike, against the Cole-Hopf closed form."""
    market, term, amount = _market(rng, rng.uniform(-0.95, 0.95)), between(rng, 0.5, 30), money(rng)
    shape = _shape(rng, 100 * math.exp(_log_growths(market)[1] * term), market.fund.volatility * math.sqrt(term))

    def benefit(fund: Any) -> Any:
        return amount * shape(fund)

    preference, sure = pa.Exponential(between(rng, 0.05, 500) / amount), pa.Contract(term, survival=benefit)
    either = pa.Contract(term, survival=benefit, death=benefit, death_paid="at_term")
    result = pa.indifference_price(either, between(rng, 1e-3, 0.1), market, preference, tol=tol)
    return result, pa.analytic.indifference_price(sure, 0.0, market, preference)


def certain_on_the_ratio(rng: Generator, tol: float) -> Drawn:
    """A benefit on fund / stock. That ratio is itself a fund, with a closed form."""
    market, term, amount = _market(rng, rng.uniform(-0.9, 0.9)), between(rng, 0.5, 20), money(rng)
    stock, fund = market.stock, market.fund
    covariance = fund.correlation * stock.volatility * fund.volatility
    noise = math.sqrt(stock.volatility**2 + fund.volatility**2 - 2 * covariance)
    drift = fund.drift - stock.drift + stock.volatility**2 - covariance
    ratio = pa.Fund(1, drift, noise, (covariance / stock.volatility - stock.volatility) / noise)
    shape = _shape(rng, math.exp(np.diff(_log_growths(market))[0] * term), noise * math.sqrt(term))
    preference = pa.Exponential(between(rng, 0.05, 50) / amount)
    contract = pa.Contract(term, survival=lambda stock, fund: amount * shape(fund / stock))
    alone = pa.Contract(term, survival=lambda fund: amount * shape(fund))
    result = pa.indifference_price(contract, 0.0, market, preference, tol=tol)
    return result, pa.analytic.indifference_price(alone, 0.0, pa.Market(market.rate, stock, ratio), preference)


def death_on_a_lone_fund(rng: Generator, tol: float) -> Drawn:
    """A digital benefit paid at death. With no stock and no interest, φ is an integral over the time of death."""
    term, amount, force, noise = between(rng, 0.5, 30), money(rng), between(rng, 1e-3, 0.2), between(rng, 0.08, 0.4)
    growth, aversion = rng.uniform(-0.3, 0.3) * noise, between(rng, 0.05, 100)
    barrier = noise * math.sqrt(term) * rng.uniform(-1, 1.5)
    edges = term * np.append(0.0, np.geomspace(1e-9, 1, 60))[:, None]
    times = edges[:-1] + np.diff(edges, axis=0) * (1 + _POINTS) / 2
    above = force * np.exp(-force * times) * ndtr((growth * times - barrier) / (noise * np.sqrt(times)))
    chance = float(np.sum(above * np.diff(edges, axis=0) * _WEIGHTS / 2))
    contract = pa.Contract(term, death=lambda fund: amount * (fund > math.exp(barrier)))
    market = pa.Market(0.0, fund=pa.Fund(1, growth + noise**2 / 2, noise))
    result = pa.indifference_price(contract, force, market, pa.Exponential(aversion / amount), tol=tol)
    return result, amount * math.log1p(chance * math.expm1(aversion)) / aversion


def perfectly_correlated(rng: Generator, tol: float) -> Drawn:
    """A capped basket at a correlation of ±1, which one normal variable decides and the stock replicates."""
    market, term, amount = _market(rng, float(rng.choice([-1, 1]))), between(rng, 0.5, 25), money(rng)
    share, floor = rng.uniform(0.2, 0.8), rng.uniform(70, 130)

    def benefit(stock: Any, fund: Any) -> Any:
        return amount * np.clip(share * stock + (1 - share) * fund, floor, 1.6 * floor)

    z, (one, other) = np.linspace(-9, 9, 2_000_001), _log_growths(market)
    stock = 100 * np.exp(one * term + market.stock.volatility * math.sqrt(term) * z)
    fund = 100 * np.exp(other * term + market.fund.correlation * market.fund.volatility * math.sqrt(term) * z)
    exact = math.exp(-market.rate * term) * np.average(benefit(stock, fund), weights=np.exp(-z * z / 2))
    contract = pa.Contract(term, survival=benefit)
    return pa.indifference_price(contract, 0.0, market, pa.Exponential(0.02 / amount), tol=tol), float(exact)


certain_on_the_fund.tightest = death_on_a_lone_fund.tightest = 1e-6  # type: ignore[attr-defined]
certain_on_the_ratio.tightest = 1e-4  # type: ignore[attr-defined]
perfectly_correlated.tightest = 1e-7  # type: ignore[attr-defined]
DRAWS: list[Callable[[Generator, float], Drawn]] = [
    certain_on_the_fund,
    certain_on_the_ratio,
    death_on_a_lone_fund,
    perfectly_correlated,
]
