import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm

import pde_actuarial as pa
from validation.trust.states_draws import squared_gradient, switching_regimes, travelling_wave

LINE = [pa.Axis("x", -math.inf, math.inf)]
UNIT = [pa.Axis("x", 0, 1)]
SQUARE = [*UNIT, pa.Axis("y", 0, 1)]


def assert_within(result, exact):
    assert abs(result.value - exact) <= result.error + 1e-12 * abs(exact)


def wave(x, time=0.0):
    """Of Fisher's equation, by Ablowitz and Zeppetella."""
    return (1 + np.exp(x / 6**0.5 - 5 * time / 6)) ** -2


FISHER = pa.Equation(LINE, 4, volatility=2**0.5, terminal=wave, reaction=lambda u: u * (1 - u))


@pytest.mark.parametrize("draw", [switching_regimes, travelling_wave, squared_gradient])
@pytest.mark.parametrize("seed", range(3))
def test_random_problems_with_closed_forms(draw, seed):
    assert_within(*draw(np.random.default_rng(seed), 1e-6))


def test_the_orders_in_time_and_space():
    def errors(*grids):
        return [abs(pa.solve(FISHER, {"x": 7}, **grid).value - wave(7, 4)) for grid in grids]

    coarse, fine = errors({"steps": 16, "nodes": 400}, {"steps": 32, "nodes": 400})
    assert math.log2(coarse / fine) == pytest.approx(5, abs=0.4)
    coarse, fine = errors({"steps": 40, "nodes": 81, "order": 4}, {"steps": 40, "nodes": 161, "order": 4})
    assert math.log2(coarse / fine) == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize("rate", [1, 1e3, 1e8])
def test_a_stiff_nonlinear_start(rate):
    assert_within(
        pa.solve(pa.Equation([], 1, terminal=1, reaction=lambda value: -rate * value**3)), (1 + 2 * rate) ** -0.5
    )


def test_the_chemical_kinetics_of_robertson():
    system = pa.System(
        {
            "a": pa.Equation([], 40, terminal=1, reaction=lambda a, b, c: 1e4 * b * c - 0.04 * a),
            "b": pa.Equation([], 40, reaction=lambda a, b, c: 0.04 * a - 1e4 * b * c - 3e7 * b**2),
            "c": pa.Equation([], 40, reaction=lambda b: 3e7 * b**2),
        }
    )
    result = pa.solve(system, {"component": "b"})
    # SciPy's Radau at rtol=1e-12
    assert result.value == pytest.approx(9.185534765e-6, rel=1e-6)
    assert result.values == pytest.approx({"a": 0.7158270687, "b": 9.185534765e-6, "c": 0.2841637457}, rel=1e-6)


@pytest.mark.parametrize("rate", [1, 1e5])
def test_equations_keep_their_own_boundary_conditions(rate):
    def exact(x, t):
        return np.exp(t) * np.sin(2 * x + 1)

    slope = pa.Neumann(lambda x, t: 2 * np.exp(t) * np.cos(2 * x + 1))
    common = {"volatility": 1, "terminal": lambda x: exact(x, 1), "source": exact}
    system = pa.System(
        {
            "p": pa.Equation(
                UNIT, 1, boundaries=(pa.Dirichlet(exact), slope), reaction=lambda p, q: rate * (q**3 - p**3), **common
            ),
            "q": pa.Equation(UNIT, 1, boundaries=(slope, pa.Dirichlet(exact)), reaction=lambda p, q: p - q, **common),
        }
    )
    result = pickle.loads(pickle.dumps(pa.solve(system, {"x": 0.3})))
    assert_within(result, exact(0.3, 0))
    assert result.at(t=0.5, x=0.8, component="q") == pytest.approx(exact(0.8, 0.5), rel=1e-6)
    assert result.surface.dims == ("t", "component", "x")


def test_two_correlated_axes():
    plane = [*LINE, pa.Axis("y", -math.inf, math.inf)]
    equation = pa.Equation(
        plane,
        2,
        volatility={"x": 0.6**0.5, "y": 0.8**0.5},
        correlation={("x", "y"): 0.3 / 0.48**0.5},
        terminal=lambda x, y: wave(x + y),
        reaction=lambda v: v * (1 - v),
    )
    assert_within(pa.solve(equation, {"x": 1, "y": 2}, tol=1e-4), wave(3, 2))


