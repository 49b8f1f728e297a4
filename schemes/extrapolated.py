"""The default stepper: implicit Euler, split by axis, and extrapolated within each step.

Column j crosses the step in j substeps. Each damps every stiff mode, along every axis, so their combination does
too, and no kink needs a special start.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from grids.compiled import THREADED_NODES, Array, Indices, lean_kernel
from schemes.field import ZERO
from schemes.flow import apply_flow
from schemes.layout import ENDS, FLOW, GAINS, KEPT, MOST_COLUMNS
from schemes.problem import Problem
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps, solve_along
from schemes.substepping import one_by_one
from schemes.sweeps import explicit_part, split_steps
from schemes.timeline import Timeline


@cache
def _pattern(columns: int) -> Array:
    """For each substep of one step: its two ends and its length as shares of the step, its weight and its flag."""
    assert columns <= MOST_COLUMNS, "the kernels check no bounds"
    rows = []
    for j in range(1, columns + 1):
        weight = math.prod(j / (j - i) for i in range(1, columns + 1) if i != j)
        rows += [(i / j, (i + 1) / j, 1 / j, weight * (i == j - 1), i == columns - 1) for i in range(j)]
    return np.array(rows).T.copy()


@lean_kernel
def _lay_out(edges: Array, pattern: Array, table: Array, closes: Indices) -> None:
    """Repeat the pattern in every step."""
    for k in range(closes.size):
        step, j = divmod(k, pattern.shape[1])
        length = edges[step] - edges[step + 1]
        table[0, k], table[1, k] = edges[step] - length * pattern[0, j], edges[step + 1] + length * (1 - pattern[1, j])
        table[2, k], table[3, k], closes[k] = length * pattern[2, j], pattern[3, j], pattern[4, j] != 0


def _strongest_correlation(problem: Problem) -> float:
    """The largest sum of the absolute correlations, on a few times and points."""
    if not problem.covariance:
        return 0.0
    share = np.array([0.1, 0.5, 0.9])
    where: dict[str, Any] = {
        "component": np.arange(problem.components).reshape(-1, 1, 1, 1, 1),
        "t": (problem.start + share * min(problem.horizon - problem.start, 1e3)).reshape(-1, 1, 1, 1),
    }
    for axis, span in enumerate(problem.spans):
        where[span.name] = np.array([span.lower, span.centre, span.upper]).reshape((-1,) + (1,) * axis)
    total: Any = 0.0
    for (one, other), covariance in problem.covariance.items():
        if not covariance.is_zero:
            product = (problem.diffusion.get(one, ZERO) * problem.diffusion.get(other, ZERO)).evaluate(where)
            total = total + np.abs(covariance.evaluate(where)) / (2 * np.sqrt(np.abs(product)) + 1e-300)
    return float(np.max(total))


@dataclass(frozen=True)
class Extrapolated:
    """L-stable, and of order `columns`. One column is the implicit Euler method.

    If it `rises`, error control chooses the columns, from 2 to 7, unless the steps are fixed.
    """

    columns: int = 5
    rises: bool = False

    @property
    def name(self) -> str:
        return "extrapolated" if self.columns > 1 else "implicit"

    @property
    def order(self) -> float:
        return self.columns

    def suited_to(self, problem: Problem) -> "Extrapolated":
        """With no more columns than stay stable: the mixed derivatives are explicit, and high columns magnify them."""
        correlation = _strongest_correlation(problem)
        if correlation <= 0.8:
            return self
        return Extrapolated(min(self.columns, 5 if correlation <= 0.88 else 4 if correlation <= 0.97 else 3))

    def substeps(self, timeline: Timeline) -> Substeps:
        pattern = _pattern(timeline.columns)
        each, total = pattern.shape[1], timeline.steps * pattern.shape[1]
        table, closes = np.empty((4, total)), np.empty(total, np.int64)
        _lay_out(timeline.edges, pattern, table, closes)
        return Substeps(table[0], table[1], table[2], table[3], closes, np.arange(0, total + 1, each))

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        geometry, steps = stage.geometry, stage.step
        layout = (geometry.shape, geometry.bands, geometry.starts, stage.tables, stage.links)
        threaded = stage.grid.size >= THREADED_NODES and any(
            stage.factorised_nodes(axis) >= THREADED_NODES for axis in stage.grid.axes.values()
        )
        if not (stage.problem.terms or threaded):
            room = geometry.block, geometry.bands.shape[1] > KEPT
            return lambda state, first, last: split_steps(state, first, last, steps, weight, flag, *layout, *room)
        if not any(table.size for table in stage.tables[:FLOW]):  # a jump term has taken in all the derivatives
            flow = stage.tables[FLOW], stage.tables[GAINS], stage.links, np.empty(stage.grid.size)
            return one_by_one(stage, weight, flag, lambda state, k: apply_flow(state[0], k, *flow))
        unweighted = np.zeros(weight.size)

        def substep(state: Array, k: int) -> None:
            if not threaded:
                split_steps(state, k, k + 1, steps, unweighted, flag, *layout, geometry.block, False)
                return
            explicit_part(state, k, steps[k], *layout)
            for axis in range(len(stage.grid.meshes)):
                solve_along(stage, state[0], axis, k, steps[k], stage.tables[ENDS + axis])

        return one_by_one(stage, weight, flag, substep)
