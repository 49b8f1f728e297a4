"""An axis for a count 1, 2, ..., N, on which a total that is smooth in the count needs few nodes however large N is.

The counts are cut into elements that grow geometrically. Within each, the total is the polynomial through the
element's nodes and the last node below it. The nodes are Radau's for a sum over the element's counts, so a recursion
from n − 1 to n becomes a discontinuous Galerkin method: stable, and exact once the nodes are the counts themselves.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from grids.compiled import Array, Indices
from grids.mesh import Mesh, Span

_GROWTH = 4.0  # from one element to the next
_HIGHEST_DEGREE = 16


@dataclass(frozen=True)
class CountSpan(Span):
    """The counts from 1 to `upper`. The total is nearly a polynomial up to a few times `width`."""

    @classmethod
    def up_to(cls, name: str, count: int, width: float) -> "CountSpan":
        width = min(max(width, 1.0), count)
        return cls(
            name,
            1.0,
            float(count),
            float(count),
            width,
            uniform=True,
            cut=(False, False),
            linear=(False, False),
            intervals=0,
        )

    @property
    def _elements(self) -> int:
        return math.ceil(math.log1p(self.upper / self.width) / math.log(_GROWTH) - 1e-9)

    def least_intervals(self, order: int) -> int:
        return 2 * self._elements

    def around(self, least: float, most: float, zoom: float) -> "CountSpan":
        return self

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> "CountMesh":
        elements = self._elements * math.ceil(intervals / (self._elements * _HIGHEST_DEGREE))
        degree = max(round(intervals / elements), 1)
        edges = np.rint(self.width * np.expm1(np.linspace(0, math.log1p(self.upper / self.width), elements + 1)))
        edges[-1] = self.upper
        return CountMesh(self, sorted(set(edges.tolist())), degree, order)


@lru_cache(maxsize=256)
def _radau_nodes(count: int, degree: int) -> Array:
    """The nodes of the Gauss rule for a sum over 1, ..., count that has the last of these as a node."""
    k = np.arange(1.0, degree)
    beside = k * np.sqrt((count**2 - k**2) / (4 * k**2 - 1)) / 2  # the Gram polynomials' recurrence
    half = pivot = (count - 1) / 2
    for coupling in beside.tolist():
        pivot = half - coupling**2 / pivot
    jacobi = np.diag(beside, -1)
    jacobi[-1, -1] = pivot  # makes the last count an eigenvalue
    return np.append(np.linalg.eigvalsh(jacobi)[:-1] + (count + 1) / 2, count)


def _lagrange(knots: Array, points: Array) -> Array:
    """The weight of each knot at each point."""
    same = np.eye(knots.size, dtype=bool)
    return np.where(same, 1.0, (points[:, None, None] - knots) / (knots[:, None] - knots + same)).prod(axis=2)


class CountMesh(Mesh):
    """Values on it are totals per unit: h(n) / n, where h(0) = 0.

    Row i of `excess` turns the values at the nodes `reach[i, 0]` ≤ j < `reach[i, 1]` into what the last unit adds
    beyond the average: h(n) − h(n − 1) − h(n) / n. Its rows sum to zero.
    """

    def __init__(self, span: CountSpan, edges: list[float], degree: int, order: int) -> None:
        parts: list[Array] = []
        for lower, upper in zip(edges, edges[1:], strict=False):
            if upper - lower <= 1.5 * degree:
                parts += list(np.arange(lower + 1, upper + 1)[:, None])
            else:
                parts.append(lower + _radau_nodes(int(upper - lower), degree))
        self.span, self.name, self.order = span, span.name, 2
        self.nodes = self.knots = np.concatenate(parts)
        self.size = self.nodes.size
        self.start = np.zeros(self.size, np.int64)
        self.first = self.second = np.zeros((self.size, order + 1))  # no derivatives are taken along it
        self.excess = np.zeros((self.size, max(part.size for part in parts) + 1))
        self.reach: Indices = np.empty((self.size, 2), np.int64)
        done = 0
        for part in parts:
            rows, first = slice(done, done + part.size), max(done - 1, 0)
            knots = np.append(self.nodes[first] if done else 0.0, part)
            band = (-_lagrange(knots, part - 1) * knots)[:, 0 if done else 1 :]
            own = np.arange(part.size), np.arange(part.size) + done - first
            band[own] = 0.0
            band[own] = -band.sum(axis=1)
            self.excess[rows, : band.shape[1]], self.reach[rows] = band, (first, rows.stop)
            done = rows.stop


def total_weights(nodes: Array, counts: Array) -> Array:
    """The matrix that turns values at the nodes of a `CountMesh` into totals at other counts."""
    knots = np.append(0.0, nodes)
    edges = np.flatnonzero(knots == np.rint(knots))
    weights = np.zeros((counts.size, knots.size))
    for first, last in zip(edges, edges[1:], strict=False):
        inside = (counts > knots[first]) & (counts <= knots[last])
        weights[inside, first : last + 1] = _lagrange(knots[first : last + 1], counts[inside])
    return weights[:, 1:] * nodes
