import math

import numpy as np
import pytest
from scipy import integrate

import pde_actuarial as pa
from pde_actuarial.analytic import fourier_price, merton_series

KOU, GAMMA = pa.Kou(1, 0.3, 25, 6), pa.VarianceGamma(0.12, -0.14, 0.2)
LIVES = pa.CIRIntensity(pa.Makeham(0.000134, 0.0000353, 1.1020), 0.2, 0.2, 0.03)


def put(stock):
    return np.maximum(100 - stock, 0)


def market(jumps, volatility=0.15, drift=None, rate=0.03, **more):
    return pa.Market(rate, pa.Stock(100, drift, volatility, jumps), **more)


def agrees(result, exact):
    return abs(result.value - exact) <= result.error + 1e-11 * abs(exact)


@pytest.mark.parametrize(
    ("on", "term"),
    [
        (market(KOU, drift=0.06), 5),
        (market(KOU, 0), 1),
        (market(GAMMA, 0), 0.25),
        (market(pa.NIG(15, -5, 0.5), 0), 40),
        (market(pa.CGMY(0.0005, 5, 8, 1.99), 0), 5),
        (market(pa.Merton(1e5, 0, 0.001), 0), 5),
        (market(pa.Merton(0.4, -0.2, 0.2)), 1 / 365),
        (market(pa.Kou(0.1, 0.3, 1.2, 0.5)), 5),
        (market(KOU, lambda t: 0.1 + 0.02 * t, lambda t: 0.05 + 0.01 * (t > 2), lambda t: 0.01 + 0.01 * t), 5),
    ],
)
def test_a_maturity_guarantee(on, term):
    assert agrees(pa.reserve(pa.Contract(term, survival=put), 0, on), fourier_price(on, 100, term))


def test_jumps_of_one_size_and_a_local_volatility():
    jumps = pa.Merton(1, -0.2, 0)
    result = pa.reserve(pa.Contract(5, survival=put), 0, market(jumps, lambda stock: 0.15 + 0 * stock))
    assert agrees(result, merton_series(market(jumps), 100, 5))


def test_a_strike_far_from_the_price_is_not_missed():
    result = pa.reserve(pa.Contract(1, survival=lambda stock: np.maximum(10 - stock, 0)), 0, market(KOU))
    assert agrees(result, fourier_price(market(KOU), 10, 1))


def test_with_a_random_intensity_and_rate():
    rate = pa.Vasicek(0.025, 0.04, 0.2, 0.01)
    # With the bond as the unit, the rate adds to the stock's variance.
    variance = 0.15**2 + integrate.quad(lambda s: (0.05 * math.expm1(-0.2 * s)) ** 2, 0, 10)[0] / 10
    forward = market(KOU, math.sqrt(variance), rate=-math.log(pa.analytic.bond(rate, 10)) / 10)
    result = pa.reserve(pa.Contract(10, age=60, survival=put), LIVES, market(KOU, rate=rate), tol=1e-4)
    assert agrees(result, fourier_price(forward, 100, 10) * pa.analytic.survival_probability(LIVES, 10, 60))


def test_with_a_fund():
    on = market(KOU, fund=pa.Fund(100, volatility=0.2, correlation=0.5))
    result = pa.reserve(pa.Contract(5, survival=lambda stock, fund: np.maximum(fund - stock, 0)), 0, on, tol=1e-3)
    assert agrees(result, fourier_price(market(KOU, math.sqrt(0.15**2 + 0.2**2 - 0.03), rate=0), 100, 5))


def test_a_fund_gives_up_only_the_premium_of_the_diffusion():
    on = market(KOU, drift=0.06, fund=pa.Fund(100, 0.05, 0.2, 0.5))
    premium = 0.5 * 0.2 * 0.15 * 0.03 / (0.15**2 + KOU.cumulant(2))
    assert agrees(pa.reserve(pa.Contract(5, survival=lambda fund: fund), 0, on), 100 * math.exp(5 * (0.02 - premium)))


@pytest.mark.parametrize(
    "jumps",
    [pa.Merton(50, 0, 0.03), KOU, GAMMA, pa.NIG(15, -5, 0.5), pa.CGMY(0.05, 5, 8, 1.5)],
    ids=lambda measure: type(measure).__name__,
)
def test_the_order_in_time_is_at_least_two(jumps):
    contract, on = pa.Contract(10, age=55, death=put, survival=put), market(jumps, 0)
    values = [
        pa.reserve(contract, pa.Makeham(0.00022, 2.7e-6, 1.124), on, nodes=101, steps=steps).value
        for steps in (2, 4, 8)
    ]
    assert abs(values[1] - values[0]) > 4 * abs(values[2] - values[1])


def test_a_signed_measure_gets_a_warning_and_its_value():
    on = market(pa.Merton(1, 0.1, 0.2), drift=0.2)
    with pytest.warns(pa.SignedMeasureWarning):
        assert agrees(pa.reserve(pa.Contract(5, survival=put), 0, on), fourier_price(on, 100, 5))


def test_a_premium_needs_a_variance():
    with pytest.raises(ValueError, match="no finite variance"):
        pa.reserve(pa.Contract(5, survival=put), 0, market(pa.Kou(1, 0.3, 1.5, 6), drift=0.06))


def test_a_flow_that_steps_at_todays_price_under_a_strong_drift():
    market = pa.Market(0.03, pa.Stock(100, volatility=0.094, jumps=pa.Merton(30.5, -0.0297, 0.0168)))
    inputs = pa.Contract(5.5, annuity=lambda stock: 1.0 * (stock < 100)), 0.02, market
    result = pa.reserve(*inputs, tol=1e-4)
    assert abs(result.value - pa.analytic.reserve(*inputs)) <= result.error
