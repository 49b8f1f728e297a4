"""Solve an equation that is written down directly."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

from pde_actuarial.equations.controlled import solve_controlled
from pde_actuarial.equations.equation import Equation
from pde_actuarial.equations.jumps import with_jumps
from pde_actuarial.equations.linear import Scope, linear_problem, reading_point
from pde_actuarial.equations.obstacle import with_obstacle
from pde_actuarial.inputs.checks import number
from pde_actuarial.results.result import Result
from pde_actuarial.systems.reaction import with_reaction
from pde_actuarial.systems.solve import solve_system
from pde_actuarial.systems.system import System
from schemes.settings import Options, Settings
from schemes.tolerance import solve_to_tolerance


def solve(equation: Equation | System, at: Mapping[str, float] | None = None, **options: Unpack[Options]) -> Result:
    """The solution of an `Equation` or a `System` at the point `at`, by axis name; at time 0 unless it gives a `t`."""
    settings = Settings.of(options)
    if not isinstance(equation, Equation):
        return solve_system(equation, at, settings)
    scope = Scope(equation, reading_point(equation.axes, at))
    problem = linear_problem(equation, scope)
    problem = replace(problem, start=number((at or {}).get("t", 0.0), "at['t']", 0, equation.horizon))
    if equation.jumps is not None:
        problem = with_jumps(problem, scope)
    if equation.control is not None or problem.stationary:
        return solve_controlled(problem, scope, settings)
    if equation.reaction is not None:
        problem = with_reaction(problem, scope)
    if equation.obstacle is not None:
        problem = with_obstacle(problem, scope)
    return solve_to_tolerance(problem, settings, lambda solution: Result(solution, "value"))
