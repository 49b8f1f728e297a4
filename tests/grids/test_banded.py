import numpy as np
import pytest

from grids import compiled
from grids.banded import BLOCK, add_product, factorise, solve_shared, solve_varying
from grids.mesh import Span

SHAPES = [(1, 1), (70, 1), (3, 5), (2, 90)]
FREE, NO_ROWS = np.zeros(2, np.int64), np.zeros((2, 7))


def dense(mesh, band):
    matrix = np.zeros((mesh.size, mesh.size))
    for i, first in enumerate(mesh.start):
        matrix[i, first : first + band.shape[1]] = band[i]
    return matrix


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize(("outer", "inner"), SHAPES)
def test_kernels_agree_with_dense_algebra(order, outer, inner):
    rng, mesh = np.random.default_rng(1), Span("x", -2.0, 3.0, 0.0, 1.0).mesh(22, order)
    first, second, shape = dense(mesh, mesh.first), dense(mesh, mesh.second), (outer, mesh.size, inner)
    values, out = rng.normal(size=shape), np.zeros(shape)
    for rows in ((0, 9), (9, outer * mesh.size)):
        add_product(*rows, mesh.second, mesh.start, values, out)
    assert out == pytest.approx(second @ values)

    coefficients = rng.uniform(0.5, 1, (2, *shape))
    matrices = np.eye(mesh.size) - 0.3 * (
        np.einsum("oik,ij->okij", coefficients[0], second) + np.einsum("oik,ij->okij", coefficients[1], first)
    )
    found = values.copy()
    solve_varying(
        0,
        outer * inner,
        coefficients,
        mesh.first,
        mesh.second,
        mesh.start,
        0.3,
        FREE,
        NO_ROWS,
        found,
        np.empty(5 * BLOCK * mesh.size),
    )
    assert np.einsum("okij,ojk->oik", matrices, found) == pytest.approx(values)

    lu, found = np.empty(mesh.first.shape), values.copy()
    factorise(*coefficients[:, 0, :, 0].copy(), mesh.first, mesh.second, mesh.start, 0.3, FREE, NO_ROWS, lu)
    solve_shared(0, outer * inner, lu, mesh.start, found, np.empty((mesh.size, BLOCK)))
    assert matrices[0, 0] @ found == pytest.approx(values)


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("PDE_ACTUARIAL_THREADS", "many")
    with pytest.raises(ValueError, match="PDE_ACTUARIAL_THREADS"):
        compiled.thread_count()
