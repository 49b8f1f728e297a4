"""Conditions at the ends of an axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array
from grids.mesh import Mesh


@dataclass(frozen=True)
class Dirichlet:
    """The solution at this end is `value`: a number, or a function of `t` and the axes."""

    value: float | Callable[..., Any] = 0.0


@dataclass(frozen=True)
class Neumann:
    """The slope along the axis at this end is `value`: a number, or a function of `t` and the axes."""

    value: float | Callable[..., Any] = 0.0


Boundary = Dirichlet | Neumann | None


def constraint_row(mesh: Mesh, end: int, boundary: Dirichlet | Neumann) -> Array:
    """The weights, on the window at one end (0 or 1), whose sum against the solution the condition fixes."""
    if isinstance(boundary, Neumann):
        return mesh.first[-end]
    row = np.zeros(mesh.first.shape[1])
    row[-end] = 1.0
    return row
