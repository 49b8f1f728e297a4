"""The Radau IIA method of order 5, for a few equations on at most one axis. Nothing is split.

Each step solves for its three stages, every component and every node at once, by Newton's method on a band matrix.
Arrays are (component, stage, node).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.boundaries import constraint_row
from grids.compiled import Array, Indices
from grids.grid import Grid
from schemes.errors import NotFiniteError
from schemes.field import ZERO, Field
from schemes.problem import Problem
from schemes.reactions import CONVERGED, MOST_ITERATIONS, STALLED, Reactions, follows_growth, small_values
from schemes.smoothed import ACCURACY
from schemes.snapshot import on_grid
from schemes.stage import Stage
from schemes.stepper import Advance, Substeps, plain_substeps
from schemes.timeline import Timeline

_SHARES = np.array([(4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])  # of a step, at which its stages lie
_POWERS = np.arange(1, 4)
# Takes the stages' changes to their slopes, along the cubic that passes through them and the step's start.
_SLOPES = (_POWERS * _SHARES[:, None] ** (_POWERS - 1)) @ np.linalg.inv(_SHARES[:, None] ** _POWERS)
_STALE = 0.02  # the relative change in a Jacobian at which it is factorised again


@dataclass(frozen=True, eq=False)
class Radau:
    """`parts` are linear equations of one component each, with no split terms."""

    parts: Sequence[Problem]
    reactions: Reactions
    name: str = "radau"
    order: float = 5
    columns: int = 1

    @property
    def effort(self) -> float:
        """Roughly what a step costs, in substeps of the default scheme."""
        return 20 + 8 * len(self.parts) ** 2

    def substeps(self, timeline: Timeline) -> Substeps:
        return plain_substeps(timeline.edges, np.zeros(timeline.steps, np.int64), np.arange(timeline.steps + 1))

    def bind(self, stage: Stage, weight: Array, flag: Indices) -> Advance:
        steps = _Steps(self.parts, self.reactions, stage)

        def advance(state: Array, first: int, last: int) -> None:
            values = state[0].reshape(len(self.parts), 1, -1)
            for k in range(first, last):
                try:
                    values[...] = math.nan if math.isnan(values[0, 0, 0]) else steps.take(values, k)
                except NotFiniteError:
                    values[...] = math.nan

        return advance


class _Line:
    """The stencils of a grid's one axis, or of a single point, and the band matrix that they lead to."""

    def __init__(self, grid: Grid) -> None:
        self.name = ""
        self.first = np.zeros((1, 1))
        self.second = np.zeros((1, 1))
        start = np.zeros(1, np.int64)
        for mesh in grid.meshes:
            self.name, self.first, self.second, start = mesh.name, mesh.first, mesh.second, mesh.start
        (nodes, width), count = self.first.shape, grid.shape[0]
        self.windows = start[:, None] + np.arange(width)
        self.centre = 1.0 * (self.windows == np.arange(nodes)[:, None])
        self.reach = width * 3 * count - 1
        # An entry is (row's component, row's stage, column's component, column's stage, node, place in the window).
        inner = np.arange(3 * count).reshape(count, 3, 1, 1)
        rows = inner[:, :, None, None] + 3 * count * np.arange(nodes)[:, None]
        columns = inner + 3 * count * self.windows
        self.shape = 3 * count * nodes, 3 * self.reach + 1
        self.places = columns * self.shape[1] + 2 * self.reach + rows - columns


