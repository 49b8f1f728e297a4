"""Coefficients that are straight along their own axis, as those of most rates and intensities are.

Their parts depend on time alone, so one evaluation serves every grid.
"""

from collections.abc import Sequence

import numpy as np

from grids.compiled import Array, lean_kernel
from schemes.field import STEP, ZERO, Field, Where


class Affine(Field):
    """level + slope · x along the axis `name`, where the level and the slope are fields of time."""

    __slots__ = ("name", "level", "slope")

    def __init__(self, name: str, level: Field, slope: Field) -> None:
        self.name, self.level, self.slope = name, level, slope
        at_zero, rise = level.evaluate, slope.evaluate
        super().__init__(
            lambda where: at_zero(where) + rise(where) * where[name],
            level.names.union(slope.names, (name,)),
            level.dates | slope.dates,
        )

    def __mul__(self, other: Field | float) -> Field:
        if type(other) is float:
            return affine(self.name, self.level * other, self.slope * other)
        return super().__mul__(other)

    __rmul__ = __mul__


def affine(name: str, level: Field, slope: Field) -> Field:
    return level if slope.is_zero else Affine(name, level, slope)


@lean_kernel
def _fill(parts: Array, nodes: Array, table: Array) -> None:
    for row in range(table.shape[0]):
        for k in range(2):
            level, slope = parts[2 * k, row], parts[2 * k + 1, row]
            for i in range(nodes.size):
                table[row, k, i] = level + slope * nodes[i]


def side_by_side(fields: Sequence[Field], where: Where, times: int) -> Array:
    """Fields of time as rows."""
    rows = np.zeros((len(fields), times))
    for k, field in enumerate(fields):
        if not field.is_zero:
            rows[k] = field.constant or np.ravel(field.evaluate(where))
    return rows


def affine_lines(diffusion: Field, drift: Field, name: str, nodes: Array, where: Where) -> Array | None:
    """The table (one row or substep, diffusion or drift, node) of a stage, if both are affine along this axis."""
    steps = where[STEP]
    if (parts := steps.known.get((name, diffusion, drift))) is None:
        fields: list[Field] = []
        for field in (diffusion, drift):
            if type(field) is Affine and field.name == name:
                fields += field.level, field.slope
            elif field.constant is not None:
                fields += field, ZERO
            else:
                return None
        timely = "t" in diffusion.names or "t" in drift.names
        parts = steps.known[name, diffusion, drift] = side_by_side(fields, where, steps.middle.size if timely else 1)
    table = np.empty((parts.shape[1], 2, nodes.size))
    _fill(parts, nodes, table)
    return table
