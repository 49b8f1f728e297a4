"""The wealth axis. It covers what the policies can do to wealth, and beyond that what the best investment does."""

import math

import numpy as np

from grids.fitted import FittedSpan
from grids.mesh import Span
from grids.panels import find_breaks
from pde_actuarial.utility.gauge import Gauge
from pde_actuarial.utility.insurer import Insurer
from pde_actuarial.utility.moves import WEALTH

_DEVIATIONS, _DUAL_DEVIATIONS = 5.0, 4.0  # of the log of marginal utility, that the axis covers
_NEAREST = 1e-8  # how near the axis first comes to the worst case, as a share of the surplus
_TOUCHING = 1e-11  # the same where wealth reaches it: so near that the rest is lost in the rounding of a price
_LEAST_SURPLUS = 0.03  # of the wealth: where the axis first expects the surplus over a dear worst case


def _unbounded(direction: str) -> ValueError:
    return ValueError(
        f"no investment is best: the utility is too near a straight line as wealth {direction}, so a larger "
        "position in the stock is always better. It must be strictly concave, or Stock.drift the short rate"
    )


def _reach(insurer: Insurer, x: float, sign: int) -> float:
    """How far the best investment can carry wealth from x, up or down."""
    depth = insurer.opportunity.depth
    return abs(insurer.gauge.moved(x, sign * depth * (_DEVIATIONS + depth / 2)) - x) if depth else 0.0


def _above_floor(insurer: Insurer) -> tuple[float, float, float]:
    """On a log axis: midway to the least surplus expected, the most that the policies leave, and the reach beyond."""
    gauge, room = insurer.gauge, insurer.wealth - insurer.gauge.floor
    if (above := _reach(insurer, insurer.origin, 1)) == math.inf:
        raise _unbounded("rises")
    middle = (insurer.origin + math.log(max(room - insurer.at_risk, _LEAST_SURPLUS * room))) / 2
    return middle, float(gauge.position(insurer.wealth + insurer.at_risk)), above


def wealth_span(insurer: Insurer, touches: bool) -> Span:
    """For the HJB equation itself, in which wealth may touch the worst case."""
    gauge, wealth, at_risk, depth = insurer.gauge, insurer.wealth, insurer.at_risk, insurer.opportunity.depth
    centre, scale = insurer.origin, max(abs(wealth), at_risk) or 1.0
    if gauge.log:
        middle, most, above = _above_floor(insurer)
        if math.exp(lower := centre - min(_reach(insurer, centre, -1), 12.0) - 1) > 10 * at_risk:
            return Span(WEALTH, lower, most + above + 1, centre, 1.5, intervals=32)  # the worst case is out of reach
        if touches:
            lower = middle + math.log(_TOUCHING)
            return FittedSpan(WEALTH, lower, most + 1.3 * above + 2, middle, 2.0, cut=(False, True), intervals=72)
        return Span(WEALTH, middle + math.log(_NEAREST), most + above + 1, middle, 2.0, intervals=56)
    if gauge.peak < math.inf:  # the distance from the peak is lognormal, on either side of it
        if depth and wealth < gauge.peak and gauge.moved(centre, -1.0) == -math.inf:
            raise _unbounded("falls")
        room = abs(gauge.peak - wealth) + at_risk or scale
        far = room * math.exp(depth * (_DEVIATIONS + 1.5 * depth) + 0.5)
        return Span(WEALTH, gauge.peak - far, gauge.peak + far, centre, room, linear=(False, False), intervals=32)
    tolerance = min(centre - gauge.moved(centre, -1.0), gauge.moved(centre, 1.0) - centre)
    lower = wealth - at_risk
    upper = wealth + at_risk
    margin = tolerance if depth else min(tolerance, scale)
    below, above = _reach(insurer, lower, -1), _reach(insurer, upper, 1)
    if not max(below, above) < 1e6 * margin:
        raise _unbounded("rises" if above >= below else "falls")
    return Span(
        WEALTH,
        lower - below - margin,
        upper + above + margin,
        centre,
        max(1.5 * margin, at_risk / 2),
        linear=(not gauge.curved,) * 2,
        intervals=32,
    )


def dual_span(insurer: Insurer, aversion: float) -> Span:
    """For the dual equation. Its solution is continued beyond the ends, so they need only enclose where it bends."""
    middle, most, _ = _above_floor(insurer)
    reach = _DUAL_DEVIATIONS * insurer.opportunity.depth / aversion
    centre = (middle + insurer.origin) / 2
    return Span(WEALTH, middle - 3 - reach, most + 2 + reach, centre, 1.5 + reach / 2, intervals=48)


def kinked(gauge: Gauge, span: Span) -> bool:
    """Whether the utility's slope or curvature jumps, by more than rounding could explain, where it matters."""
    near = max(span.lower, span.centre - 3 * span.width), min(span.upper, span.centre + 3 * span.width)
    levels = gauge.level(np.array(find_breaks(gauge.level, *near))[:, None] + 1e-3 * span.width * np.arange(-2.0, 3.0))
    return bool((np.ptp(np.diff(levels, 2), axis=1) > 1e-5 * np.ptp(levels, axis=1)).any())
