import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import ncx2

import pde_actuarial as pa

STANDARD = pa.Makeham(0.00022, 2.7e-6, 1.124)  # the Standard Ultimate Life Table of Dickson, Hardy and Waters
FIVE_PERCENT = pa.Market(math.log(1.05))
DANISH = pa.CIRIntensity(pa.Makeham(0.000134, 0.0000353, 1.1020), lambda t: 0.2 * np.exp(-0.008 * t), 0.2, 0.03)
VASICEK = pa.Vasicek(0.025, mean=0.04, reversion=0.2, volatility=0.01, pricing_mean=0.055)
PENSION = pa.Contract(
    90,
    age=30,
    premium=pa.During(0, 35, 0.2),
    death=pa.During(0, 35, 5),
    survival=pa.At(35, 3),
    annuity=pa.During(35, 90, 1),
)
Q = [0.01, 0.02, 0.05, 0.2, 0.6, 1.0]


def holds(result, exact, tol=1e-6, slack=1e-10):
    return abs(result.value - exact) - slack * abs(exact) <= result.error <= tol * abs(exact) * 1.001


def test_textbook_values():
    annuity = pa.Contract(math.inf, age=65, annuity=pa.Instalments(1))
    cover = pa.Contract(math.inf, age=65, death=1, death_paid="end_of_year")
    assert pa.reserve(annuity, STANDARD, FIVE_PERCENT).value == pytest.approx(13.5498, abs=5e-5)
    assert pa.reserve(cover, STANDARD, FIVE_PERCENT).value == pytest.approx(0.35477, abs=5e-6)


@pytest.mark.parametrize(
    ("market", "exact"),
    [
        (pa.Market(VASICEK), -1.1322030097),
        (pa.Market(pa.CIRRate(0.02, mean=0.045, reversion=0.15, volatility=0.06)), -0.31278975537),
        (pa.Market(VASICEK, mortality_risk=pa.MortalityRisk(-0.002, 0.01, -0.05)), -1.0785506362),
        (pa.Market(pa.AffineRate(0.025, 0.008, 0.2, 1e-4, pricing_drift=0.011)), -1.1322030097),
    ],
)
def test_pension_against_the_riccati_equations(market, exact):
    assert holds(pa.reserve(PENSION, DANISH, market), exact)


def test_a_broken_feller_condition_and_a_shifted_square_root_rate():
    inputs = (
        pa.Contract(25, age=60, annuity=1, death=4),
        pa.CIRIntensity(STANDARD, 0.02, 0.05, 0.5),
        pa.Market(pa.AffineRate(-0.005, lambda t: 0.004 + 1e-4 * t, 0.2, 2e-4, 0.01)),
    )
    assert holds(pa.reserve(*inputs), pa.analytic.reserve(*inputs))


def test_the_other_random_intensities():
    endowment, market = pa.Contract(20, survival=1), pa.Market(0)
    assert holds(
        pa.reserve(endowment, pa.BrownianIntensity(0.02, 0.003), market), math.exp(-0.4 + 0.003**2 * 20**3 / 6)
    )
    square_root = pa.DiffusionIntensity(
        0.02, lambda intensity: 0.1 * (0.03 - intensity), lambda intensity: 0.1 * intensity**0.5
    )
    assert holds(pa.reserve(endowment, square_root, market), pa.analytic.bond(pa.CIRRate(0.02, 0.03, 0.1, 0.1), 20))
    # E[λ_T] of the exponential Ornstein-Uhlenbeck model, with mortality too low to matter.
    result = pa.reserve(
        pa.Contract(20, survival=lambda intensity: intensity), pa.ExpOUIntensity(1e-12, 0.2, 0.4), market
    )
    assert holds(result, 1e-12 * math.exp(0.16 * -math.expm1(-8) / 0.4 / 2), slack=1e-9)


def test_one_two_and_three_market_factors():
    stock, put = (
        pa.Stock(100, volatility=0.2),
        pa.Contract(10, age=60, survival=lambda stock: np.maximum(110 - stock, 0)),
    )
    assert holds(pa.reserve(put, 0, pa.Market(0.03, stock)), 14.39110546, slack=1e-9)
    worst = pa.Contract(10, survival=lambda stock, fund: np.maximum(110 - np.minimum(stock, fund), 0))
    market = pa.Market(0.03, stock, pa.Fund(100, volatility=0.15, correlation=0.6))
    assert holds(pa.reserve(worst, 0, market, tol=1e-4), 17.391904993, 1e-4)  # Stulz
    mortality = pa.CIRIntensity(DANISH.base, DANISH.drift, 0.2, 0.05)
    assert holds(pa.reserve(put, mortality, pa.Market(VASICEK, stock), tol=1e-4), 8.6010073678, 1e-4)  # Black


