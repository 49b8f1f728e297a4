import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import ndtr

import pde_actuarial as pa

STOCK = pa.Stock(100, drift=0.08, volatility=0.2)


def market(correlation=0.6, drift=0.06):
    return pa.Market(0.03, STOCK, pa.Fund(100, drift, 0.15, correlation))


def basket(stock, fund):
    return np.clip((stock + fund) / 2, 105, 160)


@pytest.mark.parametrize("aversion", [0.02, 3.0])
@pytest.mark.parametrize("benefit", [lambda fund: 100.0 * (fund > 120), lambda fund: np.clip(fund, 100, 200)])
def test_jumps_and_steep_corners_in_the_fund_reach_the_default_tolerance(benefit, aversion):
    inputs = pa.Contract(15, survival=benefit), 0.0, market(), pa.Exponential(aversion)
    result = pa.indifference_price(*inputs)
    assert abs(result.value - pa.analytic.indifference_price(*inputs)) <= result.error


def test_a_digital_death_benefit_on_a_lone_fund_is_an_integral_over_the_time_of_death():
    chance = quad(lambda t: 0.05 * math.exp(-0.05 * t) * ndtr(-math.log(1.2) / (0.2 * math.sqrt(t))), 0, 10)[0]
    contract = pa.Contract(10, death=lambda fund: 100.0 * (fund > 120))
    result = pa.indifference_price(contract, 0.05, pa.Market(0.0, fund=pa.Fund(100, 0.02, 0.2)), pa.Exponential(0.05))
    assert abs(result.value - math.log1p(chance * math.expm1(5)) / 0.05) <= result.error


def test_a_digital_death_benefit_on_the_stock_against_the_first_order_in_mortality():
    """So few die that the price is the value of the flow λ (exp(w · benefit) − 1) / w."""

    def flow(t):
        weight = 0.02 * math.exp(0.03 * (10 - t))
        above = ndtr((0.01 * t - math.log(1.2)) / (0.2 * math.sqrt(t)))
        return 1e-9 * math.exp(-0.03 * t) * above * math.expm1(100 * weight) / weight

    contract = pa.Contract(10, death=lambda stock: 100.0 * (stock > 120))
    result = pa.indifference_price(contract, 1e-9, market(), pa.Exponential(0.02))
    assert result.value == pytest.approx(quad(flow, 0, 10, epsabs=0)[0], rel=1e-6)


def test_the_lesser_of_the_fund_and_the_stock_has_a_finite_price():
    """The figure is from splitting into exact Gaussian steps on an even grid, extrapolated from 16, 32 and 64."""
    contract = pa.Contract(15, survival=lambda stock, fund: np.minimum(stock, fund))
    result = pa.indifference_price(contract, 0.0, market(), pa.Exponential(0.02), tol=1e-4)
    assert result.value == pytest.approx(86.7640, rel=1e-4)


def replicated(term, stock, fund):
    """The value of the basket at a correlation of −1, where one normal variable decides both assets."""
    z = np.linspace(-8, 8, 400_001)
    noise = math.sqrt(term) * z
    paid = basket(stock * np.exp(0.01 * term + 0.2 * noise), fund * np.exp((0.0375 - 0.01125) * term - 0.15 * noise))
    return math.exp(-0.03 * term) * np.average(paid, weights=np.exp(-z * z / 2))


def test_a_kinked_basket_at_a_correlation_of_minus_one_is_replicated():
    contract, opposed = pa.Contract(5, survival=basket), market(-1, drift=0.0)
    result = pa.indifference_price(contract, 0.0, opposed, pa.Exponential(0.02))
    assert abs(result.value - replicated(5, 100, 100)) <= result.error
    assert pa.reserve(contract, 0.0, opposed).value == pytest.approx(result.value, rel=2e-6)
    assert result.at(t=2, stock=130, fund=80) == pytest.approx(replicated(3, 130, 80), rel=1e-6)
    by_stock = (replicated(5, 100.1, 100) - replicated(5, 99.9, 100)) / 0.2
    by_fund = (replicated(5, 100, 100.1) - replicated(5, 100, 99.9)) / 0.2
    assert result.hedge == pytest.approx(100 * (by_stock - 0.75 * by_fund), rel=1e-4)
    today = result.surface.sel(t=0, policies=1).sel(stock=130, fund=120, method="nearest")
    assert float(today) == pytest.approx(replicated(5, float(today.stock), float(today.fund)), rel=2e-3)


