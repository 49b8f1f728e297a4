"""An axis x = log y whose stencils are exact for y as well as for log y."""

from dataclasses import dataclass, replace

import numpy as np

from grids.mesh import Mesh, Span


@dataclass
class FittedSpan(Span):
    """For a solution that is nearly linear in y as y → 0. Below its centre, and at its lower end, it is taken to be.

    The curvature in y is the small difference of two derivatives by x, which plain stencils would bury in their error.
    """

    def mesh(self, intervals: int, order: int, trimmed: bool = False) -> Mesh:
        mesh = Span.mesh(replace(self, linear=(True, self.linear[1])), intervals, order, trimmed)
        nodes, first, second = mesh.nodes[:-1, None], mesh.first[:-1], mesh.second[:-1]
        y = np.expm1(mesh.nodes[mesh.start[:-1, None] + np.arange(order + 1)] - nodes)
        bend = np.vstack((second[1], second[1:]))  # the first row has no curvature, and borrows its neighbour's
        bend /= (bend * y).sum(axis=1, keepdims=True)
        share = (1 - np.tanh(nodes - self.centre + 1)) / 2
        first += share * (1 - (first * y).sum(axis=1, keepdims=True)) * bend
        second[1:] += (share * (bend - second))[1:]
        return mesh
