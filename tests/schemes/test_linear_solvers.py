import numpy as np
import pytest
from scipy.sparse import diags_array, kronsum

from grids.grid import Grid
from grids.mesh import Span
from grids.monotone import Coefficients, Stencil
from schemes.linear_solvers import Multigrid, Relaxed


def convection(peclet):
    line = diags_array([-1 - peclet, 2.01, -1 + peclet], offsets=[-1, 0, 1], shape=(40, 40))
    return kronsum(line, line, "csr")


@pytest.mark.parametrize(("peclet", "falls_back"), [(0.9, False), (50.0, True)])
def test_multigrid_checks_its_residual(peclet, falls_back):
    matrix, exact = convection(peclet), np.cos(np.arange(1600.0))
    solve = Multigrid(matrix)
    with np.errstate(all="ignore"):
        assert solve(matrix @ exact) == pytest.approx(exact, abs=1e-6)
    assert (solve.direct is not None) == falls_back


def test_weights_are_not_negative_and_exact_on_a_line():
    rng, grid = np.random.default_rng(0), Grid([Span("x", -3.0, 5.0, 0.0, 0.5).mesh(30, 2)])
    drift, diffusion = rng.normal(0, 10, grid.shape), rng.exponential(0.1, grid.shape)
    stencil = Stencil(grid, {}, [])
    weights = np.array(stencil.weights(Coefficients([drift], [diffusion], [], 0.0, 0.0)))
    assert weights[..., 1:-1].min() > -1e-12
    assert (weights * stencil.differences(grid.coordinates["x"][None])).sum(0) == pytest.approx(drift)


@pytest.mark.parametrize("dominance", [0.9, 1 - 1e-7])
def test_relaxation_meets_its_residual_or_falls_back(dominance):
    size, rng = 2000, np.random.default_rng(0)
    neighbours = (np.arange(size) + np.array([[-1], [1]])) % size
    weights, right = np.full((2, size), dominance / 2), rng.random(size)
    solver = Relaxed(weights, neighbours, 2, np.full(size, 1e-8))
    found = solver(right)
    assert np.abs(found - (weights * found[neighbours]).sum(0) - right).max() <= 2e-8
    assert (solver.direct is None) == (dominance == 0.9)
