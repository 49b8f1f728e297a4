"""Counting the waves in evenly spaced samples, however faint they are beside the trend."""

import math

from grids.compiled import Array, lean_kernel

_EIGHTH_DIFFERENCE = tuple(float((-1) ** k * math.comb(8, k)) for k in range(9))
_FAINTEST = 1e-11  # of that difference beside the values, well above its rounding


@lean_kernel
def count_waves(values: Array, points: Array, breaks: Array) -> int:
    """By the changes of sign of a high difference, away from the `breaks`, which are in order.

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
            if abs(difference) > _FAINTEST * size:
                changes, last = changes + (difference * last < 0), difference
        most = max(most, changes)
    return (most + 1) // 2
