"""The error from one source (an axis, or time), judged by how the answer moves as that source alone is refined."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grids.compiled import Array

_SAFETY = 2.0
_STALLED = 12.0  # times the last change, where no convergence is seen


class Expected(NamedTuple):
    """How a source's error should fall.

    The error is put at no less than `least` times the last change, since a slower term may hide beneath a fast one.
    A `regular` error is a series in powers of the size, so seeing the order itself rules that out.
    An `erratic` one may show any order by chance, so only the expected one is believed.
    Where a lower order is `fleeting`, it may end on any rung, so it earns no correction.
    `nominal` sizes are only a forecast of the error, so an order in them means nothing.
    """

    order: float
    least: float
    regular: bool = False
    erratic: bool = False
    nominal: bool = False
    fleeting: bool = False

    def sudden(self, seen: float) -> bool:
        """Whether an irregular error fell faster than it can, so that terms of two orders must have cancelled."""
        return self.least >= 1.5 and seen > self.order + 1


def largest(values: Array) -> float:
    """The greatest absolute value, or NaN."""
    return abs(values.item()) if values.size == 1 else float(np.abs(values).max())


def excess(errors: Array, target: Array) -> float:
    """The greatest ratio of an error to its positive target, or NaN."""
    return abs(errors.item()) / target.item() if errors.size == 1 == target.size else largest(errors / target)


def _agreement(one: Array, other: Array, scale: Array) -> float:
    """Positive where two changes point the same way."""
    if one.size == 1:
        return (one.item() / scale.item()) * (other.item() / scale.item())
    return (one / scale).dot(other / scale)


def _tail(sizes: Sequence[float], order: float) -> float:
    """At this order, the error left on the last rung over the change that led to it."""
    return 1 / ((sizes[-1] / sizes[-2]) ** order - 1)


def _shrink(sizes: Sequence[float], order: float) -> float:
    """At this order, the last change over the one before."""
    a, b, c = sizes[-3] ** -order, sizes[-2] ** -order, sizes[-1] ** -order
    return (b - c) / (a - b)


def observed_order(sizes: Sequence[float], earlier: float, later: float) -> float:
    """The order at which two successive changes fall, over the last three sizes."""
    if not (0 < later < math.inf and 0 < earlier < math.inf):
        return math.inf if later == 0 else 0.0
    a, b, c = sizes[-3:]
    return 2 * math.log(earlier / later * math.log(c / b) / math.log(b / a)) / math.log(c / a)


def judge(
    sizes: Sequence[float], changes: Sequence[Array], expected: Expected, scale: Array, extrapolate: bool
) -> tuple[Array, Array | float]:
    """The error of each reading on the last rung, and the correction to add to it.

    `changes[i]` leads from `sizes[i]` to the next, and `scale` makes the readings comparable.
    """
    order, before, after = expected.order, excess(changes[-2], scale), excess(changes[-1], scale)
    if not before + after < math.inf:
        return np.full(scale.shape, math.inf), 0.0
    seen, turned = observed_order(sizes, before, after), _agreement(changes[-2], changes[-1], scale) < 0
    # A change may be small by luck, so none counts as less than the one before it foretold.
    foretold = _shrink(sizes, order)
    pace = min(before / (excess(changes[-3], scale) + 1e-300), 1.0) if len(changes) > 2 else 0.0
    if expected.nominal:  # the forecast may have been too hopeful, and then the pace so far foretells better
        foretold = max(foretold, pace / 2)
    elif expected.sudden(seen):
        foretold = max(_shrink(sizes, min(order, 4)), min(pace, 0.5))
    least = 0.0 if expected.regular and abs(seen - order) < 0.07 * order else expected.least
    share = min(max(_SAFETY * _tail(sizes, min(seen, order)), least), _STALLED) if seen > 0.01 else _STALLED
    if turned:
        share = min(max(share, 2 * expected.least), 4.0)
    if turned and expected.erratic:
        share = max(share, 6.0)  # the error is near a turning point, where it changes least
    if changes[-1].size == 1:
        error = np.array([share * max(abs(changes[-1].item()), abs(changes[-2].item()) * foretold)])
    else:
        error = share * np.maximum(np.abs(changes[-1]), np.abs(changes[-2]) * foretold)
    if expected.erratic and len(changes) > 2:  # two changes in a row may be small by luck
        error = np.maximum(error, np.abs(changes[-3]) * (foretold * _shrink(sizes[:-1], order)))
    if not extrapolate or len(changes) < 3 or expected.nominal or not 0.8 < seen < order + 0.3:
        return error, 0.0

    # Richardson's correction, once two observations in a row agree on a whole order.
    whole, seen_before = round(seen), observed_order(sizes[:-1], excess(changes[-3], scale), before)
    steady = not turned and _agreement(changes[-3], changes[-2], scale) > 0
    if abs(seen - whole) > 0.15 or abs(seen_before - whole) > 0.3 or not steady:
        return error, 0.0
    # Outside a regular series, a high order is too easily seen by chance.
    if (whole > 4 or whole == 4 < order) and not expected.regular:
        return error, 0.0
    if whole != order and (expected.erratic or expected.fleeting):
        return error, 0.0
    corrections = [changes[k] * _tail(sizes[: len(sizes) + k + 1], whole) for k in (-3, -2, -1)]
    moved = [np.abs(changes[k] + corrections[k] - corrections[k - 1]) for k in (-2, -1)]
    # An unresolved layer shows a first order that does not last.
    doubt = 0.25 if whole == 1 < order else 0.15 if expected.erratic else 0.6 if order == 1 else 0.04
    left = np.maximum(np.maximum(2 * moved[1], moved[0]), doubt * np.abs(corrections[-1]))
    return (left, corrections[-1]) if excess(left, scale) < excess(error, scale) else (error, 0.0)
