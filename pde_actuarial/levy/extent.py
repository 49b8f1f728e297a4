"""How far a price with jumps gets, and how fine a detail survives the journey. Both only lay out the grid."""

import math
from collections.abc import Iterator

import numpy as np

from grids.compiled import Array
from pde_actuarial.levy.base import Jumps

FAR, _ROUND_TRIP = 23.0, 21.0  # minus the logarithms of chances
_SHARES = np.concatenate((np.geomspace(1e-3, 0.5, 24), [0.6, 0.7, 0.8, 0.9, 0.97]))
_WAVES = np.geomspace(2, 40, 12)  # times the spread
_FARTHEST, _HEAVY_ROOM = 30.0, 80.0


def _cumulants(jumps: Jumps, years: float, variance: float, growth: float) -> Iterator[tuple[Array, Array]]:
    """For falls, then rises: some exponents q, and log E e^(q · move). Rises weigh as the price to the `growth`."""
    steepest = 30 / max(log_spread(jumps, years, variance), jumps._size)
    for sign, shift, decay in zip((-1, 1), (0.0, growth), jumps._decay, strict=True):
        steps = min(decay - shift, steepest) * _SHARES
        p = np.append(sign * steps, 0.0) + shift
        with np.errstate(all="ignore"):
            rates = years * jumps.cumulant(p) + variance / 2 * p * (p - 1)
        yield steps, np.nan_to_num(rates[:-1] - rates[-1], nan=math.inf, posinf=math.inf)


def reaches(
    jumps: Jumps, years: float, variance: float, depth: float = FAR, growth: float = 1.0
) -> tuple[float, float]:
    """How far the logarithm of a martingale price falls and rises, but for a chance of e^−depth: Chernoff's bound.

    `variance` is the diffusion's over the years.
    """
    down, up = (
        min(float(((rates + depth) / np.maximum(steps, 1e-9)).min()), _FARTHEST + 6 * math.sqrt(variance))
        for steps, rates in _cumulants(jumps, years, variance, growth)
    )
    return down, up


def round_trip(jumps: Jumps, years: float, variance: float) -> float:
    """The distance that the log price all but never covers both there and back.

    A path must do that to carry a wrong far field to a bend of the payoff.
    """
    (falls, down), (rises, up) = _cumulants(jumps, years, variance, 0.0)
    return float(((np.maximum(np.maximum.outer(down, up), 0.0) + _ROUND_TRIP) / np.add.outer(falls, rises)).min())


def log_spread(jumps: Jumps, years: float, variance: float) -> float:
    """About the standard deviation of the log price, also where it has none."""
    return max(math.sqrt(variance - 8 * years * float(jumps.cumulant(0.5))), 1e-8)


def first_spacing(jumps: Jumps, years: float, variance: float) -> float:
    """The distance in log price that resolves a kink once the years have blurred it."""
    spread = log_spread(jumps, years, variance)
    waves = _WAVES / spread
    faded = variance * waves**2 / 2 - years * jumps.cumulant(0.5 + 1j * waves).real
    blur = max(4 / float(np.interp(8.0, np.maximum.accumulate(faded), waves)), math.sqrt(variance))  # as a deviation
    return min(0.3 * blur, 0.2)


def space_order(jumps: Jumps, variance: float) -> float | None:
    """With no diffusion, jumps of finite variation leave a kink in part unblurred, which costs the order."""
    return 2.0 if variance == 0 and jumps._power < 2 else None


def room(jumps: Jumps, far: tuple[float, float]) -> float:
    """What the period of the FFT must leave free, given the reaches. A lower tail like a power has none in truth."""
    return max(*far, _HEAVY_ROOM if jumps._decay[0] < 0.3 else 0.0)
