"""What lies beyond the cut-off of an equation's axis.

Trimming an axis changes nothing while the data are straight at its end, so error control cannot see past that.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grids.compiled import Array, filled
from grids.mesh import Span
from grids.panels import find_breaks
from pde_actuarial.models.factor import sampled
from schemes.errors import NotFiniteError
from schemes.field import ONE, ZERO, Field
from schemes.problem import Problem
from schemes.snapshot import after

_LONGEST_REACH = 12.0  # in logarithms, before error control widens an axis


def _relative(field: Field, name: str, x: float, power: int, years: float, point: Mapping[str, float]) -> float:
    """A coefficient's mean over time, as a multiple of a power of the level."""
    try:
        return float(sampled(field, years if years < math.inf else 0.0, **{**point, name: x}).mean()) / x**power
    except NotFiniteError:
        return math.nan


def tail_reach(name: str, level: float, problem: Problem, point: Mapping[str, float]) -> float | None:
    """How far above a level a process gets, in logarithms, if it moves in proportion to its level."""
    here, far = (
        _relative(problem.diffusion.get(name, ZERO), name, level * x, 2, problem.horizon, point) for x in (1.0, 1e6)
    )
    if not 0 < 0.01 * here < far < 100 * here:
        return None
    if problem.stationary:
        return _LONGEST_REACH
    growth = max(_relative(problem.drift.get(name, ZERO), name, 1e6 * level, 1, problem.horizon, point), 0.0)
    return min(7 * math.sqrt(2 * far * problem.horizon) + growth * problem.horizon + 1e-3, _LONGEST_REACH)


def far_reaching(span: Span, problem: Problem, point: Mapping[str, float]) -> Span:
    """For a process that moves in proportion to its level, whose tail is long: an axis that reaches far enough.

    That matters where the solution cannot be continued in a straight line: under a control, or with no horizon.
    """
    name, centre = span.name, span.centre or point[span.name]
    if not span.cut[1] or span.lower < 0 or point[name] <= 0:
        return span
    level = max(centre, point[name])
    if (reach := tail_reach(name, level, problem, point)) is None:
        return span
    near_zero, here = (
        _relative(problem.diffusion.get(name, ZERO), name, level * x, 2, problem.horizon, point) for x in (1e-6, 1.0)
    )
    longer = replace(span, upper=max(span.upper, level * math.exp(reach)))
    never_zero = near_zero < 100 * here and abs(
        _relative(problem.drift.get(name, ZERO), name, 1e-6 * level, 1, problem.horizon, point)
    ) < 100 * (here + 1)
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


def _data(problem: Problem) -> Iterator[tuple[Field, float]]:
    """What may bend the solution, each with a time at which to look at it."""
    yield problem.terminal, problem.horizon
    for field in (problem.source, problem.discount):
        yield field, 0.0 if problem.stationary else problem.horizon / 2
    for event in problem.events[:3]:  # the others are usually alike
        yield after(event, ONE), event.time


def bends_beyond(problem: Problem, point: Mapping[str, float], name: str, end: float, far: float) -> bool:
    """Whether some of the data have a break between an end and `far`, or are straight at the end but not that far."""
    for field, t in _data(problem):

        def along(share: Array, field: Field = field, t: float = t) -> Array:
            return filled(field.evaluate({**point, "t": t, "component": 0, name: place(share)}), share.shape)

        def place(share: Array) -> Any:
            return end * (far / end) ** share if min(end, far) > 0 else end + (far - end) * share

        if name not in field.names or math.isinf(t):
            continue
        shares = np.append([0.0, 1e-3, 2e-3], np.linspace(0.02, 1, 12))
        try:
            with np.errstate(all="ignore"):
                values, x, breaks = along(shares), place(shares), find_breaks(along, 0.0, 1.0)
        except Exception:  # it need not be defined beyond the range that was given
            continue
        slopes = np.diff(values) / np.diff(x)
        bends = np.abs(np.diff(slopes) * np.diff(x)[1:]) > 1e-12 * np.abs(values[2:])
        if any(share < 0.999 for share in breaks) or (bends.any() and not bends[0]):
            return True
    return False
