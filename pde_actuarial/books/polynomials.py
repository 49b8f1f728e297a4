"""Curves in time and age as piecewise polynomials, with bounds on their errors."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from grids.compiled import Array, Indices

NEAR = 1e-9  # years; a date this near to an end is on it, as in a contract's schedules


class Panels(NamedTuple):
    """For a life who is u of a year past a birthday, edge k is at the time `edges[k]` − `moving[k]` · u."""

    edges: Array
    moving: Array

    def at(self, u: float) -> Array:
        return self.edges - self.moving * u

    def reach(self, terms: Array, u: Array) -> Indices:
        """How many panels cover each life's term."""
        if self.moving.any():
            moving = np.flatnonzero(self.moving)
            return moving[np.searchsorted(self.edges[moving], terms + u - NEAR)]
        return np.clip(np.searchsorted(self.edges, terms - NEAR), 1, self.edges.size - 1)


class Curves(NamedTuple):
    """On a panel, curve c is Σ coefficients[c, panel, i, k] (2u − 1)^i s^k, where s runs from −1 to 1 across it."""

    edges: Array
    moving: Array
    coefficients: Array
    errors: Array  # by curve and panel


def nodes(count: int) -> Array:
    """Chebyshev's points within (0, 1)."""
    return (chebyshev.chebpts1(count) + 1) / 2


def fitted(panels: Panels, samples: Sequence[tuple[Array, Array]], count: int, drops: bool = False) -> Curves:
    """Curves through the samples at each node in u. With `drops`, one may fall to 0 at the very start of a panel."""
    values, errors = (np.stack(part, axis=1) for part in zip(*samples, strict=True))  # (curve, u, time)

    def by_panel(array: Array) -> Array:
        """As (curve, panel, u, point), with both ends among the points."""
        windows = np.lib.stride_tricks.sliding_window_view(array, count + 2, axis=2)
        return windows[:, :, :: count + 1].transpose(0, 2, 1, 3)

    values = by_panel(np.nan_to_num(values, posinf=0.0, neginf=0.0))
    errors = by_panel(errors)
    to_series, to_powers, lebesgue = _maps(count)
    across, powers_across, lebesgue_across = _maps(len(samples))
    # Less its first value, so that rounding is relative to the change across a panel.
    level = values[:, :, :1, 1:2]
    values = values - level
    series = values[..., 1:-1] @ to_series.T
    # The ends are not fitted, and are where a polynomial through these nodes is at its worst.
    missed = np.abs(series.sum(axis=-1) - values[..., -1])
    if not drops:
        missed = np.maximum(missed, np.abs(series @ (-1.0) ** np.arange(count) - values[..., 0]))
    bounds = lebesgue * errors.max(axis=-1) + 2 * missed + _tail(np.abs(series))
    bounds = lebesgue_across * bounds.max(axis=-1)
    series = across @ series
    if len(samples) > 1:
        bounds += 4 * _tail(np.abs(series).sum(axis=-1))
    series[:, :, :1, :1] += level
    reach = series.shape[1] + 1
    return Curves(panels.edges[:reach], panels.moving[:reach], powers_across @ series @ to_powers.T, bounds)


def _tail(sizes: Array) -> Array:
    """The last of a series' coefficients, or what the two before foretell if it is small by luck."""
    ratio = np.minimum(sizes[..., -2] / (sizes[..., -3] + 1e-300), 1.0)
    return np.maximum(sizes[..., -1], ratio * sizes[..., -2])


def _maps(count: int) -> tuple[Array, Array, float]:
    """From values at the nodes to a Chebyshev series, from that to powers, and by how much errors may grow."""
    to_powers = np.zeros((count, count))
    for degree in range(count):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly([0] * degree + [1])
    to_series: Any = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
    return to_series, to_powers, 1 + 2 / math.pi * math.log(count)
