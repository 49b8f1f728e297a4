"""Gathering nodes at the kinks and jumps that averaging alone does not deal with."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from grids.anchored import AnchoredSpan
from grids.compiled import Array, filled
from grids.mesh import Span
from grids.panels import find_breaks
from schemes.field import ZERO, Field
from schemes.problem import Problem
from schemes.timeline import resolution

_NARROWEST = 0.01  # finer cells would gain less than they lose to rounding
_INTERVALS_PER_FOLD = 20  # more, for each factor of e by which the dense part narrows
_MOST_COMPONENTS = 8  # that are searched: a pool's many are alike
_BRIEF = 0.03  # of the horizon, for a break to cross one width
_STRADDLE = np.array([-1e-3, -1e-6, 1e-6, 1e-3])


def gathered(problem: Problem, tol: float) -> Problem:
    """With such breaks resolved along the plain, stretched axes. A problem with a solver lays out its own."""
    if problem.solver or not any(map(_plain, problem.spans)) or any(np.ndim(x) for x in problem.point.values()):
        return problem
    spans = []
    for span in problem.spans:
        acting = [*_flows(problem), problem.discount, *[transfer.rate for transfer in problem.transfers]]
        if isinstance(span, AnchoredSpan):
            acting += [*problem.drift.values(), *problem.diffusion.values()]
        flows = [flow for flow in acting if span.name in flow.names and _known(flow, problem)]
        centred = flows and _plain(span) and problem.point[span.name] == span.centre
        narrow = _gathered_at_start(span, problem, flows, tol) if centred else span
        spans.append(gathered_at_end(span, problem) if narrow is span else narrow)
    return problem.but(spans=tuple(spans), dates=problem.dates.union(*[_passages(span, problem) for span in spans]))


def _plain(span: Span) -> bool:
    return type(span) in (Span, AnchoredSpan) and not span.uniform


def _known(field: Field, problem: Problem) -> bool:
    """Whether it depends on nothing, such as a control, that only the solution gives."""
    return field.names <= {"t", "component", *problem.point}


def _flows(problem: Problem) -> list[Field]:
    return [problem.source, *[transfer.payout for transfer in problem.transfers]]


def gathered_at_end(span: Span, problem: Problem) -> Span:
    """Averaging stops four nodes from a true end, so nodes gather at one that has a kink close by."""
    if all(span.cut) or span.log or not _plain(span) or problem.stationary:
        return span
    due = {problem.terminal: problem.horizon} | {event.add: event.time for event in problem.events}
    due |= dict.fromkeys(_flows(problem), (problem.start + problem.horizon) / 2)
    for amount, time in due.items():
        if span.name not in amount.names or not _known(amount, problem):
            continue
        for component in range(min(problem.components, _MOST_COMPONENTS) if "component" in amount.names else 1):
            if moved := _at_kinked_end(span, amount, {**problem.point, "component": component, "t": time}):
                return moved
    return span


def _at_kinked_end(span: Span, amount: Field, where: Mapping[str, Any]) -> Span | None:
    for end, sign, cut in ((span.lower, 1, span.cut[0]), (span.upper, -1, span.cut[1])):
        reach = min(2 * math.hypot(span.width, end - span.centre), (span.upper - span.lower) / 2)
        if cut or abs(end - span.centre) > 6 * span.width:
            continue

        def inward(distance: Any, end: float = end, sign: int = sign) -> Any:
            return filled(amount.evaluate({**where, span.name: end + sign * distance}), distance.shape)

        with np.errstate(all="ignore"):
            kinks = [x for x in find_breaks(inward, 0.0, reach) if x < 0.8 * span.width]
        if kinks and kinks[0] > 1e-4 * span.width:  # nearer than that, it is the end that is singular
            gathered = replace(span, centre=end, width=min(kinks[0] / 3, span.width))
            return replace(gathered, intervals=round(span.intervals * gathered.length() / span.length()))
    return None


def breaks_along(along: Callable[[Array], Array], lower: float, upper: float, scale: float) -> dict[float, bool]:
    """Where a function is not smooth, and whether it jumps there. `scale` is a distance over which it varies."""
    with np.errstate(all="ignore"):
        found = find_breaks(along, lower, upper)
        if not found:
            return {}
        rises = np.abs(np.diff(along(np.clip(np.array(found)[:, None] + scale * _STRADDLE, lower, upper))))
    return dict(zip(found, (rises[:, 1] > 0.1 * (rises[:, 0] + rises[:, 2])).tolist(), strict=True))


def _gathered_at_start(span: Span, problem: Problem, flows: list[Field], tol: float) -> Span:
    """A break in a flow keeps the solution rough there for all time, and nearly so if the flow begins soon.

    Until the nodes tell it apart from the point, the error falls slowly and unevenly, and can look converged.
    """
    centre, zoom = span.scaled(span.centre), 1.0
    reach = (
        max((span.scaled(span.lower) - centre) / span.width, -1),
        min((span.scaled(span.upper) - centre) / span.width, 1),
    )
    for flow in flows:
        for t, blur in _beginnings(flow, span, problem):

            def along(distance: Array, flow: Field = flow, t: float = t) -> Array:
                x = centre + span.width * distance
                where = {**problem.point, "component": 0, "t": t, span.name: np.exp(x) if span.log else x}
                return filled(flow.evaluate(where), distance.shape)

            if 2 * blur > zoom:
                break
            for distance, jumps in breaks_along(along, *reach, 1.0).items():
                order = 2 if jumps else 3  # of the error beside a jump, and beside a kink
                zoom = min(zoom, max(2 * math.hypot(distance, blur), 4 * tol ** (1 / order), _NARROWEST))
    if zoom > 0.9:
        return span
    return replace(
        span, width=span.width * zoom, intervals=round(span.intervals - _INTERVALS_PER_FOLD * math.log(zoom))
    )


def _beginnings(flow: Field, span: Span, problem: Problem) -> Iterator[tuple[float, float]]:
    """Times just after the start and some of the flow's dates, with how many widths the axis diffuses by then."""
    gap, waited = 0.0 if problem.stationary else 2 * resolution(problem.horizon), 0.0
    yield problem.start + gap, 0.0
    for date in sorted(flow.dates):
        if problem.start + 2 * waited < date < problem.horizon - gap:
            waited = date - problem.start
            where = {**problem.point, "component": 0, "t": date - waited / 2}
            variance = 2 * waited * float(problem.diffusion.get(span.name, ZERO).evaluate(where))
            yield date + gap, math.sqrt(abs(variance)) / (span.width * (span.centre if span.log else 1.0))


def _passages(span: Span, problem: Problem) -> list[float]:
    """Where a flow's break sweeps quickly past the point, the times at which it passes nearby places.

    The point's own time is a date already, but long steps on either side would not see how the noise rounds it off.
    """
    found: list[float] = []
    for flow in _flows(problem):
        if not (
            {"t", span.name} <= flow.names
            and flow.dates
            and not problem.stationary
            and _known(flow, problem)
            and _plain(span)
        ):
            continue
        for distance in (-8.0, -3.0, -1.0, 1.0, 3.0, 8.0):
            y = span.scaled(problem.point[span.name]) + distance * span.width
            where = {
                **problem.point,
                "component": 0,
                span.name: min(max(math.exp(y) if span.log else y, span.lower), span.upper),
            }

            def along(t: Array, flow: Field = flow, where: Mapping[str, Any] = where) -> Array:
                return filled(flow.evaluate({**where, "t": t}), t.shape)

            times, years = np.array(find_breaks(along, problem.start, problem.horizon)), problem.horizon - problem.start
            gaps = np.abs(times[:, None] - np.array([*flow.dates])).min(axis=1) / years
            found += times[(gaps > 1e-7) & (gaps < _BRIEF * abs(distance))].tolist()
    return found
