import math
import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import pde_actuarial as pa

MAKEHAM = pa.Makeham(0.000134, 0.0000353, 1.1020)
CIR = pa.CIRIntensity(MAKEHAM, drift=lambda t: 0.2 * np.exp(-0.008 * t), reversion=0.2, volatility=0.03)
OU = pa.ExpOUIntensity(lambda t: 0.02 * np.exp(0.08 * t), reversion=0.2, volatility=0.1)
TABLE = pa.LifeTable([0.1, 0.15, 0.25, 0.4, 0.7, 1.0], first_age=90)
MARKET = pa.Market(0.04, pa.Stock(100, drift=0.1, volatility=0.2))
ENDOWMENT, MIXED = pa.Contract(10, survival=100), pa.Contract(10, annuity=4, death=30, survival=20)
PRINCIPLES = ["terminal", "runoff", "runoff_invested"]


def price(contract, mortality, aversion, market=MARKET, **options):
    return pa.indifference_price(contract, mortality, market, pa.Exponential(aversion), **options)


def assert_closed_form(contract, mortality, aversion, **options):
    result = price(contract, mortality, aversion, **options)
    exact = pa.analytic.indifference_price(contract, mortality, MARKET, pa.Exponential(aversion), **options)
    assert abs(result.value - exact) <= result.error + 1e-11 * abs(exact) <= 1.1e-6 * abs(exact)


def test_the_closed_form_against_plain_quadrature():
    weight = 0.02 * math.exp(0.4)
    dying = quad(lambda t: 0.03 * math.exp(-0.03 * t + weight * 30 * math.exp(-0.04 * t)), 0, 10)[0]
    found = pa.analytic.indifference_price(pa.Contract(10, death=30), 0.03, MARKET, pa.Exponential(0.02))
    assert found == pytest.approx(math.log(dying + math.exp(-0.3)) / weight, rel=1e-12)


@pytest.mark.parametrize("principle", PRINCIPLES)
@pytest.mark.parametrize("aversion", [1e-9, 0.02, 10])
def test_schedules_lapses_and_waiting_benefits(principle, aversion):
    contract = pa.Contract(
        12,
        age=60,
        death=100,
        survival=50,
        premium=pa.Instalments(3, 2),
        lapse=0.03,
        lapse_benefit=5,
        annuity=pa.During(6, 12, 4),
        death_paid="end_of_year",
    )
    assert_closed_form(contract, MAKEHAM, aversion, principle=principle)


@pytest.mark.parametrize("aversion", [0.3, 1, 3])
def test_the_thin_layer_at_the_end_of_an_annuity_is_not_missed(aversion):
    assert_closed_form(pa.Contract(30, age=65, annuity=10), MAKEHAM, aversion)


@pytest.mark.parametrize("policies, aversion", [(1, 0.05), (30, 0.5), (1000, 0.02), (10**6, 1e-6), (10**6, 1e-9)])
def test_cir_endowments_match_the_binomial_sum(policies, aversion):
    assert_closed_form(pa.Contract(20, age=65, survival=100), CIR, aversion, policies=policies)


@pytest.mark.parametrize("policies, expected", [(1, 62.922564093), (200, 12751.114062)])
def test_delongs_endowment(policies, expected):
    assert price(ENDOWMENT, OU, 0.05, policies=policies).value == pytest.approx(expected, rel=1e-6)


def test_runoff_of_a_pool_against_the_recursion_itself():
    n, aversion, gain = 300, 1e-3, -0.045
    lives = np.arange(1, n + 1)

    def log_phi(annuity, death):
        def slope(t, h):
            weight = aversion * math.exp(-0.04 * t)
            return -gain - lives * (weight * annuity + 0.5 * np.expm1(weight * death - np.diff(h, prepend=0.0)))

        return solve_ivp(slope, (15, 0), np.zeros(n), rtol=1e-11, atol=1e-12).y[-1, -1]

    contract = pa.Contract(15, annuity=4, death=30)
    for principle, exact in (("runoff", log_phi(4, 30)), ("runoff_invested", log_phi(4, 30) - log_phi(0, 0))):
        result = price(contract, 0.5, aversion, policies=n, principle=principle)
        assert result.stats.nodes["policies"] < 80
        assert abs(result.value - exact / aversion) <= result.error + 1e-6


def test_interpolation_in_the_count_is_within_the_error():
    result = price(MIXED, OU, 0.2, policies=60, tol=1e-5)
    exact = price(MIXED, OU, 0.2, policies=60, nodes={"policies": 200}, tol=1e-8)
    assert result.stats.nodes["policies"] < 20 and exact.stats.nodes["policies"] == 60
    assert abs(result.value - exact.value) <= result.error


@pytest.mark.parametrize("fractional", ["uniform", "constant_force"])
def test_whole_life_on_a_table_that_ends(fractional):
    table = pa.LifeTable([0.1, 0.15, 0.25, 0.4, 0.7, 1.0], 90, fractional)
    contract = pa.Contract(math.inf, age=90, annuity=10, death=50)
    exact = pa.analytic.indifference_price(
        replace(contract, term=6), table, MARKET, pa.Exponential(0.1), principle="runoff"
    )
    assert price(contract, table, 0.1, principle="runoff").value == pytest.approx(exact, rel=1e-6)


def test_nobody_is_paid_as_the_table_ends_however_much_it_would_weigh():
    assert_closed_form(pa.Contract(6, age=90, death=1), TABLE, 1)
    with_survival = price(pa.Contract(6, age=90, death=1, survival=100), TABLE, 1)
    assert with_survival.value == pytest.approx(price(pa.Contract(6, age=90, death=1), TABLE, 1).value, rel=1e-6)


