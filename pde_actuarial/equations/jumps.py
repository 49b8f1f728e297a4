"""`Equation.jumps`: a Lévy measure for each axis that jumps.

An axis that stays at or above zero is a price S, and gains ∫[V(S eˣ) − V − S z V_S] ν(dx), where z = eˣ − 1. An axis
that reaches below zero is a log price y, and gains the same term: ∫[V(y + x) − V − z V_y] ν(dx).
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grids.boundaries import Boundary, Dirichlet
from grids.mesh import Span
from pde_actuarial.equations.equation import Axis
from pde_actuarial.equations.linear import Scope
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.extent import first_spacing, log_spread, reaches, room, space_order
from pde_actuarial.models.factor import sampled
from pde_actuarial.models.jumping import evenly_spaced
from schemes.errors import NotFiniteError, UnsupportedError
from schemes.field import ZERO, Field
from schemes.jumps import JumpTerm
from schemes.problem import Problem


def with_jumps(problem: Problem, scope: Scope) -> Problem:
    """The problem with its jump terms, and with each axis that jumps laid out evenly in the log price."""
    axes = {axis.name: axis for axis in scope.equation.axes}
    for name, jumps in _by_axis(scope.equation.jumps, list(axes)).items():
        if problem.stationary:
            raise UnsupportedError("Equation.jumps needs a finite horizon")
        if any(jumps._support) and problem.horizon > 0:
            problem = _jumping(problem, axes[name], jumps, scope.point)
    return problem


def _by_axis(given: Any, names: list[str]) -> Mapping[str, Jumps]:
    if not isinstance(given, Mapping):
        if len(names) != 1:
            raise TypeError(f"Equation.jumps must be a dict by axis name, not {given!r}")
        given = {names[0]: given}
    for name, jumps in given.items():
        if name not in names:
            raise ValueError(f"Equation.jumps names the unknown axis {name!r}; the axes are {', '.join(names)}")
        if not isinstance(jumps, Jumps):
            raise TypeError(f"Equation.jumps[{name!r}] must be a Lévy measure, such as Merton, not {jumps!r}")
        jumps._require_moment(1)
    return given


def _jumping(problem: Problem, axis: Axis, jumps: Jumps, point: Mapping[str, float]) -> Problem:
    name, years, here, price = axis.name, problem.horizon, point[axis.name], axis.lower >= 0

    def along(fields: Mapping[str, Field], x: float) -> Any:
        return sampled(fields.get(name, ZERO), years, **{**point, name: x})

    ends = list(problem.boundaries.get(name, (None, None)))
    if axis.lower == 0:
        if here == 0 or _reaches_zero(along, problem):
            raise UnsupportedError(
                f"jumps multiply {name}, so it must start above zero and stay there; for jumps that "
                "add to it, let the axis reach below zero"
            )
        ends[0] = None
    unit = here if price else 1.0
    variance = 2 * years * float(along(problem.diffusion, here).mean()) / unit**2
    shift = years * float(along(problem.drift, here).mean()) / unit
    knocks_out = any(isinstance(end, Dirichlet) for end in ends)
    if knocks_out and not variance:
        raise UnsupportedError(f"a Dirichlet condition on {name}, which jumps, needs a volatility above zero")
    _check_straight(ends, axis, point, years)

    down, up = reaches(jumps, years, variance)
    moves = np.array([min(shift, 0.0) - down, max(shift, 0.0) + up])
    lower, upper = (
        float(given if end else far)
        for given, end, far in zip(
            (axis.lower, axis.upper), ends, here * np.exp(moves) if price else here + moves, strict=True
        )
    )
    if math.isfinite(axis.upper):
        upper = max(upper, axis.upper)
    if math.isfinite(axis.lower) and axis.lower:
        lower = min(lower, axis.lower)
    cut = (ends[0] is None, ends[1] is None)
    span = evenly_spaced(
        Span(name, lower, upper, here, log_spread(jumps, years, variance), price, cut=cut, linear=cut),
        first_spacing(jumps, years, variance),
    )
    boundaries = {**problem.boundaries, name: (ends[0], ends[1])}
    term = JumpTerm(name, jumps.cumulant, room(jumps, (down, up)))
    return replace(
        problem,
        spans=tuple(span if other.name == name else other for other in problem.spans),
        boundaries={key: pair for key, pair in boundaries.items() if any(pair)},
        terms=(*problem.terms, term),
        space_order=2.0 if knocks_out else problem.space_order or space_order(jumps, variance),
    )


def _reaches_zero(along: Any, problem: Problem) -> bool:
    try:
        return bool(along(problem.diffusion, 0.0).any() or (along(problem.drift, 0.0) < 0).any())
    except NotFiniteError:  # such as S log S
        return False


def _check_straight(ends: list[Boundary], axis: Axis, point: Mapping[str, float], years: float) -> None:
    """A jump past a Dirichlet end lands on the condition's value, which the far field must be able to follow."""
    for end, x, outward in zip(ends, (axis.lower, axis.upper), (-1, 1), strict=True):
        if isinstance(end, Dirichlet) and axis.name in end.value.names:  # type: ignore[union-attr]
            ratios = 1 + outward * np.array([0.0, 0.3, 0.6, 0.9])
            places = x * ratios if axis.lower >= 0 else x + np.log(ratios)
            values = np.array([sampled(end.value, years, **{**point, axis.name: y}) for y in places])  # type: ignore
            if np.abs(np.diff(values, 2, axis=0)).max() > 1e-10 * np.abs(values).max():
                raise UnsupportedError(
                    f"beyond a Dirichlet end of {axis.name}, which jumps, the condition's value "
                    "must be straight in the price"
                )
