"""Linear equations and their reactions as one problem, with a scheme and first steps to suit the reactions.

A user's `Reactions` are functions of the unknowns. A `Logarithmic` one is compiled, and may stand for a recursion.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Span
from grids.panels import find_breaks
from schemes.errors import UnsupportedError
from schemes.explicit import Explicit
from schemes.field import Field, by_component
from schemes.logarithmic import Logarithmic
from schemes.problem import Event, Problem
from schemes.radau import Radau
from schemes.reactions import Reactions
from schemes.settings import Settings
from schemes.snapshot import on_grid
from schemes.split_reactions import SplitReactions

_MOST_UNSPLIT = 16  # equations on an axis; the band matrix costs their cube
_STIFF = 10.0  # rate × horizon
_SHORTEST = 1e-9  # step, as a share of the horizon
_MOST_RESTARTS = 12
_MOST_FIRST_STEPS = 2000
_USUAL_WORK = 400  # of an explicit march, for each node, in substeps of the default scheme
_LONGEST_STEP = 40.0  # of the coarsest explicit march, in which coefficients are polynomials
_FAST = 2.0  # a rate


def semilinear(frame: Problem, parts: Sequence[Problem], fields: Sequence[Field], events: Sequence[Event]) -> Problem:
    """The parts, with these reactions, as the components of a problem on the spans and from the start of `frame`."""
    if any(part.stepper or part.solver for part in parts):
        raise UnsupportedError("a reaction cannot be joined to an equation that needs a scheme of its own")
    reactions, length = Reactions(tuple(fields)), frame.horizon - frame.start
    problem = Problem(
        frame.spans,
        frame.point,
        frame.horizon,
        by_component([part.terminal for part in parts]),
        events=events,
        components=len(parts),
        start=frame.start,
        orders=min((part.orders for part in parts), key=len),
        dates=frozenset().union(*(part.all_dates for part in parts), *(field.dates for field in fields)),
        space_order=min((part.space_order for part in parts if part.space_order), default=None),
    )
    with np.errstate(all="ignore"):
        rates = _rates_at_horizon(problem, parts, reactions) * length
    fastest, growth = float(np.abs(rates).max()), min(float(rates.real.max()), _MOST_FIRST_STEPS)
    steps = max(math.ceil(growth), *(part.steps for part in parts))
    if fastest > _STIFF:
        problem = replace(problem, dates=problem.dates | _gradual_starts(problem, length / fastest))
    if _starts_rough(problem):
        problem = replace(problem, grading=3.0)
    unsplit = not frame.spans or (len(frame.spans) == 1 and len(parts) <= _MOST_UNSPLIT)
    if unsplit and not any(part.terms or part.transfers for part in parts):
        return replace(problem, stepper=Radau(tuple(parts), reactions), steps=max(steps, 2))
    return replace(
        problem,
        steps=steps,
        stepper=SplitReactions(parts=tuple(parts), reactions=reactions, passes=3 if fastest > _STIFF else 1),
    )


def explicitly(problem: Problem, spans: tuple[Span, ...], term: Logarithmic, stiff: bool) -> Problem:
    """The problem on these spans, a count or one axis or both, with explicit steps.

    If it may be `stiff`, they leave the times at which rates are large to the split scheme, and cap those far out.
    """
    length = problem.horizon - problem.start
    dates = [date for date in problem.all_dates if problem.start < date < problem.horizon]
    effort = 4 + _USUAL_WORK / (1 + len(dates) + len(problem.events))
    steps = max(problem.steps, math.ceil(length / _LONGEST_STEP))
    if not stiff:
        return problem.but(spans=spans, stepper=Explicit(term, effort), steps=steps)
    times = np.append(problem.start + length * np.arange(1, 33) / 32, dates)
    where = {**problem.point, "t": times - 1e-9 * length}
    rates = sum([move.rate.evaluate(where) for move in term.transitions], np.zeros(times.size))
    first = times.min(where=rates > _FAST, initial=math.inf)
    until = float(times.max(where=times < first, initial=problem.start)) if first < math.inf else math.inf
    stepper = Explicit(term, effort, until, 2 * _FAST)
    return problem.but(spans=spans, stepper=stepper, dates=problem.dates | {until}, steps=steps)


def as_settings_allow(problem: Problem, settings: Settings) -> Problem:
    """Explicit steps choose their own number, so an expert's choices go to the split scheme."""
    chosen = settings.scheme or settings.steps
    return problem.but(stepper=None) if chosen and isinstance(problem.stepper, Explicit) else problem


def _starts_rough(problem: Problem) -> bool:
    """Whether the terminal values have a kink, after which a reaction is not smooth in time."""

    def has_kink(span: Span, component: int) -> bool:
        where = {**problem.point, "t": problem.horizon, "component": component}
        reach = max(span.lower, span.centre - 6 * span.width), min(span.upper, span.centre + 6 * span.width)
        return bool(
            find_breaks(
                lambda x: problem.terminal.evaluate({**where, span.name: x}) + 0 * x,
                *((span.lower, span.upper) if span.log else reach),
            )
        )

    with np.errstate(all="ignore"):
        return any(has_kink(span, k) for span in problem.spans for k in range(problem.components))


def _gradual_starts(problem: Problem, first: float) -> set[float]:
    """Step boundaries that let steps grow from about this length, after the horizon and each abrupt change."""
    gaps = (problem.horizon - problem.start) / 3.0 ** np.arange(1, 20)
    gaps = gaps[gaps > max(0.3 * first, _SHORTEST * problem.horizon)]
    changes = {problem.horizon, *problem.dates, *(event.time for event in problem.events)}
    return {
        change - gap
        for change in (changes if len(changes) <= _MOST_RESTARTS else {problem.horizon})
        for gap in gaps.tolist()
    }


def _rates_at_horizon(problem: Problem, parts: Sequence[Problem], reactions: Reactions) -> Array:
    """The eigenvalues of the reactions on the terminal values, and on where a long step would take those."""
    grid = Grid([span.mesh(max(12, span.least_intervals(2)), 2) for span in problem.spans], problem.components)
    t, step = problem.horizon * (1 - 1e-12), (problem.horizon - problem.start) / 10
    values, discount, source = (
        by_component([getattr(part, name) for part in parts]).evaluate(on_grid(grid, t, averaged=False))
        + np.zeros(grid.shape)
        for name in ("terminal", "discount", "source")
    )
    where = reactions.where(grid, t, values)
    found = [-discount, reactions.eigenvalues(values, where)]
    later = reactions.implicit_step(values + step * source, values, step, 1 + step * discount, where)
    if later is not None:
        found.append(reactions.eigenvalues(later, where))
    return np.concatenate([np.ravel(rates) for rates in found])
