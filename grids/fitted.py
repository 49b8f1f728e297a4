"""An axis x = log y whose stencils are exact for y as well as for log y."""

from dataclasses import dataclass

import numpy as np

from grids.mesh import Mesh, Span


@dataclass(frozen=True)
class FittedSpan(Span):
    """For a solution that is nearly linear in y as y → 0.

    Its curvature in y is the small difference of two derivatives by x, which plain stencils would bury in their error.
    """

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> Mesh:
        mesh = super().mesh(intervals, order, trimmed)
        windows = mesh.nodes[mesh.start[:, None] + np.arange(order + 1)]
        y = np.expm1(windows - mesh.nodes[:, None])[:-1]
        first, second = mesh.first[:-1], mesh.second[:-1]
        bend = np.vstack((second[1], second[1:]))  # the first row has no curvature, and borrows its neighbour's
        bend /= (bend * y).sum(axis=1, keepdims=True)
        share = 1 / (1 + np.exp(np.minimum(2 * (mesh.nodes[:-1, None] - self.centre + 1), 700)))  # it fades higher up
        first += share * (1 - (first * y).sum(axis=1, keepdims=True)) * bend
        second[1:] += (share * (bend - second))[1:]
        return mesh
