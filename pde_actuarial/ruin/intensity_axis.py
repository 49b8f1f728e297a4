"""The axis of a random intensity in a problem with no horizon."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from grids.mesh import Span
from schemes.errors import NotFiniteError
from schemes.field import Field

INTENSITY = "intensity"
_STRIDE = 1.12  # from one distance that is tried to the next
_MARGIN = 1.8  # so that the axis is long enough also when error control trims it


@dataclass(frozen=True)
class Dynamics:
    """The generator is drift · V_λ + diffusion · V_λλ, and λ stays above `floor`. It is `log` if best seen so.

    Its axis ends where the chance of getting there in time is exp(−`fading`).
    """

    drift: Field
    diffusion: Field
    log: bool
    floor: float
    fading: float

    def span(self, start: float, hazard: Callable[[float], float], scale: float) -> Span:
        """Paths stop at the rate `hazard(λ)`, and a change of `scale` in the intensity matters."""
        (near_down, down), (near_up, up) = (self._reach(start, way, hazard, scale) for way in (-1, 1))
        width = min(1.5 * max(near_down, near_up), 1.0 if self.log else min(scale, self._repelled(start) / 2))
        down, up = max(_MARGIN * down, 1.5 * width), max(_MARGIN * up, 1.5 * width)
        if self.log:  # cells cannot grow long in logarithms, and the far ends are of no interest
            down, up = min(down, 1.2 * down / _MARGIN + 1), min(up, up / _MARGIN + 1)
            width = max(width, max(down, up) / 4)
        lower, upper = (start * math.exp(-down), start * math.exp(up)) if self.log else (start - down, start + up)
        if not self.log and lower - self.floor < 0.1 * (start - lower):
            lower = self.floor
        limits = self._limit(start, max(lower, self.floor), self.floor), self._limit(start, upper, math.inf)
        lower, upper = max(lower, limits[0]), min(upper, limits[1])
        cut = (lower > limits[0], upper < limits[1])
        return Span(INTENSITY, lower, upper, start, width, self.log, cut=cut, linear=cut, limits=limits, intervals=44)

    def _at(self, level: float) -> tuple[float, float] | None:
        """The drift and the diffusion, where they are defined."""
        try:
            with np.errstate(all="ignore"):
                return float(self.drift(intensity=level)), float(self.diffusion(intensity=level))
        except NotFiniteError:
            return None

    def _repelled(self, start: float) -> float:
        """The distance to a level that the drift leads away from, and where little noise leaves a singularity."""
        nudge = 1e-6 * start + 1e-12
        (drift, diffusion), (further, _) = (self._at(level) or (0.0, 0.0) for level in (start, start + nudge))
        slope = (further - drift) / nudge
        return abs(drift) / slope if drift**2 > diffusion * slope and slope > 0 else math.inf

    def _limit(self, inside: float, end: float, otherwise: float) -> float:
        """Where the dynamics cease to be defined, if that is before the end and the noise vanishes there."""
        if self._at(end):
            return otherwise
        usual = self._at(inside)
        for _ in range(60):
            middle = (inside + end) / 2
            inside, end = (middle, end) if self._at(middle) else (inside, middle)
        last = self._at(inside)
        return inside if usual and last and last[1] <= 1e-9 * usual[1] else otherwise

    def _reach(self, start: float, way: int, hazard: Callable[[float], float], scale: float) -> list[float]:
        """The distances over which the chance of arriving falls by e and by exp(fading).

        It falls at the rate k that solves diffusion · k² + drift · k = hazard, with the drift along the way.
        """
        distances, exponents = [0.0], [0.0]
        while exponents[-1] < self.fading:
            distance = max(_STRIDE * distances[-1], 1e-3 * (1.0 if self.log else scale))
            middle = way * (distance + distances[-1]) / 2
            level = start * math.exp(middle) if self.log else start + middle
            if level <= self.floor or distance > (30.0 if self.log else 1e3 * scale) or not (here := self._at(level)):
                break
            drift, diffusion = here
            if self.log:
                drift, diffusion = drift / level - diffusion / level**2, diffusion / level**2
            rate = hazard(level)
            speed = (way * drift + math.sqrt(drift**2 + 4 * diffusion * rate)) / 2
            # Where it drifts to zero, what is left of the intensity matters less and less.
            falling = rate / max(speed, 1e-100) + 2 * (self.log and way < 0 and drift <= 0)
            exponents.append(exponents[-1] + falling * (distance - distances[-1]))
            distances.append(distance)
        return np.maximum(np.interp([1.0, self.fading], exponents, distances), 1e-3 * (self.log or scale)).tolist()
