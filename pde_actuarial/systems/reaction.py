"""An equation's reaction: a term that depends on the solution, and maybe on its first derivatives."""

from collections.abc import Mapping

import numpy as np

from pde_actuarial.equations.equation import Equation
from pde_actuarial.equations.linear import Scope
from pde_actuarial.equations.obstacle import as_obstacle
from pde_actuarial.equations.unknowns import OWN_NAMES, unknowns
from pde_actuarial.inputs.functions import bind, check_coefficient, with_dates
from schemes.errors import NotFiniteError, UnsupportedError
from schemes.field import ZERO, Field
from schemes.problem import Problem
from schemes.reactions import unknown
from schemes.semilinear import semilinear


def reaction_field(scope: Scope, components: Mapping[str, int], label: str) -> Field:
    """The reaction of the scope's equation, with the times at which it changes abruptly."""
    equation = scope.equation
    if equation.reaction is None:
        return ZERO
    names = unknowns(components, scope.point, unknown)
    variables = {**scope.variables, **names}
    check_coefficient(equation.reaction, label, variables)
    field = bind(equation.reaction, label, variables)
    # Values with no pattern, so that no factor of the reaction vanishes and hides a date.
    probe = {key: 0.3 + 0.4 * np.sin(1.0 + k) ** 2 for k, key in enumerate(sorted(field.names - {"t", *scope.point}))}
    try:
        return with_dates(field, 0.0, equation.horizon, {**scope.point, **probe})
    except NotFiniteError:  # the solution need never take those values
        return field


def check_obstacle(equation: Equation, joined: str) -> None:
    if equation.obstacle is not None and as_obstacle(equation.obstacle).dates is None:
        raise UnsupportedError(
            f"{joined} takes an obstacle only on dates; for one that holds at all times, add a "
            "penalty such as 1e6 * np.maximum(bound - value, 0) to the reaction"
        )


def with_reaction(problem: Problem, scope: Scope) -> Problem:
    """The problem with its equation's reaction, in which the solution is `value`, `u` or `v`.

    It is for a finite horizon and no control.
    """
    check_obstacle(scope.equation, "Equation.reaction")
    field = reaction_field(scope, OWN_NAMES, "Equation.reaction")
    return semilinear(problem, [problem], [field], problem.events)
