import math
from decimal import Decimal

import numpy as np
import pytest

import pde_actuarial as pa
from validation.trust.mass_deaths import by_alternating_sum, by_sampling, cir_log_survival

OU = pa.ExpOUIntensity(lambda t: 0.02 * np.exp(0.08 * t), reversion=0.2, volatility=0.1)
COVER = pa.Contract(10, death=100)


def price(contract, mortality, aversion, policies, rate=0.0, **options):
    return pa.indifference_price(
        contract, mortality, pa.Market(rate), pa.Exponential(aversion), policies=policies, **options
    )


@pytest.mark.parametrize("aversion, policies", [(0.02, 1000), (2e-5, 10**6)])
def test_a_mass_death_against_sampled_paths(aversion, policies):
    result, weight = price(COVER, OU, aversion, policies, 0.03, tol=1e-5), aversion * math.exp(0.3)
    exact = by_sampling(OU, 10, lambda t: weight * 100 * np.exp(-0.03 * t), policies) / weight
    assert abs(result.value - exact) <= result.error + 1e-7 * exact


def test_death_cover_where_the_feller_condition_fails():
    mortality = pa.CIRIntensity(0.02, drift=0.02, reversion=0.1, volatility=0.4)
    result = price(COVER, mortality, 0.2, 60)
    assert abs(result.value - by_alternating_sum(60, 20, cir_log_survival(mortality, 10)) / 0.2) <= result.error


def test_an_annuity_to_the_end_of_a_table_is_as_the_split_scheme_finds_it():
    table = pa.LifeTable([0.1, 0.15, 0.25, 0.4, 0.7, 1.0], first_age=90)
    inputs = pa.Contract(math.inf, age=90, annuity=10), pa.CIRIntensity(table, 0.2, 0.2, 0.1), 0.01, 3000, 0.03
    result, split = (price(*inputs, principle="runoff", tol=1e-5, scheme=name) for name in (None, "extrapolated"))
    assert (result.stats.scheme, split.stats.scheme) == ("explicit", "extrapolated")
    assert abs(result.value - split.value) <= result.error + split.error


@pytest.mark.parametrize("aversion, policies", [(0.1, 1), (3, 1), (0.05, 4)])
def test_a_negative_intensity_is_taken_at_face_value(aversion, policies):
    def log_survival(k):
        return -Decimal("0.2") * k + Decimal("0.004") ** 2 * 1000 * k**2 / 6

    result = price(COVER, pa.BrownianIntensity(0.02, 0.004), aversion, policies)
    assert abs(result.value - by_alternating_sum(policies, 100 * aversion, log_survival) / aversion) <= result.error


@pytest.mark.parametrize("principle", ["runoff", "runoff_invested"])
def test_steps_in_phi_agree_with_those_in_its_logarithm(principle):
    contract = pa.Contract(5, death=100, annuity=3, premium=pa.Instalments(4), lapse=0.05, lapse_benefit=9)
    market, preference = pa.Market(0.03, pa.Stock(100, 0.08, 0.2)), pa.Exponential(0.06)
    signed, positive = (
        pa.indifference_price(contract, mortality, market, preference, policies=3, principle=principle)
        for mortality in (
            pa.BrownianIntensity(0.02, 0.0017),  # which reaches zero only 5.3 deviations down
            pa.DiffusionIntensity(0.02, 0, lambda intensity: 0.0017 * np.tanh(intensity / 5e-4)),
        )
    )
    assert signed.value == pytest.approx(positive.value, rel=3e-6)


def test_a_warning_where_negative_intensities_would_decide_the_price():
    with pytest.warns(UserWarning, match="counts as zero"):
        result = price(COVER, pa.BrownianIntensity(0.02, 0.004), 0.02, 1000, tol=1e-3)
    assert result.per_policy < 100


def test_the_recursion_is_a_system():
    def lives(n):
        def reaction(value, value_y, y, t, fewer=0.0):
            return value_y**2 / 2 + n * OU.base(t) * np.exp(0.1 * y) * np.expm1(fewer - value)

        return pa.Equation(
            [pa.Axis("y", -math.inf, math.inf)],
            horizon=10,
            drift=lambda y: -0.2 * y,
            volatility=1,
            terminal=5 * n,
            reaction={
                1: lambda value, value_y, y, t: reaction(value, value_y, y, t),
                2: lambda value, value_y, y, t, one: reaction(value, value_y, y, t, one),
            }[n],
        )

    system = pa.solve(pa.System({"two": lives(2), "one": lives(1)}), at={"y": 0})
    pool = price(pa.Contract(10, survival=100), OU, 0.05, 2)
    assert abs(pool.value - system.value / 0.05) <= pool.error + system.error / 0.05


def test_the_price_at_an_intensity_beyond_the_solved_range():
    contract, scaled = pa.Contract(10, survival=1), pa.CIRIntensity(0.1, 0.02, 0.1, 0.1 / math.sqrt(5))
    result = price(contract, pa.CIRIntensity(0.02, 0.1, 0.1, 0.1), 2, 500)
    exact = pa.analytic.indifference_price(contract, scaled, pa.Market(0.0), pa.Exponential(2), policies=500)
    assert result.at(intensity=[0.02, 0.1]) == pytest.approx([result.value, exact], rel=2e-6)
    with pytest.raises(ValueError, match="outside"):
        result.at(intensity=-0.01)


def sampled_annuities(aversion, policies, least):
    """The price of each of many annuities for 20 years, over paths of a Brownian intensity that is at `least`."""
    t, noise = np.arange(0.25, 20, 0.5), np.random.default_rng(0).standard_normal((40_000, 40))
    root = np.linalg.cholesky(np.minimum.outer(t, t))
    alive = np.exp(-np.cumsum(np.maximum(0.02 + 0.004 * np.vstack((noise, -noise)) @ root.T, least), axis=1) / 2)
    mean = -np.diff(alive, prepend=1.0) @ np.expm1(aversion * t) + alive[:, -1] * math.expm1(aversion * 20)
    return math.log(np.exp(policies * np.log1p(mean)).mean()) / (aversion * policies)


def test_a_large_pool_of_annuities_takes_a_brownian_intensity_at_face_value_while_it_can():
    inputs = pa.Contract(20, annuity=1), pa.BrownianIntensity(0.02, 0.004)
    mild = price(*inputs, 5e-7, 10**6, tol=1e-5)
    assert mild.per_policy == pytest.approx(sampled_annuities(5e-7, 10**6, -math.inf), rel=1e-3)
    with pytest.warns(UserWarning, match="counts as zero"):
        strong = price(*inputs, 5e-6, 10**6, tol=1e-5)
    assert strong.per_policy == pytest.approx(sampled_annuities(5e-6, 10**6, 0.0), rel=1e-3)
    assert strong.at(t=0, intensity=0.02) == pytest.approx(strong.value, rel=1e-7)  # the kink keeps its node


def test_a_few_policies_whose_disutility_overflows_under_a_brownian_intensity():
    """The price is then that of certain death, less log E(1 − S)ⁿ."""
    with pytest.warns(UserWarning, match="counts as zero"):
        result = price(COVER, pa.BrownianIntensity(0.02, 0.004), 1, 5)
    paths = 0.02 + 0.004 * np.cumsum(np.random.default_rng(0).normal(0, 0.1**0.5, (40_000, 100)), axis=1)
    dead = -np.expm1(-0.1 * (np.maximum(paths, 0) @ np.append(np.ones(99), 0.5) + 0.01))
    assert result.value == pytest.approx(500 + math.log((dead**5).mean()), abs=0.02)
