"""Where the nodes of an equation's axis go, judged from its coefficients."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from grids.boundaries import Boundary
from grids.mesh import Span
from grids.panels import find_breaks
from pde_actuarial.equations.equation import Axis
from pde_actuarial.models.factor import sample_times
from schemes.errors import NotFiniteError
from schemes.field import ZERO, Field
from schemes.problem import Problem

_LONGEST_REACH = 12.0  # in logarithms, before error control widens an axis


def axis_span(
    axis: Axis,
    axes: Sequence[Axis],
    point: Mapping[str, Any],
    years: float,
    drift: Field,
    diffusion: Field,
    ends: tuple[Boundary, Boundary],
    components: int = 1,
) -> Span:
    """Nodes gather within the distance that the process moves in so many years."""
    name, here = axis.name, point[axis.name]
    where = {**point, "t": sample_times(years), "component": np.arange(components)[:, None]}

    def at(field: Field, x: float, /, **others: Any) -> Any:
        with np.errstate(all="ignore"):
            return field.evaluate({**where, **others, name: x})

    centre = float(here if axis.focus is None else axis.focus)
    shift = years * float(np.mean(np.abs(at(drift, here))))
    pull = max(abs(here), 1.0) * 1e-6 * (1 if here < axis.upper else -1)
    reversion = max(float(np.mean(at(drift, here) - at(drift, here + pull))) / pull, 0.0) * years
    spread = math.sqrt(2 * years * float(np.mean(at(diffusion, here))) / (1 + reversion))
    width = max(spread, abs(here - centre), shift / (2 + reversion))
    finite = math.isfinite(axis.upper - axis.lower)
    width = min(width or math.inf, axis.upper - axis.lower if finite else width or max(abs(here), 1.0))
    if centre > 0 and axis.lower >= 0 and not np.any(_or_nan(at, diffusion, 0.0)):
        width = min(width, 0.5 * max(centre, here))  # such a process does much of its moving near zero
    lower = axis.lower if math.isfinite(axis.lower) else min(here, centre) - 8 * width - shift
    upper = axis.upper if math.isfinite(axis.upper) else max(here, centre) + 8 * width + shift

    # Another axis may sit where this one's noise vanishes, so an end is tested away from the point too.
    elsewhere = {other.name: (point[other.name] + min(other.upper, abs(point[other.name]) + 1e3)) / 2 for other in axes}
    cut = []
    for end, x, outward in zip(ends, (lower, upper), (-1, 1), strict=True):
        stays = all(
            np.all(np.abs(at(diffusion, x, **others)) <= 1e-24 * width**2)
            and np.all(outward * at(drift, x, **others) <= 1e-14 * width)
            for others in ({}, elsewhere)
        )
        cut.append(end is None and not stays)
    floor = 0.0 if lower > 0 and cut[0] and not np.any(_or_nan(at, diffusion, 0.0)) else -math.inf
    span = Span(
        name,
        float(lower),
        float(upper),
        centre,
        width,
        cut=(cut[0], cut[1]),
        linear=(cut[0], cut[1]),
        limits=(floor, math.inf),
    )
    return replace(span, intervals=max(20, round(9 * span.length())))


def far_reaching(span: Span, problem: Problem, point: Mapping[str, float]) -> Span:
    """For a process that moves in proportion to its level, whose tail is long: an axis that reaches far enough.

    That matters where the solution cannot be continued in a straight line: under a control, or with no horizon.
    """
    name, centre = span.name, span.centre or point[span.name]
    if not span.cut[1] or span.lower < 0 or point[name] <= 0:
        return span
    level, where = max(centre, point[name]), {**point, "t": problem.start}

    def relative(fields: Mapping[str, Field], x: float, power: int) -> float:
        try:
            with np.errstate(all="ignore"):
                return float(np.mean(fields.get(name, ZERO).evaluate({**where, name: x}))) / x**power
        except NotFiniteError:
            return math.nan

    near_zero, here, far = (relative(problem.diffusion, level * x, 2) for x in (1e-6, 1.0, 1e6))
    if not 0 < 0.01 * here < far < 100 * here:
        return span
    reach = _LONGEST_REACH
    if not problem.stationary:
        growth = max(relative(problem.drift, 1e6 * level, 1), 0.0)
        reach = min(7 * math.sqrt(2 * far * problem.horizon) + growth * problem.horizon + 1e-3, reach)
    longer = replace(span, upper=max(span.upper, level * math.exp(reach)))
    never_zero = near_zero < 100 * here and abs(relative(problem.drift, 1e-6 * level, 1)) < 100 * (here + 1)
    # In logarithms each widening goes much further, as a tail that falls by a power needs. They also leave out zero,
    # where nodes would otherwise gather for a terminal value such as a root.
    if (problem.stationary or span.centre == 0) and (never_zero or (span.lower > 0 and not span.cut[0])):
        cut = span.cut[0] or span.lower == 0
        below = min(centre, point[name], span.lower or math.inf) * math.exp(-min(reach, _LONGEST_REACH / 2))
        longer = Span(
            name,
            below if cut else span.lower,
            longer.upper,
            centre,
            min(1.5, reach / 4),
            log=True,
            cut=(cut, True),
            linear=(cut, True),
            limits=(0.0, math.inf),
        )
    return replace(longer, intervals=max(min(span.intervals, 40), round(9 * longer.length())))


def reaching_tails(problem: Problem, axes: Sequence[Axis]) -> Problem:
    """With the axes of volatile proportional processes lengthened.

    Trimming a short axis changes nothing while the terminal value is straight at its end, whatever lies beyond.
    """
    spans = []
    for span, axis in zip(problem.spans, axes, strict=True):
        longer, here = far_reaching(span, problem, problem.point), problem.point[span.name]
        if longer.upper > span.upper and not longer.log:
            short = math.isinf(axis.upper) and (span.upper / here) ** 2 < longer.upper / here
            span = longer if short or _bends_between(problem, span.name, span.upper, longer.upper) else span
        spans.append(span)
    return problem.but(spans=tuple(spans))


def _bends_between(problem: Problem, name: str, lower: float, upper: float) -> bool:
    """Whether the terminal value is straight at `lower`, but not all the way to `upper`."""
    x = np.append(lower * np.array([0.8, 0.9]), np.geomspace(lower, upper, 12))
    try:
        with np.errstate(all="ignore"):
            values = problem.terminal.evaluate({**problem.point, "t": problem.horizon, "component": 0, name: x}) + 0 * x
    except NotFiniteError:
        return False
    bends = np.abs(np.diff(np.diff(values) / np.diff(x))) > 1e-9 * np.abs(values[2:]) / x[2:]
    return bool(bends.any() and not bends[0])


def terminal_breaks(span: Span, problem: Problem) -> dict[float, bool]:
    """Where the terminal value is not smooth, along an axis and near the point, and whether it jumps there."""
    if span.name not in problem.terminal.names:
        return {}
    width = span.width * (span.centre if span.log else 1.0)
    lower, upper = max(span.lower, span.centre - 4 * width), min(span.upper, span.centre + 4 * width)

    def along(x: Any) -> Any:
        return problem.terminal.evaluate({**problem.point, "t": problem.horizon, span.name: x})

    def jumps(x: float) -> bool:
        near, far = (np.ptp(along(np.clip(x + width * np.array([-gap, 0, gap]), lower, upper))) for gap in (1e-6, 1e-3))
        return bool(near > 0.1 * far)

    with np.errstate(all="ignore"):
        return {x: jumps(x) for x in find_breaks(along, lower, upper)}


def _or_nan(at: Any, field: Field, x: float) -> Any:
    try:
        return at(field, x)
    except NotFiniteError:
        return math.nan
