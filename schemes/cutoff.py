"""The error from cutting off an axis or an endless horizon, and the larger problem that reduces it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grids.compiled import Array
from grids.mesh import Span
from schemes.levels import TIME, Level, Levels
from schemes.timeline import Calendar

_WIDER, _LONGER, _SHORTER = 1.4, 1.4, 0.85
LONGEST_HORIZON = 5000.0
HORIZON = "the horizon"


def domain_errors(levels: Levels, level: Level, axes: Sequence[str], small: Array) -> dict[str, Array]:
    """What dropping the outer nodes changes. That is the error of a smaller domain, so it bounds ours.

    The axes are told apart only if together they change more than `small`.
    """
    names = levels.trimmable(level, axes)
    if not names:
        return {}
    whole = levels.readings(level)
    together = np.abs(levels.readings(level, names) - whole)
    if len(names) == 1 or (together <= small).all():
        return {names[0]: together}
    return {name: np.abs(levels.readings(level, [name]) - whole) for name in names}


def horizon_error(levels: Levels, level: Level) -> Array:
    """What ending earlier changes, with the same steps before that."""
    problem = levels.problem
    assert problem.with_horizon
    earlier = problem.start + _SHORTER * (problem.horizon - problem.start)
    shorter = replace(problem.with_horizon(earlier), start=problem.start, point=problem.point)
    timeline = levels.timeline(level[TIME], Calendar(problem, [earlier]))
    assert timeline
    calendar = Calendar(replace(shorter, dates=frozenset(timeline.calendar.marks.tolist())))
    # The shorter problem may have found its dates a rounding error away from the longer one's.
    middles = (calendar.marks[:-1] + calendar.marks[1:]) / 2
    within = np.clip(np.searchsorted(-timeline.calendar.marks, -middles) - 1, 0, timeline.ends.size - 2)
    counts = np.diff(timeline.ends)[within]
    grid = levels.grid(level)
    cut = levels.run(shorter, grid, calendar.timeline(counts, timeline.columns))[-1]
    return np.abs(levels.read(cut) - levels.read(levels.run(problem, grid, timeline)[-1]))


def _widening(span: Span) -> float:
    """Where nodes already thin out in proportion to the distance, a long reach costs few more."""
    far = max(span.upper - span.centre, span.centre - span.lower) > 10 * span.width
    return _WIDER**3 if far and not (span.uniform or span.log) else _WIDER


def enlarged(levels: Levels, level: Level, too_near: Sequence[str]) -> Levels:
    """The problem with those cut-offs further out, and nodes as dense as at this level."""
    problem = levels.problem
    spans = [span.widened(_widening(span)) if span.name in too_near else span for span in problem.spans]
    if problem.with_horizon and HORIZON in too_near:
        longer = problem.with_horizon(min(_LONGER * problem.horizon, LONGEST_HORIZON))
        problem = replace(longer, start=problem.start, point=problem.point, read=problem.read, sizes=problem.sizes)
    intervals = {
        span.name: levels.size(span.name, level[span.name])
        * span.length()
        / levels.spans[span.name].length()
        # On a smooth axis, trimming also shows the error of the one-sided rows, which only more nodes reduce.
        * (1.3 if span.smooth and span.name in too_near else 1.0)
        for span in spans
    }
    larger = Levels(replace(problem, spans=tuple(spans)), levels.settings, levels.progress, intervals)
    larger.follow(levels)
    return larger
