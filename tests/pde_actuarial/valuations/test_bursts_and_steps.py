import math

import numpy as np
import pytest
from scipy.special import i0e, ndtr

import pde_actuarial as pa


def test_volatility_that_comes_in_one_short_burst():
    stock = pa.Stock(100, volatility=lambda t: 3.0 * (t > 4.01) * (t < 4.02))
    result = pa.reserve(pa.Contract(10, survival=lambda stock: np.maximum(100 - stock, 0)), 0, pa.Market(0, stock))
    assert abs(result.value - 100 * (2 * ndtr(0.15) - 1)) <= result.error


def test_a_local_volatility_that_steps():
    """At the step, a put's Laplace transform is that of two lognormal pieces joined smoothly."""
    stock = pa.Stock(100, volatility=lambda stock: np.where(stock > 100, 0.15, 0.3))
    result = pa.reserve(pa.Contract(4, survival=lambda stock: np.maximum(100 - stock, 0)), 0, pa.Market(0, stock))
    angles = (np.arange(32) + 0.5) * math.pi / 16 - math.pi  # Talbot's contour
    p = 8 * (0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles)
    dp = 8 * (0.5017 / np.tan(0.6407 * angles) - 0.5017 * 0.6407 * angles / np.sin(0.6407 * angles) ** 2 + 0.2645j)
    transform = 100 / p / (np.sqrt(0.25 + 2 * p / 0.15**2) + np.sqrt(0.25 + 2 * p / 0.3**2))
    assert abs(result.value - (np.exp(4 * p) * transform * dp).imag.mean()) <= result.error


def test_a_lapse_rate_that_steps():
    """The time that Brownian motion spends below its start has the arcsine law."""
    contract = pa.Contract(10, survival=1, lapse=lambda stock: 0.3 * (stock < 100))
    result = pa.reserve(contract, 0, pa.Market(0.02, pa.Stock(100, volatility=0.2)), tol=1e-5)
    assert abs(result.value - math.exp(-0.2) * i0e(1.5)) <= result.error


@pytest.mark.parametrize("price", [1.0, 1e9])
def test_a_gamma_is_as_exact_in_any_unit_of_money(price):
    market = pa.Market(0, pa.Stock(price, volatility=0.2))
    result = pa.reserve(pa.Contract(1, survival=lambda stock: price * (stock > price)), 0, market, tol=1e-5)
    spread = 0.2 * math.sqrt(0.02)
    d = math.log(1.03) / spread + spread / 2
    exact = -math.exp(-d * d / 2) / math.sqrt(2 * math.pi) * d / (1.03 * price * spread**2)
    assert result.sensitivity("stock", 2, t=0.98, stock=1.03 * price) == pytest.approx(exact, rel=1e-5, abs=0)


def test_a_function_of_numbers_that_updates_one_in_place():
    def fee(stock):
        left = stock
        left *= 0.9
        return stock - left if left > 100 else 0.0

    result = pa.reserve(pa.Contract(4, survival=fee), 0, pa.Market(0, pa.Stock(100, volatility=0.2)))
    assert abs(result.value - 10 * ndtr(math.log(0.9) / 0.4 + 0.2)) <= result.error


@pytest.mark.parametrize("force", [52.0, lambda t: 52.0 + 0 * t])
def test_a_value_that_fades_within_days(force):
    result = pa.reserve(pa.Contract(30, annuity=lambda t: np.exp(0.03 * t)), force, pa.Market(0.02))
    assert abs(result.value - 1 / 51.99) <= result.error
    assert result.at(t=10) == pytest.approx(math.exp(0.3) / 51.99, rel=1e-6)


def test_a_discount_that_leaves_only_days():
    result = pa.solve(pa.Equation([], horizon=30, discount=52, source=lambda t: np.exp(0.03 * t)))
    assert abs(result.value - 1 / 51.97) <= result.error


def test_a_claim_that_lasts_days():
    chain = pa.MarkovChain({("well", "sick"): 0.05, ("sick", "cured"): 365.0})
    result = pa.reserve(pa.MultiStateContract(5, annuity={"sick": 1}), chain, pa.Market(0.02))
    assert abs(result.value - 0.05 / 364.95 * (-math.expm1(-0.35) / 0.07 - 1 / 365.02)) <= result.error


def test_a_fast_discount_that_is_a_function():
    parts = {"volatility": 0.2, "discount": lambda t: 52 + 0 * t, "source": lambda t: np.exp(0.03 * t)}
    result = pa.solve(pa.Equation([pa.Axis("x", -3, 3)], horizon=30, **parts), {"x": 0})
    assert abs(result.value - 1 / 51.97) <= result.error


def test_a_fast_force_under_exponential_utility():
    contract = pa.Contract(30, annuity=lambda t: np.exp(0.03 * t))
    result = pa.indifference_price(contract, 52.0, pa.Market(0), pa.Exponential(1e-9))
    assert abs(result.value - 1 / 51.97) <= result.error
