"""A problem's coefficients on one grid for a run of substeps, laid out for the kernels."""

from functools import cached_property

import numpy as np

from grids.boundaries import constraint_row
from grids.bundles import scratch_size
from grids.compiled import Array
from grids.grid import Grid
from schemes.affine import affine_lines
from schemes.field import GRID, STEP, ZERO, Field, Steps
from schemes.flow import NO_TABLE, flow_tables
from schemes.layout import FLOW, KEPT, LINES, MOST_COLUMNS
from schemes.problem import Problem
from schemes.snapshot import on_grid

_NO_LINKS = np.zeros((0, 2), np.int64)
_FEW_NODES = 10_000
_PAIRS = ((0, 1), (0, 2), (1, 2))


class Geometry:
    """The stencils and boundary rows of every axis, padded to common shapes, and the kernels' scratch space."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        count, longest = len(grid.meshes), max(grid.shape[1:], default=1)
        width = grid.meshes[0].rows.shape[2] if count else 1
        self.shape = np.array(grid.shape, np.int64)
        # By axis: d/dx, d²/dx², the factorisation, and in its first two rows the boundary conditions. Where lines are
        # few and short, factorising costs as much as solving, so there is room to keep one for each column of a step.
        self.bands = np.zeros((count, KEPT + MOST_COLUMNS * (grid.size <= _FEW_NODES), longest, width))
        # By axis: the window starts, and in its first two places which ends have a condition.
        self.starts = np.zeros((count, 2, longest), np.int64)
        self.block = np.empty(scratch_size(longest, width) if grid.size > longest else 0)
        for axis, mesh in enumerate(grid.meshes):
            self.bands[axis, :2, : mesh.size], self.starts[axis, 0, : mesh.size] = mesh.rows, mesh.start
            for end, boundary in enumerate(problem.boundaries.get(mesh.name, ())):
                if boundary is not None:
                    self.starts[axis, 1, end], self.bands[axis, 3, end] = 1, constraint_row(mesh, end, boundary)


class Stage:
    """Substep k runs from `late[k]` back to `early[k]`. Fields are taken at its middle, boundary values at its end.

    Every table has one row, or one for each substep. The stages of one problem that run through the same substeps
    may share their `steps`.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        late: Array,
        early: Array,
        step: Array,
        tabled: bool = True,
        steps: Steps | None = None,
    ) -> None:
        self.problem, self.grid, self.late, self.early, self.step = problem, grid, late, early, step
        self._column = column = (-1,) + (1,) * len(grid.shape)
        self.steps = steps = steps or Steps(early.reshape(column), late.reshape(column))
        self.where = on_grid(grid, steps.middle)
        self.where[STEP] = steps
        if not tabled:
            return
        lines, mixed, ends = [NO_TABLE] * 3, [NO_TABLE] * 3, [NO_TABLE] * 3
        for name, axis in grid.axes.items():
            lines[axis] = self._lines(name, axis)
            if name in problem.boundaries and any(problem.boundaries[name]):
                ends[axis] = self._boundary_values(name, axis)
        for (one, other), field in problem.covariance.items():
            if not field.is_zero:
                pair = _PAIRS.index(tuple(sorted((grid.axes[one], grid.axes[other]))))
                mixed[pair] = self._table([field], grid.shape)
        self.tables = (*lines, *mixed, *ends, *flow_tables(problem, self.where, step))
        self.links = (
            np.array([(transfer.origin, into) for transfer in problem.transfers for into, _ in transfer.into], np.int64)
            if self.tables[-1] is not NO_TABLE
            else _NO_LINKS
        )

    @cached_property
    def geometry(self) -> Geometry:
        if Geometry not in self.grid.cache:
            self.grid.cache[Geometry] = Geometry(self.problem, self.grid)
        return self.grid.cache[Geometry]

    @property
    def is_compact(self) -> bool:
        """Whether a substep needs no table of the whole grid, so that a longer stage costs little memory."""
        problem = self.problem
        varying = [*problem.drift.values(), *problem.diffusion.values(), *problem.covariance.values()]
        plain = not (problem.terms or problem.stepper or problem.boundaries or self.links.size)
        return plain and self.tables[FLOW].shape[2] == 1 and not any("t" in field.names for field in varying)

    def factorised_nodes(self, axis: int) -> int:
        """The work that threads can share. Lines with one matrix only wait on memory, and threads slow them down."""
        return self.tables[LINES + axis].shape[2]

    def sample(self, field: Field) -> Array:
        """A field for every substep, as an array that broadcasts to (substep, component, *axes)."""
        values = np.asarray(field.evaluate(self.where), dtype=float)
        values = values.reshape((1,) * (len(self._column) - values.ndim) + values.shape)
        return np.broadcast_to(values, (self.step.size, *values.shape[1:]))

    def coefficients(self, name: str, k: int) -> Array:
        """The diffusion and the drift along a steered axis in substep k, as a writable (2, component, *axes)."""
        return self.tables[self.grid.axes[name]][k].reshape((2, *self.grid.shape))

    def _table(self, fields: list[Field], shape: tuple[int, ...], fresh: bool = False) -> Array:
        """One or two fields as (row, field, node), where the nodes have the given shape."""
        timeless = not fresh and "t" not in fields[0].names and "t" not in fields[-1].names
        key = (*fields, shape)
        if timeless and key in self.grid.cache:
            return self.grid.cache[key]
        out = np.empty((1 if timeless else self.step.size, len(fields), *shape))
        for k, field in enumerate(fields):
            out[:, k] = field.evaluate(self.where)
        out = out.reshape(out.shape[0], len(fields), -1)
        if timeless:
            self.grid.cache[key] = out
        return out

    def _lines(self, name: str, axis: int) -> Array:
        fields = [self.problem.diffusion.get(name, ZERO), self.problem.drift.get(name, ZERO)]
        steered = name in self.problem.steered
        if not steered and fields[0].is_zero and fields[1].is_zero and name not in self.problem.boundaries:
            return NO_TABLE
        nodes = self.grid.meshes[axis].nodes
        if not steered and (table := affine_lines(fields[0], fields[1], name, nodes, self.where)) is not None:
            return table
        if steered or not fields[0].names | fields[1].names <= {"t", name}:
            return self._table(fields, self.grid.shape, steered)
        return self._table(fields, (1,) * (axis + 1) + self.grid.coordinates[name].shape)

    def _boundary_values(self, name: str, axis: int) -> Array:
        out = np.zeros((self.step.size, 2, *(1 if k == axis + 1 else n for k, n in enumerate(self.grid.shape))))
        where = {key: value for key, value in self.where.items() if key not in (GRID, STEP)}
        # Just inside the step, so that a condition which jumps on a date is read on this side of it.
        where["t"] = (self.early + 1e-11 * self.step).reshape(self._column)
        for end, boundary in enumerate(self.problem.boundaries[name]):
            if boundary is not None:
                where[name] = float(self.grid.meshes[axis].nodes[-end])
                out[:, end] = boundary.value.evaluate(where)  # type: ignore[union-attr]
        return out.reshape(self.step.size, 2, -1)
