import math

import numpy as np
import pytest

import pde_actuarial as pa
from pde_actuarial import analytic


@pytest.mark.parametrize("kind", ["put", "call"])
@pytest.mark.parametrize("volatility", [0.0, 0.15])
def test_the_series_and_the_integral_agree(kind, volatility):
    market = pa.Market(0.03, pa.Stock(100, volatility=volatility, jumps=pa.Merton(0.4, -0.5, 0.4), dividend=0.01))
    series = analytic.merton_series(market, 110, 2, kind)
    assert analytic.fourier_price(market, 110, 2, kind) == pytest.approx(series, rel=1e-10)


def test_without_jumps_both_are_black_scholes():
    market = pa.Market(lambda t: 0.02 + 0.01 * t, pa.Stock(100, volatility=0.2))
    for price in (analytic.fourier_price, analytic.merton_series):
        assert price(market, 90, 3) == pytest.approx(analytic.black_scholes(market, 90, 3), rel=1e-11)


@pytest.mark.parametrize(
    ("jumps", "strike", "term", "call"),
    [
        # The widely quoted reference values of Fang and Oosterlee (2008)
        (pa.VarianceGamma(0.12, -0.14, 0.2), 90, 0.1, 10.993703187),
        (pa.VarianceGamma(0.12, -0.14, 0.2), 90, 1, 19.099354724),
        (pa.CGMY(1, 5, 5, 0.5), 100, 1, 19.812948843),
        (pa.CGMY(1, 5, 5, 1.5), 100, 1, 49.790905469),
    ],
)
def test_published_prices(jumps, strike, term, call):
    market = pa.Market(0.1, pa.Stock(100, jumps=jumps))
    assert analytic.fourier_price(market, strike, term, "call") == pytest.approx(call, abs=2e-9)


def test_the_series_refuses_other_measures():
    with pytest.raises(pa.UnsupportedError, match="fourier_price"):
        analytic.merton_series(pa.Market(0, pa.Stock(1, jumps=pa.NIG(15, -5, 0.5))), 1, 1)


def test_a_reserve_on_a_jumping_stock_is_a_sum_of_options():
    market = pa.Market(0.03, pa.Stock(100, volatility=0.15, jumps=pa.Merton(0.4, -0.5, 0.4)))

    def put(strike):
        return analytic.merton_series(market, strike, 5)

    def value(amount):
        return analytic.reserve(pa.Contract(5, survival=amount), 0, market)

    assert value(lambda stock: np.clip(stock, 90, 200)) == pytest.approx(
        200 * math.exp(-0.15) - put(200) + put(90), rel=1e-10
    )
    assert value(lambda stock: 1.0 * (stock < 70)) == pytest.approx((put(70.001) - put(69.999)) / 0.002, rel=1e-8)
    with pytest.raises(pa.UnsupportedError, match="straight in the stock"):
        value(lambda stock: np.sqrt(stock))
