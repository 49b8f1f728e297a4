import math
import pickle

import numpy as np
import pytest

import pde_actuarial as pa
from schemes import policy_iteration
from validation.trust import control_draws

LINE = [pa.Axis("x", -math.inf, math.inf)]
UNIT = [pa.Axis("x", 0, 1)]
ZEROS = {"x": (pa.Dirichlet(0), pa.Dirichlet(0))}


def check(result, exact, tol):
    assert abs(result.value - exact) <= result.error + 1e-13 * abs(exact)
    assert result.error <= 1.001 * tol * abs(exact)


@pytest.mark.parametrize("draw", [draw for draw in control_draws.DRAWS if "ruin" not in draw.__name__])
def test_closed_forms(draw):
    tol = max(3e-4, 8 * getattr(draw, "tightest", 0.0))
    check(*draw(np.random.default_rng(2), tol), tol)


@pytest.mark.parametrize(
    "draw", [control_draws.stationary_obstacle, control_draws.two_sided_stopping, control_draws.capped_perpetual_call]
)
def test_the_estimate_holds_wherever_an_edge_falls(draw):
    for seed in range(8):
        check(*draw(np.random.default_rng(seed), 1e-5), 1e-5)


def test_three_axes_under_a_control():
    """A product of sines stays concave in x, so the least volatility keeps it greatest."""
    equation = pa.Equation(
        [pa.Axis(name, 0, math.pi) for name in "xyz"],
        1,
        volatility={"x": lambda vol: vol, "y": 1, "z": 1},
        terminal=lambda x, y, z: np.sin(x) * np.sin(y) * np.sin(z),
        boundaries=dict.fromkeys("xyz", ZEROS["x"]),
        control=pa.Control("vol", 0.5, 1),
    )
    result = pa.solve(equation, dict.fromkeys("xyz", 1.5), nodes=13, tol=1e-2)
    check(result, math.sin(1.5) ** 3 * math.exp(-1.125), 1e-2)
    assert result.control == 0.5


def test_uncertain_butterfly():
    equation = pa.Equation(
        [pa.Axis("s", 0, 400, focus=100)],
        0.25,
        {"s": lambda s: 0.1 * s},
        {"s": lambda s, vol: vol * s},
        discount=0.1,
        terminal=lambda s: np.maximum(10 - abs(s - 100), 0),
        control=pa.Control("vol", 0.15, 0.25, goal="min"),
    )
    result = pickle.loads(pickle.dumps(pa.solve(equation, tol=1e-3)))
    check(result, 2.297684, 1e-3)  # implicit differences with policy iteration, extrapolated
    assert result.control == 0.25
    assert result.policy(t=0.2, s=[88, 100, 112]) == pytest.approx([0.15, 0.25, 0.15])


def test_search_finds_an_inner_control():
    equation = pa.Equation(
        LINE,
        math.inf,
        {"x": lambda push: push},
        {"x": 1},
        discount=1.5,
        source=lambda x, push: x**2 + push**2,
        control=pa.Control("push", -40, 50, "min"),
    )
    result = pa.solve(equation, {"x": 1.0})
    check(result, 0.5 * (1 + 1 / 1.5), 1e-6)
    assert result.control == pytest.approx(-0.5, rel=1e-3)
    assert result.at(x=2) == pytest.approx(0.5 * (4 + 1 / 1.5), rel=1e-6)


def test_two_axes_under_a_control():
    equation = pa.Equation(
        [*LINE, pa.Axis("y", -math.inf, math.inf)],
        math.inf,
        {"x": lambda push: push, "y": lambda y: -y},
        {"x": 1, "y": 1},
        discount=1.5,
        source=lambda x, y, push: x**2 + y**2 + push**2,
        control=pa.Control("push", -math.inf, math.inf, "min", best=lambda value_x: -value_x / 2),
    )
    check(pa.solve(equation, {"x": 1, "y": 0}, tol=1e-3), 0.5 * (1 + 1 / 1.5) + 1 / (1.5 * 3.5), 1e-3)


def test_merton_by_wealth():
    equation = pa.Equation(
        [pa.Axis("w", 0, math.inf)],
        2,
        {"w": lambda w, p: (0.02 + 0.04 * p) * w},
        {"w": lambda w, p: 0.2 * p * w},
        terminal=lambda w: np.sqrt(w),
        control=pa.Control("p", 0, 3),
    )
    result = pa.solve(equation, {"w": 1}, tol=1e-4)
    check(result, math.exp(0.06), 1e-4)
    assert result.control == pytest.approx(2, rel=2e-2)


def test_viscosity_solution():
    """|V'| = 1 with zero ends has many solutions almost everywhere. The right one is the distance to an end."""
    equation = pa.Equation(
        UNIT,
        math.inf,
        {"x": lambda speed: speed},
        source=1,
        boundaries=ZEROS,
        control=pa.Control("speed", -1, 1, "min"),
    )
    assert pa.solve(equation, {"x": 0.3}, tol=1e-4).value == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize(("order", "least"), [(2, 1.9), (4, 3.6)])
