import numba
import numpy as np
import pytest

from grids.mesh import Span
from grids.planes import plane_product, plane_room


@numba.njit
def on_plane(offsets, across, along, mixed, values, out):
    plane_product(offsets, across, along, mixed, 0.7, values, np.zeros(plane_room(values.shape[2], len(offsets))), out)


def dense(mesh, band):
    matrix = np.zeros((mesh.size, mesh.size))
    for i, first in enumerate(mesh.start):
        matrix[i, first : first + band.shape[1]] = band[i]
    return matrix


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
