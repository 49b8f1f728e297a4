"""One axis: the stretch of a variable that is solved (`Span`), and nodes on it (`Mesh`)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from grids.compiled import Array, filled
from grids.mapping import place_nodes
from grids.record import Record
from grids.stencils import mapped_rows, tables_up_to

_MOST_TRIMMED = 0.45  # of a stretched span's even coordinate: about a third of the way from an end to the centre


@dataclass
class Span(Record):
    """A range of one variable, with nodes dense within `width` of `centre` and sparser beyond.

    On a `log` span the width is one of log x. An end is `cut` where it truncates a longer range; error control may
    then move it, up to `limits`. At a `linear` end the solution is taken to be straight. At any other end the
    equation itself holds, by one-sided stencils, which suits a degenerate end and a very smooth solution.
    """

    name: str
    lower: float
    upper: float
    centre: float
    width: float
    log: bool = False
    uniform: bool = False
    cut: tuple[bool, bool] = (True, True)
    linear: tuple[bool, bool] = (True, True)
    limits: tuple[float, float] = (-math.inf, math.inf)
    pinned: bool = False  # the centre is a node of every mesh; needs both ends cut
    intervals: int = 40  # where refinement starts at a tolerance of 1e-6
    reversion: float = math.inf  # the fastest rate at which the variable is pulled back, where that is known

    @property
    def smooth(self) -> bool:
        """Whether it is laid out for a solution that is nearly a polynomial."""
        return self.uniform and not (self.linear[0] or self.linear[1])

    def scaled(self, x: Any) -> Any:
        """The coordinate in which the span is laid out: x, or log x."""
        if not self.log:
            return x
        return math.log(x) if isinstance(x, float) and x > 0 else np.log(x)

    def _even(self, x: float) -> float:
        """The coordinate in which nodes are evenly spaced."""
        distance = (self.scaled(x / self.centre) if self.log else x - self.centre) / self.width
        return distance if self.uniform else math.asinh(distance)

    def least_intervals(self, order: int) -> int:
        """The coarsest mesh whose stencils still follow the map."""
        ends = self._even(self.lower), self._even(self.upper)
        length = ends[1] - ends[0]
        stretch = 1.0 if self.uniform else math.cosh(max(-ends[0], ends[1]))
        needed = max(0.0 if self.uniform else length / 0.6, length * self.width * stretch / 1.4 if self.log else 0.0)
        return max(order, 4, math.ceil(needed))

    def length(self) -> float:
        """Its length in the coordinate in which nodes are evenly spaced."""
        return self._even(self.upper) - self._even(self.lower)

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> "Mesh":
        """Nodes from end to end. `trimmed` drops the outer tenth at each cut end and keeps the other nodes."""
        first, last = self._even(self.lower), self._even(self.upper)
        step = (last - first) / intervals
        pinned = self.pinned and all(self.cut)
        if pinned:
            first = round(first / step) * step
        if not trimmed:
            return Mesh(self, first, step, intervals + 1, order, not pinned)
        dropped = (intervals // 10 if self.uniform else min(intervals // 10, round(_MOST_TRIMMED / step))) or 1
        below, above = dropped * self.cut[0], dropped * self.cut[1]
        return Mesh(
            self, first + below * step, step, intervals + 1 - below - above, order, not (below or above or pinned)
        )

    def _moved(self, lower: float, upper: float, **changes: Any) -> "Span":
        """With its cut ends at these scaled positions. An end that reaches its limit is a true end."""
        ends = [math.exp(min(max(y, -300.0), 300.0)) if self.log else y for y in (lower, upper)]
        lower = max(ends[0], self.limits[0]) if self.cut[0] else self.lower
        upper = min(ends[1], self.limits[1]) if self.cut[1] else self.upper
        cut = (self.cut[0] and lower > self.limits[0], self.cut[1] and upper < self.limits[1])
        linear = (self.linear[0] and cut[0], self.linear[1] and cut[1])
        return self.but(lower=lower, upper=upper, cut=cut, linear=linear, **changes)

    def widened(self, factor: float) -> "Span":
        """With each cut end `factor` times as far from the centre."""
        lower, centre, upper = self.scaled(self.lower), self.scaled(self.centre), self.scaled(self.upper)
        below, above = max(centre - lower, self.width), max(upper - centre, self.width)
        return self._moved(centre - factor * below, centre + factor * above)

    def around(self, least: float, most: float, zoom: float) -> "Span":
        """Dense about other points, with room beyond them. `zoom` scales the width of the dense part."""
        lower, centre, upper = self.scaled(self.lower), self.scaled(self.centre), self.scaled(self.upper)
        least, most = self.scaled(least), self.scaled(most)
        room = max(centre - lower, upper - centre) * 0.6
        middle = (least + most) / 2
        return self._moved(
            min(lower, least - room),
            max(upper, most + room),
            centre=math.exp(middle) if self.log else middle,
            width=max(self.width * zoom, (most - least) / 2),
        )


@lru_cache(maxsize=32)
def _numbers(size: int) -> Array:
    return np.arange(float(size))


class Mesh:
    """Nodes on a span, with the rows of the first and second derivative."""

    def __init__(self, span: Span, origin: float, step: float, size: int, order: int, whole: bool) -> None:
        assert size > order, "the kernels check no bounds, so a stencil must fit"
        self.span, self.name, self.size, self.order = span, span.name, size, order
        self._origin, self._step = origin, step
        centre = span.scaled(span.centre) if span.log else span.centre
        self._map = float(origin), float(step), float(span.width), float(centre), bool(span.uniform)
        self.window = min(order + 2, size)  # the knots that an interpolation uses
        self.knots = self._placed(_numbers(size), False)
        self.nodes = np.exp(self.knots) if span.log else self.knots
        # A true end must be hit exactly: a square root of -1e-17 is NaN.
        if whole or not span.cut[0]:
            self.nodes[0] = span.lower
        if whole or not span.cut[1]:
            self.nodes[-1] = span.upper
        self.start, self.rows = np.empty(size, np.int64), np.zeros((2, size, order + 1))
        mapped_rows(self.nodes, tables_up_to(order), *span.linear, self.start, self.rows)

    @property
    def first(self) -> Array:
        return self.rows[0]

    @property
    def second(self) -> Array:
        return self.rows[1]

    def window_at(self, x: float) -> tuple[Array, float, int]:
        """To interpolate at one point: the knots, its place among them, and how many of them to use."""
        return self.knots, float(self.span.scaled(x)) if self.span.log else x, self.window

    def _placed(self, index: Array, log: bool) -> Array:
        """The scaled coordinate at a row of node numbers, or with `log` its exponential."""
        out = np.empty(index.size)
        place_nodes(index, *self._map, log, out)
        return out

    def position(self, index: Array) -> Array:
        """The variable at fractional node numbers."""
        x = self._placed(filled(index, index.shape).ravel(), bool(self.span.log)).reshape(index.shape)
        return x if self.span.log else np.minimum(np.maximum(x, self.nodes[0]), self.nodes[-1])

    def index(self, x: float) -> float:
        """The fractional node number of a value of the variable."""
        return (self.span._even(x) - self._origin) / self._step