def test_the_fund_gives_up_the_premium_that_the_stock_spans():
    market = pa.Market(0.03, pa.Stock(100, 0.08, 0.2, dividend=0.01), pa.Fund(50, 0.06, 0.15, 0.6))
    assert holds(pa.reserve(pa.Contract(5, survival=lambda fund: fund), 0, market), 50 * math.exp(5 * (0.03 - 0.0225)))
    assert holds(pa.reserve(pa.Contract(5, survival=lambda stock: stock), 0, market), 100 * math.exp(-0.05))


@pytest.mark.parametrize("timing", ["immediately", "end_of_year", "at_term"])
def test_a_guarantee_on_death(timing):
    inputs = (
        pa.Contract(
            6, age=70.5, death=lambda stock: np.maximum(100 - stock, 0), death_paid=timing, lapse=0.05, lapse_benefit=3
        ),
        STANDARD,
        pa.Market(0.03, pa.Stock(100, volatility=0.25)),
    )
    assert holds(pa.reserve(*inputs), pa.analytic.reserve(*inputs))


def test_lapses_and_a_rate_with_a_jump_that_nobody_announced():
    result = pa.reserve(
        pa.Contract(20, annuity=1, lapse=0.05, lapse_benefit=4), 0.01, pa.Market(lambda t: 0.02 + 0.03 * (t > 7.3))
    )
    assert holds(result, 1.2 * quad(lambda t: math.exp(-0.08 * t - 0.03 * max(t - 7.3, 0)), 0, 20, points=[7.3])[0])


def test_a_short_spike_in_mortality_is_not_stepped_over():
    result = pa.reserve(pa.Contract(60, survival=1), lambda t: 0.3 * np.exp(-(((t - 17.2) / 0.1) ** 2)), pa.Market(0))
    assert holds(result, math.exp(-0.03 * math.sqrt(math.pi)))


@pytest.mark.parametrize("fractional", ["uniform", "constant_force"])
@pytest.mark.parametrize("timing", ["immediately", "end_of_year"])
@pytest.mark.parametrize("q", [Q, Q[:-1], [0.0, 1.0, 0.5]])
def test_whole_life_cover_at_zero_interest_is_one(fractional, timing, q):
    table = pa.LifeTable(q, first_age=80, fractional=fractional)
    for mortality in (table, pa.CIRIntensity(table, 0.05, 0.1, 0.4), STANDARD):
        contract = pa.Contract(math.inf, age=80.25, death=1, death_paid=timing)
        assert pa.reserve(contract, mortality, pa.Market(0)).value == pytest.approx(1, abs=1e-11)


def test_a_fractional_issue_age_under_both_rules():
    contract, market = pa.Contract(2, age=23.75, survival=1), pa.Market(0)
    assert holds(pa.reserve(contract, pa.LifeTable(Q, 23), market), 0.99 / 0.9925 * 0.98 * (1 - 0.75 * 0.05))
    assert holds(pa.reserve(contract, pa.LifeTable(Q, 23, "constant_force"), market), 0.99**0.25 * 0.98 * 0.95**0.75)


def test_a_last_rate_of_one():
    result = pa.reserve(pa.Contract(math.inf, age=5, death=1), pa.LifeTable(Q), FIVE_PERCENT)
    assert holds(result, 0.05 / math.log(1.05) / 1.05)


def test_running_past_a_table_warns_when_it_matters():
    with pytest.warns(pa.TableEndWarning, match="last age"):
        result = pa.reserve(pa.Contract(10, age=0, annuity=pa.Instalments(1)), pa.LifeTable([0.1, 0.2]), pa.Market(0))
    assert result.value == pytest.approx(1 + 0.9 + 0.72)


def test_a_payment_due_now_and_two_a_rounding_error_apart():
    contract = pa.Contract(
        1, survival=[pa.At(0, lambda stock: np.maximum(100 - stock, 0) + 2), pa.At(0.3, 1), pa.At(0.1 + 0.2, 1)]
    )
    result = pa.reserve(contract, 0, pa.Market(0.05, pa.Stock(100, volatility=0.2)))
    assert holds(result, 2 + 2 * math.exp(-0.015))
    assert result.at(t=0.3) == pytest.approx(2)