def test_whole_life_pools_lie_above_the_reserve_and_rise_with_the_count():
    contract, market = pa.Contract(math.inf, age=90, annuity=10, death=50), pa.Market(0.03)
    for base in (TABLE, MAKEHAM):
        mortality = replace(CIR, base=base)
        one, many = (
            price(contract, mortality, 0.01, market, policies=n, principle="runoff", tol=1e-5) for n in (1, 100)
        )
        assert pa.reserve(contract, mortality, market).value < one.value < many.per_policy


@pytest.mark.parametrize("principle", PRINCIPLES)
def test_lemma_5_4(principle):
    prices = [
        price(MIXED, OU, aversion, policies=3, principle=principle).per_policy for aversion in (0.01, 0.1, 1, 1e3)
    ]
    assert np.all(np.diff(prices) > 0)
    assert prices[-1] == pytest.approx(100 * -math.expm1(-0.4) + 30 * math.exp(-0.4), rel=1e-3)  # the worst case
    assert price(replace(MIXED, death=31), OU, 0.1, policies=3, principle=principle).per_policy > prices[1]


def test_as_aversion_vanishes_the_price_is_the_reserve():
    assert price(MIXED, OU, 1e-12, policies=500).value == pytest.approx(
        pa.reserve(MIXED, OU, MARKET, policies=500).value, rel=1e-6
    )


def test_the_price_per_life_is_constant_for_fixed_mortality_and_rises_for_random():
    fixed, random = (price(ENDOWMENT, mortality, 0.05, policies=200, times=[0]) for mortality in (OU.base, OU))
    assert fixed.per_policy == pytest.approx(price(ENDOWMENT, OU.base, 0.05).value, rel=1e-9)
    assert fixed.systematic_loading == 0 and fixed.marginal == fixed.per_policy
    today = random.surface.sel(t=0).interp(intensity=0.02, method="cubic")
    assert np.all(np.diff(today / today["policies"]) > 0)
    assert float(today.sel(policies=50)) == pytest.approx(3160.3548144, rel=1e-5)


def test_what_a_result_offers():
    result = pickle.loads(pickle.dumps(price(ENDOWMENT, OU, 0.05, policies=50, times=[0, 5])))
    assert result.marginal == pytest.approx(63.452928337, rel=1e-6)
    assert result.at(policies=[1, 200]) == pytest.approx([62.922564093, 12751.114062], rel=1e-6)
    assert result.at(t=10, policies=7) == pytest.approx(700)
    assert result.unsystematic_loading == pytest.approx(50 * 62.922564093 - result.best_estimate, rel=1e-5)
    assert result.systematic_loading == pytest.approx(3160.3548144 - 50 * 62.922564093, rel=1e-4)
    assert result.investment == pytest.approx(1.5 / (0.05 * math.exp(0.4))) and result.investment_credit == 0
    assert result.strategy(4, policies=3) == pytest.approx(1.5 / (0.05 * math.exp(0.24)))
    assert result.plot().lines[0].get_ydata()[-1] == pytest.approx(result.per_policy, rel=1e-4)
    plt.close("all")


def test_the_parts_of_a_runoff_price_add_up():
    result = price(MIXED, OU, 0.02, policies=4, principle="runoff")
    parts = result.best_estimate, result.unsystematic_loading, result.systematic_loading, result.investment_credit
    assert min(parts) > 0 and sum(parts[:3]) - parts[3] == pytest.approx(result.value)
    assert result.investment_credit == pytest.approx(
        0.045 * 10 / 0.02, rel=0.01
    )  # someone nearly always lives to the term


@pytest.mark.parametrize("aversion", [1e-9, 0.03])
def test_level_premium_makes_the_closed_form_zero(aversion):
    from scipy.optimize import brentq

    contract, preference = pa.Contract(15, age=55, death=100, premium=pa.Instalments(1)), pa.Exponential(aversion)
    result = pa.level_premium(contract, MAKEHAM, MARKET, preference, policies=10)
    exact = 10 * brentq(
        lambda premium: pa.analytic.indifference_price(
            replace(contract, premium=pa.Instalments(premium)), MAKEHAM, MARKET, preference
        ),
        0.1,
        90,
        xtol=1e-12,
    )
    assert abs(result.value - exact) <= result.error <= 1e-6 * exact
    assert result.contract.premium.amount == pytest.approx(result.per_policy)


def test_lundberg_bound():
    market, chance = pa.Market(0.0, pa.Stock(100, drift=0.06, volatility=0.2)), math.exp(-0.2)
    result = price(ENDOWMENT, 0.02, 0.01, market, policies=5)
    assert result.adjustment_coefficient == pytest.approx(0.02)  # G is a parabola, whose root is twice its minimiser
    loading = 5 * (math.log1p(chance * math.expm1(2)) / 0.02 - math.log1p(chance * math.expm1(1)) / 0.01)
    assert result.lundberg_bound(200) == pytest.approx(math.exp(0.02 * (loading - 200)), rel=1e-5)
    assert result.lundberg_bound(0) == 1
    with pytest.raises(pa.UnsupportedError, match="rate=0"):
        price(ENDOWMENT, 0.02, 0.01).lundberg_bound(200)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"policies": 2.5}, "policies"),
        ({"policies": 0}, "policies"),
        ({"aversion": 0}, "risk_aversion"),
        ({"market": pa.Market(pa.Vasicek(0.03, 0.03, 0.2, 0.01))}, "not random"),
        ({"market": pa.Market(0.03, pa.Stock(100, drift=0.08))}, "no amount in it is best"),
        ({"contract": pa.Contract(10, survival=100, surrender=80)}, "surrender"),
        ({"contract": pa.Contract(math.inf, annuity=1)}, "runoff"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        price(**{"contract": ENDOWMENT, "mortality": 0.02, "aversion": 0.05, **changes})
