import math

import numpy as np
import pytest
from scipy import stats

import pde_actuarial as pa

CASH = pa.Market(0)


@pytest.mark.parametrize(
    "size",
    [
        stats.lognorm(2, scale=1e6),
        stats.gamma(0.1),
        stats.pareto(2.2),
        stats.triang(0.3),
        stats.t(3),
        stats.poisson(4),
        stats.rv_discrete(values=([1.5, 10], [0.3, 0.7])),
        stats.rv_histogram(([1, 3, 0, 2], [0, 1, 2, 5, 9]), density=False),
    ],
)
def test_a_compound_poisson_sum_has_its_mean_and_variance(size):
    result = pa.quadratic_hedge(pa.Claims(2, size), 3, CASH, wealth=0, policies=5)
    assert (result.reserve, result.risk) == pytest.approx((30 * size.mean(), 30 * size.moment(2)), rel=1e-9, abs=1e-9)


def test_payments_with_kinks_and_jumps():
    remote = pa.Claims(1, stats.expon(), lambda claim: claim > 20)
    assert pa.reserve(remote, 1, CASH).value == pytest.approx(math.exp(-20), rel=1e-9)
    capped = pa.Claims(1, stats.pareto(0.5), lambda claim: np.minimum(claim, 100))
    assert pa.quadratic_hedge(capped, 1, CASH, wealth=19).value == pytest.approx(1333, rel=1e-9)


def test_a_deductible_that_moves():
    claims = pa.Claims(2, stats.expon(), lambda t, claim: np.maximum(claim - t, 0))
    assert pa.reserve(claims, 1, pa.Market(0.05)).value == pytest.approx(-math.expm1(-2.1) / 1.05, rel=1e-6)


def test_a_random_intensity_adds_the_variance_of_its_integral():
    result = pa.quadratic_hedge(pa.Claims(2, 7), pa.BrownianIntensity(3, 0.2), CASH, wealth=0, policies=10)
    assert result.risk == pytest.approx(49 * (10 * 6 + 100 * 0.04 * 8 / 3), rel=1e-6)


def test_the_stop_loss_example():
    # Section 6.2 of Delong's paper, by quadrature over a Poisson mixture of normal laws.
    claims = pa.Claims(1, stats.expon(scale=60), lambda stock, claim: (stock > 100) * np.maximum(claim - 30, 0))
    intensity = pa.ExpOUIntensity(lambda t: 10 * np.exp(-0.08 * t), reversion=0, volatility=0.4)
    market = pa.Market(0, pa.Stock(100, volatility=0.2, jumps=pa.Merton(10, 0, 0.15)))
    result = pa.quadratic_hedge(claims, intensity, market, wealth=600, tol=3e-3)
    assert abs(result.value - 220444.60892) <= result.error
    assert abs(result.reserve - 154.61992312) <= result.reserve_error
    assert abs(result.investment - 483.61580561) <= result.investment_error


@pytest.mark.parametrize(
    ("size", "kind", "message"),
    [
        (stats.pareto(2), ValueError, "no second moment"),
        (stats.cauchy(), ValueError, "no mean"),
        (stats.gamma, TypeError, "with its parameters"),
        (stats.expon(scale=-1), ValueError, "valid parameters"),
    ],
)
def test_bad_sizes(size, kind, message):
    with pytest.raises(kind, match=message):
        pa.quadratic_hedge(pa.Claims(1, size), 1, CASH, wealth=0)
