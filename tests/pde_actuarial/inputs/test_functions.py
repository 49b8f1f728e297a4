import functools
import math

import numpy as np
import pytest

import pde_actuarial as pa

MARKET = pa.Market(0.03, pa.Stock(100, volatility=0.2))


def in_place(stock):
    stock -= 110
    return np.maximum(-stock, 0)


def put(strike, stock):
    return np.maximum(strike - stock, 0)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda stock: max(110 - stock, 0),
        lambda stock: 110 - stock if stock < 110 else 0,
        in_place,
        lambda stock: np.max(np.append(110 - stock, 0)),
        lambda stock, strike=110: put(strike, stock),
        functools.partial(put, 110),
        np.vectorize(lambda stock: max(110.0 - stock, 0.0)),
        lambda t, stock: put(110, stock),
    ],
)
def test_any_way_of_writing_a_function_gives_the_same_value(payoff):
    assert pa.reserve(pa.Contract(10, survival=payoff), 0, MARKET).value == pytest.approx(14.39110546, rel=1e-6)


def test_a_result_keeps_its_function_when_a_loop_moves_on():
    results = [
        pa.reserve(pa.Contract(1, survival=lambda stock: put(strike, stock)), 0, MARKET)  # noqa: B023
        for strike in (90, 120)
    ]
    assert results[0].at(t=1, stock=80) == 10


def test_a_fault_in_a_function_says_where():
    with pytest.raises(KeyError) as raised:
        pa.reserve(pa.Contract(1, annuity=lambda t: {}["x"]), 0, MARKET)
    assert "Contract.annuity" in raised.value.__notes__[0]
    with pytest.raises(ValueError, match="Contract.annuity returned NaN"):
        pa.reserve(pa.Contract(1, annuity=lambda t: math.log(t - 0.5)), 0, MARKET)


def test_a_maximum_along_an_axis_is_taken_for_the_slip_that_it_is():
    with pytest.raises(ValueError, match="use np.maximum"):
        pa.reserve(pa.Contract(10, survival=lambda stock: np.max(110 - stock, 0)), 0, MARKET)
