"""The thin layers that a jump or a steep corner of a benefit starts, and the nodes and steps that resolve them.

Averaging an amount keeps the order only in a linear equation. Here it is exp(α · amount) that diffuses or is paid, and
averaging the amount in its place leaves an error in proportion to the width of a cell. So the cells are made tiny at
each break, and the steps after each date.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from grids.compiled import Array
from grids.gathered import GatheredSpan
from grids.mesh import Span
from grids.panels import find_breaks
from pde_actuarial.exponential.liability import Liability
from schemes.field import Field, combine
from schemes.guarded import Guarded
from schemes.problem import Problem
from schemes.smoothed import smoothed

_MOST_FOCI = 6
_MOST_PROBES = 10
_WIDEST_EXPONENT = 2.5  # averaging undershoots a jump by a few per cent of its size
_SAME_PLACE = 1e-5
_SHIFT = 0.2  # of the other asset's logarithm, to see how a break moves
_NUDGES = np.array([-2e-4, -1e-4, -1e-9, 1e-9, 1e-4, 2e-4])
_FINEST = 0.4  # times the tolerance: the scale at a jump, in an axis's `_unit`
_THINNEST = 3e-6  # in those units: a thinner layer forms faster than times can be told apart
# The shares of the horizon at which steps end after a date. A layer weighs less the thinner it is, so they thin out.
_AGES = 1 / np.cumprod(2 + 0.7 * np.arange(14))


class Exposed(NamedTuple):
    """An amount that enters as exp(aversion · amount) along an axis, on these dates or, if it `flows`, about them."""

    amount: Field
    axis: str
    aversion: float
    times: list[float]
    flows: bool


def exposures(owed: Liability, horizon: float, aversion: float, on_fund: float) -> list[Exposed]:
    """What is paid on a move is never hedged. Any amount is exposed to the fund, with the aversion `on_fund`."""
    found = [
        Exposed(move.payout, axis, weight, _within(move.payout, horizon), True)
        for move in owed.moves
        for axis, weight in (("stock", aversion), ("fund", max(aversion, on_fund)))
    ]
    for state, stream in enumerate(owed.payments if on_fund else ()):
        found.append(Exposed(stream.rate, "fund", on_fund * horizon / 10, _within(stream.rate, horizon), True))
        dates = defaultdict(list, {amount: list(owed.renewals) for _, amount in stream.sums if state in owed.waiting})
        for time, amount in stream.sums:
            if time > 0:
                dates[amount].append(time)
        found += [Exposed(amount, "fund", on_fund, times, False) for amount, times in dates.items()]
    return [each for each in found if each.axis in each.amount.names and each.times]


def _within(amount: Field, horizon: float) -> list[float]:
    """Two times between each of the amount's dates and the next."""
    edges = sorted({0.0, horizon, *(date for date in amount.dates if 0 < date < horizon)})
    return [late - share * (late - early) for early, late in pairwise(edges) for share in (0.1, 0.8)]


class Break(NamedTuple):
    """A jump or a corner at the logarithm `place`, which needs cells of this `scale`.

    It moves with this `power` of the other asset, or in some other way if that is None.
    """

    place: float
    scale: float
    power: float | None
    jumps: bool


def _unit(span: Span) -> float:
    """About two deviations of the logarithm."""
    return math.log(span.upper / span.lower) / 7


def _breaks(exposed: Exposed, problem: Problem, t: float, tol: float) -> Iterator[Break]:
    """Those that the axis's own cells are too coarse for, where the other asset is or may well go."""
    spans = {span.name: span for span in problem.spans}
    span, other = spans[exposed.axis], "stock" if exposed.axis == "fund" else "fund"
    unit = _unit(span)
    # What the finest cell leaves is of first order, and error control would miss it beneath the rest.
    finest = unit * _FINEST * min(tol, 1e-4)

    def along(y: Array, shift: float) -> Array:
        where = {**problem.point, "t": t, span.name: np.exp(y), other: problem.point.get(other, 1.0) * math.exp(shift)}
        return exposed.aversion * exposed.amount.evaluate(where) + 0 * y

    def places(shift: float) -> Array:
        return np.array(find_breaks(lambda y: along(y, shift), math.log(span.lower), math.log(span.upper)))

    for shift in _unit(spans[other]) * np.array([0.0, 1.5]) if other in exposed.amount.names else [0.0]:
        for y in places(shift).tolist():
            rises = np.diff(along(y + _NUDGES, shift))
            jump = abs(rises[2])
            if jumps := jump > 1e-2 * np.abs(rises[::4]).max():
                scale = finest / min(jump, 1.0)
            else:  # a corner is as good as a jump, down to where exp(α · amount) is smooth on both sides
                scale = max(_NUDGES[-2] / (abs(rises[4] - rises[0]) + 1e-300), finest)
            if (scale := max(float(scale), unit * _THINNEST)) > unit / 10:
                continue
            if other not in exposed.amount.names:
                yield Break(y, scale, 0.0, jumps)
                continue
            near, far = places(shift + _SHIFT) - y, places(shift + 2 * _SHIFT) - y
            straight = [move for move in near.tolist() if np.any(np.abs(far - 2 * move) < _SAME_PLACE)]
            move = min(straight, key=abs, default=None)
            yield Break(y, scale, None if move is None else move / _SHIFT * (abs(move) > _SAME_PLACE), jumps)


