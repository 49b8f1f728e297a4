import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pde_actuarial as pa

MAKEHAM = pa.Makeham(0.00022, 2.7e-6, 1.124)
MARKET = pa.Market(
    0.03, pa.Stock(100, drift=0.08, volatility=0.2), pa.Fund(100, drift=0.06, volatility=0.15, correlation=0.6)
)
PREFERENCE = pa.Exponential(0.02)


def on_stock(stock):
    return np.clip(stock, 100, 200)


def on_fund(fund):
    return np.clip(fund, 100, 200)


def price(contract, mortality=MAKEHAM, market=MARKET, preference=PREFERENCE, **options):
    return pa.indifference_price(contract, mortality, market, preference, **options)


@pytest.mark.parametrize(
    "benefit, paid, expected",
    [(on_stock, "at_term", 24.473932815), (on_stock, "immediately", 32.873186513), (on_fund, "at_term", 31.874873809)],
)
def test_against_splitting_into_exact_steps(benefit, paid, expected):
    assert price(pa.Contract(15, age=55, death=benefit, death_paid=paid), tol=1e-5).value == pytest.approx(
        expected, rel=1e-5
    )


def test_with_no_mortality_an_unbounded_benefit_on_the_stock_is_replicated():
    result = price(pa.Contract(15, survival=lambda stock: np.maximum(stock - 100, 0)), 0.0, policies=3)
    d1 = 0.05 * 15 / (0.2 * math.sqrt(15))
    assert result.value == pytest.approx(3 * pa.analytic.black_scholes(MARKET, 100, 15, "call"), rel=1e-6)
    assert result.hedge == pytest.approx(300 * math.erfc(-d1 / math.sqrt(2)) / 2, rel=1e-5)
    assert result.investment_without_contract == pytest.approx(1.25 / (0.02 * math.exp(0.45)))
    assert result.strategy(0) == pytest.approx(result.investment, rel=1e-5)


