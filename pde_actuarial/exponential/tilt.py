"""A first look at a liability, which lays out the grid and refuses a price that is infinite.

Risk aversion weights each path by exp(α · loss), which moves the paths that matter far from the likely ones.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from grids.mesh import Span
from pde_actuarial.exponential.liability import Liability
from pde_actuarial.models.factor import DEVIATIONS
from schemes.errors import NotFiniteError, UnsupportedError
from schemes.field import Field
from schemes.logarithmic import ONE_UNIT, baseline_table, transition_step

_STEPS = 12
_STRETCHES = np.concatenate(([0.2], np.geomspace(1.0, 60.0, 44)))  # of an axis's usual reach
_FURTHEST_LOG = 25.0
_SWING_PER_STEP = 20.0
_STRONG = 20.0


class Tilt(NamedTuple):
    """The `span` out to the points that weigh, and how α times one policy's price bends and slopes over a deviation."""

    span: Span
    bend: float
    slope: float


def frozen_price(owed: Liability, horizon: float, aversion: float, point: Mapping[str, Any], size: int = 1) -> Array:
    """Roughly, the price of one policy if the variables stayed for ever at each of `size` points."""
    step, moves = horizon / _STEPS, sorted(owed.moves, key=lambda move: move.origin)
    where = {**point, "t": (np.arange(_STEPS)[:, None] + 0.5) * step}
    paid, tables = np.zeros((_STEPS + 1, len(owed.payments), 1, size)), np.zeros((3, _STEPS, len(moves), size))
    for state, stream in enumerate(owed.payments):
        paid[:-1, state, 0] = step * stream.rate.evaluate(where)
        dates = defaultdict(list)
        for time, amount in stream.sums:
            dates[amount].append(time)
        for amount, times in dates.items():
            rows = np.rint(np.array(times) / (step or 1.0)).astype(int)
            np.add.at(paid[:, state, 0], rows, amount.evaluate({**point, "t": np.array(times)[:, None]}))
    for k, move in enumerate(moves):
        tables[0, :, k], tables[1, :, k] = np.maximum(move.rate.evaluate(where), 0.0), move.payout.evaluate(where)
    links = np.array([(move.origin, move.into) for move in moves], np.int64).reshape(-1, 2)
    values, baselines = paid[-1], baseline_table({}, len(owed.payments))
    payouts = np.stack((tables[1], tables[2]), axis=1)
    for k in range(_STEPS - 1, -1, -1):
        transition_step(values, paid[k] * 0.0, step, aversion, tables[0, k], payouts[k], links, baselines, *ONE_UNIT)
        values += paid[k]
    return values[owed.start, 0]


def tilted(
    span: Span,
    drift: Field,
    owed: Liability,
    horizon: float,
    aversion: float,
    policies: int,
    point: Mapping[str, float],
) -> Tilt:
    """Weigh the gain in α · price from a move along an axis against how unlikely the move is."""
    centre = span.scaled(span.centre)
    ends = np.array([[span.scaled(span.lower)], [span.scaled(span.upper)]])
    moved = (ends - centre) * _STRETCHES
    if span.log:
        x = np.exp(
            centre + np.clip(moved, np.minimum(ends - centre, -_FURTHEST_LOG), np.maximum(ends - centre, _FURTHEST_LOG))
        )
    elif span.limits[0] > -math.inf:  # above a floor, it is the square root that is nearly normal
        root = math.sqrt(span.centre - span.limits[0])
        x = span.limits[0] + np.maximum(root + (np.sqrt(ends - span.limits[0]) - root) * _STRETCHES, 0.0) ** 2
    else:
        x = centre + moved
    try:
        with np.errstate(all="ignore"):
            prices = frozen_price(owed, horizon, aversion, {**point, span.name: np.append(x, span.centre)}, x.size + 1)
    except NotFiniteError:  # an amount is not defined so far out; error control will find the range
        return Tilt(span, 1.0, 0.0)
    loss = aversion * (prices[:-1].reshape(x.shape) - prices[-1])
    weight = policies * loss - (DEVIATIONS * _STRETCHES) ** 2 / 2
    weighs = weight >= max(weight.max(), 0.0) - DEVIATIONS**2 / 2
    lower, upper = np.min(x[0], where=weighs[0], initial=span.lower), np.max(x[1], where=weighs[1], initial=span.upper)
    wider = span._moved(span.scaled(float(lower)), span.scaled(float(upper)))
    rise = float(loss[1, 0] - loss[0, 0]) / 2
    bend = abs(float(loss[0, 0] + loss[1, 0])) + 0.04 * abs(rise)
    # One-sided stencils do not stay stable far out on a stretched axis, or where a strong tilt leaves a corner behind.
    outward = span.log and drift(t=horizon / 2, **{**point, span.name: span.upper}) > 0
    if not span.uniform or (outward and rise < 0 and policies * bend > _STRONG):
        wider = replace(wider, linear=wider.cut)
    intervals = round(span.intervals * math.sqrt(wider.length() / span.length()))
    return Tilt(replace(wider, intervals=intervals), bend, abs(rise))