def straightening_power(problem: Problem, exposed: Sequence[Exposed], tol: float) -> float | None:
    """The power of the stock that the sharpest break in the fund follows, if one does."""
    if "stock" not in problem.point:
        return None
    found = [
        each
        for amount in exposed
        if amount.axis == "fund"
        for each in _breaks(amount, problem, max(amount.times), tol)
        if each.power is not None
    ]
    return min(found, key=lambda each: each.scale).power if found else None


def _merged(breaks: Iterable[Break]) -> list[Break]:
    """Of those that stay in place, the finest at each place."""
    found: list[Break] = []
    for each in sorted(breaks, key=lambda each: each.scale):
        if each.power == 0 and all(abs(each.place - known.place) > _SAME_PLACE for known in found):
            found.append(each)
    return found


def _foci(exposed: Exposed, problem: Problem, tol: float) -> list[Break] | None:
    """The breaks to gather nodes at, or None if they wander while the amount flows."""
    probes = sorted(exposed.times, reverse=True)[:: 1 + len(exposed.times) // _MOST_PROBES]
    found = [_merged(_breaks(exposed, problem, t, tol)) for t in probes]
    every = _merged(chain(*found))
    return None if exposed.flows and len(every) > max(map(len, found)) * (len(probes) // 2) else every


def wandering(problem: Problem, exposed: Sequence[Exposed], tol: float) -> list[Exposed]:
    return [each for each in exposed if each.flows and "t" in each.amount.names and _foci(each, problem, tol) is None]


def averaged_as_paid(exposed: Exposed, problem: Problem) -> Field:
    """The amount, averaged as exp(aversion · amount), or as nearly so as keeps that average above zero."""
    span = next(span for span in problem.spans if span.name == exposed.axis)
    where = {**problem.point, "t": np.linspace(0, problem.horizon, 25)[:, None]}
    found = exposed.amount.evaluate({**where, span.name: np.geomspace(span.lower, span.upper, 200)})
    least, weight = float(found.min()), min(exposed.aversion, _WIDEST_EXPONENT / (float(np.ptp(found)) + 1e-300))
    excess = smoothed(combine(lambda amount: np.expm1(np.minimum(weight * (amount - least), 30.0)), exposed.amount))
    return combine(lambda mean: least + np.log1p(np.maximum(mean, -0.99)) / weight, excess)


def with_layers(problem: Problem, exposed: Sequence[Exposed], tol: float) -> Problem:
    """The problem with nodes gathered at the breaks, unless they wander, and with short steps after them.

    A jump that runs across both axes cannot be gathered at, and leaves the first order.
    """
    spans, dates, solver = [], set(problem.dates), problem.solver
    for span in problem.spans:
        foci: list[Break] = []
        ends: set[float] = set()
        for each in exposed:
            if each.axis == span.name and (own := _foci(each, problem, tol)):
                foci = _merged([*foci, *own])
                ends |= _step_ends(each, (own[0].scale / span.width) ** 2, problem.horizon)
        if 0 < len(foci) <= _MOST_FOCI:
            span, dates = GatheredSpan.of(span, {math.exp(each.place): each.scale for each in foci}), dates | ends
            solver = solver or Guarded(span.name, max(each.aversion for each in exposed))
        spans.append(span)
    on_both = [each for each in exposed if {"stock", "fund"} <= each.amount.names]
    oblique = any(
        found.jumps and found.power != 0 for each in on_both for found in _breaks(each, problem, max(each.times), tol)
    )
    order = 1.0 if oblique else problem.space_order
    return replace(problem, spans=tuple(spans), dates=frozenset(dates), solver=solver, space_order=order)


def _step_ends(exposed: Exposed, thinnest: float, horizon: float) -> set[float]:
    """Before each date, down to the share of the horizon in which the `thinnest` layer forms."""
    ages = (horizon * _AGES[max(thinnest / 10, 1e-11) < _AGES]).tolist()
    starts = [horizon] if exposed.flows else sorted(exposed.times)
    return {late - age for early, late in pairwise([0.0, *starts]) for age in ages if age < 0.6 * (late - early)}
