import math

import numpy as np
import pytest

import pde_actuarial as pa
from validation.trust.utility_draws import two_exponentials_investment

SMOOTH = pa.Market(0.03, stock=pa.Stock(100, drift=0.07, volatility=0.2))
JUMPING = pa.Market(0.03, stock=pa.Stock(100, drift=0.07, volatility=0.15, jumps=pa.Merton(0.5, mean=-0.1, std=0.15)))
CHANGING = pa.Market(lambda t: 0.02 + 0.002 * t, stock=pa.Stock(1, 0.08, lambda t: np.where(t < 4, 0.3, 0.2)))


def invest(utility, market=SMOOTH, wealth=100, **options):
    return pa.optimal_investment(market, utility, horizon=10, wealth=wealth, **options)


def test_closed_form_is_mertons_ratio_without_jumps():
    found = pa.analytic.merton_portfolio(SMOOTH, pa.Power(4), horizon=10, wealth=100)
    assert found.investment == pytest.approx(100 * 0.04 / (4 * 0.2**2))
    assert found.certainty_equivalent == pytest.approx(100 * math.exp(10 * (0.03 + 0.2**2 / 8)))


@pytest.mark.parametrize("market", [SMOOTH, JUMPING, CHANGING])
@pytest.mark.parametrize(
    "preference", [pa.Power(0.5), pa.Power(1), pa.Power(3), pa.Exponential(0.02), pa.Quadratic(300)]
)
def test_agrees_with_the_closed_form(market, preference):
    result, exact = invest(preference, market), pa.analytic.merton_portfolio(market, preference, horizon=10, wealth=100)
    assert abs(result.value - exact.value) <= result.error + 1e-11 * abs(exact.value)
    assert result.investment == pytest.approx(exact.investment, rel=1e-6)
    assert result.certainty_equivalent == pytest.approx(exact.certainty_equivalent, rel=1e-6)


def test_jumps_forbid_borrowing_and_selling_short():
    assert invest(pa.Power(0.5), JUMPING).investment == pytest.approx(100)
    falling = pa.Market(0.03, stock=pa.Stock(100, drift=0.0, volatility=0.15, jumps=JUMPING.stock.jumps))
    assert invest(pa.Power(2), falling).investment == 0


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda wealth: -(wealth**-2), 100 / 3),  # finite beyond its pole
        (lambda wealth: math.log(wealth), 100),  # not vectorised
        (lambda wealth: np.sqrt(wealth), 200),
        (lambda wealth: 5 - 1 / (wealth + 50), (100 + 50 * math.exp(-0.3)) / 2),
        (lambda wealth: 1 - np.exp(-1e-8 * wealth), 1e8 * math.exp(-0.3)),
    ],
)
def test_finds_the_domain_and_the_scale_of_a_function(function, expected):
    assert invest(pa.Utility(function)).investment == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_duality(seed):
    result, exact = two_exponentials_investment(np.random.default_rng(seed), 1e-6)
    assert abs(result.value - exact) <= result.error + 1e-10 * abs(exact)


def test_later_states():
    result = invest(pa.Power(3), JUMPING)
    exact = pa.analytic.merton_portfolio(JUMPING, pa.Power(3), horizon=6, wealth=150)
    assert result.at(t=4, wealth=150) == pytest.approx(exact.value, rel=1e-6)
    assert result.strategy(4, wealth=150) == pytest.approx(exact.investment, rel=1e-6)
    assert result.sensitivity("wealth") == pytest.approx(-2 * result.value / 100, rel=1e-6)
    last = result.surface.isel(t=-1)
    np.testing.assert_allclose(last, -0.5 / last.wealth_at_t**2)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda wealth: -wealth, "must be increasing"),
        (lambda wealth: wealth**2, "must be concave"),
        (lambda wealth: np.tanh(wealth / 100), "must be concave"),
        (lambda wealth: np.log(wealth - 500), "wealth is outside the domain"),
        (lambda wealth: wealth, "no investment is best"),
        (lambda wealth: np.minimum(wealth, 300), "no investment is best"),
    ],
)
def test_refuses_what_is_no_utility(function, message):
    with pytest.raises(ValueError, match=message):
        invest(pa.Utility(function))


def test_refuses_bad_wealth_and_markets():
    with pytest.raises(ValueError, match="wealth must be positive"):
        invest(pa.Power(2), wealth=0)
    with pytest.raises(ValueError, match="no stock"):
        invest(pa.Power(2), pa.Market(0.03))
    with pytest.raises(ValueError, match="never does worse"):
        invest(pa.Power(2), pa.Market(0.03, stock=pa.Stock(100, drift=0.05)))
    with pytest.raises(pa.UnsupportedError, match="Market.rate"):
        invest(pa.Power(2), pa.Market(pa.Vasicek(0.02, 0.03, 0.2, 0.01), stock=SMOOTH.stock))
