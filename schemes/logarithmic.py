"""The terms that arise when a linear equation for φ is solved for V = log φ / scale, so that nothing overflows.

V may be the average over a count of like units, each of which makes its own transitions: φ_n = exp(scale · n · V_n).
The count is then the first axis, a `CountSpan`. A component may also be measured from a `baseline` component, which
keeps the digits of a small difference between two solutions: φ = exp(scale · n · (V + V[baseline])).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from grids.banded import add_product
from grids.compiled import Array, Indices, kernel
from grids.counts import CountMesh
from grids.grid import Grid
from schemes.field import Field
from schemes.stage import Stage

NOWHERE = -1  # in place of a component: the value zero
ONE_UNIT = np.zeros((1, 1)), np.array([[0, 1]], np.int64)  # `CountMesh.excess` and `.reach` where there is no count


class Transition(NamedTuple):
    """The term rate · (exp(scale · (payout + V[into] − V)) − 1) / scale in the equation of the component `origin`.

    With a count, the V that is given up is that of the last unit. Neither field may depend on the count.
    """

    rate: Field
    payout: Field
    origin: int = 0
    into: int = NOWHERE


@kernel
def _solve_counts(values: Array, shares: Array, excess: Array, reach: Indices, lu: Array) -> None:
    """Solve I + shares · excess along the first axis, in place."""
    nodes = values.shape[1]
    for i in range(values.shape[0]):
        first = reach[i, 0]
        for j in range(reach[i, 1] - first):
            for x in range(nodes):
                lu[i, j, x] = (j == i - first) + shares[i, x] * excess[i, j]
        for j in range(first, i):
            for x in range(nodes):
                lu[i, j - first, x] *= lu[j, j - reach[j, 0], x]
                values[i, x] -= lu[i, j - first, x] * values[j, x]
            for column in range(j + 1, reach[j, 1]):
                for x in range(nodes):
                    lu[i, column - first, x] -= lu[i, j - first, x] * lu[j, column - reach[j, 0], x]
        for x in range(nodes):
            lu[i, i - first, x] = 1.0 / lu[i, i - first, x]
    for i in range(values.shape[0] - 1, -1, -1):
        for j in range(i + 1, reach[i, 1]):
            for x in range(nodes):
                values[i, x] -= lu[i, j - reach[i, 0], x] * values[j, x]
        for x in range(nodes):
            values[i, x] *= lu[i, i - reach[i, 0], x]


@kernel
def transition_step(values: Array, step: float, scale: float, rates: Array, payouts: Array, links: Indices,
                    baselines: Indices, excess: Array, reach: Indices) -> None:
    """Take values of the shape (component, count, node) back over a step. `links` are (origin, into), by origin.

    The step is exact in φ for one unit, so rates and payouts may be as large as they like. What the last unit adds
    beyond the average is taken at the step's end, by one Newton iteration.
    """
    components, counts, nodes = values.shape
    last, change = values.copy(), np.zeros(values.shape)
    for c in range(components if counts > 1 else 0):
        for i in range(counts):
            for j in range(reach[i, 0], reach[i, 1]):
                for x in range(nodes):
                    last[c, i, x] += excess[i, j - reach[i, 0]] * (values[c, j, x] - values[c, i, x])
    shares, lu = np.empty((counts, nodes)), np.empty((counts, excess.shape[1], nodes if counts > 1 else 0))
    chances, gains = np.empty(links.shape[0]), np.empty(links.shape[0])
    end = 0
    while end < links.shape[0]:
        begin, c = end, links[end, 0]
        while end < links.shape[0] and links[end, 0] == c:
            end += 1
        for x in range(nodes):
            hazard = leaving = 0.0
            for i in range(counts):
                if i == 0 or baselines[c] != NOWHERE:
                    hazard = 0.0
                    for e in range(begin, end):
                        chances[e] = step * rates[e, min(x, rates.shape[1] - 1)]
                        if baselines[c] != NOWHERE:
                            ahead = 0.0 if links[e, 1] == NOWHERE else values[baselines[links[e, 1]], i, x]
                            chances[e] *= math.exp(scale * (ahead - last[baselines[c], i, x]))
                        hazard += chances[e]
                    leaving = -math.expm1(-hazard)
                    for e in range(begin, end):
                        chances[e] *= leaving / hazard if hazard != 0.0 else 1.0
                top = -hazard
                for e in range(begin, end):
                    ahead = 0.0 if links[e, 1] == NOWHERE else values[links[e, 1], i, x]
                    gains[e] = scale * (payouts[e, min(x, payouts.shape[1] - 1)] + ahead - last[c, i, x])
                    if chances[e] != 0.0:
                        top = max(top, gains[e])
                if -1.0 < top < 30.0:  # keeps the digits of small gains
                    growth = 0.0
                    for e in range(begin, end):
                        growth += chances[e] * math.expm1(min(gains[e], top))
                    change[c, i, x] = math.log1p(growth) / scale
                    shares[i, x] = (growth + leaving) / (growth + 1.0)
                else:
                    moved = 0.0
                    for e in range(begin, end):
                        moved += chances[e] * math.exp(min(gains[e] - top, 0.0))
                    total = moved + math.exp(-hazard - top)
                    change[c, i, x] = (top + math.log(total)) / scale
                    shares[i, x] = moved / total
        if counts > 1:
            _solve_counts(change[c], shares, excess, reach, lu)
    for c in range(components):
        for i in range(counts):
            for x in range(nodes):
                values[c, i, x] += change[c, i, x]


@kernel
def _gradient_step(values: Array, step: float, weights: Array, variance: Array, baselines: Indices, size: int,
                   inner: int, first: Array, start: Indices, coefficients: Array) -> None:
    """Linearise weight · variance · V_x² / 2 about the values: its slope joins the drift, and the rest is a source."""
    components, counts, nodes = values.shape
    lines, slopes = (values.size // (size * inner), size, inner), np.zeros(values.shape)
    add_product(size - size, lines[0] * size, first, start, values.reshape(lines), slopes.reshape(lines))
    drift = coefficients[1].reshape(values.shape)
    for c in range(components):
        for i in range(counts):
            for x in range(nodes):
                push = weights[i] * variance[min(x, variance.size - 1)]
                values[c, i, x] -= 0.5 * step * push * slopes[c, i, x] ** 2
                drift[c, i, x] += push * slopes[c, i, x]
                if baselines[c] != NOWHERE:
                    drift[c, i, x] += push * slopes[baselines[c], i, x]


def _count_mesh(grid: Grid) -> CountMesh | None:
    return grid.meshes[0] if grid.meshes and isinstance(grid.meshes[0], CountMesh) else None


def _table(stage: Stage, fields: Sequence[Field]) -> Array:
    """The fields as (substep, field, node of the axes after the count), with one node if they all depend on none."""
    shape = (1, 1, *stage.grid.shape[2:]) if _count_mesh(stage.grid) else (1, *stage.grid.shape[1:])
    if all(field.names <= {"t"} for field in fields):
        shape = (1,) * len(shape)
    table = np.empty((stage.step.size, len(fields), *shape))
    for k, each in enumerate(fields):
        table[:, k] = each.evaluate(stage.where)
    return table.reshape(stage.step.size, len(fields), -1)


def baseline_table(baselines: Mapping[int, int], components: int) -> Indices:
    return np.array([baselines.get(c, NOWHERE) for c in range(components)], np.int64)


@dataclass(frozen=True)
class Transitions:
    """The `Term` for all of a problem's transitions."""

    transitions: Sequence[Transition]
    scale: float
    baselines: Mapping[int, int] = field(default_factory=dict)

    def __call__(self, stage: Stage) -> Callable[[Array, int], None]:
        ordered, counts = sorted(self.transitions, key=lambda each: each.origin), _count_mesh(stage.grid)
        rates, payouts = _table(stage, [each.rate for each in ordered]), _table(stage, [each.payout for each in ordered])
        links = np.array([(each.origin, each.into) for each in ordered], np.int64)
        shape, steps, scale = (stage.grid.shape[0], counts.size if counts else 1, -1), stage.step.tolist(), self.scale
        layout = links, baseline_table(self.baselines, shape[0]), *((counts.excess, counts.reach) if counts else ONE_UNIT)

        def advance(values: Array, k: int) -> None:
            transition_step(values.reshape(shape), steps[k], scale, rates[k], payouts[k], *layout)

        return advance


@dataclass(frozen=True)
class SquaredGradient:
    """The `Term` scale · n · variance · V_x² / 2 along one axis, which must be steered."""

    axis: str
    variance: Field
    scale: float
    baselines: Mapping[int, int] = field(default_factory=dict)

    def __call__(self, stage: Stage) -> Callable[[Array, int], None]:
        grid, counts, steps = stage.grid, _count_mesh(stage.grid), stage.step.tolist()
        mesh, variance = grid.mesh(self.axis), _table(stage, [self.variance])[:, 0]
        weights = self.scale * (counts.nodes if counts else np.ones(1))
        shape = grid.shape[0], weights.size, -1
        layout = (baseline_table(self.baselines, shape[0]), mesh.size, math.prod(grid.shape[grid.axes[self.axis] + 2 :]),
                  mesh.first, mesh.start)

        def advance(values: Array, k: int) -> None:
            _gradient_step(values.reshape(shape), steps[k], weights, variance[k], *layout,
                           stage.coefficients(self.axis, k).reshape(2, -1))

        return advance
