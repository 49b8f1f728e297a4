"""Places at which a coefficient jumps, as when the volatility differs on the two sides of a level.

Sampling puts such a jump anywhere in its cell: an error of first order, which changes at random from grid to grid.
With a node on it, and there the mean of the two sides, the error is of second order and falls evenly.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grids.anchored import AnchoredSpan
from grids.compiled import Array, filled
from grids.mesh import Span
from schemes.field import ZERO, Field, Where
from schemes.gathering import breaks_along
from schemes.problem import Problem
from schemes.smoothed import smoothed

_SIDE = 1e-10  # of the span's width: a node so near a jump is on it


def breaks_of(field: Field, span: Span, where: Mapping[str, Any], widths: float = math.inf) -> dict[float, bool]:
    """Where a field is not smooth along an axis, within so many widths of its centre, and whether it jumps there."""
    if span.name not in field.names:
        return {}
    centre, reach = span.scaled(span.centre), widths * span.width
    lower, upper = max(span.scaled(span.lower), centre - reach), min(span.scaled(span.upper), centre + reach)

    def along(y: Array) -> Array:
        return filled(field.evaluate({"component": 0, **where, span.name: np.exp(y) if span.log else y}), y.shape)

    found = breaks_along(along, lower, upper, span.width)
    return {float(np.exp(y)) if span.log else y: jumps for y, jumps in found.items()}


def with_interfaces(problem: Problem, point: Mapping[str, Any]) -> Problem:
    """With nodes on the jumps of the coefficients, and the discount averaged if it has breaks.

    `point` holds a typical value for every variable.
    """
    if problem.solver:
        return problem
    years, discount = 0.0 if problem.stationary else problem.horizon, problem.discount
    here = {**point, "t": 0.13 * years}
    there = {**point, **{span.name: _beside(span, point[span.name]) for span in problem.spans}, "t": 0.71 * years}
    for span in problem.spans:
        if span.uniform:
            continue
        if discount.names <= {"t", *problem.point} and breaks_of(discount, span, here):
            problem = problem.but(discount=smoothed(discount))
        motion = [problem.drift.get(span.name, ZERO), problem.diffusion.get(span.name, ZERO)]
        rates = [discount, *[transfer.rate for transfer in problem.transfers]]
        moves = _jumps(motion, span, here)
        if not (places := moves or _jumps(rates, span, here)):
            continue
        elsewhere = _jumps(motion if moves else rates, span, there)
        if len(elsewhere) != len(places) or np.abs(_apart(span, elsewhere, places)).max() > _SIDE:
            problem = problem.but(space_order=1.0, erratic=True) if moves else problem  # no node can follow it
            continue
        rigid = all(span.cut) and bool(np.abs(_apart(span, places, places[0])).max() < _SIDE)
        anchored = AnchoredSpan.of(span.but(pinned=False), places, rigid)
        problem = problem.but(spans=tuple(anchored if other is span else other for other in problem.spans))
        if moves:
            problem = problem.but(
                drift={**problem.drift, span.name: _two_sided(motion[0], motion[1], anchored)},
                diffusion={**problem.diffusion, span.name: _two_sided(motion[1], motion[1], anchored)},
                space_order=min(problem.space_order or 2.0, 2.0),
                erratic=problem.erratic or not rigid,
            )
    return problem


def _apart(span: Span, one: Any, other: Any) -> Array:
    """In widths."""
    return (span.scaled(np.asarray(one)) - span.scaled(np.asarray(other))) / span.width


def _beside(span: Span, x: float) -> float:
    return x + 0.01 * max(span.upper - x, span.lower - x, key=abs)


def _jumps(fields: Sequence[Field], span: Span, where: Mapping[str, Any]) -> list[float]:
    """Those that are not at an end, the nearest to the centre first."""
    found = [x for field in fields for x, jumps in breaks_of(field, span, where).items() if jumps]
    inside = [x for x in found if np.abs(_apart(span, x, [span.lower, span.upper])).min() > 1e-6]
    return sorted(inside, key=lambda x: abs(x - span.centre))


def _two_sided(field: Field, diffusion: Field, span: AnchoredSpan) -> Field:
    """Once divided by the diffusion, the equation may be averaged across a jump, since the slope is continuous."""
    if span.name not in field.names:
        return field

    def evaluate(where: Where) -> Any:
        x = np.asarray(where[span.name])
        on = (np.abs(_apart(span, x[..., None], span.anchors)) < _SIDE).any(axis=-1)
        if not on.any():
            return field.evaluate(where)
        nudge = on * (2 * _SIDE * span.width) * (x if span.log else 1.0)
        sides = [{**where, span.name: x - nudge}, {**where, span.name: x + nudge}]
        (below, above), (low, high) = ([part.evaluate(side) for side in sides] for part in (field, diffusion))
        return below + (above - below) * (low + 1e-300) / (low + high + 2e-300)

    return Field(evaluate, field.names | diffusion.names, field.dates | diffusion.dates)
