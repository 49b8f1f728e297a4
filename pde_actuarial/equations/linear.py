"""The linear part of an `Equation` as a problem for the engine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pde_actuarial.equations.equation import Axis, Equation, Event
from pde_actuarial.equations.layout import axis_span
from pde_actuarial.inputs.checks import instance, number
from pde_actuarial.inputs.functions import bind, parameters, with_dates
from schemes import problem as engine
from schemes.field import ZERO, Field, combine, variable
from schemes.interfaces import with_interfaces
from schemes.smoothed import smoothed


def reading_point(axes: Sequence[Axis], at: Mapping[str, Any] | None) -> dict[str, float]:
    """`at`, checked. An axis that it leaves out is read at its focus."""
    instance(at, "at", Mapping, type(None))
    at, names = at or {}, [axis.name for axis in axes]
    if unknown := [name for name in at if name not in ("t", *names)]:
        raise ValueError(f"at names the unknown axis {unknown[0]!r}; the axes are {', '.join(names)}")
    point = {}
    for axis in axes:
        if axis.name not in at and axis.focus is None:
            raise ValueError(f"at needs a value for the axis {axis.name!r}")
        point[axis.name] = number(at.get(axis.name, axis.focus), f"at[{axis.name!r}]", axis.lower, axis.upper)
    return point


class Scope:
    """Turns an equation's functions into fields. A control is one more variable, with a typical value in `point`."""

    def __init__(self, equation: Equation, point: Mapping[str, float]) -> None:
        self.equation, self.point = equation, dict(point)
        if control := equation.control:
            bounds = (control.lower, control.upper)
            self.point[control.name] = sum(bounds) / 2 if math.isfinite(sum(bounds)) else float(np.clip(1.0, *bounds))
        self.variables = {name: variable(name) for name in ("t", *self.point)}

    def field(self, value: Any, label: str) -> Field:
        return with_dates(bind(value, label, self.variables), 0.0, self.equation.horizon, self.point)

    def rough(self, value: Any, label: str) -> Field:
        """For data that may have kinks."""
        field, control = self.field(value, label), self.equation.control
        return field if control and control.name in field.names else smoothed(field)

    def event(self, event: Event) -> engine.Event:
        if "value" not in parameters(event.update, "Event.update", ("value", *self.variables)):
            raise ValueError("Event.update must take `value`, as in lambda value: value + 1 for a payment of 1")
        update = bind(event.update, "Event.update", {**self.variables, "value": variable("value")})

        def after(value: Field) -> Field:
            return Field(
                lambda where: update.evaluate({**where, "value": value.evaluate(where)}),
                (update.names | value.names) - {"value"},
            )

        return engine.Event(float(event.time), update=after)


def _within_one(correlation: Any) -> Any:
    if np.abs(correlation).max() > 1:
        raise ValueError(f"Equation.correlation must stay between -1 and 1, but reaches {np.abs(correlation).max():g}")
    return correlation


def linear_problem(equation: Equation, scope: Scope) -> engine.Problem:
    """Everything but the jumps, the reaction, the obstacle and the choice of the control."""
    drift = {
        name: scope.field(value, f"Equation.drift[{name!r}]") for name, value in equation._by_axis("drift").items()
    }
    volatility = {
        name: scope.field(value, f"Equation.volatility[{name!r}]")
        for name, value in equation._by_axis("volatility").items()
    }
    diffusion = {name: 0.5 * field**2 for name, field in volatility.items()}
    covariance = {
        pair: combine(_within_one, scope.field(value, f"Equation.correlation[{pair!r}]"))
        * volatility.get(pair[0], ZERO)
        * volatility.get(pair[1], ZERO)
        for pair, value in equation.correlation.items()
    }
    boundaries: dict[str, Any] = {
        name: tuple(
            end and replace(end, value=scope.field(end.value, f"Equation.boundaries[{name!r}]")) for end in ends
        )
        for name, ends in equation._by_axis("boundaries").items()
    }
    problem = engine.Problem(
        (),
        {axis.name: scope.point[axis.name] for axis in equation.axes},
        float(equation.horizon),
        smoothed(bind(equation.terminal, "Equation.terminal", scope.variables)),
        drift,
        diffusion,
        covariance,
        scope.field(equation.discount, "Equation.discount"),
        scope.rough(equation.source, "Equation.source"),
        boundaries=boundaries,
        events=[scope.event(event) for event in equation.events],
    )
    seen = problem
    if callable(bound := getattr(equation.obstacle, "value", equation.obstacle)):  # its kinks count as a payment's do
        paid = engine.Event(0.0, bind(bound, "Equation.obstacle", scope.variables))
        seen = problem.but(events=[paid, *problem.events])
    spans = tuple(axis_span(axis, equation.axes, seen, scope.point) for axis in equation.axes)
    return with_interfaces(problem.but(spans=spans), scope.point)
