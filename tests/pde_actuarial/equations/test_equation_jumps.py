import math

import numpy as np
import pytest
from scipy import optimize

import pde_actuarial as pa

KOU = pa.Kou(1, 0.3, 12, 6)
PUT = pa.analytic.fourier_price(pa.Market(0.03, pa.Stock(100, volatility=0.15, jumps=KOU)), 100, 2)


def equation(axis, **more):
    return pa.Equation(
        **{
            "axes": [axis],
            "horizon": 2,
            "drift": lambda s: 0.03 * s,
            "volatility": lambda s: 0.15 * s,
            "discount": 0.03,
            "terminal": lambda s: np.maximum(100 - s, 0),
            "jumps": KOU,
            **more,
        }
    )


@pytest.mark.parametrize(
    "boundaries",
    [None, (pa.Dirichlet(lambda t: 100 * np.exp(-0.03 * (2 - t))), pa.Dirichlet(0)), (None, pa.Neumann(0))],
)
def test_on_a_price(boundaries):
    result = pa.solve(equation(pa.Axis("s", 0, 2000), boundaries=boundaries), {"s": 100}, tol=1e-5)
    assert abs(result.value - PUT) <= result.error


def test_on_a_log_price_beside_another_axis():
    both = pa.Equation(
        [pa.Axis("x", -math.inf, math.inf), pa.Axis("y", -math.inf, math.inf)],
        2,
        {"y": 0.03 - 0.15**2 / 2},
        {"x": 1, "y": 0.15},
        discount=0.03,
        jumps={"y": KOU},
        terminal=lambda x, y: (2 + x) * 100 * np.maximum(-np.expm1(y), 0),
    )
    result = pa.solve(both, {"x": 0, "y": 0}, tol=1e-4)
    assert abs(result.value - 2 * PUT) <= result.error


def test_a_jump_past_a_barrier_gets_its_value():
    # Kou and Wang's transform of the time of first passage, which this equation leaves as it is.
    def growth(p):
        return (0.03 + 0.15**2 / 2 * p) * (p - 1) + p * (0.3 / (12 - p) - 0.7 / (6 + p) - 0.3 / 11 + 0.1)

    low, high = 1.0, optimize.brentq(growth, 12.001, 100)

    def passage(s):
        return ((12 - low) * high * (s / 120) ** low + (high - 12) * low * (s / 120) ** high) / (12 * (high - low))

    barrier = equation(pa.Axis("s", 0, 120), terminal=passage, boundaries=(None, pa.Dirichlet(1)))
    result = pa.solve(barrier, {"s": 100}, tol=1e-4)
    assert abs(result.value - passage(100)) <= result.error


@pytest.mark.parametrize(
    ("more", "kind", "message"),
    [
        ({"jumps": {"x": KOU}}, ValueError, "unknown axis"),
        ({"jumps": 3}, TypeError, "Lévy measure"),
        ({"horizon": math.inf}, pa.UnsupportedError, "finite horizon"),
        ({"volatility": 1}, pa.UnsupportedError, "stay there"),
        ({"boundaries": (None, pa.Dirichlet(lambda s: s**2))}, pa.UnsupportedError, "straight"),
    ],
)
def test_refusals(more, kind, message):
    with pytest.raises(kind, match=message):
        pa.solve(equation(pa.Axis("s", 0, 500), **more), {"s": 100})
