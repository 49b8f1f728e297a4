import numpy as np
import pytest

from grids.compiled import lean_kernel
from grids.lane_functions import bounded_expm1, mean_from_exp
from grids.lanes import LANES, load, store


@lean_kernel
def in_place(values):
    store(values, 0, LANES, bounded_expm1(load(values, 0, LANES), 28.0))


def test_expm1_keeps_its_digits_from_tiny_arguments_to_its_bound():
    x = np.array([0, 1e-200, -1e-12, 1e-5, -0.3, 0.7, 3, -9, 15, 28, -39, -1e9, -np.inf, 29, np.inf, np.nan])
    in_place(found := x.copy())
    assert found == pytest.approx(np.expm1(np.minimum(x, 28)), rel=1e-13, abs=0, nan_ok=True)


@lean_kernel
def means_from_powers(x, powers, out):
    for i in range(0, x.size, LANES):
        store(out, i, LANES, mean_from_exp(load(x, i, LANES), load(powers, i, LANES)))


def test_the_mean_from_a_known_power_keeps_its_digits():
    x = np.concatenate((np.geomspace(1e-20, 50, 400), -np.geomspace(1e-20, 1e30, 400)))
    out = np.empty(x.size)
    means_from_powers(x, np.exp(x), out)
    assert out == pytest.approx(np.expm1(x) / x, rel=1e-14, abs=0)


@lean_kernel
def copy_first(source, count, target):
    store(target, 1, count, load(source, 0, LANES))


@pytest.mark.parametrize("count", range(LANES + 1))
def test_a_store_writes_only_its_count(count):
    target = np.zeros(LANES + 2)
    copy_first(np.arange(1.0, LANES + 1), count, target)
    assert target.tolist() == [*range(count + 1)] + [0] * (LANES + 1 - count)
