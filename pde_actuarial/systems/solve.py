"""Solve a `System`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from grids.mesh import Span
from pde_actuarial.equations.equation import Equation
from pde_actuarial.equations.jumps import with_jumps
from pde_actuarial.equations.linear import Scope, linear_problem, reading_point
from pde_actuarial.equations.obstacle import with_obstacle
from pde_actuarial.inputs.checks import instance, number, one_of
from pde_actuarial.results.result import Result
from pde_actuarial.systems.reaction import check_obstacle, reaction_field
from pde_actuarial.systems.system import System
from schemes.errors import UnsupportedError
from schemes.field import COMPONENT, Field, combine
from schemes.problem import Event, Problem
from schemes.semilinear import semilinear
from schemes.settings import Settings
from schemes.snapshot import after
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance

_SMALL = 1e-3  # another unknown that is below this share of the largest is held to the tolerance of that share


class SystemResult(Result):
    """`value` is that of one unknown, and `values` and `errors` hold them all by name.

    The surface has a `component` dimension, and `at`, `sensitivity` and `plot` take `component=`.
    """

    def __init__(self, solution: Solution, names: Sequence[str], chosen: str) -> None:
        super().__init__(solution, "value")
        self._names, self._chosen = tuple(names), chosen
        self.values = dict(zip(names, solution.readings[1:].tolist(), strict=True))
        self.errors = dict(zip(names, solution.errors[1:].tolist(), strict=True))

    def _labels(self) -> Mapping[str, tuple[Sequence[Any], Any]]:
        return {"component": (self._names, self._chosen)}

    def _weights(self, t: float, **labels: Any) -> Mapping[int, float]:
        one_of(labels["component"], "component", self._names)
        return {self._names.index(labels["component"]): 1.0}

    def _rows(self) -> list[tuple[str, str]]:
        return [(name, f"{value:,.8g} ± {self.errors[name]:.2g}") for name, value in self.values.items()]


def solve_system(system: Any, at: Mapping[str, Any] | None, settings: Settings) -> Result:
    """`at` may name the `component` whose value is wanted; by default it is the first."""
    instance(system, "equation", Equation, System)
    instance(at, "at", Mapping, type(None))
    names, equations, at = tuple(system.equations), list(system.equations.values()), dict(at or {})
    one_of(chosen := at.pop("component", names[0]), "at['component']", names)
    point = reading_point(equations[0].axes, at)
    scopes = [Scope(equation, point) for equation in equations]
    parts = [_linear_part(scope) for scope in scopes]
    components = {name: k for k, name in enumerate(names)}
    reactions = [
        reaction_field(scope, {**components, "value": k}, f"the reaction of {names[k]!r}")
        for k, scope in enumerate(scopes)
    ]
    spans = tuple(_shared_span(parts, axis) for axis in range(len(point)))
    frame = replace(parts[0], spans=spans, start=number(at.get("t", 0.0), "at['t']", 0, parts[0].horizon))
    events = [_of_component(event, k) for k, part in enumerate(parts) for event in part.events]
    problem = replace(
        semilinear(frame, parts, reactions, events),
        read=lambda snapshot: [snapshot.value(k) for k in (components[chosen], *components.values())],
        sizes=lambda found: np.append(found[0], np.maximum(np.abs(found[1:]), _SMALL * np.abs(found).max())),
    )
    return solve_to_tolerance(problem, settings, lambda solution: SystemResult(solution, names, chosen))


def _linear_part(scope: Scope) -> Problem:
    equation = scope.equation
    if equation.control is not None or math.isinf(equation.horizon):
        raise UnsupportedError("the equations of a System need a finite horizon, and take no control")
    check_obstacle(equation, "a System")
    problem = linear_problem(equation, scope)
    if equation.jumps is not None:
        problem = with_jumps(problem, scope)
    if equation.obstacle is not None:
        problem = with_obstacle(problem, scope)
    return problem


def _shared_span(parts: Sequence[Problem], axis: int) -> Span:
    """As long as any equation needs it, and as fine as the finest needs it, of those that move along it."""
    spans = [part.spans[axis] for part in parts]
    name = spans[0].name
    cut = (any(span.cut[0] for span in spans), any(span.cut[1] for span in spans))
    for end, side in enumerate(("lower", "upper")):
        if cut[end] and any(part.boundaries.get(name, (None, None))[end] for part in parts):
            raise UnsupportedError(
                f"one equation has a condition at the {side} end of {name}, which another's process "
                "can cross: give that equation a Dirichlet or Neumann condition there too"
            )
    if even := [span for span in spans if span.uniform]:  # jumps need their own layout
        return max(even, key=lambda span: span.scaled(span.upper) - span.scaled(span.lower))
    moving = [
        span
        for span, part in zip(spans, parts, strict=True)
        if any(name in terms and not terms[name].is_zero for terms in (part.drift, part.diffusion))
    ] or spans
    span = replace(
        min(moving, key=lambda span: span.width),
        lower=min(span.lower for span in moving),
        upper=max(span.upper for span in moving),
        cut=cut,
        linear=cut,
        limits=(min(span.limits[0] for span in moving), max(span.limits[1] for span in moving)),
    )
    return replace(span, intervals=max(span.intervals, round(9 * span.length())))


def _of_component(event: Event, component: int) -> Event:
    """One equation's event, which leaves the others as they are."""

    def update(value: Field) -> Field:
        own = Field(lambda where: value.evaluate({**where, "component": component}), value.names)
        return combine(lambda k, new, old: np.where(k == component, new, old), COMPONENT, after(event, own), value)

    return Event(event.time, update=update)
