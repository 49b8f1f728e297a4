"""Nodes for an amount that flows from the start, and has a kink or a jump near the point.

The solution is then rough at that break for all time. Until the nodes tell the two places apart, the error at the
point falls slowly and unevenly, and a few levels can look converged.
"""

import math
from dataclasses import replace

import numpy as np

from grids.compiled import Array, filled
from grids.mesh import Span
from grids.panels import find_breaks
from schemes.field import Field
from schemes.problem import Problem
from schemes.timeline import resolution

_NARROWEST = 0.01  # finer cells would gain less than they lose to rounding
_INTERVALS_PER_FOLD = 20  # more, for each factor of e by which the dense part narrows


def resolving_start(problem: Problem, tol: float) -> Problem:
    flows = [problem.source, *(transfer.payout for transfer in problem.transfers)]
    if not any(flow.names - {"t"} for flow in flows):
        return problem
    spans = [
        _narrowed(span, problem, [flow for flow in flows if span.name in flow.names], tol) for span in problem.spans
    ]
    return problem.but(spans=tuple(spans))


def _narrowed(span: Span, problem: Problem, flows: list[Field], tol: float) -> Span:
    if not flows or type(span) is not Span or span.uniform or problem.solver:
        return span
    if any(np.ndim(x) for x in problem.point.values()) or problem.point[span.name] != span.centre:
        return span
    centre, zoom = span.scaled(span.centre), 1.0
    where = {**problem.point, "component": 0, "t": problem.start + 2 * resolution(problem.horizon)}
    reach = (
        max((span.scaled(span.lower) - centre) / span.width, -1),
        min((span.scaled(span.upper) - centre) / span.width, 1),
    )
    for flow in flows:

        def along(distance: Array, flow: Field = flow) -> Array:
            x = centre + span.width * distance
            return filled(flow.evaluate({**where, span.name: np.exp(x) if span.log else x}), distance.shape)

        for distance in find_breaks(along, *reach):
            rises = np.abs(np.diff(along(np.clip(distance + np.array([-1e-3, -1e-6, 1e-6, 1e-3]), *reach))))
            order = 2 if rises[1] > rises[0] + rises[2] else 3  # of the error beside a jump, and beside a kink
            zoom = min(zoom, max(2 * abs(distance), 4 * tol ** (1 / order), _NARROWEST))
    if zoom > 0.9:
        return span
    return replace(
        span, width=span.width * zoom, intervals=round(span.intervals - _INTERVALS_PER_FOLD * math.log(zoom))
    )
