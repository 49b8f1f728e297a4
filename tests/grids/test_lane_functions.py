import numba
import numpy as np
from scipy.special import exprel

from grids.lane_functions import exp_and_mean
from grids.lanes import LANES, load, store


@numba.njit
def both(x):
    powers, means = np.empty(x.size), np.empty(x.size)
    for i in range(0, x.size, LANES):
        n = min(LANES, x.size - i)
        power, mean = exp_and_mean(load(x, i, n))
        store(powers, i, n, power)
        store(means, i, n, mean)
    return powers, means


def test_the_exponential_and_its_mean_keep_their_digits():
    sizes = np.geomspace(1e-20, 700, 3000)
    x = np.concatenate((sizes, -sizes, [0.0]))
    powers, means = both(x)
    np.testing.assert_allclose(powers, np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(means, exprel(x), rtol=1.5e-15)


def test_beyond_the_range_of_floats():
    powers, means = both(np.array([-1e30, 800, np.nan]))
    np.testing.assert_allclose(powers, [0, np.inf, np.nan])
    np.testing.assert_allclose(means, [1e-30, np.inf, np.nan])
