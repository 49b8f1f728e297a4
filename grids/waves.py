"""Counting the waves in evenly spaced samples, however faint they are beside the trend."""

import math
from collections.abc import Callable

import numpy as np

from grids.compiled import Array, lean_kernel

_EIGHTH_DIFFERENCE = tuple(float((-1) ** k * math.comb(8, k)) for k in range(9))
_FAINTEST = 1e-11  # of that difference beside the values, well above its rounding
_CLOSE = 0.382 + 1e-6 * np.arange(70.0).reshape(10, 7)  # shares of a line, far closer than any wave that is counted


@lean_kernel
def count_waves(values: Array, points: Array, breaks: Array, noise: float) -> int:
    """By the changes of sign of a high difference, away from the `breaks`, which are in order, and above the `noise`.

    Only the first column of the `values` and of their `points` is read, and not its first row.
    """
    most = 0
    for stride in (1, 4):  # slow waves show only in the wider difference
        changes, last, following = 0, 0.0, 0
        for p in range(1, len(points) - 8 * stride, stride):
            while following < breaks.size and breaks[following] < points[p, 0]:
                following += 1
            if following < breaks.size and breaks[following] < points[p + 8 * stride, 0] + 1e-6:
                continue
            difference = size = 0.0
            for k, weight in enumerate(_EIGHTH_DIFFERENCE):
                difference += weight * values[p + k * stride, 0]
                size = max(size, abs(values[p + k * stride, 0]))
            if abs(difference) > _FAINTEST * size + noise:
                changes, last = changes + (difference * last < 0), difference
        most = max(most, changes)
    return (most + 1) // 2


def rounding_noise(function: Callable[[Array], Array]) -> float:
    """A bound on what rounding adds to that difference. Where terms cancel, it is large beside the values."""
    return 10 * float(np.median(np.abs(np.diff(np.broadcast_to(function(_CLOSE), _CLOSE.shape).ravel(), 8))))
