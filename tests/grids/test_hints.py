"""Features on two axes that a search along a few lines can pass by, against normal probabilities."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import pde_actuarial as pa

MARKET = pa.Market(0.03, pa.Stock(100, volatility=0.2), pa.Fund(100, volatility=0.2))
MEDIAN, SPREAD, BOND = 100 * math.exp(0.05), 0.2 * math.sqrt(5), math.exp(-0.15)


def chance(lower, upper, spread=SPREAD):
    return ndtr(math.log(upper / MEDIAN) / spread) - ndtr(math.log(lower / MEDIAN) / spread)


def check(amount, exact, tol=1e-5):
    result = pa.reserve(pa.Contract(5, survival=amount), 0, MARKET, tol=tol)
    assert abs(result.value - BOND * exact) <= result.error <= tol * result.value


@pytest.mark.parametrize(("lower", "upper"), [(90, 1e9), (120, 122)])
def test_a_break_in_the_fund_that_shows_only_within_a_window_of_the_stock(lower, upper):
    check(
        lambda stock, fund: 10.0 + ((stock > 120) & (stock < 150) & (fund > lower) & (fund < upper)),
        10 + chance(120, 150) * chance(lower, upper),
    )


def test_the_same_from_a_function_that_takes_single_points():
    check(
        lambda stock, fund: 11.0 if 120 < stock < 150 and fund > 90 else 10.0,
        10 + chance(120, 150) * chance(90, 1e9),
        tol=1e-4,
    )


@pytest.mark.parametrize("tilt", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("upper", [126, 1e9])
def test_a_break_that_runs_almost_along_the_stock(tilt, upper):
    def amount(stock, fund):
        place = fund * (stock / MEDIAN) ** tilt
        return 10.0 + ((place > 125) & (place < upper))

    check(amount, 10 + chance(125, upper, SPREAD * math.hypot(1, tilt)))


@pytest.mark.parametrize(("width", "tol"), [(0.014, 1e-7), (0.0026, 4e-8)])
def test_a_narrow_bump_in_the_fund(width, tol):
    strike, blur = MEDIAN * math.exp(0.3 * SPREAD), math.hypot(1, width)
    check(
        lambda stock, fund: stock * np.exp(-((np.log(fund / strike) / (width * SPREAD)) ** 2) / 2),
        100 / BOND * width / blur * math.exp(-((0.3 / blur) ** 2) / 2),
        tol,
    )
