import numba
import numpy as np
import pytest

from grids import compiled
from grids.banded import factorise, solve_shared, solve_varying
from grids.bundles import scratch_size
from grids.mesh import Span
from grids.planes import plane_product, plane_room
from grids.products import product

SHAPES = [(1, 1), (3, 1), (71, 1), (3, 5), (2, 90)]
FREE, NO_ROWS = np.zeros(2, np.int64), np.zeros((2, 7))


@numba.njit
def solve_both(coefficients, first, second, start, varying, shared, scratch):
    lines, lu, line = varying.shape[0] * varying.shape[2], np.empty(first.shape), coefficients[:, 0, :, 0].copy()
    solve_varying(0, lines, coefficients, first, second, start, 0.3, FREE, NO_ROWS, varying, scratch)
    factorise(line[0], line[1], first, second, start, 0.3, FREE, NO_ROWS, lu)
    solve_shared(0, lines, lu, start, shared, scratch)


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
    values, out = rng.normal(size=shape), np.full(shape, np.nan)
    for band, adds in ((mesh.second, False), (mesh.first, True)):
        for rows in ((0, 9), (9, outer * mesh.size)):
            product(*rows, band, mesh.start, values, adds, out)
    assert out == pytest.approx((first + second) @ values)

    coefficients = rng.uniform(0.5, 1, (2, *shape))
    matrices = np.eye(mesh.size) - 0.3 * (
        np.einsum("oik,ij->okij", coefficients[0], second) + np.einsum("oik,ij->okij", coefficients[1], first)
    )
    varying, shared, scratch = values.copy(), values.copy(), np.full(scratch_size(mesh.size, order + 1) + 9, 7.0)
    solve_both(coefficients, mesh.first, mesh.second, mesh.start, varying, shared, scratch[:-9])
    assert np.einsum("okij,ojk->oik", matrices, varying) == pytest.approx(values)
    assert matrices[0, 0] @ shared == pytest.approx(values)
    assert (scratch[-9:] == 7.0).all()


def test_a_bad_thread_count_is_named(monkeypatch):
    monkeypatch.setenv("PDE_ACTUARIAL_THREADS", "many")
    with pytest.raises(ValueError, match="PDE_ACTUARIAL_THREADS"):
        compiled.thread_count()


@numba.njit
def on_plane(offsets, across, along, mixed, values, out):
    plane_product(offsets, across, along, mixed, 0.7, values, np.zeros(plane_room(values.shape[2], len(offsets))), out)


@pytest.mark.parametrize("order", [2, 6])
@pytest.mark.parametrize("inner", [7, 16, 37])
@pytest.mark.parametrize("correlated", [False, True])
def test_one_pass_agrees_with_dense_algebra(order, inner, correlated):
    x = Span("x", -2.0, 3.0, 0.0, 1.0).mesh(10, order)
    y = Span("y", -1.0, 1.0, 0.0, 2.0, linear=(False, False)).mesh(inner - 1, order)
    values, mixed = np.random.default_rng(2).normal(size=(2, 2, x.size, inner))
    out = np.full(values.size + 20, 7.0)
    bands = [(mesh.second, mesh.first, mesh.start) for mesh in (x, y)]
    on_plane(tuple(range(order + 1)), *bands, mixed.ravel()[: correlated * mixed.size], values, out[:-20])
    expected = dense(x, x.second) @ values + values @ dense(y, y.second).T
    expected += correlated * 0.7 * mixed * (dense(x, x.first) @ values @ dense(y, y.first).T)
    assert out[:-20] == pytest.approx(expected.ravel())
    assert (out[-20:] == 7.0).all()
