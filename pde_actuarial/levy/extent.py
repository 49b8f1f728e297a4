"""How far a price with jumps gets, and how fine a detail survives the journey. Both only lay out the grid."""

import math

import numpy as np

from pde_actuarial.levy.base import Jumps

NEAR, FAR = 8.0, 23.0  # minus the logarithm of the chance of getting there
_SHARES = np.concatenate((np.geomspace(1e-3, 0.5, 14), [0.65, 0.8, 0.9, 0.97]))
_FARTHEST = 30.0


def reaches(jumps: Jumps, years: float, variance: float, depth: float, growth: float = 0.0) -> tuple[float, float]:
    """How far the logarithm of a martingale price falls and rises, but for a chance of e^−depth: Chernoff's bound.

    `variance` is the diffusion's over the years. Upward, paths weigh as the price to the power `growth`.
    """
    spread = log_spread(jumps, years, variance)
    steepest = min(30 / spread, 30 / jumps._size)
    found = []
    for sign, shift, decay in zip((-1, 1), (0.0, growth), jumps._decay, strict=True):
        steps = min(decay - shift, steepest) * _SHARES
        p = np.append(sign * steps, 0.0) + shift
        with np.errstate(all="ignore"):
            rates = years * jumps.cumulant(p) + variance / 2 * p * (p - 1)
            bounds = (rates[:-1] - rates[-1] + depth) / steps
        found.append(min(float(np.nanmin(bounds, initial=math.inf)), _FARTHEST + 6 * math.sqrt(variance)))
    return max(found[0], spread), max(found[1], spread)


def log_spread(jumps: Jumps, years: float, variance: float) -> float:
    """About the standard deviation of the log price, also where it has none."""
    return max(math.sqrt(variance - 8 * years * float(jumps.cumulant(0.5))), 1e-8)


def first_spacing(jumps: Jumps, years: float, variance: float) -> float:
    """The distance in log price that resolves a kink once the years have blurred it."""
    spread = log_spread(jumps, years, variance)
    waves = np.geomspace(2, 40, 12) / spread
    faded = variance * waves**2 / 2 - years * jumps.cumulant(0.5 + 1j * waves).real
    blur = max(4 / float(np.interp(8.0, np.maximum.accumulate(faded), waves)), math.sqrt(variance))  # as a deviation
    return min(0.3 * blur, 0.25)
