"""An axis for a count 1, 2, ..., N, on which a total that is smooth in the count needs few nodes however large N is.

The counts are cut into elements that grow geometrically. Within each, the total is the polynomial through the
element's nodes and the last node below it. The nodes are Radau's for a sum over the element's counts, so a recursion
from n − 1 to n becomes a discontinuous Galerkin method: stable, and exact once the nodes are the counts themselves.

A corner in the total would spoil a whole element. For such a total the nodes are counts that grow geometrically, and
each has a polynomial of its own through its neighbours, one more of them below it than above: an upwind difference.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from grids.compiled import Array, Indices, lean_kernel
from grids.mesh import Mesh, Span

_GROWTH = math.log(4.0)  # of the count's logarithm, from one element to the next
_HIGHEST_DEGREE = 16
_NEIGHBOURHOOD = 6  # knots in an upwind difference


@dataclass
class CountSpan(Span):
    """The counts from 1 to `upper`. The total is nearly a polynomial up to a few times `width`, but for any corners."""

    cornered: bool = False
    early: float = 0.0  # for a total with corners: the density of further nodes, which grow from the first count on

    @classmethod
    def up_to(cls, name: str, count: int, width: float, cornered: bool = False, least: int = 0) -> "CountSpan":
        """Refinement starts at more than the `least` nodes."""
        width = min(max(width, 1.0), count)
        length = math.log1p(count / width)
        return cls(
            name,
            1.0,
            float(count),
            float(count),
            width,
            uniform=True,
            cut=(False, False),
            linear=(False, False),
            intervals=round(16 * math.sqrt(length) if cornered else least and least + length),
            cornered=cornered,
        )

    @property
    def smooth(self) -> bool:
        return not self.cornered

    @property
    def _elements(self) -> int:
        return math.ceil(math.log1p(self.upper / self.width) / _GROWTH - 1e-9)

    def least_intervals(self, order: int) -> int:
        return (
            max(3 * self._elements, round(self.early * 4 * math.log(self.upper)), _NEIGHBOURHOOD)
            if self.cornered
            else 2 * self._elements
        )

    def around(self, least: float, most: float, zoom: float) -> "CountSpan":
        return self

    def _edges(self, parts: int) -> list[int]:
        """Counts from zero on that grow geometrically."""
        length, edges = math.log1p(self.upper / self.width) / parts, {0, int(self.upper)}
        for k in range(1, parts):
            edges.add(round(self.width * math.expm1(k * length)))
        return sorted(edges)

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> "CountMesh":
        if self.cornered:
            counts = np.append(0.0, np.geomspace(1e-3, self.upper, 4000))
            place = np.log1p(counts / self.width) + self.early * np.log1p(counts)
            knots = np.unique(np.rint(np.interp(np.linspace(0, place[-1], intervals + 1), place, counts)))
            return CountMesh(
                self, *_rows(knots, _neighbourhoods(knots, knots[1:])), 2 * knots[1:] / np.diff(knots), order
            )
        elements = self._elements
        elements *= math.ceil(intervals / (elements * _HIGHEST_DEGREE))
        degree, edges = max(int(intervals / elements + 0.5), 1), self._edges(elements)  # halves up, or two rungs tie
        return CountMesh(self, *_elements(tuple(edges), degree), order)


class EveryCount(CountSpan):
    """With a node for each count, however it is refined."""

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> "CountMesh":
        knots = np.arange(self.upper + 1)
        return CountMesh(
            self, *_rows(knots, np.arange(knots.size - 1)[:, None] + np.array([0, 2])), 2 * knots[1:], order
        )


@lru_cache(maxsize=256)
def _elements(edges: tuple[int, ...], degree: int) -> tuple[Array, Array, Indices, Array]:
    """The nodes, excess, reach and radii of a `CountMesh` on these elements."""
    parts: list[list[float]] = []
    for lower, upper in zip(edges, edges[1:], strict=False):
        if upper - lower <= 1.5 * degree:
            parts += [[n] for n in range(lower + 1, upper + 1)]
        else:
            parts.append([lower + n for n in _radau_nodes(upper - lower, degree)])
    found, windows, radii = [0.0], [], []
    for part in parts:
        size, crossings = len(part), math.sqrt(found[-1] * part[-1]) / (part[-1] - found[-1])
        windows += [(len(found) - 1, len(found) + size)] * size
        radii += [size * (1 + (0.55 * size + 1.45) * crossings)] * size
        found += part
    return *_rows(np.array(found), np.array(windows, np.int64)), np.array(radii)


def _radau_nodes(count: int, degree: int) -> tuple[float, ...]:
    """The nodes of the Gauss rule for a sum over 1, ..., count that has the last of these as a node."""
    k = np.arange(1.0, degree)
    beside = k * np.sqrt((count**2 - k**2) / (4 * k**2 - 1)) / 2  # the Gram polynomials' recurrence
    half = pivot = (count - 1) / 2
    for coupling in beside.tolist():
        pivot = half - coupling**2 / pivot
    jacobi = np.diag(beside, -1)
    jacobi[-1, -1] = pivot  # makes the last count an eigenvalue
    return (*(np.linalg.eigvalsh(jacobi)[:-1] + (count + 1) / 2).tolist(), count)


def _neighbourhoods(knots: Array, counts: Array) -> Indices:
    """For each count, the first knot of its upwind difference and the one past the last."""
    size = min(_NEIGHBOURHOOD, knots.size)
    return np.clip(np.searchsorted(knots, counts) - size // 2, 0, knots.size - size)[:, None] + np.array([0, size])


@lean_kernel
def _total_weights(knots: Array, windows: Indices, counts: Array, weights: Array) -> None:
    """Row i interpolates the total at `counts[i]` from the averages in its window, of which the knot zero has none."""
    for i in range(counts.size):
        first = max(windows[i, 0], 1)
        for j in range(first, windows[i, 1]):
            weight = knots[j]
            for k in range(windows[i, 0], windows[i, 1]):
                weight *= (counts[i] - knots[k]) / (knots[j] - knots[k]) if k != j else 1.0
            weights[i, j - first] = weight


@lean_kernel
def _less_the_total(weights: Array, reach: Indices) -> None:
    """Turn the weights of h(n − 1) into those of the excess, whose rows sum to zero."""
    for i in range(weights.shape[0]):
        total = 0.0
        for j in range(weights.shape[1]):
            weights[i, j] = -weights[i, j] if j != i - reach[i, 0] else 0.0
            total += weights[i, j]
        weights[i, i - reach[i, 0]] = -total


def _rows(knots: Array, windows: Indices) -> tuple[Array, Array, Indices]:
    """The nodes, excess and reach, where each node interpolates the total in its window of the knots."""
    excess, reach = np.zeros((len(windows), np.diff(windows).max())), np.maximum(windows - 1, 0)
    _total_weights(knots, windows, knots[1:] - 1, excess)
    _less_the_total(excess, reach)
    return knots[1:], excess, reach


class CountMesh(Mesh):
    """Values on it are totals per unit: h(n) / n, where h(0) = 0.

    Row i of `excess` turns the values at the nodes `reach[i, 0]` ≤ j < `reach[i, 1]` into what the last unit adds
    beyond the average: h(n) − h(n − 1) − h(n) / n. Near that node explicit steps must be as short as if its
    spectral radius were `radii[i]`.
    """

    def __init__(self, span: CountSpan, nodes: Array, excess: Array, reach: Indices, radii: Array, order: int) -> None:
        self.span, self.name, self.order, self.radii = span, span.name, 2, radii
        self.nodes = self.knots = nodes
        self.size = self.nodes.size
        self.window = min(4, self.size)
        self.start = np.zeros(self.size, np.int64)
        self.rows = np.zeros((2, self.size, order + 1))  # no derivatives are taken along it
        self.excess, self.reach = excess, reach

    def window_at(self, x: float) -> tuple[Array, float, int]:
        return (self.knots, x, 1) if x == self.span.upper else super().window_at(x)


def total_weights(nodes: Array, counts: Array) -> Array:
    """The matrix that turns values at the nodes of a `CountMesh` into totals at other counts."""
    knots, counts = np.append(0.0, nodes), counts.astype(float)
    edges = np.flatnonzero(knots == np.rint(knots))
    if edges.size == knots.size:
        windows = _neighbourhoods(knots, counts)
    else:
        element = np.searchsorted(knots[edges], counts)
        windows = np.column_stack((edges[element - 1], edges[element] + 1))
    weights = np.zeros((counts.size, nodes.size))
    _total_weights(knots, windows, counts, weights)
    return np.array([np.roll(row, max(first - 1, 0)) for row, first in zip(weights, windows[:, 0], strict=True)])
