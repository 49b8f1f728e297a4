"""Where the kernels find what `Stage` lays out for them."""

from grids.compiled import Array, Indices, inlined

LINES, MIXED, ENDS, FLOW, GAINS = 0, 3, 6, 9, 10  # places in `Stage.tables`
KEPT, MOST_COLUMNS = 4, 7  # `Geometry.bands` may keep a factorisation for so many columns, from this place on


@inlined
def lines_along(values: Array, shape: Indices, axis: int) -> Array:
    inner = 1
    for k in range(axis + 2, shape.size):
        inner *= shape[k]
    return values.reshape((values.size // (inner * shape[axis + 1]), shape[axis + 1], inner))
