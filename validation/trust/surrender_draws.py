"""Contracts with surrender whose values are known by other means."""

import math
from collections.abc import Callable

import numpy as np

import pde_actuarial as pa
from validation.benchmarks.american import Option, fixed_point_value


def american_option(rng: np.random.Generator, tol: float) -> tuple[pa.Result, float]:
    """A put or a call. A constant force of mortality, with no death benefit, adds to both the rate and the dividend."""
    days, volatility, call = int(math.exp(rng.uniform(3, 9))), rng.uniform(0.08, 0.6), rng.random() < 0.3
    price, force = 10 ** rng.uniform(-1, 6), rng.choice([0.0, rng.uniform(0, 0.05)])
    strike = price * math.exp(rng.uniform(-0.8, 0.8) * min(volatility * math.sqrt(days / 365), 1.0))
    rate, dividend = rng.uniform(0.005, 0.12), rng.uniform(0.01, 0.1) * (call or rng.random() < 0.4)
    # The reference loses digits over long terms with little noise.
    days = min(days, int(3650 * volatility**2 / (max(rate, dividend) + force)))
    option = Option(price, strike, rate + force, dividend + force, volatility, days, call)
    market = pa.Market(rate, pa.Stock(price, volatility=volatility, dividend=dividend))
    exact, at_once = fixed_point_value(option), abs(price - strike)
    return pa.reserve(option.contract(), force, market, tol=tol), at_once if abs(exact / at_once - 1) < 1e-7 else exact


def best_time_to_leave(rng: np.random.Generator, tol: float) -> tuple[pa.Result, float]:
    """A surrender value that peaks, once discounted, at a known time. On a stock it is proportional to the price."""
    term, rate, force = rng.uniform(1, 40), rng.uniform(0, 0.08), rng.uniform(0, 0.05)
    peak, sharpness, linked = term * rng.uniform(0.1, 0.9), rng.uniform(0.5, 5) / term**2, rng.random() < 0.5

    def fixed(t: np.ndarray) -> np.ndarray:
        return np.exp((rate + force) * t - sharpness * (t - peak) ** 2)

    def on_stock(t: np.ndarray, stock: np.ndarray) -> np.ndarray:
        return stock * np.exp(force * t - sharpness * (t - peak) ** 2)

    market = pa.Market(rate, pa.Stock(1.0, volatility=rng.uniform(0.05, 0.3)))
    return pa.reserve(pa.Contract(term, surrender=on_stock if linked else fixed), force, market, tol=tol), 1.0


def perpetual_put(rng: np.random.Generator, tol: float) -> tuple[pa.Result, float]:
    """For whole life the boundary stands still, which is the hardest case for the error estimate."""
    rate, force, volatility, strike = (
        rng.uniform(0.03, 0.1),
        rng.uniform(0.1, 0.3),
        rng.uniform(0.1, 0.4),
        rng.uniform(80, 110),
    )
    drift = rate / volatility**2 - 0.5
    power = drift + math.sqrt(drift**2 + 2 * (rate + force) / volatility**2)
    boundary = min(strike * power / (1 + power), 100.0)
    contract = pa.Contract(math.inf, surrender=lambda stock: np.maximum(strike - stock, 0))
    result = pa.reserve(contract, force, pa.Market(rate, pa.Stock(100, volatility=volatility)), tol=tol)
    return result, (strike - boundary) * (boundary / 100) ** power


DRAWS: list[Callable[[np.random.Generator, float], tuple[pa.Result, float]]] = [
    american_option,
    best_time_to_leave,
    perpetual_put,
]
american_option.tightest = best_time_to_leave.tightest = 1e-6  # type: ignore[attr-defined]
perpetual_put.tightest = 1e-5  # type: ignore[attr-defined]
