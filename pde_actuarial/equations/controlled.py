"""Equations that are solved without splitting: those with a control, and stationary ones."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from grids.anchored import AnchoredSpan
from grids.boundaries import Dirichlet
from grids.resampling import interpolate_linearly
from pde_actuarial.equations.equation import Control
from pde_actuarial.equations.linear import Scope
from pde_actuarial.equations.obstacle import as_obstacle
from pde_actuarial.equations.tails import far_reaching
from pde_actuarial.equations.unknowns import OWN_NAMES, unknowns
from pde_actuarial.inputs.checks import number
from pde_actuarial.inputs.functions import Vectorised, bind, check_coefficient, parameters
from pde_actuarial.results.result import Result
from schemes.bellman import Bellman, Choice, derivative_name
from schemes.errors import UnsupportedError
from schemes.field import Field, as_field, combine, variable
from schemes.gathering import gathered
from schemes.interfaces import breaks_of
from schemes.problem import Event, Problem
from schemes.settings import Settings
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance
from schemes.unsplit import best_controls, unsplit_problem


class ControlledResult(Result):
    """The value of a controlled equation, with the control that attains it."""

    def __init__(self, solution: Solution, bellman: Bellman) -> None:
        super().__init__(solution, "value")
        self._bellman = bellman

    @cached_property
    def control(self) -> float:
        """The best control at the point that was asked for."""
        return self.policy()

    def policy(self, t: float | None = None, **state: Any) -> Any:
        """The best control at a time and a state, interpolated on the final grid. Arrays of the state broadcast."""
        self._check_names(state)
        solution = self._solution
        t = solution.problem.start if t is None else number(t, "t")
        point = self._locate(t, state)
        snapshot = solution.snapshot if t == solution.problem.start else solution.history([t])[0]
        found = interpolate_linearly(snapshot.grid, best_controls(self._bellman, snapshot)[0], point)
        return found if found.ndim else float(found)


class _Formula(Vectorised):
    """A best control may divide by a derivative that vanishes. Policy iteration passes over such points."""

    def _complain(self, values: Any, arguments: Any) -> None:
        pass


def _derivative(component: int, *axes: str) -> Field:
    return variable(derivative_name(*axes))


def _choice(control: Control, scope: Scope, axes: Collection[str]) -> Choice:
    best = None
    if control.best is not None:
        variables = {
            **unknowns(OWN_NAMES, axes, _derivative, 2),
            **{name: scope.variables[name] for name in ("t", *axes)},
        }
        names = parameters(control.best, "Control.best", variables)
        best = combine(_Formula(control.best, names, "Control.best"), *(variables[name] for name in names))
    # Off the middle, which often stands still: with no discount, such a first policy would have no finite value.
    guess = 0.4 * control.lower + 0.6 * control.upper
    guess = guess if math.isfinite(guess) else scope.point[control.name]
    return Choice(
        control.name,
        float(control.lower),
        float(control.upper),
        1.0 if control.goal == "max" else -1.0,
        as_field(guess),
        best,
    )


def _clamp(level: Field, sign: float) -> Callable[[Field], Field]:
    return lambda value: combine(np.maximum if sign > 0 else np.minimum, value, level)


def _with_obstacle(bellman: Bellman, scope: Scope) -> Bellman:
    obstacle, problem = as_obstacle(scope.equation.obstacle), bellman.linear
    level, sign = scope.field(obstacle.value, "Equation.obstacle"), obstacle._sign
    if bellman.choice and bellman.choice.name in level.names:
        raise ValueError("Equation.obstacle cannot depend on the control")
    if obstacle.dates is None:
        bellman = replace(bellman, obstacle=level, side=sign)
    if problem.stationary:
        if obstacle.dates is not None:
            raise UnsupportedError("a stationary equation has no dates, so its obstacle must hold at all times")
        return bellman
    events = [Event(date, update=_clamp(level, sign)) for date in obstacle._dates_up_to(problem.horizon)]
    return replace(bellman, linear=replace(problem, events=[*events, *problem.events]))


def _laid_out(problem: Problem, scope: Scope) -> tuple[Problem, int | None]:
    """With its final axes, and the order in space that rough data leave: 1 after a terminal jump, and otherwise 2."""
    spans, orders = [], [2] if problem.events else []
    orders += [round(problem.space_order)] if problem.space_order and not problem.terms else []
    now = {**scope.point, "t": 0.0 if problem.stationary else problem.horizon / 2}
    for span in problem.spans:
        span = far_reaching(span, problem, scope.point)
        breaks = (
            {} if problem.stationary else breaks_of(problem.terminal, span, {**problem.point, "t": problem.horizon}, 4)
        )
        if any(any(breaks_of(part, span, now).values()) for part in (problem.source, problem.discount)):
            orders.append(2)
        orders += [1 if jumps else 2 for jumps in breaks.values()]
        if len(breaks) == 1 and all(span.cut):  # with the break on a node of every mesh, the error falls evenly
            centre = next(iter(breaks))
            span = replace(
                span,
                centre=centre,
                width=max(span.width, abs(span.scaled(centre) - span.scaled(problem.point[span.name]))),
                pinned=True,
            )
        elif breaks and not any(breaks.values()) and len(problem.spans) == 1 and not problem.terms:
            # Kinks on nodes need no averaging, whose overshoot a control would exploit.
            span = AnchoredSpan.of(span, sorted(breaks, key=lambda x: abs(x - problem.point[span.name])))
            problem = replace(problem, terminal=bind(scope.equation.terminal, "Equation.terminal", scope.variables))
        spans.append(span)
    return replace(problem, spans=tuple(spans)), min(orders, default=None)


def _check_stationary(bellman: Bellman) -> None:
    problem = bellman.linear
    if not bellman.timeless:
        raise ValueError("a stationary equation (horizon=math.inf) cannot depend on t; give it a finite horizon")
    if problem.events:
        raise UnsupportedError("a stationary equation (horizon=math.inf) cannot have events")
    if problem.terms:
        raise UnsupportedError("a stationary equation (horizon=math.inf) cannot have jumps")
    anchored = any(isinstance(end, Dirichlet) for ends in problem.boundaries.values() for end in ends)
    if problem.discount.is_zero and not (anchored or bellman.reaction or bellman.obstacle):
        raise ValueError(
            "a stationary equation needs a discount or a Dirichlet boundary: without one, any constant "
            "may be added to its solution"
        )


def solve_controlled(problem: Problem, scope: Scope, settings: Settings) -> Result:
    """`problem` is the equation's linear part, whose fields may hold the control, with any jumps."""
    equation, axes = scope.equation, [span.name for span in problem.spans]
    if equation.control and equation.control.name in problem.terminal.names:
        raise ValueError("Equation.terminal cannot depend on the control")
    problem, order = _laid_out(gathered(problem, settings.tol), scope)
    bellman = Bellman(problem, _choice(equation.control, scope, axes) if equation.control else None)
    if equation.reaction is not None:
        variables = {**unknowns(OWN_NAMES, axes, _derivative), **scope.variables}
        check_coefficient(equation.reaction, "Equation.reaction", variables)
        bellman = replace(bellman, reaction=bind(equation.reaction, "Equation.reaction", variables))
    if equation.obstacle is not None:
        bellman, order = _with_obstacle(bellman, scope), order or 2
    if problem.stationary:
        _check_stationary(bellman)
    return solve_to_tolerance(
        unsplit_problem(bellman, order),
        settings,
        lambda solution: ControlledResult(solution, bellman) if bellman.choice else Result(solution, "value"),
    )
