"""Put a bound on a problem's solution, at all times or on dates."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from grids.anchored import AnchoredSpan
from grids.compiled import Array
from grids.mesh import Span
from grids.panels import find_breaks
from schemes.best_times import Others, switching_times
from schemes.bound import Bound
from schemes.bounded import Bounded
from schemes.contact import march_in_contact
from schemes.field import ZERO, Field
from schemes.jumps import JumpTerm, exponentiated
from schemes.problem import Event, Problem
from schemes.settings import Settings
from schemes.tolerance import solve_to_tolerance

_STEPS, _GRADING = 6, 1.5
_DENSER = 4  # times the nodes that a sixth-order grid would start with
_LEAST_INTERVALS = 200


def bounded_on_dates(problem: Problem, levels: Iterable[tuple[float, Field]], sign: float = 1.0) -> Problem:
    """With component 0 above each level on its date, or below it if `sign` is -1. That follows any other event."""
    events = [Event(time, update=Bound(level, sign).applied) for time, level in levels]
    return replace(problem, events=[*events, *problem.events])


def bounded(problem: Problem, level: Field, sign: float = 1.0) -> Problem:
    """With component 0 above `level` at all times, or below it if `sign` is -1. An infinite level is no bound."""
    for term in problem.terms:
        if isinstance(term, JumpTerm) and problem.diffusion.get(term.axis, ZERO).is_zero:
            # A monotone drift with no diffusion is of first order, so it goes with the jumps. Steering keeps the sweep.
            problem = replace(exponentiated(problem), steered=problem.steered | {term.axis})
    bound = Bound(level, sign, _main_axis(problem, level))
    # Empty events make the march stop, and start afresh with short steps.
    events = [*problem.events, *(Event(date) for date in level.dates if problem.start < date < problem.horizon)]
    dates = problem.dates.union(switching_times(problem, level, _other_components(problem)))
    problem = replace(
        problem, events=events, dates=dates, stepper=Bounded(bound), solver=partial(march_in_contact, bound)
    )
    if bound.axis is None:
        return replace(problem, steps=max(problem.steps, _STEPS))
    spans = tuple(
        on_kinks(_denser(span, problem) if span.name == bound.axis else span, problem, bound) for span in problem.spans
    )
    return replace(problem, spans=spans, orders=(2,), steps=max(problem.steps, _STEPS), grading=_GRADING, erratic=True)


def _main_axis(problem: Problem, level: Field) -> str | None:
    """The axis that the free boundary is likeliest to cross squarely."""

    def rank(span: Span) -> tuple[bool, bool]:
        return not problem.diffusion.get(span.name, ZERO).is_zero, span.name in level.names

    moving = [
        span
        for span in problem.spans
        if span.name in problem.steered
        or span.name in problem.boundaries
        or not all(part.get(span.name, ZERO).is_zero for part in (problem.drift, problem.diffusion))
    ]
    return max(moving, key=rank).name if moving else None


def _rigid(span: Span, problem: Problem) -> bool:
    return any(isinstance(term, JumpTerm) and term.axis == span.name for term in problem.terms)


def _denser(span: Span, problem: Problem) -> Span:
    span = replace(span, intervals=max(_DENSER * span.intervals, _LEAST_INTERVALS))
    if span.uniform and not _rigid(span, problem):  # laid out for a smooth solution
        return replace(span, uniform=False, width=1.5 * span.width, linear=span.cut)
    return span


def on_kinks(span: Span, problem: Problem, bound: Bound) -> Span:
    """With nodes on the bound's kinks. Its peaks come first, since the solution may touch it there and nowhere near."""
    kinks: list[tuple[bool, float]] = []
    if span.name in bound.level.names:
        ends = sorted(
            {date for date in (*bound.level.dates, problem.horizon) if problem.start < date <= problem.horizon}
        )
        for t in reversed(ends[-3:]):
            along = _along(
                bound, span, {**problem.point, "t": t * (1 - 1e-11) if t < math.inf else 0.0, "component": 0}
            )
            for x in find_breaks(along, span.scaled(span.lower), span.scaled(span.upper)):
                x = _sharpened(along, x, 1e-5 * span.width)
                hollow = np.diff(along(x + 1e-5 * span.width * np.array([-1.0, 0.0, 1.0])), 2)[0] > 0
                kinks.append((hollow, math.exp(x) if span.log else x))
    if problem.stationary:  # which cannot touch a hollow; an even mesh gives the more regular error
        kinks = [kink for kink in kinks if not kink[0]]
        if not kinks:
            return span
    return AnchoredSpan.of(span, [x for _, x in sorted(kinks, key=lambda kink: kink[0])], _rigid(span, problem))


def _sharpened(along: Callable[[Array], Array], x: float, reach: float) -> float:
    """A kink within `reach` of x, to rounding. A node that misses a peak costs the whole distance."""
    for _ in range(6):
        points = x + reach * np.linspace(-1.0, 1.0, 65)
        x, reach = float(points[1 + np.abs(np.diff(along(points), 2)).argmax()]), reach / 16
    return x


def _along(bound: Bound, span: Span, where: dict[str, Any]) -> Callable[[Array], Array]:
    def along(x: Array) -> Array:
        with np.errstate(all="ignore"):
            found = bound.floor({**where, span.name: np.exp(x) if span.log else x})
        return np.where(np.isfinite(found), found, 0.0) + np.zeros(x.shape)

    return along


def _other_components(problem: Problem) -> Others | None:
    """The components that feed the bounded one. The bound does not act on them, so one rough solve gives them."""
    if not any(transfer.into for transfer in problem.transfers):
        return None
    rough = replace(
        problem, with_horizon=None, read=lambda found: [found.value(k) for k in range(1, problem.components)]
    )
    solution = solve_to_tolerance(rough, Settings(tol=1e-3 if problem.spans else 1e-8), lambda solution: solution)

    def others(times: Array) -> Array:
        return np.array(
            [[found.value(k) for k in range(problem.components)] for found in solution.history(times.tolist())]
        ).T

    return others