@pytest.mark.parametrize("rate", [1, 300, 1e6])
def test_fast_exchange_on_two_axes(rate):
    walls = dict.fromkeys("xy", (pa.Neumann(), pa.Neumann()))
    system = pa.System(
        {
            "a": pa.Equation(
                SQUARE,
                1,
                volatility={"x": 0.4, "y": 0.1},
                boundaries=walls,
                reaction=lambda a, b: rate * (b - a),
                terminal=lambda x, y: np.cos(np.pi * x) * np.cos(np.pi * y),
            ),
            "b": pa.Equation(
                SQUARE, 1, volatility={"x": 0.1, "y": 0.2}, boundaries=walls, reaction=lambda a, b: rate * (a - b)
            ),
        }
    )
    decay = expm(rate * np.array([[-1, 1], [1, -1]]) - np.diag([0.17, 0.05]) * np.pi**2 / 2)[0, 0]
    assert_within(
        pa.solve(system, {"x": 0.2, "y": 0.3}, tol=1e-3), decay * math.cos(0.2 * np.pi) * math.cos(0.3 * np.pi)
    )


def test_events_and_dates_belong_to_one_equation():
    system = pa.System(
        {
            "a": pa.Equation(LINE, 2, volatility=1, reaction=lambda b, t: b * (t < 0.7)),
            "b": pa.Equation(LINE, 2, volatility=1, terminal=1, events=[pa.Event(1, lambda value, x: value + x**2)]),
        }
    )
    result = pa.solve(system, {"x": 0.5})
    assert result.values == pytest.approx({"a": 0.7 * 2.25, "b": 2.25}, rel=1e-6)


def test_one_regime_jumps():
    price, jumps = [pa.Axis("s", 0, math.inf)], pa.Merton(0.5, -0.1, 0.15)
    common = {"volatility": lambda s: 0.2 * s, "terminal": lambda s: s**0.5}
    system = pa.System(
        {
            "calm": pa.Equation(price, 1, reaction=lambda calm, wild: 2 * (wild - calm), **common),
            "wild": pa.Equation(price, 1, jumps=jumps, reaction=lambda calm, wild: calm - wild, **common),
        }
    )
    jumping = 0.5 * (math.expm1(-0.05 + 0.15**2 / 8) - 0.5 * math.expm1(-0.1 + 0.15**2 / 2))
    growth = expm(np.array([[-2 - 0.005, 2], [1, -1 - 0.005 + jumping]])).sum(axis=1)
    assert_within(pa.solve(system, {"s": 4}), 2 * growth[0])


def test_a_penalty_prices_the_american_put():
    equation = pa.Equation(
        [pa.Axis("s", 0, math.inf)],
        1,
        lambda s: 0.05 * s,
        lambda s: 0.2 * s,
        discount=0.05,
        terminal=lambda s: np.maximum(100 - s, 0),
        reaction=lambda v, s: 1e6 * np.maximum(100 - s - v, 0),
    )
    assert_within(pa.solve(equation, {"s": 100}, tol=1e-3), 6.09037)  # a binomial tree's limit


def test_a_solution_that_blows_up_gets_no_value():
    with pytest.raises(pa.ToleranceError):
        pa.solve(pa.Equation([], 2, terminal=1, reaction=lambda u: u**2))


def solved(**parts):
    return pa.solve(pa.Equation(LINE, **{"horizon": 1, "volatility": 1, **parts}), {"x": 0})


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: solved(reaction=lambda w: w), ValueError, "unknown parameter 'w'"),
        (lambda: solved(reaction=lambda u: np.log(u), terminal=-1), ValueError, "Equation.reaction returned NaN"),
        (lambda: solved(reaction=lambda u: u, obstacle=0.0), pa.UnsupportedError, "obstacle"),
        (lambda: pa.solve(pa.System({"u": pa.Equation([], math.inf)})), pa.UnsupportedError, "finite horizon"),
        (lambda: pa.System([FISHER]), TypeError, "dict of equations"),
        (lambda: pa.System({"a": FISHER}), ValueError, "the reaction of 'a' has the unknown parameter 'u'"),
        (lambda: pa.System({"u": FISHER, "v": pa.Equation(LINE, 3)}), ValueError, "share their horizon"),
        (lambda: pa.solve(pa.System({"u": FISHER}), {"x": 0, "component": "w"}), ValueError, "must be one of 'u'"),
        (lambda: pa.solve("heat"), TypeError, "Equation or System"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
