import math

import numpy as np
import pytest
from scipy import integrate, optimize

import pde_actuarial as pa
from pde_actuarial.levy.exposure import best_exposure, disutility_rate

MEASURES = [
    pa.Merton(0.4, -0.5, 0.4),
    pa.Kou(1, 0.3, 4, 2),
    pa.VarianceGamma(0.2, -0.2, 0.003),
    pa.NIG(15, -5, 0.5),
    *(pa.CGMY(0.05, 5, 8, y) for y in (-0.5, 0, 0.5, 1, 1.5)),
    pa.LevyMeasure(lambda x: 2.0 * (abs(x + 0.1) < 0.2)),
]


def by_quadrature(jumps, function):
    edges = [1e-9, 1e-6, 1e-4, 1e-2, 0.1, 0.3, 1, 3, 30]
    return sum(
        integrate.quad(lambda x, s=sign: function(s * x) * jumps.density(s * x), a, b, epsabs=1e-11)[0]
        for sign in (-1, 1)
        for a, b in zip(edges, edges[1:], strict=False)
    )


@pytest.mark.parametrize("jumps", MEASURES, ids=lambda measure: type(measure).__name__)
def test_the_cumulant_and_the_rule_agree_with_the_density(jumps):
    # The third moment of z vanishes fast enough at zero for plain quadrature.
    third = by_quadrature(jumps, lambda x: math.expm1(x) ** 3)
    assert jumps.cumulant(3) - 3 * jumps.cumulant(2) == pytest.approx(third, rel=1e-7)
    assert jumps.integrate(lambda x: np.expm1(x) ** 3) == pytest.approx(third, rel=1e-7)
    x, weights = jumps._rule(2)
    assert weights @ (np.expm1(3j * x) - 3j * np.expm1(x)) == pytest.approx(jumps.exponent(3), rel=1e-10)


def test_a_measure_from_a_density_has_the_named_one_s_symbol():
    named = pa.CGMY(0.05, 5, 8, 1.5)
    powers = 0.25 + 1j * np.linspace(0, 100, 257)
    assert pa.LevyMeasure(named.density).cumulant(powers) == pytest.approx(named.cumulant(powers), rel=1e-8)
    scalar = pa.LevyMeasure(lambda x: math.exp(-5 * abs(x)))
    assert scalar.cumulant(2) == pytest.approx(pa.Kou(0.4, 0.5, 5, 5).cumulant(2))


def test_the_best_exposure():
    assert best_exposure(0.06, 0.04, None) == pytest.approx((1.5, -0.045))
    # Delong's example, whose printed 1.49 is cut short.
    assert best_exposure(0.06, 0.0, MEASURES[2])[0] == pytest.approx(1.49628, abs=1e-5)
    jumps = pa.Kou(0.5, 0, 10, 6)

    def rate(kappa):
        return (
            0.02 * kappa
            + 0.02 * kappa**2
            + by_quadrature(
                jumps, lambda x: math.expm1(-kappa * math.expm1(x)) + kappa * math.expm1(x) if x < 0 else 0.0
            )
        )

    least = optimize.minimize_scalar(rate, (-1, 0))
    assert best_exposure(-0.02, 0.04, jumps) == pytest.approx((least.x, least.fun), rel=1e-6)


def test_nobody_goes_short_of_unbounded_jumps():
    assert best_exposure(-0.02, 0.04, MEASURES[0]) == (0, 0)
    assert disutility_rate(-0.1, -0.02, 0.04, MEASURES[0]) == math.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pa.Merton(-1, 0, 0.1), "Merton.intensity"),
        (lambda: pa.Kou(1, 1.5, 3, 3), "up_probability"),
        (lambda: pa.NIG(5, 6, 1), "NIG.beta"),
        (lambda: pa.CGMY(1, 5, 5, 2), "CGMY.y"),
        (lambda: pa.LevyMeasure(lambda x: abs(x) ** -3.2), "not integrable"),
        (lambda: pa.LevyMeasure(lambda x: x), "not negative"),
        (lambda: pa.LevyMeasure(lambda x: 1 + 0 * x), "infinite rate"),
        (lambda: pa.Stock(100, jumps=pa.Kou(1, 0.5, 0.9, 3)), "no finite mean"),
        (lambda: pa.Stock(100, jumps=pa.LevyMeasure(lambda x: 1 / (1 + x**4))), "no finite mean"),
        (lambda: best_exposure(-0.5, 0.0, pa.Kou(0.5, 0, 10, 6)), "never does better"),
    ],
)
def test_bad_measures_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
