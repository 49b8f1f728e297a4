import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i0e, ndtr

import pde_actuarial as pa

LINE = [pa.Axis("x", -math.inf, math.inf)]
LOWER, UPPER = 0.7, 0.70003


def check(equation, at, exact, tol=1e-5):
    result = pa.solve(equation, at, tol=tol)
    assert abs(result.value - exact) <= result.error


def call(strike):
    return math.exp(-(strike**2) / 2) / math.sqrt(2 * math.pi) - strike * ndtr(-strike)


@pytest.mark.parametrize(
    "window",
    [
        lambda x: (x > LOWER) & (x < UPPER),
        lambda x: np.abs(x - (LOWER + UPPER) / 2) < (UPPER - LOWER) / 2,
        lambda x: np.array([0, 1, 0])[np.searchsorted([LOWER, UPPER], x)],
        lambda x: np.interp(x, [LOWER - 3e-5, LOWER + 1.5e-5, UPPER + 3e-5], [0, 2 / 3, 0]),
        lambda x: 1.0 if LOWER < x < UPPER else 0.0,
    ],
)
def test_a_narrow_window_on_top_of_a_call(window):
    equation = pa.Equation(LINE, 1, volatility=1, terminal=lambda x: 1e4 * window(x) + np.maximum(x, 0))
    check(equation, {"x": 0}, 1e4 * (ndtr(UPPER) - ndtr(LOWER)) + call(0))


def test_a_window_that_cannot_be_watched_is_sought_while_nothing_shows():
    equation = pa.Equation(LINE, 1, volatility=1, terminal=lambda x: np.abs(np.asarray(x) - 0.7) < 1e-4)
    check(equation, {"x": 0}, ndtr(0.7001) - ndtr(0.6999))


def test_a_function_that_refuses_to_be_watched():
    def strict(x):
        assert type(x) is np.ndarray
        return np.maximum(x, 0)

    check(pa.Equation(LINE, 1, volatility=1, terminal=strict), {"x": 0}, call(0))


def test_a_narrow_smooth_bump():
    equation = pa.Equation(LINE, 1, volatility=1, terminal=lambda x: np.exp(-(((x - 0.7) / 1e-5) ** 2) / 2))
    check(equation, {"x": 0}, 1e-5 * math.exp(-0.49 / 2), 1e-7)


def test_a_narrow_window_across_two_axes():
    axes = [*LINE, pa.Axis("y", -math.inf, math.inf)]
    equation = pa.Equation(
        axes, 1, volatility={"x": 0.6, "y": 0.8}, terminal=lambda x, y: (x - y > 0.5) * (x < y + 0.501)
    )
    check(equation, {"x": 0, "y": 0}, ndtr(0.501) - ndtr(0.5), 1e-4)


def test_a_window_in_time_that_does_not_show_at_the_point():
    equation = pa.Equation(LINE, 2, volatility=1, source=lambda t, x: np.maximum(x - 1, 0) * (t > 1) * (t < 1.001))
    check(equation, {"x": 0}, quad(lambda t: t**0.5 * call(t**-0.5), 1, 1.001)[0])


def test_a_burst_of_volatility():
    equation = pa.Equation(LINE, 10, volatility=lambda t: 10.0 * (t > 4) * (t < 4.01), terminal=lambda x: x > 1)
    check(equation, {"x": 0}, ndtr(-1))


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("extra", [{}, {"reaction": lambda value: 0 * value}])
def test_a_kink_beyond_either_cut_off(side, extra):
    equation = pa.Equation(
        [pa.Axis("x", -1, 1)], 1, volatility=1, terminal=lambda x: 1 + np.maximum(side * x - 1.5, 0), **extra
    )
    check(equation, {"x": 0}, 1 + call(1.5))


def test_a_discount_that_steps():
    """By the arcsine law."""
    check(pa.Equation(LINE, 1, volatility=1, discount=lambda x: 3 * (x < 0), terminal=1), {"x": 0}, i0e(1.5))


def test_a_volatility_that_steps():
    """From the step, a path ends on the calm side the more often, in the ratio of the volatilities."""
    equation = pa.Equation(LINE, 1, volatility=lambda x: np.where(x > 0, 1, 3), terminal=lambda x: x > 0)
    check(equation, {"x": 0.3}, 1 - 2 * ndtr(-0.3) / 4, 1e-4)


@pytest.mark.parametrize("horizon", [25, math.inf])
def test_a_drift_that_steps(horizon):
    equation = pa.Equation(LINE, horizon, lambda x: -np.sign(x), 1, discount=1, source=lambda x: np.abs(x))
    decay = math.sqrt(3) - 1
    check(equation, {"x": 0.4}, 0.4 - 1 + math.exp(-0.4 * decay) / decay)
