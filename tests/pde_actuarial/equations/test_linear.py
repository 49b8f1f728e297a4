import math

import numpy as np
import pytest

import pde_actuarial as pa


def call(s):
    return np.maximum(s - 100, 0)


def test_benchop_barrier_and_heston():
    """Von Sydow et al., BENCHOP: the benchmarking project in option pricing."""
    barrier = pa.Equation(
        [pa.Axis("s", 0, 125, focus=100)],
        1,
        {"s": lambda s: 0.03 * s},
        {"s": lambda s: 0.15 * s},
        discount=0.03,
        terminal=call,
        boundaries={"s": (None, pa.Dirichlet(0))},
    )
    result = pa.solve(barrier, {"s": 100})
    assert abs(result.value - 3.2940865163) <= result.error <= 3.3e-6
    heston = pa.Equation(
        [pa.Axis("s", 0, 500, focus=100), pa.Axis("v", 0, 1, focus=0)],
        1,
        {"s": lambda s: 0.03 * s, "v": lambda v: 2 * (0.0225 - v)},
        {"s": lambda s, v: s * np.sqrt(v), "v": lambda v: 0.25 * np.sqrt(v)},
        {("s", "v"): -0.5},
        0.03,
        terminal=call,
    )
    result = pa.solve(heston, {"s": 100, "v": 0.0225}, tol=1e-4)
    assert abs(result.value - 7.3798324961) <= result.error <= 7.4e-4


def test_an_infinite_axis_with_a_source():
    equation = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf)], 2, {"x": lambda x: -x}, {"x": 1}, source=lambda x: x * x
    )
    result = pa.solve(equation, {"x": 0})
    assert abs(result.value - (1 + math.expm1(-4) / 4)) <= result.error <= 1e-6


def test_events_at_one_time_happen_in_the_order_listed():
    events = [pa.Event(0.5, lambda value: 2 * value), pa.Event(0.5, lambda value: value + 1)]
    assert pa.solve(pa.Equation([], 1, terminal=1, events=events)).value == pytest.approx(4)


def test_an_event_that_makes_a_kink_keeps_the_tolerance():
    equation = pa.Equation(
        [pa.Axis("x", -9, 9)],
        2,
        volatility={"x": 1},
        terminal=lambda x: x,
        events=[pa.Event(1, lambda value: np.maximum(value, 0))],
    )
    result = pa.solve(equation, {"x": 0})
    assert abs(result.value - 1 / math.sqrt(2 * math.pi)) <= result.error <= 1e-6


@pytest.mark.parametrize(
    ("arguments", "at", "message"),
    [
        ({"drift": {"y": 1}}, {"x": 0}, "unknown axis 'y'"),
        ({"volatility": {"x": -1}}, {"x": 0}, "must not be negative"),
        ({"source": lambda y: y}, {"x": 0}, "known names are t, x"),
        ({}, {"x": 2}, "between -1 and 1"),
        ({}, {}, "needs a value"),
        ({"boundaries": {"x": (0, None)}}, {"x": 0}, "Dirichlet or Neumann"),
    ],
)
def test_bad_equations_are_named(arguments, at, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pa.solve(pa.Equation([pa.Axis("x", -1, 1)], 1, **arguments), at)
