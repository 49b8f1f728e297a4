import math

import numpy as np
import pytest
from scipy.linalg import expm

from grids.mesh import Span
from schemes.extrapolated import Extrapolated
from schemes.field import as_field, variable
from schemes.logarithmic import Logarithmic, Transition
from schemes.problem import Problem
from schemes.settings import Settings
from schemes.tolerance import solve_to_tolerance


def solved(problem, **options):
    return solve_to_tolerance(problem, Settings(**options), lambda solution: solution.readings[0])


def test_transitions_solve_the_linear_system_for_the_exponential():
    moves = [
        Transition(as_field(0.5), as_field(1.0), 0, 1),
        Transition(as_field(0.2), as_field(-0.5), 1, 0),
        Transition(as_field(0.1), as_field(2.0), 0),
    ]
    generator = np.array(
        [[-0.6, 0.5 * math.exp(0.7), 0.1 * math.exp(1.4)], [0.2 * math.exp(-0.35), -0.2, 0], [0, 0, 0]]
    )
    problem = Problem((), {}, 3.0, components=2, terms=[Logarithmic(0.7, moves)])
    assert solved(problem, tol=1e-9) == pytest.approx(math.log(expm(3 * generator)[0].sum()) / 0.7, rel=1e-9)


@pytest.mark.parametrize("columns", [1, 2, 3])
def test_the_squared_gradient_converges_at_the_order_of_the_stepper(columns):
    x = variable("x")
    problem = Problem(
        (Span("x", -4, 4, 0.0, 1.0, uniform=True, linear=(False, False)),),
        {"x": 0.5},
        1.0,
        -0.5 * x * x,
        diffusion={"x": as_field(0.5)},
        terms=[Logarithmic(1.0, [], {"x": as_field(1.0)})],
        steered=frozenset("x"),
    )
    exact = -0.25 / 4 - math.log(2) / 2  # log E exp(−(x + W)² / 2)
    errors = [abs(solved(problem, nodes=9, steps=steps, scheme=Extrapolated(columns)) - exact) for steps in (32, 64)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(columns, abs=0.25)
