"""Steps in φ itself for a `Logarithmic` term, where a negative rate may take φ through zero.

The values hold log |φ|, and each count is a component of a linear system, so it suits a few units and a φ that does
not overflow.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from schemes.field import COMPONENT, ZERO, Field, combine
from schemes.logarithmic import NOWHERE, Logarithmic, count_mesh
from schemes.problem import Problem, Transfer
from schemes.stage import Stage
from schemes.stepper import STATE_ROWS, Advance, Substeps, plain_substeps
from schemes.timeline import Timeline
from schemes.whole_steps import COLUMNS, whole_steps

_NEGATIVE = 2  # the row of the state that marks where φ is


@dataclass(frozen=True, eq=False)
class Signed:
    """The term's variances must be the problem's own, and a count must have a node for each unit."""

    term: Logarithmic
    name: str = "extrapolated"
    order: float = COLUMNS
    columns: int = 1
    effort: float = 30
    unsplit = True

    def substeps(self, timeline: Timeline) -> Substeps:
        return plain_substeps(timeline.edges, np.zeros(timeline.steps, np.int64), np.arange(timeline.steps + 1))

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        grid, problem, counts = stage.grid, stage.problem, count_mesh(stage.grid)
        flat = Grid([mesh for mesh in grid.meshes if mesh is not counts], problem.components * counts.size)
        linear = whole_steps(self._linear(problem, counts.name, counts.size), flat, stage.late, stage.early)
        weights, inner = self.term.scale * counts.nodes[:, None], np.zeros((STATE_ROWS, grid.size))
        phi = inner[0].reshape(problem.components, counts.size, -1)
        own, baselines = list(self.term.baselines), list(self.term.baselines.values())

        def advance(state: Array, first: int, last: int) -> None:
            values, negative = state[0].reshape(phi.shape), state[_NEGATIVE].reshape(phi.shape)
            values[own] += values[baselines]
            phi[...] = (1 - 2 * negative) * np.exp(weights * values)
            linear(inner, first, last)
            values[...], negative[...] = np.log(np.abs(phi) + 1e-300) / weights, phi < 0
            values[own] -= values[baselines]
            if stage.early[last - 1] <= problem.start:
                wanted = [grid.interpolate(part, problem.point) for part in inner[0].reshape(grid.shape)]
                if not np.min(wanted) > 0:  # there is no logarithm
                    values[...] = math.nan

        return advance

    def _linear(self, problem: Problem, count: str, units: int) -> Problem:
        """The equation for φ. Its component c · units + n − 1 is that of n units in the component c."""
        scale, baselines = self.term.scale, self.term.baseline_table(problem.components)

        def source(components: Sequence[int]) -> Field:
            chosen = np.repeat(components, units)
            return Field(
                lambda where: (
                    (chosen[where["component"]] != NOWHERE)
                    * problem.source.evaluate(
                        {**where, "component": chosen[where["component"]], count: where["component"] % units + 1.0}
                    )
                ),
                problem.source.names - {count} | {"component"},
            )

        transfers = []
        for move in self.term.transitions:
            weight = combine(np.exp, scale * move.payout)
            for n in range(1, units + 1):
                here, ends = move.origin * units + n - 1, move.into == NOWHERE
                into = () if ends and n == 1 else ((here - 1 if ends else move.into, weight),)
                transfers.append(Transfer(n * move.rate, ZERO if into else weight, here, into))
        growth = source(range(problem.components)) + source(baselines.tolist())
        return problem.but(
            components=problem.components * units,
            discount=-scale * combine(lambda k: k % units + 1.0, COMPONENT) * growth,
            source=ZERO,
            transfers=transfers,
            terms=(),
            steered=frozenset(),
            stepper=None,
        )
