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
from grids.walled import WalledSpan
from pde_actuarial.exponential.liability import Liability
from pde_actuarial.models.factor import DEVIATIONS
from schemes.errors import NotFiniteError, UnsupportedError
from schemes.field import Field
from schemes.logarithmic import frozen_steps

_STEPS = 12
_FROZEN_STEPS = 6
_FROZEN_MIDDLES = np.arange(0.5, _FROZEN_STEPS)[:, None]
_STRETCHES = np.concatenate(([0.2], np.geomspace(1.0, 60.0, 26)))  # of an axis's usual reach
_SIDES = np.vstack((np.zeros(2), np.kron(np.eye(2), _STRETCHES[:, None])))  # no move, those down, and those up
_COSTS = (DEVIATIONS * _SIDES.sum(axis=1)) ** 2 / 2  # how unlikely each is
_FURTHEST_LOG = 25.0
_SWING_PER_STEP = 20.0
_STRONG = 20.0
_CORNERED_RISE, _CORNERED_FALL = 10.0, 60.0  # peaks; the price is convex in a rising intensity, which breeds corners
_SHORT = 30.0  # the ratio of the ends of a logarithmic axis


class Tilt(NamedTuple):
    """The `span` out to the points that weigh, and how α times one policy's price bends and slopes over a deviation.

    The weightiest point lies above the `start` if the tilt `rises`, and weighs exp(`peak`) times as much. Those that
    count beside it reach to the two `weighty` ones. A `hole` is a floor within reach that weighs next to nothing.
    """

    span: Span
    start: float
    weighty: tuple[float, float]
    bend: float = 1.0
    slope: float = 0.0
    peak: float = 0.0
    rises: bool = False
    hole: bool = False

    @property
    def cornered(self) -> bool:
        """Whether two kinds of path may compete, such as a mass death and none, which leaves a corner where they tie.

        Upwind differences along the count need rates that are not negative, wherever those have any weight.
        """
        least = _CORNERED_RISE if self.rises or not self.short else _CORNERED_FALL
        if self.span.lower < 0:
            return self.peak > max(least, DEVIATIONS**2) and self.weighty[0] >= 0
        return self.peak > least or self.hole

    @property
    def short(self) -> bool:
        """Whether one-sided stencils stay stable under explicit steps."""
        return not self.span.log or self.span.upper < _SHORT * self.span.lower

    def walled(self) -> Span:
        """The span for corners. Its walls lie so far out that error control may trim it and keep all that weighs.

        Half the usual reach would do on the side that the tilt turns away from, and on a long axis that saves steps.
        """
        span, start = self.span, self.span.scaled(self.start)
        usual, floor = (span.scaled(span.lower), span.scaled(span.upper)), span.limits[0]
        lower = min(span.scaled(self.weighty[0]), (usual[0] + start) / 2)
        upper = max(span.scaled(self.weighty[1]), (usual[1] + start) / 2)
        if not span.log and floor > -math.inf and (self.hole or (self.rises and upper - floor > 3 * (start - floor))):
            # The price goes as the root of the height above the floor, but for a thin layer there that has no weight.
            width = max(start - floor, upper / 100)
            walled = WalledSpan(span.name, span.lower, span.upper, floor, width, cut=span.cut, limits=span.limits)
            return walled._moved(min(lower / 2, usual[0]), max(2 * upper, usual[1]))
        room = (upper - lower) / 6
        lower, upper = lower - room, upper + room
        wider = span._moved(min(lower, usual[0]), max(upper, usual[1])) if self.short else span._moved(lower, upper)
        changes = {"linear": wider.cut, "intervals": round(span.intervals * (3 if span.uniform else 1.3))}
        return (WalledSpan if span.log else Span)(**{**vars(wider), **changes})


def frozen_price(owed: Liability, horizon: float, aversion: float, point: Mapping[str, Any], size: int = 1) -> Array:
    """Roughly, the price of one policy if the variables stayed for ever at each of `size` points."""
    step, moves = horizon / _FROZEN_STEPS, sorted(owed.moves, key=lambda move: move.origin)
    where = {**point, "t": _FROZEN_MIDDLES * step}
    paid = np.zeros((_FROZEN_STEPS + 1, len(owed.payments), 1, size))
    rates, payouts = np.empty((_FROZEN_STEPS, len(moves), size)), np.zeros((_FROZEN_STEPS, 2, len(moves), size))
    for state, stream in enumerate(owed.payments):
        if not stream.rate.is_zero:
            paid[:-1, state, 0] = step * stream.rate.evaluate(where)
        dates = defaultdict(list)
        for time, amount in stream.sums:
            dates[amount, round(time / (step or 1.0))].append(time)
        for (amount, row), times in dates.items():
            paid[row, state, 0] += len(times) * amount.evaluate({**point, "t": sum(times) / len(times)})
    for k, move in enumerate(moves):
        rates[:, k], payouts[:, 0, k] = np.maximum(move.rate.evaluate(where), 0.0), move.payout.evaluate(where)
    links = np.array([(move.origin, move.into) for move in moves], np.int64).reshape(-1, 2)
    return frozen_steps(paid, step, aversion, rates, payouts, links)[owed.start, 0]


