import numpy as np
import pytest

from grids.compiled import lean_kernel
from grids.lane_functions import bounded_expm1
from grids.lanes import LANES, load, store


@lean_kernel
def in_place(values):
    store(values, 0, LANES, bounded_expm1(load(values, 0, LANES), 28.0))


def test_expm1_keeps_its_digits_from_tiny_arguments_to_its_bound():
    x = np.array([0, 1e-200, -1e-12, 1e-5, -0.3, 0.7, 3, -9, 15, 28, -39, -1e9, -np.inf, 29, np.inf, np.nan])
    in_place(found := x.copy())
    assert found == pytest.approx(np.expm1(np.minimum(x, 28)), rel=1e-13, abs=0, nan_ok=True)
