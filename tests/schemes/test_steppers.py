from dataclasses import replace

import numpy as np
import pytest

import pde_actuarial as pa
from schemes.extrapolated import Extrapolated, _pattern


def wave(axes, correlation=0.0):
    """V = exp(−rate(t)) · cos(Σ x), with drift and discount that vary in time."""
    names = "xyz"[:axes]
    terminal = (lambda x: np.cos(x), lambda x, y: np.cos(x + y), lambda x, y, z: np.cos(x + y + z))[axes - 1]
    equation = pa.Equation(
        [pa.Axis(name, -4, 4) for name in names],
        1,
        {"x": lambda t: t},
        dict.fromkeys(names, 0.6),
        {("x", "y"): correlation} if axes > 1 else {},
        lambda t: 0.5 * t,
        terminal=terminal,
    )
    variance = 0.36 * (axes + 2 * correlation * (axes > 1))
    return equation, dict.fromkeys(names, 0.1), np.exp(-0.25 - variance / 2) * np.cos(0.1 * axes + 0.5)


@pytest.mark.parametrize(
    ("scheme", "axes", "order"),
    [
        ("implicit", 1, 1),
        ("theta", 1, 2),
        (pa.Theta(0.75), 1, 1),
        ("adi", 1, 2),
        (Extrapolated(3), 1, 3),
        ("theta", 2, 2),
        ("adi", 2, 2),
        (Extrapolated(3), 2, 3),
        ("adi", 3, 2),
    ],
)
def test_order_of_every_stepper(scheme, axes, order):
    equation, at, exact = wave(axes, 0.5)
    steps = [8, 16, 32] if axes == 3 else [16, 32, 64]
    study = pa.convergence(equation, at, steps=steps, nodes=(41, 31, 15)[axes - 1], scheme=scheme)
    assert study.order == pytest.approx(order, abs=0.45)
    assert abs(study.table["value"].iloc[-1] - exact) <= study.table["estimate"].iloc[-1]


@pytest.mark.parametrize("columns", [2, 4, 5])
def test_each_column_adds_an_order(columns):
    """On the mode cos(6x), whose error is large enough to stand clear of rounding."""
    ends = {"x": (pa.Neumann(0), pa.Neumann(0))}
    equation = pa.Equation(
        [pa.Axis("x", 0, np.pi / 6)], 1, volatility={"x": 0.25}, terminal=lambda x: np.cos(6 * x), boundaries=ends
    )
    study = pa.convergence(equation, {"x": 0.1}, steps=[12, 24, 48], nodes=9, scheme=Extrapolated(columns))
    assert study.order == pytest.approx(columns, abs=0.5)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_a_kink_costs_no_order(order):
    market = pa.Market(0.03, pa.Stock(100, volatility=0.2))
    study = pa.convergence(
        pa.reserve,
        pa.Contract(10, survival=lambda stock: np.maximum(110 - stock, 0)),
        0,
        market,
        nodes=[41, 81, 161],
        order=order,
        exact=pa.analytic.black_scholes(market, 110, 10),
    )
    assert study.order == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("scheme", ["theta", "adi", "extrapolated"])
def test_few_steps_on_a_fine_grid_leave_no_oscillation(scheme):
    result = pa.reserve(
        pa.Contract(1, survival=lambda stock: np.maximum(100 - stock, 0)),
        0,
        pa.Market(0.0, pa.Stock(100, volatility=0.2)),
        nodes=801,
        steps=12,
        scheme=scheme,
        times=[0],
    )
    today = result.surface.isel(t=0).sel(stock=slice(80, 125))
    gamma = today.differentiate("stock").differentiate("stock")[2:-2]
    upper = np.log(gamma.stock / 100) / 0.2 + 0.1
    assert gamma.values == pytest.approx(
        (np.exp(-(upper**2) / 2) / np.sqrt(2 * np.pi) / 0.2 / gamma.stock).values, rel=0.02
    )


@pytest.mark.parametrize("scheme", ["theta", "adi", "extrapolated"])
def test_moving_boundary_conditions(scheme):
    def exact(t, x):
        return np.exp(-0.8 * (1 - t)) * np.sin(x + 1)

    ends = pa.Neumann(lambda t: np.exp(-0.8 * (1 - t)) * np.cos(1)), pa.Dirichlet(exact)
    equation = pa.Equation(
        [pa.Axis("x", 0, 2)], 1, volatility={"x": 1}, discount=0.3, terminal=exact, boundaries={"x": ends}
    )
    result = pa.solve(equation, {"x": 0.3}, scheme=scheme, tol=1e-5)
    assert abs(result.value - exact(0, 0.3)) <= result.error <= 1e-5 * result.value


@pytest.mark.parametrize("correlation", [-1, -0.9, 0.95])
def test_strong_correlation_is_stable(correlation):
    equation, at, exact = wave(2, correlation)
    result = pa.solve(equation, at, tol=1e-5)
    assert abs(result.value - exact) <= result.error


@pytest.mark.parametrize("scheme", ["adi", "extrapolated"])
def test_threads_change_nothing(monkeypatch, scheme):
    equation, at, _ = wave(2, 0.5)
    equation = replace(equation, drift={"x": lambda y: 0.1 * y, "y": lambda x: -0.1 * x})  # a matrix for each line
    alone = pa.solve(equation, at, nodes=31, steps=8, scheme=scheme).value
    monkeypatch.setenv("PDE_ACTUARIAL_THREADS", "3")
    monkeypatch.setattr("grids.compiled.THREADED_NODES", 1)
    monkeypatch.setattr("schemes.extrapolated.THREADED_NODES", 1)
    assert pa.solve(equation, at, nodes=31, steps=8, scheme=scheme).value == pytest.approx(alone, rel=1e-12)


@pytest.mark.parametrize("columns", [6, 7])
def test_the_highest_columns_meet_their_order_conditions(columns):
    """Rounding hides these orders from a fit before the error is asymptotic."""
    _, _, length, weight, _ = _pattern(columns)
    assert [weight @ length**power for power in range(columns)] == pytest.approx([1] + [0] * (columns - 1), abs=1e-12)
