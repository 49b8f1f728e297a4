"""Interpolation by straight lines, which never overshoots: for controls, which have bounds and may jump."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.grid import Grid


def interpolate_linearly(grid: Grid, values: Array, point: Mapping[str, Any]) -> Array:
    """One component's values at points whose coordinates broadcast together. Beyond an end they stay as there."""
    neighbours = []
    for mesh in grid.meshes:
        position = np.interp(point[mesh.name], mesh.nodes, np.arange(mesh.size))
        left = np.minimum(position.astype(np.int64), mesh.size - 2)
        neighbours.append(((left, left + 1 - position), (left + 1, position - left)))
    return np.asarray(
        sum(
            values[tuple(index for index, _ in corner)] * math.prod(share for _, share in corner)
            for corner in itertools.product(*neighbours)
        )
    )
