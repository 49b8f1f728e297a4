"""The terms that arise when a linear equation for φ is solved for V = log φ / scale, so that nothing overflows.

V may be the average over a count of like units, each of which makes its own transitions: φ_n = exp(scale · n · V_n).
The count is then the first axis, a `CountSpan`. A component may also be measured from a `baseline` component, which
keeps the digits of a small difference between two solutions: φ = exp(scale · n · (V + V[baseline])).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from grids.compiled import Array, Indices, inner_kernel, kernel
from grids.counts import CountMesh, CountSpan
from grids.grid import Grid
from schemes.field import ZERO, Field, Where
from schemes.squared_gradient import squared_gradient
from schemes.stage import Stage

NOWHERE = -1  # in place of a component: the value zero
_GAUSS = 0.5 / math.sqrt(3)  # from the middle of a step to its two Gauss points


class Transition(NamedTuple):
    """The term rate · (exp(scale · (payout + V[into] − V)) − 1) / scale in the equation of the component `origin`.

    With a count, the V that is given up is that of the last unit. `forgone` is the problem's source in `origin` less
    that in `into`; it changes only the error of a step. No field may depend on the count.
    """

    rate: Field
    payout: Field
    origin: int = 0
    into: int = NOWHERE
    forgone: Field = ZERO


@inner_kernel
def _log_mean_decay(x: float) -> float:
    """log((1 − exp(−x)) / x)."""
    return max(-x, 0.0) + math.log(-math.expm1(-abs(x)) / abs(x)) if x != 0.0 else 0.0


@inner_kernel
def _waiting_gain(rise: float, hazard: float) -> float:
    """log E exp(rise · s), where s is the share of a step that passes before a transition within it."""
    if abs(rise) < min(0.5 * hazard, 1.0):  # keeps the digits of a small rise
        return math.log1p(-math.expm1(rise) / math.expm1(hazard)) - math.log1p(-rise / hazard)
    return _log_mean_decay(hazard - rise) - _log_mean_decay(hazard) if rise != 0.0 else 0.0


@inner_kernel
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
def transition_step(
    values: Array,
    sources: Array,
    step: float,
    scale: float,
    rates: Array,
    payouts: Array,
    links: Indices,
    baselines: Indices,
    excess: Array,
    reach: Indices,
) -> None:
    """Take values of the shape (component, count, node) back over a step, and use up the `sources`.

    `links` are (origin, into), sorted by origin, and `payouts` are those at the step's earlier end and their rise over
    it. For one unit the step is exact in φ, so rates and payouts may be as large as they like. What the last unit
    adds beyond the average is implicit, by one Newton iteration.
    """
    components, counts, nodes = values.shape
    last, change = values.copy(), np.zeros(values.shape)
    for c in range(components if counts > 1 else 0):
        for i in range(counts):
            for j in range(reach[i, 0], reach[i, 1]):
                for x in range(nodes):
                    last[c, i, x] += excess[i, j - reach[i, 0]] * (values[c, j, x] - values[c, i, x])
    shares, lu = np.empty((counts, nodes)), np.empty((counts, excess.shape[1], nodes if counts > 1 else 0))
    chances, worth, gains = np.empty(links.shape[0]), np.empty(links.shape[0]), np.empty(links.shape[0])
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
                        node = min(x, payouts.shape[2] - 1)
                        worth[e] = scale * payouts[0, e, node] + _waiting_gain(scale * payouts[1, e, node], hazard)
                top = -hazard
                for e in range(begin, end):
                    ahead = 0.0 if links[e, 1] == NOWHERE else values[links[e, 1], i, x]
                    gains[e] = worth[e] + scale * (ahead - last[c, i, x])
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
                values[c, i, x] += change[c, i, x] + step * sources[c, i, x]
                sources[c, i, x] = 0.0


@lru_cache(maxsize=64)
def _indices(values: tuple[Any, ...]) -> Indices:
    return np.array(values, np.int64)


def links_of(transitions: Sequence[Transition]) -> Indices:
    """A row (origin, into) for each."""
    return _indices(tuple([(each.origin, each.into) for each in transitions])).reshape(-1, 2)


@cache
def one_unit() -> CountMesh:
    return CountSpan.up_to("", 1, 1.0).mesh(1, 2)


def count_mesh(grid: Grid) -> CountMesh:
    return grid.meshes[0] if grid.meshes and isinstance(grid.meshes[0], CountMesh) else one_unit()


def _table(stage: Stage, fields: Sequence[Field], where: Where | None = None) -> Array:
    """The fields as (substep, field, node of the axes after the count), with one node if they all depend on none."""
    shape = (1, 1, *stage.grid.shape[2:]) if count_mesh(stage.grid) in stage.grid.meshes else (1, *stage.grid.shape[1:])
    if all(field.names <= {"t"} for field in fields):
        shape = (1,) * len(shape)
    table = np.empty((stage.step.size, len(fields), *shape))
    for k, each in enumerate(fields):
        table[:, k] = each.evaluate(where or stage.where)
    return table.reshape(stage.step.size, len(fields), math.prod(shape))


def _payouts(stage: Stage, transitions: Sequence[Transition]) -> Array:
    """As (substep, 2, transition, node): the payout less the source forgone in the substep, and its rise over that."""
    payouts, middle = [each.payout for each in transitions], stage.where["t"]
    earlier, later = (
        _table(stage, payouts, {**stage.where, "t": middle + side * stage.step.reshape(middle.shape)})
        for side in (-_GAUSS, _GAUSS)
    )
    forgone = _table(stage, [each.forgone for each in transitions]) * stage.step[:, None, None]
    rise = (later - earlier) / (2 * _GAUSS)
    return np.stack(((earlier + later - rise) / 2 - forgone, rise + forgone), axis=1)


@dataclass(frozen=True)
class Logarithmic:
    """The `Term` for all the transitions, and for scale · n · variance · V_x² / 2 along each axis in `variances`.

    Those axes must be steered. All parts are taken at the same values, since they may be large and nearly cancel.
    """

    scale: float
    transitions: Sequence[Transition]
    variances: Mapping[str, Field] = field(default_factory=dict)
    baselines: Mapping[int, int] = field(default_factory=dict)
    links: Indices = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "transitions", sorted(self.transitions, key=lambda each: each.origin))
        object.__setattr__(self, "links", links_of(self.transitions))

    def baseline_table(self, components: int) -> Indices:
        return _indices(tuple([self.baselines.get(c, NOWHERE) for c in range(components)]))

    def __call__(self, stage: Stage) -> Callable[[Array, int], None]:
        grid, counts, steps, scale = stage.grid, count_mesh(stage.grid), stage.step.tolist(), self.scale
        rates, payouts = _table(stage, [each.rate for each in self.transitions]), _payouts(stage, self.transitions)
        links, excess, reach = self.links, counts.excess, counts.reach
        weights, baselines = scale * counts.nodes, self.baseline_table(grid.shape[0])
        sources = np.zeros(grid.shape).reshape(grid.shape[0], weights.size, -1)
        gradients = [
            squared_gradient(stage, name, _table(stage, [variance])[:, 0], sources, weights, baselines)
            for name, variance in self.variances.items()
        ]

        def advance(values: Array, k: int) -> None:
            values = values.reshape(sources.shape)
            for gradient in gradients:
                gradient(values, k)
            transition_step(values, sources, steps[k], scale, rates[k], payouts[k], links, baselines, excess, reach)

        return advance
