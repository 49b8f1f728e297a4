"""A mesh's derivatives as sparse matrices on a whole grid."""

import math
from typing import Any

import numpy as np

from grids.grid import Grid


def derivative_matrix(grid: Grid, name: str, order: int = 1) -> Any:
    """The first or second derivative along an axis, acting on the flattened values."""
    from scipy.sparse import csr_array, eye_array, kron

    mesh, axis = grid.mesh(name), grid.axes[name]
    band = mesh.first if order == 1 else mesh.second
    width = band.shape[1]
    columns = mesh.start[:, None] + np.arange(width)
    line = csr_array((band.ravel(), columns.ravel(), np.arange(mesh.size + 1) * width), (mesh.size, mesh.size))
    outer, inner = math.prod(grid.shape[: axis + 1]), math.prod(grid.shape[axis + 2 :])
    return kron(eye_array(outer), kron(line, eye_array(inner), "csr"), "csr")
