"""A mesh's derivatives as sparse matrices on a whole grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.grid import Grid
from grids.mesh import Mesh


def _on_grid(grid: Grid, name: str, band: Array, start: Indices) -> Any:
    """The matrix, acting on the flattened values, that applies these rows along one axis."""
    from scipy.sparse import csr_array

    axis, width = grid.axes[name] + 1, band.shape[1]
    stride, nodes = math.prod(grid.shape[axis + 1 :]), np.arange(grid.size)
    along = nodes // stride % grid.shape[axis]
    columns = nodes[:, None] + stride * ((start[along] - along)[:, None] + np.arange(width))
    return csr_array((band[along].ravel(), columns.ravel(), np.arange(grid.size + 1) * width), (grid.size, grid.size))


def derivative_matrix(grid: Grid, name: str, order: int = 1) -> Any:
    """The first or second derivative along an axis."""
    mesh = grid.mesh(name)
    return _on_grid(grid, name, mesh.first if order == 1 else mesh.second, mesh.start)


def _damping_rows(mesh: Mesh) -> tuple[Array, Indices]:
    half = min(mesh.order // 2 + 1, (mesh.size - 1) // 2)
    nodes, band = np.arange(mesh.size), np.zeros((mesh.size, 2 * half + 1))
    start = np.clip(nodes - half, 0, mesh.size - 1 - 2 * half)
    reaches = np.minimum(np.minimum(nodes, nodes[::-1]), half)
    if not mesh.span.cut[0]:  # the order may fall towards a cut-off, but not towards a true end
        reaches[:half] = 0
    for reach in range(2, half + 1):
        weights = np.array([(-1) ** (reach + k + 1) * math.comb(2 * reach, k) for k in range(2 * reach + 1)])
        rows = np.flatnonzero(reaches == reach)
        band[rows[:, None], (rows - reach - start[rows])[:, None] + np.arange(2 * reach + 1)] = weights / (
            reach * math.comb(2 * reach, reach)
        )
    return band / np.gradient(mesh.nodes)[:, None], start


def damping_matrix(grid: Grid, name: str) -> Any:
    """What leaning the first derivative upwind adds to it, for a unit speed. It is one order above the stencils.

    Central differences alone would let the wiggles from an unresolved layer spread along the whole axis.
    """
    return _on_grid(grid, name, *_damping_rows(grid.mesh(name)))


class RowSums:
    """Sums of some matrices with their rows scaled, as in a Jacobian. The pattern is found once."""

    def __init__(self, matrices: Sequence[Any]) -> None:
        parts, self._size = [matrix.tocoo() for matrix in matrices], matrices[0].shape[0]
        self._entries = np.concatenate([part.data for part in parts])
        self._scaled_by = np.concatenate([k * self._size + part.row for k, part in enumerate(parts)])
        places = np.concatenate([part.col.astype(np.int64) * self._size + part.row for part in parts])
        places, self._slots = np.unique(places, return_inverse=True)
        self._rows = places % self._size
        self._columns = np.searchsorted(places, self._size * np.arange(self._size + 1))

    def __call__(self, scales: Array) -> Any:
        """`scales[k, i]` multiplies row i of matrix k."""
        from scipy.sparse import csc_array

        entries = np.bincount(self._slots, self._entries * scales.ravel()[self._scaled_by])
        return csc_array((entries, self._rows, self._columns), (self._size, self._size))
