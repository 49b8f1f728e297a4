import math

import numpy as np
import pytest

from grids.grid import Grid
from grids.mesh import Span


@pytest.mark.parametrize("count", range(18))
def test_positions_follow_the_hyperbolic_sine(count):
    span = Span("x", 100 / math.exp(9), 100 * math.exp(9), 100.0, 0.4, log=True)
    index = np.linspace(0, 40, count)
    expected = 100 * np.exp(0.4 * np.sinh(math.asinh(9 / 0.4) * (index / 20 - 1)))
    assert span.mesh(40, 6).position(index) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_single_point_reproduces_a_polynomial(axes):
    point = dict(zip("xyz", (0.3, -0.99, 2.0)[:axes], strict=False))
    grid = Grid([Span(name, -1.0, 2.0, 0.0, 1.5).mesh(8 + k, 4) for k, name in enumerate(point)])

    def polynomial(where):
        return math.prod((k + 2 + where[name]) ** 5 for k, name in enumerate(point))

    assert grid.interpolate(polynomial(grid.coordinates), point) == pytest.approx(polynomial(point), rel=1e-12)
