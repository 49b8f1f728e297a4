"""BiCGStab for the identity less weights on each node's neighbours, with symmetric Gauss-Seidel to precondition it.

It needs no set-up, so it suits the many different and diagonally dominant systems of implicit steps in time.
Nodes come first in `weights` and `neighbours`. A node that is its own neighbour must have no weight there.
"""

import numpy as np

from grids.compiled import Array, Indices, inner_kernel, lean_kernel


@inner_kernel
def _around(weights: Array, neighbours: Indices, x: Array, i: int) -> float:
    total = 0.0
    for k in range(weights.shape[1]):
        total += weights[i, k] * x[np.uint64(neighbours[i, k])]
    return total


@inner_kernel
def _relax(weights: Array, neighbours: Indices, right: Array, x: Array, image: Array) -> None:
    """Sweep there and back from zero to get x, and multiply that by the matrix."""
    for i in range(x.size):
        x[i] = 0.0
    for i in range(x.size):
        x[i] = right[i] + _around(weights, neighbours, x, i)
    for i in range(x.size - 1, -1, -1):
        x[i] = right[i] + _around(weights, neighbours, x, i)
    for i in range(x.size):
        image[i] = x[i] - _around(weights, neighbours, x, i)


@inner_kernel
def _dot(one: Array, other: Array) -> float:
    total = 0.0
    for i in range(one.size):
        total += one[i] * other[i]
    return total


@lean_kernel
def bicgstab(weights: Array, neighbours: Indices, right: Array, allowed: Array, most: int, work: Array) -> bool:
    """Whether so many steps brought the true residual within what is `allowed` at each node.

    `work` has six rows of zeros, and the first becomes the solution.
    """
    x, residual, search, image, relaxed, other = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(x.size):
        residual[i] = right[i]
    before = along = across = 1.0
    for _ in range(most):
        now = _dot(right, residual)
        for i in range(x.size):
            search[i] = residual[i] + now / before * along / across * (search[i] - across * image[i])
        _relax(weights, neighbours, search, relaxed, image)
        before, along = now, now / _dot(right, image)
        for i in range(x.size):
            x[i], residual[i] = x[i] + along * relaxed[i], residual[i] - along * image[i]
        _relax(weights, neighbours, residual, relaxed, other)
        across, small = _dot(other, residual) / (_dot(other, other) + 1e-300), True
        for i in range(x.size):
            x[i], residual[i] = x[i] + across * relaxed[i], residual[i] - across * other[i]
            small &= abs(residual[i]) <= allowed[i]
        if small:
            for i in range(x.size):
                small &= abs(right[i] - x[i] + _around(weights, neighbours, x, i)) <= 2 * allowed[i]
            return small
    return False
