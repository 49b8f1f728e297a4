"""Jumps of the log price, drawn from any Lévy measure."""

import math
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.levy.base import Jumps
from pde_actuarial.levy.measures import Merton

_CELLS, _SMALLEST, _LARGEST = 12_000, 1e-9, 60.0
_YEARLY, _IN_ALL = 100.0, 500.0  # the larger of these is how many jumps a path draws; smaller jumps become noise


def _table(jumps: Jumps, most: float) -> tuple[Array, Array, float]:
    """Finely spaced sizes, their yearly rates, which add up to at most `most`, and the variance of what is smaller."""
    if isinstance(jumps, Merton):
        scores = np.linspace(-10, 10, _CELLS + 1)
        chances = np.exp(-(scores**2) / 2)
        return jumps.mean + jumps.std * scores, jumps.intensity * chances / chances.sum(), 0.0
    edges = np.geomspace(_SMALLEST, _LARGEST, _CELLS + 1)
    sizes = np.sqrt(edges[:-1] * edges[1:]) * np.array([[-1.0], [1.0]])
    rates = jumps.density(sizes) * np.abs(sizes) * math.log(edges[1] / edges[0])
    first = int(np.argmax(np.cumsum(rates.sum(axis=0)[::-1])[::-1] <= most))
    small = jumps.integrate(lambda x: np.minimum(x * x, edges[first] ** 2)) - edges[first] ** 2 * rates[:, first:].sum()
    return sizes[:, first:].ravel(), rates[:, first:].ravel(), max(small, 0.0)


class JumpSampler:
    """Under the measure (1 − tilt · z) ν, where z is the relative jump. Any negative part of that is dropped."""

    def __init__(self, jumps: Jumps, horizon: float) -> None:
        self.sizes, self.rates, self.noise = _table(jumps, max(_YEARLY, _IN_ALL / max(horizon, 1e-3)))
        self.relative = np.expm1(self.sizes)
        self._mean, self._square = self.rates @ self.relative, self.rates @ self.relative**2
        self._cumulative = np.cumsum(self.rates), np.cumsum(self.rates * np.abs(self.relative))

    def dropped(self, tilt: float) -> float:
        """The yearly mass of the negative part."""
        return float(self.rates @ np.maximum(tilt * self.relative - 1, 0.0))

    def draw(self, rng: np.random.Generator, paths: int, step: float, tilt: Any) -> Array:
        """What the jumps of one step add to the log price, with the drift that leaves its mean price unchanged."""
        drift = self._mean - tilt * self._square + self.noise / 2 if np.any(tilt) else self._mean + self.noise / 2
        total = np.zeros(paths) - drift * step
        if self.noise:
            total += math.sqrt(self.noise * step) * rng.standard_normal(paths)
        # Jumps are proposed at the rate (1 + steepest · |z|) ν, and thinned.
        steepest, tilts = float(np.abs(tilt).max()), np.broadcast_to(tilt, paths)
        for cumulative, weight in zip(self._cumulative, (1.0, steepest), strict=True):
            count = rng.poisson(weight * cumulative[-1] * step * paths)
            cell = np.searchsorted(cumulative, rng.random(count) * cumulative[-1])
            path = rng.integers(paths, size=count)
            if steepest:
                z = self.relative[cell]
                kept = rng.random(count) * (1 + steepest * np.abs(z)) < 1 - tilts[path] * z
                cell, path = cell[kept], path[kept]
            total += np.bincount(path, self.sizes[cell], paths)
        return total