class _Steps:
    """The coefficients at every stage of a run of steps, and the last factorisation."""

    def __init__(self, parts: Sequence[Problem], reactions: Reactions, stage: Stage) -> None:
        grid = stage.grid
        if _Line not in grid.cache:
            grid.cache[_Line] = _Line(grid)
        self.line: _Line = grid.cache[_Line]
        self.reactions, self.grid, self.steps = reactions, grid, stage.step
        self.times = stage.late[:, None] - stage.step[:, None] * _SHARES
        # Just inside the step, so that what jumps on a date is read on this side of it.
        self.times[:, 2] += np.minimum(1e-14 * max(1.0, stage.problem.horizon), 1e-3 * stage.step)
        name = self.line.name
        self.diffusion = self._sample([part.diffusion.get(name, ZERO) for part in parts])
        self.drift = self._sample([part.drift.get(name, ZERO) for part in parts])
        self.discount = self._sample([part.discount for part in parts])
        self.source = self._sample([part.source for part in parts])
        self.conditions = [
            (k, -end, constraint_row(grid.meshes[0], end, boundary), self._at_end(boundary.value, -end))
            for k, part in enumerate(parts)
            for end, boundary in enumerate(part.boundaries.get(name, ()))
            if boundary
        ]
        self.axis = name if name and reactions.use_slopes(name) else ""
        self.timeless = not any(
            "t" in field.names
            for part in parts
            for field in (part.discount, *part.drift.values(), *part.diffusion.values())
        )
        self.accuracy = max(grid.cache.get(ACCURACY, 0.0), 1e-13)
        self.factorised: tuple[int, Array, Array, Indices] | None = None  # the step, its Jacobian, LU and the pivots

    def _sample(self, fields: list[Field]) -> Array:
        """As (step, component, stage, node)."""
        where = on_grid(self.grid, self.times.reshape((-1,) + (1,) * len(self.grid.shape)))
        found = np.empty((len(fields), self.times.size, 1, *self.grid.shape[1:]))
        for k, field in enumerate(fields):
            found[k] = field.evaluate(where)
        return found.reshape(len(fields), *self.times.shape, -1).swapaxes(0, 1)

    def _at_end(self, value: Any, end: int) -> Array:
        return value.evaluate({"t": self.times, self.line.name: self.grid.meshes[0].nodes[end]}) + 0 * self.times

    def take(self, start: Array, k: int) -> Array | float:
        """The values after step k, or NaN if it is too long, which tells error control to refine."""
        from scipy.linalg.lapack import dgbtrs

        line, step, count = self.line, self.steps[k], len(start)
        where = {"t": self.times[k, :, None], **self.grid.coordinates}
        stages, size, slow = np.repeat(start, 3, axis=1), math.inf, False
        floor = small_values(start)
        for iteration in range(MOST_ITERATIONS):
            near = stages[..., line.windows]
            slope, curvature = (np.einsum("csnw,nw->csn", near, band) for band in (line.first, line.second))
            inputs, scale = stages, np.abs(stages) + floor
            if self.axis:
                least = scale / self.grid.meshes[0].span.width
                inputs = np.concatenate((stages, slope))
                scale = np.concatenate((scale, np.abs(slope) + least))
            rates, jacobian = self.reactions.linearised(inputs, scale, where, self.axis)
            residual = (
                self.diffusion[k] * curvature
                + self.drift[k] * slope
                - self.discount[k] * stages
                + self.source[k]
                + rates
                - _SLOPES @ (stages - start) / step
            )
            for component, end, row, given in self.conditions:
                residual[component, :, end] = given[k] - near[component, :, end] @ row
            if fresh := slow or self._is_stale(k, jacobian):
                self._factorise(k, jacobian)
            assert self.factorised
            _, _, factors, pivots = self.factorised
            by_node, _ = dgbtrs(factors, line.reach, line.reach, residual.transpose(2, 0, 1).ravel(), pivots)
            correction = by_node.reshape(-1, count, 3).transpose(1, 2, 0)
            stages = stages + correction
            if not iteration:
                floor = small_values(stages)
            before, size = size, float((np.abs(correction) / (np.abs(stages) + floor)).max())
            slow = size > 0.1 * before
            if size <= (CONVERGED if fresh else self.accuracy) or (fresh and before / 2 < size <= STALLED):
                own = np.eye(count)[..., None, None] * (2 / step + self.discount[k])
                return stages[:, 2:] if follows_growth(own - jacobian[:, :count]) else math.nan
            if math.isnan(size):
                break
        return math.nan

    def _is_stale(self, k: int, jacobian: Array) -> bool:
        if self.factorised is None:
            return True
        made_at, known = self.factorised[:2]
        if made_at != k and not (self.timeless and math.isclose(self.steps[k], self.steps[made_at], rel_tol=1e-6)):
            return True
        return bool((np.abs(jacobian - known) > _STALE * (np.abs(jacobian) + 1 / self.steps[k])).any())

    def _factorise(self, k: int, jacobian: Array) -> None:
        from scipy.linalg.lapack import dgbtrf

        line, count = self.line, len(jacobian)
        own = (
            self.discount[k, ..., None] * line.centre
            - self.diffusion[k, ..., None] * line.second
            - self.drift[k, ..., None] * line.first
        )
        coupled = -jacobian[:, :count, ..., None] * line.centre
        if self.axis:
            coupled -= jacobian[:, count:, ..., None] * line.first
        entries = np.zeros(line.places.shape)
        for component in range(count):
            coupled[component, component] += own[component]
            entries[component, :, component] = _SLOPES[..., None, None] * (line.centre / self.steps[k])
        for stage in range(3):
            entries[:, stage, :, stage] += coupled[:, :, stage]
        for component, end, row, _ in self.conditions:
            entries[component, ..., end, :] = 0.0
            entries[component, :, component, :, end] = np.eye(3)[..., None] * row
        band = np.zeros(line.shape)
        band.ravel()[line.places] = entries
        factors, pivots, _ = dgbtrf(band.T, line.reach, line.reach, overwrite_ab=True)
        self.factorised = k, jacobian, factors, pivots
