"""A Lévy measure that is known only by its density."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.quadrature import fourier_sums, singularity

_SCAN = np.concatenate((np.geomspace(1e-9, 1e-2, 200, endpoint=False), np.geomspace(1e-2, 600, 8000)))
_MOST_WAVES = 20_000
# A tail ends where it falls below this, before its moments overflow. They are sound up to a share of its rate.
_LEAST, _SOUND = 1e-250, 0.96


@dataclass(frozen=True)
class LevyMeasure(Jumps):
    """`density(x)` is the yearly rate of log jumps per unit of their size x. It may grow like a power at zero."""

    density: Callable[..., Any] = field()

    def __post_init__(self) -> None:
        if not callable(self.density):
            raise TypeError(f"LevyMeasure.density must be a function of the log jump, not {self.density!r}")
        steepest = max(singularity(self._side(sign)) for sign in (-1, 1))
        if steepest > 2.999:
            raise ValueError(f"LevyMeasure.density grows like |x|^-{steepest:.3g} near zero, so x² is not integrable")
        if any(heights[-1] * _SCAN[-1] > 0.999 * heights[-100] * _SCAN[-100] for heights in self._scan):
            raise ValueError("LevyMeasure.density does not fall fast enough: large jumps come at an infinite rate")

    def _density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                found = np.asarray(self.density(x), dtype=float) + np.zeros(x.shape)
            except (TypeError, ValueError):  # written for one number at a time
                found = np.vectorize(self._at_one_point, otypes=[float])(x)
        found[np.isnan(found) & (np.abs(x) > 5)] = 0.0  # ∞ · 0, far out in a tail
        bad = ~(np.isfinite(found) & (found >= 0))
        if bad.any():
            raise ValueError(
                f"LevyMeasure.density must be finite and not negative: it is {found[bad][0]:g} at {x[bad][0]:g}"
            )
        return np.where(found < _LEAST, 0.0, found)

    def _at_one_point(self, x: float) -> float:
        try:
            return self.density(float(x))
        except OverflowError:
            return math.nan

    @cached_property
    def _scan(self) -> list[Array]:
        return [self._density(sign * _SCAN) for sign in (-1, 1)]

    @cached_property
    def _tails(self) -> list[tuple[float, float]]:
        """For each side, how far it reaches and the rate at which it falls."""
        tails = []
        for heights in self._scan:
            last = int(np.flatnonzero(heights).max(initial=-1))
            if last < 0:
                tails.append((0.0, math.inf))
            elif last + 1 < _SCAN.size and heights[last] > 1e-100 and heights[last + 1] == 0:
                tails.append((float(_SCAN[last + 1]), math.inf))
            else:
                tails.append((math.inf, _SOUND * _tail_rate(heights, last)))
        return tails

    @property
    def _decay(self) -> tuple[float, float]:
        return self._tails[0][1], self._tails[1][1]

    @property
    def _support(self) -> tuple[float, float]:
        return -self._tails[0][0], self._tails[1][0]

    @cached_property
    def _size(self) -> float:
        shares = sum(self._scan) * np.minimum(_SCAN, 1.0) ** 3
        return min(float(_SCAN[np.argmax(shares)]), 1.0) if np.any(shares) else 1.0

    @cached_property
    def _landmarks(self) -> Array:
        """Round each peak, and where the density starts or stops."""
        marks = []
        for sign, heights in zip((-1, 1), self._scan, strict=True):
            inner = heights[201:-1]
            peaks = (inner > heights[200:-2] * (1 + 1e-9)) & (inner >= heights[202:])
            found = 201 + np.flatnonzero(peaks | ((inner > 0) != (heights[202:] > 0)))[:100]
            marks.append(sign * _SCAN[np.concatenate((found, found + 1))])
        return np.concatenate(marks)

    def _cumulant(self, p: Any) -> Any:
        powers = np.ravel(p)
        lowest, highest = powers.real.min(initial=0.0), powers.real.max(initial=1.0)

        def envelope(x: Array) -> Array:
            return np.minimum(np.abs(x) / self._size, 1.0) ** self._power * (np.exp(lowest * x) + np.exp(highest * x))

        nodes, fastest = self._adapted_rule(envelope).nodes, np.abs(powers).max(initial=1.0)
        # A panel to each half wave, except far down a heavy tail, where the waves cancel.
        ends = np.array([nodes.min(initial=0.0), nodes.max(initial=0.0)]) * fastest / 3
        ends = np.clip(ends, -_MOST_WAVES, _MOST_WAVES)
        edges = np.append(np.arange(math.floor(ends[0]), ends[1] + 1), [-0.01, 0.01]) * 3 / fastest
        x, weights = self._adapted_rule(envelope, edges)
        found, step = np.zeros(powers.size, complex), powers[-1].imag / max(powers.size - 1, 1)
        if powers.size > 32 and np.allclose(powers, powers[0].real + 1j * step * np.arange(powers.size), 1e-13, 0):
            far = np.abs(x) > 1 / fastest
            found += fourier_sums(x[far], weights[far] * np.exp(powers[0].real * x[far]), step, powers.size)
            found -= weights[far].sum() + powers * (weights[far] @ np.expm1(x[far]))
            x, weights = x[~far], weights[~far]
        for part in np.array_split(np.arange(powers.size), 1 + min(powers.size * x.size // 200_000, powers.size - 1)):
            found[part] += (np.expm1(powers[part, None] * x) - powers[part, None] * np.expm1(x)) @ weights
        return found.reshape(np.shape(p))


def _tail_rate(heights: Array, last: int) -> float:
    """The exponential rate at which a scanned density falls where it is last seen, or zero if that still fades."""
    places = np.maximum(last - np.array([520, 500, 20, 0]), 0)  # 500 places halve the distance
    with np.errstate(all="ignore"):
        nearer, _, rate = -np.diff(np.log(heights[places])) / np.diff(_SCAN[places])
    if last == _SCAN.size - 1 and not rate > 0.75 * nearer:
        return 0.0
    return float(rate) if rate > 0 else math.inf