def test_shearing_a_market_that_moves_changes_nothing():
    """A volatility that names the fund and bends far out keeps the plain axes."""
    moving = pa.Market(
        lambda t: 0.02 + 0.004 * t,
        pa.Stock(100, volatility=lambda t: 0.15 + 0.02 * t),
        pa.Fund(100, 0.05, 0.15, lambda t: 0.95 - 0.02 * t),
    )
    plain = replace(moving, fund=replace(moving.fund, volatility=lambda fund: 0.15 + 1e-14 * fund))
    contract = pa.Contract(5, death=basket, survival=basket, premium=10)
    one, other = (pa.indifference_price(contract, 0.03, m, pa.Exponential(0.02), tol=1e-4) for m in (moving, plain))
    assert one._solution.problem.solver != other._solution.problem.solver
    assert abs(one.value - other.value) <= one.error + other.error


def test_the_strategy_hedges_the_benefits_that_wait():
    death = [pa.During(0, 2, lambda stock: stock), pa.During(2, 5, lambda stock: 3 * stock)]
    contract = pa.Contract(5, death=death, death_paid="end_of_year", lapse=0.05)
    result = pa.indifference_price(contract, 0.02, market(), pa.Exponential(1e-3), policies=10, tol=1e-4)

    def added(t, waiting):
        return result.strategy(t, stock=120, policies=6, waiting=waiting) - result.strategy(t, stock=120, policies=6)

    assert added(1.5, {1.2: 2}) == pytest.approx(240, rel=1e-4)
    assert added(2.5, {2.1: 1, 2.4: 2}) == pytest.approx(1080, rel=1e-4)
    assert added(3, {2.5: 1}) == 0
    with pytest.raises(ValueError, match="time of death"):
        added(1.5, 2)
    with pytest.raises(ValueError, match="exceed"):
        added(1.5, {1.2: 5})


def test_simulated_paths_hedge_what_waits_and_not_what_has_been_paid():
    """Everyone dies at once and the stock has no premium, so the one share that is owed can be hedged exactly."""
    fair = pa.Market(0.03, pa.Stock(100, volatility=0.2))
    owed = pa.Contract(2, death=lambda stock: stock, death_paid="end_of_year", lapse=1e-9)
    paid = pa.Contract(2, annuity=pa.Instalments(lambda stock: stock))
    for contract, force in ((owed, 50.0), (paid, 0.0)):
        result = pa.indifference_price(contract, force, fair, pa.Exponential(1e-6), tol=1e-4)
        assert pa.simulate(result, paths=500, steps=24).std < 0.01


def test_a_digital_annuity_against_the_method_of_lines():
    """On a lone fund with no interest φ is linear. The jump lies midway between two nodes."""

    def solved(nodes):
        y, step = np.linspace(-4, 4, nodes, retstep=True)
        bend = (np.eye(nodes, k=1) + np.eye(nodes, k=-1) - 2 * np.eye(nodes)) / step**2
        phi = expm(10 * (0.02 * bend + np.diag(0.3 * (y > 0)))).sum(axis=1)
        return np.interp(0.0, y, np.log(phi)) / 0.03

    contract = pa.Contract(10, annuity=lambda fund: 10.0 * (fund > 100))
    lone = pa.Market(0.0, fund=pa.Fund(100, 0.02, 0.2))
    result = pa.indifference_price(contract, 0.0, lone, pa.Exponential(0.03), tol=1e-5)
    assert result.value == pytest.approx((4 * solved(400) - solved(200)) / 3, rel=1e-4)
