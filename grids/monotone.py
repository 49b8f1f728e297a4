"""The whole operator on nearest neighbours, with weights that are not negative, and its high-order counterpart."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from grids.boundaries import Boundary, Neumann
from grids.compiled import Array
from grids.grid import Grid
from grids.mesh import Mesh

Pair = tuple[int, int]


class Coefficients(NamedTuple):
    """Of Σ drift_i V_i + Σ diffusion_i V_ii + Σ covariance_ij V_ij − discount · V + source, by axis and by pair.

    Each broadcasts to the grid, after any leading dimensions.
    """

    drift: list[Any]
    diffusion: list[Any]
    covariance: list[Any]
    discount: Any
    source: Any


class _Line:
    """Three-point rows along one axis. An end is a mirror under a Neumann condition, and otherwise has no curvature."""

    def __init__(self, mesh: Mesh, ends: Sequence[Boundary], trailing: int) -> None:
        gaps = np.diff(mesh.nodes)
        below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        both = below + above
        first = np.array([-above / (below * both), below / (above * both)])
        second = np.array([2 / (below * both), 2 / (above * both)])
        inner, mirror = np.ones(mesh.size), np.zeros(mesh.size)
        for end, inward in ((0, 1), (-1, -1)):
            first[:, end] = second[:, end] = inner[end] = 0.0
            if isinstance(ends[end], Neumann):
                second[1 + end, end], mirror[end] = 2 / gaps[end] ** 2, 2 * inward / gaps[end]
            else:
                first[1 + end, end] = inward / gaps[end]
        shape = (mesh.size,) + (1,) * trailing
        self.first, self.second = first.reshape(2, *shape), second.reshape(2, *shape)
        self.gaps = np.array([-below, above]).reshape(2, *shape)
        self.inner, self.mirror = inner.reshape(shape), mirror.reshape(shape)
        self.half_gaps = self.gaps * self.inner / 2

    def least_diffusion(self, drift: Any) -> Array:
        return np.maximum(drift * self.half_gaps[0], drift * self.half_gaps[1])


class Stencil:
    """The operator as Σ weight_k · (V[neighbour k] − V).

    Differences are central, with just the extra diffusion that keeps the weights positive. A mixed derivative uses the
    diagonal that suits its sign, which keeps them positive only where the diffusions along both axes outweigh it.
    """

    def __init__(self, grid: Grid, boundaries: Mapping[str, Sequence[Boundary]], pairs: Sequence[Pair]) -> None:
        count = len(grid.meshes)
        self.grid, self.pairs = grid, pairs
        self.lines = [
            _Line(mesh, boundaries.get(mesh.name, (None, None)), count - 1 - axis)
            for axis, mesh in enumerate(grid.meshes)
        ]
        moves = [{axis: step} for axis in range(count) for step in (-1, 1)]
        moves += [{one: a, other: b} for one, other in pairs for a in (-1, 1) for b in (-1, 1)]
        nodes = np.indices(grid.shape)
        # A neighbour beyond an end is a node at that end, and its weight is zero.
        self.neighbours = np.array(
            [
                np.ravel_multi_index(
                    [nodes[0], *(nodes[axis + 1] + move.get(axis, 0) for axis in range(count))], grid.shape, mode="clip"
                )
                for move in moves
            ],
            np.int64,
        ).reshape(-1, *grid.shape)

    def without_upwinding(self) -> "Stencil":
        """With central differences everywhere, so that weights may be negative."""
        central = copy(self)
        central.lines = list(map(copy, self.lines))
        for line in central.lines:
            line.half_gaps = 0 * line.half_gaps
        return central

    def upwinds(self, coefficients: Coefficients) -> Any:
        """Where some axis gets extra diffusion, or nearly so: a control is often drawn to the very edge."""
        found = np.False_
        for line, drift, diffusion in zip(self.lines, coefficients.drift, coefficients.diffusion, strict=True):
            found = found | (diffusion < 2 * line.least_diffusion(drift))
        return found

    def differences(self, values: Array) -> Array:
        return values.take(self.neighbours) - values

    def weights(self, coefficients: Coefficients) -> list[Any]:
        weights = []
        for line, drift, diffusion in zip(self.lines, coefficients.drift, coefficients.diffusion, strict=True):
            enough = np.maximum(diffusion, line.least_diffusion(drift))
            weights += [enough * line.second[side] + drift * line.first[side] for side in (0, 1)]
        for (one, other), covariance in zip(self.pairs, coefficients.covariance, strict=True):
            first, second = self.lines[one], self.lines[other]
            for a, b in ((0, 0), (0, 1), (1, 0), (1, 1)):
                weight = np.maximum(covariance * (first.inner * second.inner / (2 * first.gaps[a] * second.gaps[b])), 0)
                weights[2 * one + a] = weights[2 * one + a] - weight
                weights[2 * other + b] = weights[2 * other + b] - weight
                weights.append(weight)
        return weights

    def inflow(self, coefficients: Coefficients, slopes: Mapping[int, Array]) -> Any:
        """What Neumann conditions add to the equation. `slopes` holds them by axis, and is zero off those ends."""
        return sum(
            (coefficients.drift[axis] - coefficients.diffusion[axis] * self.lines[axis].mirror) * slope
            for axis, slope in slopes.items()
        )

    def slope(self, differences: Array, axis: int, side: int | None = None) -> Array:
        """The central slope, or that towards the lower (0) or upper (1) neighbour."""
        line = self.lines[axis]
        central = line.first[0] * differences[2 * axis] + line.first[1] * differences[2 * axis + 1]
        return (
            central if side is None else np.where(line.inner, differences[2 * axis + side] / line.gaps[side], central)
        )

    def curvature(self, differences: Array, one: int, other: int) -> Array:
        if one != other:
            return self.slope(self.differences(self.slope(differences, one)), other)
        second = self.lines[one].second
        return second[0] * differences[2 * one] + second[1] * differences[2 * one + 1]

    def magnitude(self, coefficients: Coefficients, weights: list[Any], values: Array) -> Array:
        """The sum of the sizes of the terms in the values. A neighbour with no weight adds nothing."""
        differences, total = self.differences(values), np.abs(coefficients.discount * values)
        for axis, (drift, diffusion) in enumerate(zip(coefficients.drift, coefficients.diffusion, strict=True)):
            central = np.abs(drift * self.slope(differences, axis)) + np.abs(
                diffusion * self.curvature(differences, axis, axis)
            )
            total = total + np.minimum(
                central, sum(np.abs(weights[k] * differences[k]) for k in (2 * axis, 2 * axis + 1))
            )
        return total

    def accurate(self, coefficients: Coefficients, values: Array) -> Any:
        """The terms with derivatives by the meshes' own stencils, without the `inflow`."""
        grid, total, slopes = self.grid, 0.0, []
        for axis, (mesh, line) in enumerate(zip(grid.meshes, self.lines, strict=True)):
            slopes.append(grid.derivative(values, mesh.name))
            total = total + coefficients.drift[axis] * np.where(line.mirror, 0.0, slopes[axis])
            total = total + coefficients.diffusion[axis] * (
                grid.derivative(values, mesh.name, 2) + line.mirror * slopes[axis]
            )
        for (one, other), covariance in zip(self.pairs, coefficients.covariance, strict=True):
            inner = self.lines[one].inner * self.lines[other].inner
            total = total + covariance * inner * grid.derivative(slopes[one], grid.meshes[other].name)
        return total