@pytest.mark.parametrize("volatility", [0, 1e-9, 1e-3])
def test_a_volatility_of_zero_or_nearly(volatility):
    market = pa.Market(pa.Vasicek(0.03, 0.03, 0.2, 0), pa.Stock(100, volatility=volatility))
    result = pa.reserve(
        pa.Contract(30, survival=lambda stock: np.maximum(300 - stock, 0)), pa.CIRIntensity(0.01, 0.1, 0.1, 0), market
    )
    assert holds(result, math.exp(-0.3) * (300 * math.exp(-0.9) - 100))
    assert list(result.stats.nodes) == ["stock"] * (volatility > 0)


def test_level_premium_and_a_net_reserve_of_zero():
    contract = pa.Contract(20, age=45, premium=pa.Instalments(1, 12), death=1e5, survival=1e5)
    market = pa.Market(VASICEK)
    premium = pa.level_premium(contract, DANISH, market)
    benefits, annuity = (
        pa.analytic.reserve(pa.Contract(20, 45, **amounts), DANISH, market)
        for amounts in ({"death": 1e5, "survival": 1e5}, {"annuity": contract.premium})
    )
    assert holds(premium, benefits / annuity)
    net = pa.reserve(premium.contract, DANISH, market)
    assert abs(net.value - (benefits - premium.value * annuity)) - 1e-6 <= net.error < 1e-8 * benefits
    assert abs(pa.reserve(pa.Contract(10, premium=0.02, death=1), 0.02, market).value) < 1e-14


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.01, 60), st.floats(0, 0.3), st.floats(-0.02, 0.1), st.floats(1e-2, 1e9))
def test_cover_and_interest_on_an_annuity_make_up_the_sum(term, force, rate, amount):
    contract = pa.Contract(term, death=amount, survival=amount, annuity=rate * amount)
    assert pa.reserve(contract, pa.ExpOUIntensity(force, 0.3, 0.2), pa.Market(rate)).value == pytest.approx(
        amount, rel=1e-6
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pa.Contract(-1), "term must not be negative"),
        (lambda: pa.Contract(5, survival=pa.At(6, 1)), "after the term"),
        (lambda: pa.Contract(5, death=pa.At(1, 1)), "use During"),
        (lambda: pa.Contract(math.inf, survival=1), "finite term"),
        (lambda: pa.Contract(5, death=lambda s: s), "known names are t, age, stock"),
        (lambda: pa.Contract(5, death="1"), "Contract.death must be a number"),
        (lambda: pa.Stock(100, volatility=-0.2), "Stock.volatility must not be negative"),
        (lambda: pa.Vasicek(0.02, math.nan, 0.1, 0.01), "Vasicek.mean must be finite"),
        (lambda: pa.reserve(pa.Contract(5, death=1), STANDARD, FIVE_PERCENT), "age is missing"),
        (lambda: pa.reserve(pa.Contract(5, death=lambda stock: stock), 0.01, FIVE_PERCENT), "market has none"),
        (
            lambda: pa.reserve(pa.Contract(5, death=lambda t: np.sqrt(t - 1)), 0.01, FIVE_PERCENT),
            "Contract.death returned NaN",
        ),
        (
            lambda: pa.reserve(pa.Contract(5, death=1), lambda t: 0.02 - 0.01 * t, FIVE_PERCENT),
            "mortality must not be negative",
        ),
        (lambda: pa.reserve(pa.Contract(math.inf, annuity=1), 0, pa.Market(0)), "may be infinite"),
        (lambda: pa.reserve(pa.Contract(5, age=90, death=1), pa.LifeTable(Q), FIVE_PERCENT), "age 90"),
        (lambda: pa.reserve(pa.Contract(5, death=1), 0.01, 0.03), "market must be a Market"),
        (lambda: pa.reserve(pa.Contract(5, death=1), [0.01], FIVE_PERCENT), "a Makeham or a LifeTable"),
        (lambda: pa.level_premium(pa.Contract(5, death=1), 0.01, FIVE_PERCENT, principle="x"), "principle must be"),
        (
            lambda: pa.reserve(pa.Contract(9, death=lambda stock: stock), 0, pa.Market(0, pa.Stock(1, volatility=20))),
            "20% is 0.2",
        ),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_instalments_that_fall_between_the_ages_of_a_table():
    contract = pa.Contract(36.5274, 41.68896, annuity=pa.Instalments(5484.48, 1, 16.39793))
    inputs = contract, pa.CIRIntensity(pa.LifeTable.soa(2581), DANISH.drift, 0.2, 0.03), pa.Market(VASICEK)
    assert holds(pa.reserve(*inputs), pa.analytic.reserve(*inputs))


