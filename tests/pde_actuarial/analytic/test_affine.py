import math

import numpy as np
import pytest

import pde_actuarial as pa

DANISH = pa.CIRIntensity(pa.Makeham(0.000134, 0.0000353, 1.1020), lambda t: 0.2 * np.exp(-0.008 * t), 0.2, 0.03)


def test_bonds_against_the_formulas_of_vasicek_and_of_cox_ingersoll_and_ross():
    terms = np.array([0.5, 10, 40])
    b = -np.expm1(-0.2 * terms) / 0.2
    vasicek = np.exp((0.04 - 1e-4 / 0.08) * (b - terms) - 1e-4 * b**2 / 0.8 - 0.025 * b)
    assert pa.analytic.bond(pa.Vasicek(0.025, 0.04, 0.2, 0.01), terms) == pytest.approx(vasicek, rel=1e-11)
    h = math.sqrt(0.15**2 + 2 * 0.06**2)
    below = 2 * h + (0.15 + h) * np.expm1(h * terms)
    cir = (2 * h * np.exp((0.15 + h) * terms / 2) / below) ** (0.3 * 0.045 / 0.06**2) * np.exp(
        -0.04 * np.expm1(h * terms) / below
    )
    assert pa.analytic.bond(pa.Market(pa.CIRRate(0.02, 0.045, 0.15, 0.06)), terms) == pytest.approx(cir, rel=1e-11)


def test_forward_mortality_is_the_slope_of_log_survival():
    near = np.log(pa.analytic.survival_probability(DANISH, [29.999, 30.001], age=50))
    assert pa.analytic.forward_mortality(DANISH, 30, age=50) == pytest.approx((near[0] - near[1]) / 0.002, rel=1e-7)


def test_the_expected_lifetime_that_dahl_and_moller_print():
    assert 30 + pa.analytic.reserve(pa.Contract(90, 30, annuity=1), DANISH, pa.Market(0)) == pytest.approx(
        78.6, abs=0.05
    )


def test_black_scholes_against_hull():
    market = pa.Market(0.1, pa.Stock(42, volatility=0.2))
    assert [round(pa.analytic.black_scholes(market, 40, 0.5, kind), 2) for kind in ("call", "put")] == [4.76, 0.81]


def test_whole_life_instalments_against_a_sum_of_bonds_in_closed_form():
    times = np.arange(12 * 700) / 12
    b = -np.expm1(-0.2 * times) / 0.2
    bonds = np.exp((0.04 - 1e-4 / 0.08) * (b - times) - 1e-4 * b**2 / 0.8 - 0.025 * b)
    annuity = pa.Contract(math.inf, annuity=pa.Instalments(12, 12))
    assert pa.analytic.reserve(annuity, 0.06, pa.Market(pa.Vasicek(0.025, 0.04, 0.2, 0.01))) == pytest.approx(
        bonds @ np.exp(-0.06 * times), rel=1e-11
    )


def test_coefficients_that_are_functions_give_what_numbers_give():
    terms = np.array([0.0, 0.013, 0.25, 7.77, 30])
    by_number, by_function = (pa.CIRIntensity(0.05, drift, 0.3, 0.5) for drift in (0.1, lambda t: 0.1 + 0 * t))
    for curve in (pa.analytic.survival_probability, pa.analytic.forward_mortality):
        assert curve(by_function, terms) == pytest.approx(curve(by_number, terms), rel=1e-11)


@pytest.mark.parametrize(
    ("annuity", "exact"),
    [(lambda t: np.exp(0.18 * t), 50), (pa.Instalments(1, start=200), math.exp(-40) / -math.expm1(-0.2))],
)
def test_whole_life_goes_on_while_the_payments_matter(annuity, exact):
    found = pa.analytic.reserve(pa.Contract(math.inf, annuity=annuity), 0.1, pa.Market(0.1))
    assert found == pytest.approx(exact, rel=1e-11, abs=0)


def test_a_force_that_jumps_early_in_a_long_life():
    def hazard(t):
        return 3e-5 * 1.1**50 * (1.1**t - 1) / math.log(1.1)

    found = pa.analytic.survival_probability(lambda t, age: 3e-5 * 1.1**age * (1 + (t < 2.5)), [30, 150], age=50)
    assert found[0] == pytest.approx(math.exp(-hazard(30) - hazard(2.5)), rel=1e-8)


@pytest.mark.parametrize("fractional", ["uniform", "constant_force"])
@pytest.mark.parametrize("age", [50, 50 - 1e-12, 50 + 1e-10])
def test_cover_is_one_at_an_age_a_rounding_error_from_a_birthday(age, fractional):
    inputs = pa.Contract(math.inf, age, death=1), pa.LifeTable.soa(17, fractional), pa.Market(0)
    assert pa.analytic.reserve(*inputs) == pytest.approx(1, abs=1e-10)


def test_an_annuity_that_starts_when_a_stock_without_noise_passes_a_level():
    contract = pa.Contract(10, annuity=lambda stock: 1.0 * (stock > 110))
    found = pa.analytic.reserve(contract, 0, pa.Market(0.03, pa.Stock(100, volatility=0)))
    assert found == pytest.approx((1 / 1.1 - math.exp(-0.3)) / 0.03, rel=1e-7)


def test_a_model_without_a_closed_form_is_refused():
    with pytest.raises(pa.UnsupportedError, match="not affine"):
        pa.analytic.survival_probability(pa.ExpOUIntensity(0.02, 0.2, 0.1), 10)
