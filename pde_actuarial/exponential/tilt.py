"""A first look at a liability, which lays out the grid and refuses a price that is infinite.

Risk aversion weights each path by exp(α · loss), which moves the paths that matter far from the likely ones.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array, kernel
from grids.mesh import Span
from grids.walled import WalledSpan
from pde_actuarial.exponential.frozen import frozen
from pde_actuarial.exponential.liability import Liability
from pde_actuarial.models.factor import DEVIATIONS
from schemes.errors import NotFiniteError, UnsupportedError
from schemes.field import Field

_STEPS = 12
_STRETCHES = np.concatenate(([0.2], np.geomspace(1.0, 60.0, 26)))  # of an axis's usual reach
_SIDE = _STRETCHES.size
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
    fastest: float = math.inf  # the greatest rate of a move within the span
    steepest: float = math.inf  # the most that α times a payout comes to

    @property
    def strong(self) -> bool:
        """Whether two kinds of path may compete, such as a mass death and none, and leave a corner where they tie."""
        least = _CORNERED_RISE if self.rises or not self.short else _CORNERED_FALL
        return self.peak > max(least, DEVIATIONS**2) if self.span.lower < 0 else self.peak > least or self.hole

    @property
    def cornered(self) -> bool:
        """Whether upwind differences suit it. Along the count they need rates that are not negative."""
        return self.strong and self.weighty[0] >= 0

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
        lower = min(span.scaled(self.weighty[0]), (usual[0] + start) / 2, start - (usual[1] - usual[0]) / 4 * span.log)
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


@kernel
def _reaches(start: float, lower: float, upper: float, floor: float, log: bool, smooth: bool, cut: bool) -> Array:
    """The start, the points below it at each stretch of a span's usual reach, and those above it."""
    points, root = np.empty(1 + 2 * _SIDE), math.sqrt(max(start - floor, 0.0))
    down, up = lower - start, upper - start
    if log:
        down, up = math.log(lower / start), math.log(upper / start)
        down = min(down, (down - up) / 2) if smooth else down  # a drift leaves little of the range below
    elif floor > -math.inf:  # above a floor, it is the square root that is nearly normal
        up = math.sqrt(upper - floor) - root
        down = math.sqrt(lower - floor) - root if cut else -up
    for k in range(points.size):
        moved = 0.0 if k == 0 else (down if k <= _SIDE else up) * _STRETCHES[(k - 1) % _SIDE]
        if log:
            points[k] = start * math.exp(min(max(moved, min(down, -_FURTHEST_LOG)), max(up, _FURTHEST_LOG)))
        else:
            points[k] = start + moved if floor == -math.inf else floor + max(root + moved, 0.0) ** 2
    return points


@kernel
def _weigh(points: Array, prices: Array, rates: Array, aversion: float) -> tuple[float, float, float, float, float]:
    """The peak weights below and above, the furthest points that count, and the greatest rate out to those."""
    weights, peaks = np.empty(points.size), np.full(2, -math.inf)
    for x in range(1, points.size):
        side, k = divmod(x - 1, _SIDE)
        weights[x] = aversion * (prices[x] - prices[0]) - (DEVIATIONS * _STRETCHES[k]) ** 2 / 2
        peaks[side] = max(peaks[side], weights[x])
    peak, lower, upper, fastest = max(peaks[0], peaks[1], 0.0), points[0], points[0], rates[0]
    for x in range(1, points.size):
        side, k = divmod(x - 1, _SIDE)
        # Weights are rough, so a lower peak on this side may be the true one.
        counts = weights[x] >= (peaks[side] if peaks[side] > peak / 4 else peak) - DEVIATIONS**2 / 2
        if counts or k == 0:
            lower, upper = min(lower, points[x]), max(upper, points[x])
        if counts or k <= 1:
            fastest = max(fastest, rates[x])
    return peaks[0], peaks[1], lower, upper, fastest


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
    start = point[span.name]
    x = _reaches(start, span.lower, span.upper, span.limits[0], span.log, span.smooth, span.cut[0])
    try:
        with np.errstate(all="ignore"):
            prices, rates, payout = frozen(owed, horizon, aversion, {**point, span.name: x}, x.size)
    except NotFiniteError:  # an amount is not defined so far out; error control will find the range
        return Tilt(span, start, (span.lower, span.upper))
    below, above, least, most, fastest = _weigh(x, prices, rates, aversion * policies)
    peak, weighty, here = max(below, above, 0.0), (least, most), prices.item(0)
    down, up, bottom = [aversion * (prices.item(k) - here) for k in (1, _SIDE + 1, _SIDE)]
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
        wider = wider.but(linear=wider.cut)
    return Tilt(wider, start, weighty, bend, abs(rise), peak, peak == above, hole, fastest, aversion * payout)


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