def test_order_with_a_neumann_end(order, least):
    equation = pa.Equation(
        UNIT,
        math.inf,
        {"x": 1},
        {"x": math.sqrt(2)},
        discount=2,
        boundaries={"x": (pa.Dirichlet(1), pa.Neumann(math.e))},
    )
    assert pa.convergence(equation, {"x": 0.5}, nodes=[21, 41, 81], order=order, exact=math.exp(0.5)).order > least


def test_stationary_reaction():
    """V'' = 2 V³ and V'' = −V'² have the solutions 1 / (1 + x) and log(1 + x)."""
    for reaction, exact in (
        (lambda value: -2 * value**3, lambda x: 1 / (1 + x)),
        (lambda value_x: value_x**2, np.log1p),
    ):
        ends = pa.Dirichlet(exact(0.0)), pa.Dirichlet(exact(1.0))
        equation = pa.Equation(
            UNIT, math.inf, volatility={"x": math.sqrt(2)}, reaction=reaction, boundaries={"x": ends}
        )
        check(pa.solve(equation, {"x": 0.4}), exact(0.4), 1e-6)


def test_upper_obstacle_and_no_axes():
    """V'' = −8 below 1/4 leaves the obstacle at x = 1/4."""
    equation = pa.Equation(
        UNIT, math.inf, volatility={"x": math.sqrt(2)}, source=8, boundaries=ZEROS, obstacle=pa.Obstacle(0.25, "upper")
    )
    assert pa.solve(equation, {"x": 0.1}).value == pytest.approx(0.25 - 4 * 0.15**2, rel=1e-6)
    assert pa.solve(pa.Equation([], math.inf, discount=0.05, source=2)).value == pytest.approx(40)


@pytest.mark.parametrize("dates", [None, [0.5]])
def test_controlled_obstacle(dates):
    """The dearest American or Bermudan put is that of the highest volatility."""

    def put(**parts):
        return pa.solve(
            pa.Equation(
                [pa.Axis("s", 0, math.inf)],
                1,
                {"s": lambda s: 0.05 * s},
                discount=0.05,
                terminal=lambda s: np.maximum(100 - s, 0),
                obstacle=pa.Obstacle(lambda s: np.maximum(100 - s, 0), dates=dates),
                **parts,
            ),
            {"s": 100},
            tol=1e-3,
        )

    fixed = put(volatility={"s": lambda s: 0.3 * s})
    chosen = put(volatility={"s": lambda s, vol: vol * s}, control=pa.Control("vol", 0.1, 0.3))
    assert abs(chosen.value - fixed.value) <= chosen.error + fixed.error


def test_an_infinite_value_is_refused():
    equation = pa.Equation(
        [pa.Axis("s", 0, math.inf)],
        math.inf,
        {"s": lambda s: 0.08 * s},
        {"s": lambda s: 0.2 * s},
        discount=0.05,
        source=lambda s: s,
    )
    with pytest.raises(pa.ToleranceError):
        pa.solve(equation, {"s": 1}, tol=1e-3)


def test_an_unsettled_iteration_carries_its_state(monkeypatch):
    monkeypatch.setattr(policy_iteration, "MOST_ITERATIONS", 1)
    with pytest.raises(pa.ConvergenceError, match="did not settle") as caught:
        control_draws.regulator(np.random.default_rng(0), 1e-6)
    assert np.isfinite(caught.value.state.values).all()


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"discount": 0}, "needs a discount"),
        ({"source": lambda t: t}, "cannot depend on t"),
        ({"obstacle": pa.Obstacle(0, dates=[1])}, "no dates"),
        ({"control": pa.Control("a", 0, 1, best=lambda slope: slope)}, "unknown parameter 'slope'"),
    ],
)
def test_refusals(parts, words):
    with pytest.raises(ValueError, match=words):
        pa.solve(pa.Equation(LINE, math.inf, **{"volatility": {"x": 1}, "discount": 1, **parts}), {"x": 0})


def test_a_control_whose_noise_is_below_the_upwinding():
    rate, premium, volatility, power = 0.05, 0.008, 0.35, -2.0
    equation = pa.Equation(
        LINE,
        1.5,
        terminal=lambda x: np.exp(power * x) / power,
        drift={"x": lambda share: rate + premium * share - (volatility * share) ** 2 / 2},
        volatility={"x": lambda share: volatility * share},
        control=pa.Control("share", 0, 1.5),
    )
    result, share = pa.solve(equation, {"x": 0.0}, tol=1e-4), premium / (volatility**2 * (1 - power))
    check(result, math.exp(1.5 * power * (rate + premium * share / 2)) / power, 1e-4)
    assert result.policy() == pytest.approx(share, rel=0.01)
