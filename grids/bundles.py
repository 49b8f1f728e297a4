"""Lines of an array seen as (outer, size, inner), moved into and out of a bundle: one `Lanes` for each node."""

from grids.compiled import Array, inlined, inner_kernel
from grids.lanes import ALIGNING, LANES, copy_float, load, store, turn_tile


def scratch_size(size: int, width: int) -> int:
    """The floats that a solve needs for its bundles, along an axis with stencils this wide."""
    return (width + 3) * size * LANES + ALIGNING


@inlined
def bundled_lines(values: Array, line: int, last_line: int) -> int:
    """How many lines from this one on go into one bundle."""
    inner = values.shape[2]
    return min(LANES, last_line - line, inner - line % inner if inner > 1 else LANES)


@inner_kernel
def gather(values: Array, line: int, count: int, bundle: Array) -> None:
    """Lanes beyond `count` become zero."""
    size, inner = values.shape[1], values.shape[2]
    first = line // inner * size * inner + line % inner
    if inner > 1:
        for i in range(size):
            bundle[i] = load(values, first + i * inner, count)
        return
    for i in range(size if count < LANES else 0):
        bundle[i] = 0.0
    tiled = count - count % 4 if size >= 4 else 0
    for k in range(0, tiled, 4):
        for tile in range(0, size, 4):
            i = min(tile, size - 4)
            turn_tile(values, first + k * size + i, size, bundle, i * LANES + k, LANES)
    for k in range(tiled, count):
        for i in range(size):
            copy_float(values, first + k * size + i, bundle, i * LANES + k)


@inner_kernel
def scatter(values: Array, line: int, count: int, bundle: Array) -> None:
    size, inner = values.shape[1], values.shape[2]
    first = line // inner * size * inner + line % inner
    if inner > 1:
        for i in range(size):
            store(values, first + i * inner, count, bundle[i])
        return
    tiled = count - count % 4 if size >= 4 else 0
    for k in range(0, tiled, 4):
        for tile in range(0, size, 4):
            i = min(tile, size - 4)
            turn_tile(bundle, i * LANES + k, LANES, values, first + k * size + i, size)
    for k in range(tiled, count):
        for i in range(size):
            copy_float(bundle, i * LANES + k, values, first + k * size + i)
