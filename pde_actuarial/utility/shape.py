"""What sampling shows of a user's utility: that it is increasing and concave, and where it begins and levels off."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array
from pde_actuarial.inputs.functions import Vectorised

LABEL = "Utility.function"
OFFSETS = 2.0 ** (np.arange(-56, 188) / 4)  # from 6e-5 to 1e14
HUGE = 1e280
_NOISE = 1e-13
_FAR = 1e4  # beyond this many times the money at stake, a flaw is put down to rounding


class Sampled(Vectorised):
    """A utility that is NaN outside its domain, where it would otherwise raise or warn."""

    size = 0.0  # of its typical values, whose rounding its smaller ones may carry

    def __call__(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._evaluate([np.array(arguments[0], dtype=float)])

    def _at(self, point: Any) -> float:
        try:
            return super()._at(point)
        except (TypeError, ValueError):
            return math.nan


class Shape(NamedTuple):
    """`points` are levels of wealth, in order, between which the utility is known to be sound."""

    floor: float  # where its domain begins
    peak: float  # where it stops rising
    top: float  # its limit for great wealth
    points: Array
    scale: float  # a change in wealth over which it bends


def _sound(x: Array, u: Array, size: float) -> int:
    """How many points, from the first, are finite and lie on a concave curve."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    sag = u[:-2] + share * (u[2:] - u[:-2]) - u[1:-1]
    slope = np.abs((u[1:-1] - u[:-2]) / (x[1:-1] - x[:-2]))
    noise = _NOISE * (size + np.abs(u[1:-1]) + slope * np.abs(x[1:-1]))
    wrong = ~(np.abs(u) < HUGE) | np.append([False, False], sag > noise)
    return int(np.argmax(wrong)) if wrong.any() else x.size


def _not_concave(wealth: float) -> ValueError:
    return ValueError(f"{LABEL} must be concave, but is not near wealth={wealth:.6g}")


def _edge(utility: Sampled, inside: float, outside: float) -> float:
    """Where a utility that fails between two points ends or has a pole. Any other failure is an error."""
    steepness = []
    for _ in range(16):
        x = np.linspace(inside, outside, 33)
        u = utility(x)
        count = _sound(x, u, utility.size)
        steepness.append(abs((u[1] - u[0]) / (x[1] - x[0])))
        if count == x.size or abs(x[1] - x[0]) < 1e-14 * abs(inside):
            break
        inside, outside = x[max(count - 3, 0)], x[count]
    if (np.abs(u) < HUGE).all() and not np.abs(np.diff(u) / np.diff(x)).max() > 1e4 * steepness[0]:
        raise _not_concave(outside)
    return float(outside)


def _below(utility: Sampled, wealth: float, scale: float) -> tuple[float, Array]:
    """The floor of the domain, and sound points below the wealth in rising order."""
    x = wealth - scale * np.concatenate((-OFFSETS[:1], [0.0], OFFSETS))
    u = utility(x)
    count = _sound(x, u, utility.size)
    if count < x.size and wealth - x[count] < _FAR * scale:
        edge = _edge(utility, x[max(count - 3, 0)], x[count])
        room = wealth - edge
        if abs(utility(edge + 0.01 * room)) < 1e200:  # otherwise it only overflows there
            floor = 0.0 if abs(edge) < 1e-4 * room and not abs(utility(0.0)) < HUGE else float(f"{edge:.11g}")
            floor = 0.0 if abs(floor) < 1e-11 * room else floor
            nearest = max(1e-7 * abs(floor), 1e-12 * room, 2 * (edge - floor))
            return floor, floor + np.geomspace(nearest, wealth - floor, 100)[:-1]
    return -math.inf, x[2:count][::-1]


def _above(utility: Sampled, wealth: float, scale: float) -> tuple[float, float, Array]:
    """The peak, the limit, and sound points from the wealth up."""
    x = wealth + scale * np.append(0.0, OFFSETS)
    u = utility(x)
    count = _sound(x, u, utility.size)
    if count < x.size and x[count] - wealth < _FAR * scale:
        if abs(u[count]) < HUGE:
            raise _not_concave(x[count - 1])
        raise ValueError(f"{LABEL} must be finite for all greater wealth, but is {u[count]:g} at wealth={x[count]:.6g}")
    x, u = x[:count], u[:count]
    rise, noise = np.diff(u), _NOISE * (utility.size + np.abs(u[1:]))
    rising = np.flatnonzero(rise > 1e3 * noise)
    if not rising.size or (rise < -noise)[: rising[0] + 1].any():
        raise ValueError(
            f"{LABEL} must be increasing, but is not at wealth={wealth:.6g}"
            + ("" if (rise < -noise).any() else ", at least in floating point")
        )
    last = int(rising[-1])
    if last + 1 == rise.size:
        ratio = rise[-1] / rise[-2]
        return math.inf, u[-1] + rise[-1] * ratio / (1 - ratio) if ratio < 0.99 else math.inf, x
    if (rise < -1e3 * noise).any() or (rise[max(last - 1, 0)] > 1e8 * noise[last] and rise[last + 1] <= noise[last]):
        near = np.linspace(x[last], x[min(last + 2, count - 1)], 201)
        return float(near[np.argmax(utility(near))]), math.inf, x
    return math.inf, float(u[-1]), x


def _bending(utility: Sampled, wealth: float, least: float) -> float:
    """The distance above the wealth within which the utility bends, if that is more than `least`."""
    distances = least * 2.0 ** np.arange(48)
    gains = utility(wealth + distances) - utility(wealth)
    bent = (gains[1:] < 1.8 * gains[:-1]) & (gains[:-1] > 0)
    return float(distances[np.argmax(bent)])


def survey(function: Callable[..., Any], wealth: float, scale: float) -> tuple[Sampled, Shape]:
    """Sample a utility on both sides of a wealth, at distances from far below `scale` to far above it."""
    with np.errstate(all="ignore"):
        here = float(Vectorised(function, ("wealth",), LABEL)._evaluate([np.array([wealth])])[0])
        if not abs(here) < HUGE:
            raise ValueError(f"wealth is outside the domain of {LABEL}, which is {here:g} at wealth={wealth:.6g}")
        utility = Sampled(function, ("wealth",), LABEL)
        scale = _bending(utility, wealth, scale)
        utility.size = abs(here) + abs(float(np.nan_to_num(utility(wealth + scale), posinf=0.0, neginf=0.0)))
        peak, top, upper = _above(utility, wealth, scale)
        floor, lower = _below(utility, wealth, scale)
    return utility, Shape(floor, peak, top, np.concatenate((lower, upper)), scale)