@pytest.mark.parametrize("timing", ["immediately", "end_of_year"])
@pytest.mark.parametrize(("table", "age"), [(17, 23.75), (17, 100), (2581, 65), (2581, 120), (1152, 99), (1152, 100)])
def test_whole_life_cover_is_one_on_real_tables_up_to_their_last_issue_ages(table, age, timing):
    contract = pa.Contract(math.inf, age=age, death=1, death_paid=timing)
    assert pa.reserve(contract, pa.LifeTable.soa(table), pa.Market(0)).value == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("strike", [0.002, 0.004, 0.008, 0.17])
@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_a_cap_on_a_square_root_rate_near_its_floor_or_far_out(strike, tol):
    """The rate is a scaled noncentral chi-square under the forward measure (Cox, Ingersoll and Ross)."""
    initial, mean, reversion, volatility, term = 0.02, 0.015, 0.7, 0.2, 0.3
    root = math.sqrt(reversion**2 + 2 * volatility**2)
    rho = 2 * root / (volatility**2 * math.expm1(root * term))
    scale, freedom = 2 * (rho + (reversion + root) / volatility**2), 4 * reversion * mean / volatility**2
    centre = 4 * rho**2 * initial * math.exp(root * term) / scale
    market = pa.Market(pa.CIRRate(initial, mean, reversion, volatility))
    bond = pa.analytic.reserve(pa.Contract(term, survival=1), 0, market)
    result = pa.reserve(pa.Contract(term, survival=lambda rate: 1.0 * (rate > strike)), 0, market, tol=tol)
    assert abs(result.value - bond * ncx2.sf(scale * strike, freedom, centre)) <= result.error


def test_a_first_level_that_blows_up_excuses_no_error():
    inputs = pa.Contract(10, age=55, death=100, survival=100), STANDARD, pa.Market(pa.Vasicek(0.025, 0.04, 0.2, 0.3))
    result = pa.reserve(*inputs)
    assert abs(result.value - pa.analytic.reserve(*inputs)) <= result.error <= 1e-6 * result.value


def test_whole_life_under_an_intensity_that_grows_without_bound():
    growing = pa.DiffusionIntensity(0.01, lambda intensity: 0.07 * intensity, lambda intensity: 0.012 * intensity**0.5)
    same = pa.CIRIntensity(0.01, 0, -0.07, 0.12)
    exact = pa.analytic.reserve(pa.Contract(250, annuity=1), same, pa.Market(0.08))
    assert pa.reserve(pa.Contract(math.inf, annuity=1), growing, pa.Market(0.08)).value == pytest.approx(
        exact, rel=1e-6
    )


def test_an_exp_ou_intensity_takes_single_precision():
    """The reference is the second cumulant of the hazard, since the third is far below the tolerance."""
    volatility = 2.0**-7
    mortality = pa.ExpOUIntensity(0.02, np.float32(0), np.float32(volatility))
    result = pa.reserve(pa.Contract(5, survival=1), mortality, pa.Market(0))
    mean, variance = 0.04 * math.expm1(2.5 * volatility**2) / volatility**2, (0.02 * volatility) ** 2 * 5**3 / 3
    assert result.value == pytest.approx(math.exp(variance / 2 - mean), abs=result.error + 1e-9)


def test_convexity_at_a_rate_of_zero():
    """A bond is A exp(−B r), by Cox, Ingersoll and Ross."""
    market, root = pa.Market(pa.CIRRate(0, 0.04, 0.05, 0.08)), math.sqrt(0.05**2 + 2 * 0.08**2)
    duration = 2 / (root + 0.05 + 2 * root / math.expm1(root))
    result = pa.reserve(pa.Contract(1, survival=1), 0, market)
    assert result.sensitivity("rate", 2) == pytest.approx(duration**2 * pa.analytic.bond(market, 1), rel=1e-2)
