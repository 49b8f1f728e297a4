import numpy as np
import pytest
from scipy.special import expit

import pde_actuarial as pa
from grids.grid import Grid
from grids.mesh import Span
from schemes.jumps import JumpTerm

MEASURES = [
    pa.Merton(0.4, -0.5, 0.4),
    pa.Kou(1, 0.3, 4, 2),
    pa.VarianceGamma(0.12, -0.14, 0.2),
    pa.NIG(15, -5, 0.5),
    pa.CGMY(0.05, 5, 8, 1.5),
    pa.LevyMeasure(lambda x: 2.0 * (abs(x + 0.1) < 0.2)),
]


def grid(intervals, lines=0):
    meshes = [Span("s", np.exp(-3), np.exp(3), 1.0, 1.0, log=True, uniform=True).mesh(intervals, 6)]
    return Grid([Span("x", 0, 1, 0.5, 1).mesh(lines - 1, 2), *meshes] if lines else meshes)


def applied(jumps, on, values, tilt=0.0):
    operator, out = JumpTerm("s", jumps.cumulant, 20.0).operator(on), np.zeros(on.shape)
    operator.convolution.add(out, *operator.kernel(operator.symbol(tilt)), np.ascontiguousarray(values))
    return out[0]


def bump(s):
    """A call with its kink rounded: straight far out on both sides."""
    return np.logaddexp(0, 30 * (s - 1)) / 30


@pytest.mark.parametrize("tilt", [0.0, 2.5])
@pytest.mark.parametrize("intervals", [280, 600])
@pytest.mark.parametrize("jumps", MEASURES, ids=lambda measure: type(measure).__name__)
def test_the_operator_is_the_integral_up_to_both_ends(jumps, intervals, tilt):
    on = grid(intervals)
    s = on.meshes[0].nodes
    found = applied(jumps, on, bump(s), tilt)
    for i in range(0, intervals + 1, intervals // 4):
        x, weights = jumps._rule(2, np.linspace(-4, 4, 400))
        # The put has the same integral, and far up it keeps its digits.
        z, sign = np.expm1(x), -1 if s[i] > 1 else 1
        here, there = bump(1 + sign * (s[i] - 1)), bump(1 + sign * (s[i] * (1 + z) - 1))
        slope = expit(30 * sign * (s[i] - 1))
        direct = weights @ ((there - here - sign * s[i] * z * slope) * (1 - tilt * z))
        assert found[i] == pytest.approx(direct, abs=2e-8 if intervals > 300 else 2e-4)


@pytest.mark.parametrize("jumps", MEASURES, ids=lambda measure: type(measure).__name__)
def test_the_stock_stays_a_martingale(jumps):
    on = grid(400)
    assert np.abs(applied(jumps, on, 3 + 2 * on.meshes[0].nodes, tilt=1.0)).max() < 1e-9


def test_lines_are_batched():
    one, many = grid(120), grid(120, lines=5)
    values, scales = bump(one.meshes[0].nodes), np.arange(5.0)[:, None]
    each = scales * applied(MEASURES[1], one, values)
    assert applied(MEASURES[1], many, scales * values) == pytest.approx(each, abs=1e-12)