def pace(
    owed: Liability, horizon: float, aversion: float, point: Mapping[str, float], tol: float
) -> tuple[int, set[float]]:
    """The fewest steps, and further step boundaries, that follow how the weight of a move changes with its time.

    Longer steps would all pass over the same thin layers, and so agree on a wrong value.
    """
    where: dict[str, Any] = {**point, "t": horizon * (np.arange(_STEPS)[:, None] / _STEPS + [1e-7, 2e-7])}
    rises = np.zeros((len(owed.moves) + 1, _STEPS))
    for k, move in enumerate(owed.moves):
        payout, forgone = (field.evaluate(where) + 0 * where["t"] for field in (move.payout, move.forgone))
        rises[k] = aversion * ((payout[:, 1] - payout[:, 0]) / 1e-7 + horizon * forgone[:, 0])
    swing, fall = float(np.abs(rises).max()), min(-float(rises[:, 0].min()), 1e9)
    # A layer's share of the price falls as the cube of the swing, unless only the earliest moves weigh at all.
    steps = 1 + int(swing / _SWING_PER_STEP) if swing**3 < 1e4 / tol else 1
    return steps, {
        horizon / 2.5**k for k in range(1, round(math.log(fall, 2.5)))
    } if fall > 2 * _SWING_PER_STEP * steps else set()


def refuse_unbounded(owed: Liability, horizon: float, point: Mapping[str, float]) -> None:
    """A lognormal fund has no exponential moment, so no price covers an amount that outgrows its logarithm."""
    times = np.linspace(0.0, horizon, 50)[1:-1]
    probes = [(move.payout * _positive(move.rate), times) for move in owed.moves]
    for stream in owed.payments:
        due: dict[float, list[Field]] = defaultdict(list)
        for time, amount in stream.sums:
            due[time].append(amount)
        last = {tuple(amounts): time for time, amounts in sorted(due.items()) if time > 0}
        probes += [
            (stream.rate, times),
            *((sum(amounts[1:], amounts[0]), np.array([t])) for amounts, t in last.items()),
        ]
    others = {name: x * np.array([0.1, 1.0, 10.0])[:, None, None] for name, x in point.items()}
    for amount, when in probes:
        if "fund" in amount.names and any(
            _grows(amount, {**others, "t": when[:, None]}, point["fund"], way) for way in (1, -1)
        ):
            raise UnsupportedError(
                "the price is infinite: an amount grows without bound in the fund, which cannot be hedged, and under "
                "Exponential no premium makes up for its tail. Cap the amount, as in np.minimum(fund, cap)"
            )


def _positive(rate: Field) -> Field:
    return Field(lambda where: 1.0 * (rate.evaluate(where) > 0), rate.names)


def _grows(amount: Field, where: Mapping[str, Any], fund: float, way: int) -> bool:
    for decades in (20.0, 3.0, 0.6):  # nearer in, if the function fails far out
        try:
            with np.errstate(all="ignore"):
                near, middle, far = np.moveaxis(
                    amount.evaluate({**where, "fund": fund * 10 ** (way * decades * np.arange(1, 4))}), -1, 0
                )
        except NotFiniteError:
            continue
        return bool(np.any(far - middle > 1.1 * np.abs(middle - near) + 1e-9 * np.abs(middle)))
    return False