def _reaches(span: Span, start: float) -> Array:
    """The start, the points below it at each stretch of the usual reach, and those above it."""
    if span.log:
        down, up = math.log(span.lower / start), math.log(span.upper / start)
        down = min(down, (down - up) / 2) if span.smooth else down  # a drift leaves little of the range below
        moved = _SIDES.dot((down, up))
        return start * np.exp(np.minimum(np.maximum(moved, min(down, -_FURTHEST_LOG)), max(up, _FURTHEST_LOG)))
    floor = span.limits[0]
    if floor == -math.inf:
        return start + _SIDES.dot((span.lower - start, span.upper - start))
    root = math.sqrt(max(start - floor, 0.0))  # above a floor, it is the square root that is nearly normal
    up = math.sqrt(span.upper - floor) - root
    down = math.sqrt(span.lower - floor) - root if span.cut[0] else -up
    return floor + np.maximum(root + _SIDES.dot((down, up)), 0.0) ** 2


def _weighty(points: list[float], weights: list[float], peak: float) -> list[float]:
    """Those on one side that count, and the nearest. Weights are rough, so a lower peak there may be the true one."""
    own = max(weights)
    least = (own if own > peak / 4 else peak) - DEVIATIONS**2 / 2
    return [points[0], *[point for point, weight in zip(points, weights, strict=True) if weight >= least]]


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
    x = _reaches(span, start := point[span.name])
    try:
        with np.errstate(all="ignore"):
            prices = frozen_price(owed, horizon, aversion, {**point, span.name: x}, x.size)
    except NotFiniteError:  # an amount is not defined so far out; error control will find the range
        return Tilt(span, start, (span.lower, span.upper))
    weights, points = ((prices - prices[0]) * (aversion * policies) - _COSTS).tolist(), x.tolist()
    peak, above = max(weights), _STRETCHES.size + 1
    weighty = (
        min(_weighty(points[1:above], weights[1:above], peak)),
        max(_weighty(points[above:], weights[above:], peak)),
    )
    down, up, bottom = (aversion * (prices.item(k) - prices.item(0)) for k in (1, above, above - 1))
    rise, hole = (up - down) / 2, not span.cut[0] and (policies - 1) * bottom < -_STRONG
    bend = abs(down + up) + 0.04 * abs(rise)
    wider = span
    if weighty[0] < span.lower or weighty[1] > span.upper:
        lower, upper = min(weighty[0], span.lower), max(weighty[1], span.upper)
        growth = (span._even(upper) - span._even(lower)) / span.length()
        wider = span._moved(span.scaled(lower), span.scaled(upper), intervals=round(span.intervals * math.sqrt(growth)))
    # One-sided stencils do not stay stable far out on a stretched axis, or where a strong tilt leaves a corner behind.
    behind = span.log and rise < 0 and policies * bend > _STRONG
    if not span.uniform or (behind and drift(t=horizon / 2, **{**point, span.name: span.upper}) > 0):
        wider = replace(wider, linear=wider.cut)
    return Tilt(wider, start, weighty, bend, abs(rise), peak, peak in weights[above:], hole)


class Pace(NamedTuple):
    """The fewest `steps`, further step boundaries, and the most that the logarithm of a move's weight changes by."""

    steps: int
    dates: set[float]
    swing: float


def pace(owed: Liability, horizon: float, aversion: float, point: Mapping[str, float], tol: float) -> Pace:
    """Steps that follow how the weight of a move changes with its time.

    Longer steps would all pass over the same thin layers, and so agree on a wrong value.
    """
    if all(move.payout.constant is not None and move.forgone.is_zero for move in owed.moves):
        return Pace(1, set(), 0.0)
    where: dict[str, Any] = {**point, "t": horizon * (np.arange(_STEPS)[:, None] / _STEPS + [1e-7, 2e-7])}
    rises = np.zeros((len(owed.moves) + 1, _STEPS))
    for k, move in enumerate(owed.moves):
        payout, forgone = (field.evaluate(where) + 0 * where["t"] for field in (move.payout, move.forgone))
        rises[k] = aversion * ((payout[:, 1] - payout[:, 0]) / 1e-7 + horizon * forgone[:, 0])
    swing, fall = float(np.abs(rises).max()), min(-float(rises[:, 0].min()), 1e9)
    # A layer's share of the price falls as the cube of the swing, unless only the earliest moves weigh at all.
    steps = 1 + int(swing / _SWING_PER_STEP) if swing**3 < 1e4 / tol else 1
    halvings = round(math.log(fall, 2.5)) if fall > 2 * _SWING_PER_STEP * steps else 0
    return Pace(steps, {horizon / 2.5**k for k in range(1, halvings)}, swing)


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
