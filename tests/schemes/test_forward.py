import numpy as np
import pytest

from grids.mesh import Span
from schemes.field import ZERO, variable
from schemes.forward import discount_factors
from schemes.problem import Problem

X = variable("x")
BROWNIAN = Problem(
    (Span("x", -0.3, 0.36, 0.03, 0.05, uniform=True, intervals=12),),
    {"x": 0.03},
    20.0,
    diffusion={"x": ZERO + 0.01**2 / 2},
)


@pytest.mark.parametrize("tol", [1e-5, 1e-9])
def test_every_maturity_is_within_its_error(tol):
    times, multiples = np.linspace(0, 20, 41), np.array([[1.0], [0.5]])
    factors, errors = discount_factors(BROWNIAN, [X, 0.5 * X], times, np.array([40, 40]), tol)
    exact = np.exp(-0.03 * multiples * times + (0.01 * multiples) ** 2 * times**3 / 6)
    assert (np.abs(factors - exact) <= errors).all()
    assert errors.max() < 2 * tol
