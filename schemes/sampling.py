"""Times at which to look at a coefficient when laying out a grid."""

from collections.abc import Collection

import numpy as np

from grids.compiled import Array


def weighted_times(horizon: float, dates: Collection[float], parts: int = 24) -> tuple[Array, Array]:
    """The middles of equal parts of the horizon and their shares of it. Cuts at the dates keep a brief burst in."""
    edges = np.arange(parts + 1) / parts
    if inside := [date / horizon for date in dates if 0 < date < horizon]:
        edges = np.unique(np.append(edges, inside))
    return (edges[1:] + edges[:-1]) * (horizon / 2), edges[1:] - edges[:-1]
