"""Linear systems that couple every axis: tridiagonal elimination, sparse LU, or Krylov steps with multigrid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from grids.krylov import bicgstab as relaxed_bicgstab

Solve = Callable[[Array], Array]

# By the number of axes, the unknowns from which multigrid measured the faster, at a few solves for each matrix.
MULTIGRID_FROM = {2: 250_000, 3: 6_000}
_RESIDUAL = 1e-9
_MOST_KRYLOV_STEPS, _MOST_RELAXED_STEPS = 40, 80


class SingularError(ValueError):
    """The linear system has no unique solution."""


def sparse_lu(matrix: Any, pivoting: float = 0.01) -> Solve:
    """A diagonal entry is the pivot unless it is below this share of its column's largest."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=pivoting).solve
    except RuntimeError as error:
        raise SingularError(str(error)) from None


class Multigrid:
    """BiCGStab with classical algebraic multigrid, which draws no random numbers, as its preconditioner.

    The iteration's own report is not trusted: if the true residual is not small, sparse LU takes over for good.
    """

    def __init__(self, matrix: Any) -> None:
        import pyamg

        self.matrix = matrix
        self.direct: Solve | None = None
        self._cycle = pyamg.ruge_stuben_solver(
            matrix,
            max_coarse=300,
            coarse_solver="splu",
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
        ).aspreconditioner()

    def __call__(self, right: Array) -> Array:
        from scipy.sparse.linalg import bicgstab

        if self.direct is None:
            size = float(np.linalg.norm(right)) or 1.0  # the iteration's tests for breakdown are absolute
            try:
                found, _ = bicgstab(
                    self.matrix, right / size, rtol=_RESIDUAL, maxiter=_MOST_KRYLOV_STEPS, M=self._cycle
                )
                if np.linalg.norm(right / size - self.matrix @ found) <= 10 * _RESIDUAL:
                    return found * size
            except RuntimeError:  # the coarsest level is singular
                pass
            self.direct = sparse_lu(self.matrix)
        return self.direct(right)


def neighbour_matrix(weights: Array, neighbours: Indices) -> Any:
    """The identity less `weights[k, i]` in row i and column `neighbours[k, i]`."""
    from scipy.sparse import csr_array

    count, size = weights.shape
    entries = np.vstack((np.ones(size), -weights)).T.ravel()
    columns = np.vstack((np.arange(size), neighbours)).T.ravel().astype(np.int32)
    matrix = csr_array((entries, columns, np.arange(size + 1, dtype=np.int32) * (count + 1)), (size, size))
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return matrix


def factorise(weights: Array, neighbours: Indices, axes: int) -> Solve:
    """The quickest solver for the `neighbour_matrix` of a grid with so many axes."""
    if axes == 0:
        return np.copy
    if axes == 1:
        from scipy.linalg.lapack import dgttrf, dgttrs

        *factors, zero_pivot = dgttrf(-weights[0, 1:], np.ones(weights.shape[1]), -weights[1, :-1])
        if zero_pivot:
            raise SingularError("a pivot is zero")
        return lambda right: dgttrs(*factors, right)[0]
    matrix = neighbour_matrix(weights, neighbours)
    return Multigrid(matrix) if matrix.shape[0] >= MULTIGRID_FROM[axes] else sparse_lu(matrix)


class Relaxed:
    """For one implicit step in time: relaxation, until the residual at each node is within what is `allowed`.

    If that takes long, `factorise` takes over for good.
    """

    def __init__(self, weights: Array, neighbours: Indices, axes: int, allowed: Array) -> None:
        self.weights, self.neighbours, self.axes, self.allowed = weights, neighbours, axes, allowed
        self._by_node = np.ascontiguousarray(weights.T), np.ascontiguousarray(neighbours.T, np.int32)
        self.direct: Solve | None = None

    def __call__(self, right: Array) -> Array:
        if (np.abs(right) <= self.allowed).all():
            return right
        if self.direct is None:
            work, size = np.zeros((6, right.size)), np.abs(right).max()
            if relaxed_bicgstab(*self._by_node, right / size, self.allowed / size, _MOST_RELAXED_STEPS, work):
                return work[0] * size
            self.direct = factorise(self.weights, self.neighbours, self.axes)
        return self.direct(right)