def test_a_benefit_on_the_fund_and_its_cross_hedge():
    contract = pa.Contract(15, survival=on_fund)
    result = price(contract, 0.0, policies=2, tol=1e-5)
    down, exact, up = (
        pa.analytic.indifference_price(
            contract, 0.0, replace(MARKET, fund=replace(MARKET.fund, price=fund)), PREFERENCE, policies=2
        )
        for fund in (99.9, 100, 100.1)
    )
    assert abs(result.value - exact) <= result.error
    assert result.hedge == pytest.approx(0.6 * 0.15 / 0.2 * 100 * (up - down) / 0.2, rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfectly_correlated_fund_prices_like_a_traded_asset(sign):
    market = replace(MARKET, fund=pa.Fund(100, drift=0.03 + sign * 0.05, volatility=0.2, correlation=sign))
    fund = price(pa.Contract(15, age=55, death=lambda fund: np.maximum(fund, 100)), market=market, tol=1e-5)
    stock = price(pa.Contract(15, age=55, death=lambda stock: np.maximum(stock, 100)), tol=1e-5)
    assert fund.value == pytest.approx(stock.value, rel=2e-5)
    assert fund.hedge == pytest.approx(sign * stock.hedge, rel=1e-4)


@pytest.mark.parametrize("paid", ["immediately", "end_of_year", "at_term"])
def test_as_aversion_vanishes_the_price_is_the_reserve_in_a_moving_market(paid):
    market = pa.Market(
        lambda t: 0.02 + 0.003 * t,
        pa.Stock(100, lambda t: 0.08 - 0.002 * t, lambda t: 0.15 + 0.01 * t),
        pa.Fund(100, 0.05, 0.15, lambda t: 0.3 + 0.05 * t),
    )
    contract = pa.Contract(5, age=75, death=[pa.During(0, 3, on_fund), pa.During(2, 5, 40)], premium=1, death_paid=paid)
    result = price(contract, market=market, preference=pa.Exponential(1e-10), tol=1e-4)
    assert result.value == pytest.approx(pa.reserve(contract, MAKEHAM, market, tol=1e-4).value, rel=2e-4)


def test_policies_a_random_intensity_and_the_stock_against_a_method_of_lines():
    x, y = np.meshgrid(np.linspace(-2.5, 2.5, 61), np.linspace(-6, 6, 41), indexing="ij")
    lives, weight = np.arange(1, 13)[:, None, None], 0.02 * math.exp(0.15)

    def slope(t, flat):
        h = flat.reshape(-1, *x.shape)
        along = [
            (np.gradient(h, step, axis=axis), np.diff(h, 2, axis) / step**2) for axis, step in ((1, 1 / 12), (2, 0.3))
        ]
        change = (0.03 - 0.02) * along[0][0] + (along[1][0] / 2 - 0.2 * y) * along[1][0]
        change[:, 1:-1] += 0.02 * along[0][1]
        change[:, :, 1:-1] += along[1][1] / 2
        return -(change + lives * 0.05 * np.exp(0.3 * y) * np.expm1(-np.diff(h, axis=0, prepend=0.0))).ravel()

    terminal = lives * weight * math.exp(-0.15) * (100 + 50 * np.tanh(x))
    exact = solve_ivp(slope, (5, 0), terminal.ravel(), rtol=1e-6).y[:, -1].reshape(terminal.shape)[-1, 30, 20] / weight
    result = price(
        pa.Contract(5, survival=lambda stock: 100 + 50 * np.tanh(np.log(stock / 100))),
        pa.ExpOUIntensity(0.05, 0.2, 0.3),
        policies=12,
        tol=1e-4,
    )
    assert result.systematic_loading > 0.005 * result.value
    assert result.value == pytest.approx(exact, rel=3e-4)


def test_after_a_death_the_waiting_benefit_is_hedged_in_full():
    result = price(pa.Contract(15, age=55, death=lambda stock: stock, death_paid="at_term"), policies=4, tol=1e-4)
    speculation = result.investment_without_contract * math.exp(0.03 * 5)
    assert result.strategy(5, stock=[90, 150], policies=0) == pytest.approx(
        speculation + np.array([360, 600]), rel=1e-4
    )


@pytest.mark.parametrize(
    "contract, options, message",
    [
        (pa.Contract(15, age=55, death=lambda fund: np.maximum(fund, 100)), {}, "infinite"),
        (pa.Contract(15, age=55, survival=lambda fund: np.maximum(np.sqrt(fund) - 1e3, 0)), {}, "infinite"),
        (pa.Contract(15, age=55, annuity=lambda stock, fund: stock / fund), {}, "infinite"),
        (pa.Contract(15, age=55, death=on_fund, death_paid="at_term"), {"policies": 2}, "one policy"),
        (
            pa.Contract(15, age=55, death=on_stock),
            {"market": pa.Market(0.03, pa.Stock(100, 0.08, 0.2, pa.Merton(1, -0.1, 0.1)))},
            "jumps",
        ),
    ],
)
def test_refusals(contract, options, message):
    with pytest.raises(pa.UnsupportedError, match=message):
        price(contract, **options)


@pytest.mark.parametrize("principle", ["terminal", "runoff_invested"])
def test_a_chain_of_two_states_is_the_plain_contract(principle):
    mortality = pa.CIRIntensity(MAKEHAM, 0.2, 0.2, 0.1)
    plain = pa.Contract(15, age=55, premium=2, death=100, survival=30)
    states = pa.MultiStateContract(
        15, age=55, premium={"alive": 2}, transition={("alive", "dead"): 100}, survival={"alive": 30}
    )
    chained = price(states, pa.MarkovChain({("alive", "dead"): mortality}), policies=40, principle=principle, times=[0])
    assert chained.value == pytest.approx(price(plain, mortality, policies=40, principle=principle).value, rel=2e-6)
    assert chained.surface.dims == ("t", "policies", "state", "intensity")


def test_disability_with_recovery_against_the_linear_equations():
    chain = pa.MarkovChain(
        {("well", "sick"): 0.05, ("sick", "well"): 0.4, ("well", "dead"): 0.01, ("sick", "dead"): 0.1}
    )
    contract = pa.MultiStateContract(10, annuity={"sick": 10}, premium={"well": 1}, transition={("sick", "dead"): 50})

    def slope(t, phi):
        weight = 0.02 * math.exp(0.03 * (10 - t))
        return [
            (weight + 0.06) * phi[0] - 0.05 * phi[1] - 0.01,
            (0.5 - 10 * weight) * phi[1] - 0.4 * phi[0] - 0.1 * math.exp(50 * weight),
        ]

    exact = np.log(solve_ivp(slope, (10, 0), [1, 1], rtol=1e-11, atol=1e-12).y[:, -1]) / (0.02 * math.exp(0.3))
    result = price(contract, chain, policies=7)
    assert [result.value, result.at(state="sick")] == pytest.approx(7 * exact, rel=1e-6)
    fair = pa.level_premium(contract, chain, MARKET, PREFERENCE)
    assert fair.value > pa.level_premium(contract, chain, MARKET).value
    assert price(fair.contract, chain).value == pytest.approx(0, abs=1e-4)
    with pytest.raises(pa.UnsupportedError, match="more than one state"):
        price(contract, chain, policies=2, principle="runoff")


def test_the_estimate_covers_a_collar_whose_errors_in_time_and_space_mix():
    market = pa.Market(0.01, pa.Stock(40, 0.05, 0.33), pa.Fund(130, 0.02, 0.2779, correlation=0.7539))
    inputs = pa.Contract(18.333, survival=lambda fund: np.clip(fund, 70, 260)), 0, market, pa.Exponential(0.0036)
    result = pa.indifference_price(*inputs)
    assert abs(result.value - pa.analytic.indifference_price(*inputs)) <= result.error
