"""The coordinates in which a utility, and so the value function, is nearly a straight line."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.models.preferences import Exponential, Power, Preference, Quadratic
from pde_actuarial.utility.shape import HUGE, LABEL, OFFSETS, Sampled, Shape, survey

_STEP = 1e-5  # of the differences that give the marginal utility


def _same(x: Any) -> Any:
    return x


@dataclass(frozen=True)
class Gauge:
    """The axis x is wealth, or log(wealth − floor) where the utility has a floor.

    The unknown is a level W. It stands for the utility anchor − exp(−aversion · W) / aversion, or for W itself if
    the aversion is zero. `level(x)` is the level of a sure wealth.
    """

    aversion: float
    floor: float = -math.inf
    level: Callable[[Array], Array] = _same
    anchor: float = 0.0
    peak: float = math.inf  # the wealth beyond which the utility no longer rises
    steep: bool = True  # it falls faster than any power of a loss
    scale: float = 1.0  # a change in wealth over which it bends, where the axis is wealth itself

    @property
    def log(self) -> bool:
        return self.floor > -math.inf

    @property
    def curved(self) -> bool:
        """Whether the level keeps the utility's own curvature out to the ends of the axis."""
        return self.aversion == 0 and not self.log

    def position(self, wealth: Any) -> Any:
        return np.log(wealth - self.floor) if self.log else wealth

    def wealth(self, x: Any) -> Any:
        return self.floor + np.exp(x) if self.log else x

    def unit(self, x: Any) -> Any:
        """The money in one unit of the axis."""
        return np.exp(x) if self.log else 1.0

    def utility(self, level: Any) -> Any:
        return self.anchor - np.exp(-self.aversion * level) / self.aversion if self.aversion else level

    def marginal(self, x: Any) -> Any:
        """The log of marginal utility, on a log axis."""
        lower, upper = self.level(x - _STEP), self.level(x + _STEP)
        return np.log((upper - lower) / (2 * _STEP)) - self.aversion * (lower + upper) / 2 - x

    def moved(self, x: float, change: float) -> float:
        """Where the log of marginal utility is `change` below its value at x. It is infinite if that never happens."""
        sign = math.copysign(1.0, change)
        offsets = OFFSETS[OFFSETS < 200] if self.log else self.scale * OFFSETS
        points = x + sign * np.append(0.0, offsets)
        with np.errstate(all="ignore"):
            levels = self.level(points)
            middles = (points[1:] + points[:-1]) / 2
            slopes = np.maximum(np.diff(levels) / np.diff(points), 0.0)
            marginal = np.log(slopes) - self.aversion * (levels[1:] + levels[:-1]) / 2 - self.log * middles
            reached = sign * (marginal[np.argmax(slopes > 0)] - marginal) >= abs(change)
        return float(middles[np.argmax(reached)]) if reached.any() else sign * math.inf


def gauge_of(preference: Preference, wealth: float, at_risk: float = 0.0) -> Gauge:
    """For an investor whose wealth would be this with no risk taken, and whose policies may move it by `at_risk`."""
    if isinstance(preference, Exponential):
        rate = float(preference.risk_aversion)
        return Gauge(1.0, level=lambda x: rate * x, scale=1 / rate)
    if isinstance(preference, Quadratic):
        target = float(preference.target)
        return Gauge(
            0.0, level=lambda x: -((x - target) ** 2), peak=target, steep=False, scale=abs(target - wealth) or 1.0
        )
    if isinstance(preference, Power):
        if wealth <= 0:
            raise ValueError("wealth must be positive under Power utility")
        return Gauge(preference.risk_aversion - 1.0, 0.0)
    utility, shape = survey(preference.function, wealth, max(abs(wealth), at_risk) or 1.0)
    if shape.peak <= wealth + at_risk:
        raise ValueError(
            f"{LABEL} must be increasing up to about wealth={wealth + at_risk:.4g}, which the policies "
            f"can leave, but stops rising at {shape.peak:.6g}"
        )
    with np.errstate(all="ignore"):
        return _fitted(utility, shape, wealth)


def _fitted(utility: Sampled, shape: Shape, wealth: float) -> Gauge:
    """The level is the log of the distance from a bound of the utility, where it has one."""
    aversion, anchor = 0.0, 0.0
    if shape.top < math.inf:
        aversion, anchor = 1.0, shape.top
    elif shape.floor > -math.inf and shape.peak == math.inf and abs(bottom := float(utility(shape.floor))) < HUGE:
        aversion, anchor = -1.0, bottom
    axis, points = Gauge(aversion, shape.floor), shape.points

    def exact(x: Array) -> Array:
        values = utility(axis.wealth(x))
        return -aversion * np.log(aversion * (anchor - values)) if aversion else values

    losses = np.abs(utility(points[:2]) - utility(wealth))
    steep = bool(axis.log or losses[0] > 100 * losses[1])
    if axis.curved:
        return Gauge(0.0, level=exact, peak=shape.peak, steep=steep, scale=shape.scale)
    if aversion:
        distance = aversion * (anchor - utility(points))
        points = points[distance > max(1e-7 * abs(anchor), 1e-11 * abs(anchor - float(utility(wealth))), 1 / HUGE)]
        if points.size < 4 or not points[0] < wealth < points[-1]:
            raise ValueError(
                f"{LABEL} is too flat at wealth={wealth:.6g} to keep its digits: it is within rounding of "
                f"{anchor:g}. Take that constant off it, or count money in larger units"
            )
    ends = axis.position(points[[0, 1, -2, -1]])
    low, _, high = np.diff(exact(ends)) / np.diff(ends)

    def level(x: Array) -> Array:
        """It goes on straight where the utility has overflowed or lost its digits."""
        inside = np.clip(x, ends[0], ends[-1])
        return exact(inside) + np.where(x < inside, low, high) * (x - inside)

    return Gauge(aversion, shape.floor, level, anchor, shape.peak, steep, shape.scale)
