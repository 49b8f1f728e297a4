"""Meshes that also gather nodes at some given points, geometrically, down to a tiny scale."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.mesh import Mesh, Span

_SHARE = 0.2  # of the nodes in each factor of distance, against the span's own about its centre
_COARSEST = 0.9  # the logarithm of the ratio of one cell to the next
_NEWTON_STEPS = 3


@dataclass
class GatheredSpan(Span):
    """A span with both ends cut. Each of the `foci` is a point and a scale.

    Cells shrink with their distance from the point, down to that scale. A layer that starts at a jump there is then
    resolved equally well at every width that it passes through. The first focus lies half way between two nodes.
    """

    foci: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, span: Span, foci: Mapping[float, float]) -> "GatheredSpan":
        gathered = cls(**{field.name: getattr(span, field.name) for field in fields(Span)}, foci=tuple(foci.items()))
        return replace(gathered, intervals=round(span.intervals * gathered.length() / span.length()))

    @cached_property
    def _plain(self) -> Span:
        return Span(**{field.name: getattr(self, field.name) for field in fields(Span)})

    @cached_property
    def _parts(self) -> Array:
        """The place, the scale and the share of each inverse hyperbolic sine in the map."""
        own = (self.scaled(self.centre), self.width, 1.0)
        return np.array([own, *((self.scaled(point), scale, _SHARE) for point, scale in self.foci)]).T

    def _stretched(self, y: Any) -> Array:
        places, scales, shares = self._parts
        at_centre = np.arcsinh((places[0] - places) / scales)
        return (np.arcsinh((np.asarray(y)[..., None] - places) / scales) - at_centre) @ shares

    def _even(self, x: float) -> float:
        return float(self._stretched(self.scaled(x)))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        places, scales, _ = self._parts
        reach = np.arcsinh(3 * (self.scaled(self.upper) - self.scaled(self.lower)) / scales)
        y = np.unique(places + scales * np.sinh(np.linspace(-reach, reach, 1001)))
        return self._stretched(y), y

    def uneven(self, even: Array) -> Array:
        """The scaled coordinate at these evenly spaced ones."""
        places, scales, shares = self._parts
        y = np.interp(even, *self._table)
        for _ in range(_NEWTON_STEPS):
            y = y - (self._stretched(y) - even) / (1 / np.hypot(y[..., None] - places, scales) @ shares)
        return y

    def least_intervals(self, order: int) -> int:
        return math.ceil(
            self.length() * max(self._plain.least_intervals(order) / self._plain.length(), 1 / (_SHARE * _COARSEST))
        )

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> Mesh:
        step = self.length() / intervals
        # The foci's nodes do not count towards the tenth that is trimmed.
        dropped = max(1, int(self._plain.length() / (10 * step))) * trimmed
        origin = self._even(self.lower)
        if self.foci:  # the error from a jump depends on its place in its cell, and is least in the middle
            origin += (self._even(self.foci[0][0]) - origin) % step - step / 2
        return _GatheredMesh(self, origin + dropped * step, step, intervals + 1 - 2 * dropped, order, False)


class _GatheredMesh(Mesh):
    span: GatheredSpan

    def _placed(self, index: Array, log: bool) -> Array:
        scaled = self.span.uneven(self._origin + self._step * index)
        return np.exp(scaled) if log else scaled
