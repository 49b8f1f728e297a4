"""Where the nodes of an equation's axis go, judged from its coefficients."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from grids.mesh import Span
from pde_actuarial.equations.equation import Axis
from pde_actuarial.equations.tails import bends_beyond, tail_reach
from schemes.errors import NotFiniteError
from schemes.field import ZERO, Field
from schemes.problem import Problem
from schemes.sampling import weighted_times

_DEVIATIONS = 7.0  # beyond which nothing is looked for


def axis_span(axis: Axis, axes: Sequence[Axis], problem: Problem, point: Mapping[str, Any]) -> Span:
    """The axis as given, or longer where the process can reach something that matters beyond a cut-off."""
    span, travel = _span(axis, axes, problem, point)
    name, here = axis.name, point[axis.name]
    lower, upper = max(here - travel, span.limits[0]), here + travel
    longer, short = axis, False
    if span.cut[1] and span.lower >= 0 and here > 0 and (reach := tail_reach(name, here, problem, point)):
        upper = max(here, span.centre) * math.exp(reach)
        short = math.isinf(axis.upper) and (span.upper / here) ** 2 < upper / here and not problem.stationary
    if span.cut[0] and lower < span.lower and bends_beyond(problem, point, name, span.lower, lower):
        longer = replace(longer, lower=lower)
    if span.cut[1] and upper > span.upper and (short or bends_beyond(problem, point, name, span.upper, upper)):
        longer = replace(longer, upper=upper)
    try:
        return span if longer is axis else _span(longer, axes, problem, point)[0]
    except NotFiniteError:  # the process itself is not defined that far
        return span


def _span(axis: Axis, axes: Sequence[Axis], problem: Problem, point: Mapping[str, Any]) -> tuple[Span, float]:
    """Nodes gather within the distance that the process typically moves. With it comes the farthest that it does."""
    name, here, years = axis.name, point[axis.name], problem.horizon or 1.0
    if problem.stationary:
        years = 1 / max(float(problem.discount.evaluate({**point, "t": 0.0})), 0.02)
    drift, diffusion = problem.drift.get(name, ZERO), problem.diffusion.get(name, ZERO)
    times, shares = weighted_times(years, drift.dates | diffusion.dates)
    where, ends = {**point, "t": times, "component": 0}, problem.boundaries.get(name, (None, None))

    def at(field: Field, x: float, /, **others: Any) -> Any:
        with np.errstate(all="ignore"):
            return field.evaluate({**where, **others, name: x})

    centre = float(here if axis.focus is None else axis.focus)
    shift = years * float(np.sum(shares * np.abs(at(drift, here))))
    pull = max(abs(here), 1.0) * 1e-6 * (1 if here < axis.upper else -1)
    reversion = max(float(np.sum(shares * (at(drift, here) - at(drift, here + pull)))) / pull, 0.0) * years
    spread = math.sqrt(2 * years * float(np.sum(shares * at(diffusion, here))) / (1 + reversion))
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
    # With no horizon, the chance of getting far falls only exponentially.
    travel = _DEVIATIONS * spread + shift / max(reversion, 1.0)
    travel *= 3 if problem.stationary else 1
    return replace(span, intervals=max(20, round(9 * span.length()))), travel


def _or_nan(at: Any, field: Field, x: float) -> Any:
    try:
        return at(field, x)
    except NotFiniteError:
        return math.nan
