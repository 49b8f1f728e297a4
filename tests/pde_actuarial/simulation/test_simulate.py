"""Each simulated figure must lie within four standard errors of the equation's."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import pde_actuarial as pa
from pde_actuarial.models.clock import Clock
from pde_actuarial.simulation.factors import intensity_process
from pde_actuarial.simulation.jumps import JumpSampler
from pde_actuarial.simulation.simulate import CHUNK

DANES = pa.Makeham(0.000134, 0.0000353, 1.1020)
IMPROVING = pa.CIRIntensity(DANES, lambda t: 0.2 * np.exp(-0.008 * t), 0.2, 0.15)
VASICEK = pa.Vasicek(0.025, mean=0.04, reversion=0.2, volatility=0.01, pricing_mean=0.045)
SICKNESS = pa.MarkovChain({("well", "sick"): 0.3, ("sick", "well"): 2, ("well", "dead"): DANES, ("sick", "dead"): 0.2})
INCOME = pa.MultiStateContract(5, age=60, premium={"well": 1}, annuity={"sick": 10}, transition={("sick", "dead"): 20})
KOU = pa.Kou(0.5, up_probability=0.0, up_rate=10.0, down_rate=6.0)


def put(stock):
    return np.maximum(100 - stock, 0)


def market(jumps=None, drift=0.07, volatility=0.15, rate=0.03, fund=None):
    return pa.Market(rate, pa.Stock(100, drift=drift, volatility=volatility, jumps=jumps), fund)


def assert_near(simulation, name, expected, precision):
    """`precision` bounds the relative standard error, so that the agreement means something."""
    error = getattr(simulation, f"{name}_error")
    assert abs(getattr(simulation, name) - expected) <= 4 * error <= 4 * precision * abs(expected)


GUARANTEE = pa.Contract(5, age=75, death=put, survival=put)
RESERVES = {
    "pension": (
        pa.Contract(
            30,
            age=55,
            premium=pa.During(0, 10, pa.Instalments(0.2, 2)),
            death=pa.During(0, 10, 5),
            survival=pa.At(10, 3),
            annuity=pa.During(10, 30, 1),
            lapse=0.01,
            lapse_benefit=1,
        ),
        IMPROVING,
        pa.Market(VASICEK, mortality_risk=pa.MortalityRisk(0.02, 0.01, -0.1)),
    ),
    "table": (
        pa.Contract(math.inf, age=90.4, annuity=1, death=3, death_paid="end_of_year"),
        pa.LifeTable([0.2, 0.3, 0.5, 0.7, 1], first_age=90),
        pa.Market(lambda t: 0.02 + 0.01 * t),
    ),
    "diffusions": (
        pa.Contract(20, annuity=1),
        pa.DiffusionIntensity(0.03, lambda intensity: 0.05 * intensity, lambda intensity: 0.2 * intensity),
        pa.Market(pa.CIRRate(0.02, 0.04, 0.1, 0.15)),
    ),
    "brownian": (pa.Contract(10, survival=1), pa.BrownianIntensity(0.15, 0.01), pa.Market(0)),
    "tilted jumps": (GUARANTEE, DANES, market(KOU, drift=0.1)),
    "waiting fund": (
        pa.Contract(5, age=85, death=lambda fund: put(fund), death_paid="at_term"),
        DANES,
        market(fund=pa.Fund(100, 0.06, 0.2, 0.6)),
    ),
    "chain": (INCOME, SICKNESS, pa.Market(0.03)),
    "claims": (
        pa.Claims(2, stats.gamma(2), lambda claim: np.minimum(claim, 3)),
        pa.ExpOUIntensity(0.1, 0.5, 0.4),
        pa.Market(0.05),
    ),
    "surrender": (pa.Contract(5, age=75, death=put, survival=put, surrender=put), DANES, market(rate=0.06)),
}


@pytest.mark.parametrize("name", RESERVES)
def test_reserves(name):
    result = pa.reserve(*RESERVES[name], policies=100, tol=1e-4)
    assert_near(pa.simulate(result, paths=6000, steps=60), "value", result.value, 0.025)


@pytest.mark.parametrize(
    "jumps",
    [
        pa.Merton(1, -0.1, 0.1),
        pa.Merton(2, 0.1, 0),
        pa.Kou(1, 0.3, 10, 6),
        pa.VarianceGamma(0.12, -0.14, 0.2),
        pa.NIG(15, -5, 0.5),
        pa.CGMY(0.05, 8, 12, 1.5),
        pa.LevyMeasure(lambda x: 3.0 * (abs(x) < 0.3)),
    ],
    ids=lambda jumps: type(jumps).__name__,
)
def test_jumps_have_their_moments(jumps):
    logs = JumpSampler(jumps, 10.0).draw(np.random.default_rng(1), 20_000, 0.5, 0.0)
    for power in (1.0, 2.0, -1.0, 5j):
        sample = np.exp(power * logs)
        assert abs(sample.mean() - np.exp(0.5 * jumps.cumulant(power))) <= 4 * sample.std() / math.sqrt(logs.size)


def test_deaths_are_binomial():
    alive = float(pa.analytic.survival_probability(DANES, 10, 70))
    found = pa.simulate(pa.reserve(pa.Contract(10, age=70, survival=1), DANES, pa.Market(0), policies=50), steps=20)
    assert_near(found, "variance", 50 * alive * (1 - alive), 0.02)
    assert_near(found, "value", 50 * alive, 0.002)
    assert abs(found.quantile(0.3, "policies") - stats.binom(50, alive).ppf(0.3)) <= 1


def test_a_level_premium_leaves_nothing_on_average():
    found = pa.simulate(
        pa.level_premium(pa.Contract(10, age=70, death=100), DANES, pa.Market(0.03), policies=100), steps=40
    )
    assert found.value is None and abs(found.mean) <= 4 * found.mean_error


def test_the_delta_hedge_replicates_as_trading_quickens():
    result = pa.reserve(
        pa.Contract(2, survival=put), 0, pa.Market(0.03, pa.Stock(100, 0.1, 0.2, dividend=0.02)), tol=1e-4
    )
    few, many = (pa.simulate(result, paths=3000, steps=steps, strategy="delta", measure="real") for steps in (20, 80))
    assert few.std / many.std == pytest.approx(2, rel=0.12)
    assert abs(many.mean) < 0.01 * result.value


def test_the_risk_minimizing_hedge_leaves_the_intrinsic_risk():
    contract = pa.Contract(10, age=70, annuity=1, death=3, death_paid="end_of_year")
    result = pa.risk_minimizing_hedge(contract, IMPROVING, pa.Market(VASICEK), policies=100, tol=1e-4)
    hedged, unhedged = (
        pa.simulate(result, paths=4000, steps=60, strategy=strategy) for strategy in ("optimal", "none")
    )
    assert_near(hedged, "value", result.value, 0.001)
    assert_near(hedged, "discounted_variance", result.risk, 0.03)
    assert unhedged.discounted_variance > 1.5 * result.risk


def test_the_mean_variance_strategy_gains_what_the_price_assumes():
    result = pa.mean_variance_price(
        pa.Contract(10, age=70, survival=10), IMPROVING, pa.Market(VASICEK), policies=100, loading=0.005, tol=1e-4
    )
    found, variance = pa.simulate(result, paths=4000, steps=60), result.density_variance
    assert_near(found, "discounted_mean", result.margin + variance / 0.01, 0.05)
    assert_near(found, "discounted_variance", result.residual_variance + variance / 0.01**2, 0.04)


POOL = (
    pa.Contract(10, annuity=4, death=30, survival=20),
    pa.ExpOUIntensity(0.15, 0.2, 0.2),
    market(KOU),
    pa.Exponential(0.01),
)
EXPONENTIAL = {
    **{
        principle: (POOL, {"policies": 4, "principle": principle})
        for principle in ("terminal", "runoff", "runoff_invested")
    },
    "stock": ((GUARANTEE, DANES, market(), pa.Exponential(0.005)), {"policies": 10}),
    "fund": (
        (
            pa.Contract(5, age=80, death=lambda fund: put(fund), death_paid="at_term", survival=10),
            DANES,
            market(fund=pa.Fund(100, 0.02, 0.2, 0.6)),
            pa.Exponential(0.03),
        ),
        {},
    ),
    "chain": ((INCOME, SICKNESS, market(), pa.Exponential(0.02)), {"policies": 3}),
}


@pytest.mark.parametrize("name", EXPONENTIAL)
def test_exponential_prices(name):
    result = pa.indifference_price(*EXPONENTIAL[name][0], **EXPONENTIAL[name][1], tol=1e-3)
    assert_near(pa.simulate(result, paths=6000, steps=50), "value", result.value, 0.025)


@pytest.mark.parametrize("running_weight", [0, 1])
def test_quadratic_hedge_of_lives(running_weight):
    result = pa.quadratic_hedge(
        GUARANTEE,
        DANES,
        market(KOU),
        policies=10,
        wealth=100,
        running_weight=running_weight,
        profit=lambda t: 10 * t,
        tol=1e-3,
    )
    assert_near(pa.simulate(result, paths=5000, steps=80), "value", result.value, 0.05)


def test_quadratic_hedge_of_claims():
    claims = pa.Claims(1, stats.expon(scale=60), lambda stock, claim: (stock > 100) * np.maximum(claim - 30, 0))
    result = pa.quadratic_hedge(claims, 10, market(pa.Merton(10, 0, 0.15), 0, 0.2, 0), wealth=600, tol=1e-3)
    optimal, none = (pa.simulate(result, paths=8000, steps=60, strategy=strategy) for strategy in ("optimal", None))
    assert_near(optimal, "mean", 600 - result.reserve, 0.005)
    assert_near(optimal, "variance", result.risk, 0.04)
    assert none.std > 1.2 * optimal.std and (none.present_value == optimal.present_value).all()


def test_the_quadratic_price_restores_the_loss_without_policies():
    contract = pa.Contract(5, age=80, death=10, death_paid="end_of_year")
    result = pa.indifference_price(contract, DANES, market(), pa.Quadratic(160), policies=10, wealth=100, tol=1e-4)
    alone = math.exp(-5 * (0.04 / 0.15) ** 2) * (160 - 100 * math.exp(0.15)) ** 2
    assert_near(pa.simulate(result, steps=60), "expected_utility", -alone, 0.03)


def test_optimal_investment_and_a_utility_price():
    merton = -((100 * math.exp(5 * (0.03 + (0.04 / 0.15) ** 2 / 6))) ** -2) / 2
    alone = pa.optimal_investment(market(), pa.Power(3), horizon=5, wealth=100, tol=1e-3)
    assert_near(pa.simulate(alone, paths=5000, steps=40), "value", merton, 0.01)
    price = pa.indifference_price(
        pa.Contract(5, age=80, death=20), DANES, market(), pa.Power(3), wealth=100, policies=2, tol=1e-3
    )
    assert_near(pa.simulate(price, paths=5000, steps=40), "expected_utility", merton, 0.01)
    given = pa.simulate(alone, paths=5000, steps=40, strategy=lambda wealth: wealth)
    assert_near(given, "mean", 100 * math.exp(0.35), 0.01)
    assert (
        abs(given.quantile(0.05) - 100 * math.exp(0.29375 - 1.64485 * 0.15 * 5**0.5))
        < 4 * given.quantile_error(0.05)
        < 4
    )


@pytest.mark.parametrize("intensity", [0.04, pa.BrownianIntensity(0.02, 0.004)])
def test_ruin(intensity):
    result = pa.ruin_probability(
        intensity, market(drift=0.04, volatility=0.2, rate=0), wealth=10, payout=1, stop_rate=0.05, tol=1e-3
    )
    assert_near(pa.simulate(result, paths=15_000, steps=40), "ruin_probability", result.value, 0.013)


def test_ruin_without_the_stock():
    result = pa.ruin_probability(
        0.04, market(drift=0.04, volatility=0.2, rate=0), wealth=10, payout=1, stop_rate=0.05, tol=1e-3
    )
    assert_near(pa.simulate(result, strategy="none"), "ruin_probability", 0.6 ** (0.05 / 0.04), 0.01)


@pytest.fixture(scope="module")
def annuities():
    return pa.reserve(pa.Contract(10, age=70, annuity=1), IMPROVING, pa.Market(0.03), policies=20, tol=1e-3)


def test_one_seed_gives_one_answer(annuities):
    first, again, other = (
        pa.simulate(annuities, paths=CHUNK + 50, steps=3, seed=seed).terminal_wealth for seed in (7, 7, 8)
    )
    assert first.size == CHUNK + 50 and (first == again).all() and (first != other).any()
    assert (first[:50] != first[CHUNK:]).any()


def test_plots_and_text(annuities):
    found = pickle.loads(pickle.dumps(pa.simulate(annuities, paths=500, steps=10, wealth=5)))
    assert found.fan["wealth"].sel(t=0).values == pytest.approx(5 + annuities.value)
    assert found.fan["wealth"].sel(t=10, level=0.5) == found.quantile(0.5)
    assert found.plot().get_xlabel() == "wealth at the end"
    assert found.plot("intensity", kind="fan").get_ylabel() == "intensity"
    assert "chance of ruin" in repr(found)
    plt.close("all")


@pytest.mark.parametrize(
    "bad",
    [
        {"paths": 1},
        {"paths": 10**10},
        {"seed": -1},
        {"strategy": "best"},
        {"steps": 0},
        {"measure": "risky"},
        {"strategy": lambda price: price},
    ],
)
def test_bad_arguments_are_named(annuities, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        pa.simulate(annuities, **bad)


def test_what_has_no_paths_is_refused():
    with pytest.warns(pa.SignedMeasureWarning):
        signed = pa.reserve(GUARANTEE, DANES, market(pa.Merton(1, 0.1, 0.2), drift=0.3), tol=1e-2)
    with pytest.raises(pa.UnsupportedError, match="measure='real'"):
        pa.simulate(signed)
    with pytest.warns(UserWarning, match="turns negative"):
        pa.simulate(
            pa.reserve(pa.Contract(10, survival=1), pa.BrownianIntensity(0.01, 0.01), pa.Market(0)), paths=100, steps=5
        )


def test_an_unknown_mortality_model_is_not_taken_for_a_fixed_curve():
    with pytest.raises(TypeError, match="mortality"):
        intensity_process(object(), Clock(10.0), None)
