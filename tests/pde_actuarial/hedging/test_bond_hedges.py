import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad

import pde_actuarial as pa
from pde_actuarial.hedging.density import PricingDensity
from validation.trust.states_draws import annuity_variance, endowment_variance

MAKEHAM = pa.Makeham(0.000134, 0.0000353, 1.1020)
DANISH = pa.CIRIntensity(MAKEHAM, lambda t: 0.2 * np.exp(-0.008 * t), 0.2, 0.03)
LEVEL = pa.CIRIntensity(0.03, 0.18, 0.2, 0.2)
VASICEK = pa.Vasicek(0.025, 0.04, 0.2, 0.01, 0.055)
MARKET = pa.Market(VASICEK)
ENDOWMENT = pa.Contract(20, age=45, survival=100)


def test_the_example_of_dahl_and_moller():
    # From the paper's Riccati equations, by quadrature.
    annuities = pa.risk_minimizing_hedge(pa.Contract(40, 45, annuity=1, death=3), DANISH, MARKET, policies=1000)
    assert annuities.bonds == pytest.approx(93684.911325, rel=1e-6)
    assert annuities.bond_price == pytest.approx(pa.analytic.bond(MARKET, 40), rel=1e-9)
    assert annuities.savings + annuities.bonds * annuities.bond_price == pytest.approx(annuities.value)
    assert annuities.sum_at_risk == pytest.approx(3 - annuities.per_policy)
    assert pa.risk_minimizing_hedge(ENDOWMENT, DANISH, MARKET, policies=1000).risk == pytest.approx(
        230577.49779, rel=1e-6
    )
    for principle, loading, exact in (("variance", 0.005, 34266.980107), ("standard_deviation", 3, 34170.306256)):
        price = pa.mean_variance_price(ENDOWMENT, DANISH, MARKET, policies=1000, loading=loading, principle=principle)
        assert abs(price.value - exact) <= price.error + 1e-8 * exact
        assert price.reserve + price.margin == pytest.approx(exact, rel=1e-6)
        assert price.at(t=0, rate=0.025) == pytest.approx(exact, rel=1e-6)
        assert price.density_variance == pytest.approx(math.expm1(0.3**2 * 20))


@pytest.mark.parametrize("policies", [1, 10**6])
def test_random_mortality_and_interest(policies):
    contract = pa.Contract(15, survival=1e6)
    hedge = pa.risk_minimizing_hedge(contract, LEVEL, MARKET, policies=policies)
    assert abs(hedge.risk - 1e12 * endowment_variance(15, 0.03, LEVEL, VASICEK, policies, 0.0)) <= hedge.risk_error
    assert hedge.unsystematic_risk + hedge.systematic_risk == pytest.approx(hedge.risk)
    assert (hedge.systematic_risk > hedge.unsystematic_risk) == (policies > 1)
    price = pa.mean_variance_price(contract, LEVEL, MARKET, policies=policies, loading=1e-9)
    assert price.residual_variance == pytest.approx(
        1e12 * endowment_variance(15, 0.03, LEVEL, VASICEK, policies, -0.3), rel=1e-6
    )


def test_an_annuity_with_a_death_benefit_and_the_order_in_time():
    contract = pa.Contract(10, 60, annuity=1, death=4, survival=2)
    exact = annuity_variance(contract, MAKEHAM, VASICEK, 0.0)
    errors = [
        abs(pa.risk_minimizing_hedge(contract, MAKEHAM, MARKET, steps=steps, nodes=25).risk - exact)
        for steps in (6, 12)
    ]
    assert errors[1] < 1e-6 * exact
    assert math.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.7)


@pytest.mark.parametrize("fractional", ["uniform", "constant_force"])
def test_whole_life_on_a_table_has_the_variance_of_its_loss(fractional):
    q = np.array([0.1, 0.15, 0.3, 0.6, 1.0])
    chances, discounts = q * np.cumprod([1, *(1 - q[:-1])]), np.exp(-0.04 * np.arange(6))
    losses = 10 * discounts[1:] - 2 * np.cumsum(discounts[:-1])
    contract = pa.Contract(math.inf, 0, premium=pa.Instalments(2), death=10, death_paid="end_of_year")
    hedge = pa.risk_minimizing_hedge(contract, pa.LifeTable(q, fractional=fractional), pa.Market(0.04), policies=3)
    assert hedge.risk == pytest.approx(3 * (chances @ losses**2 - (chances @ losses) ** 2), rel=1e-6)
    assert (hedge.bonds, hedge.systematic_risk, hedge.maturity) == (0, 0, 5)


def test_lapses_count_in_the_unsystematic_risk():
    def moment(k):
        return quad(lambda t: (0.02 * 9**k + 0.1 * 2**k) * math.exp(-(0.12 + 0.03 * k) * t), 0, 8)[0]

    hedge = pa.risk_minimizing_hedge(pa.Contract(8, death=9, lapse=0.1, lapse_benefit=2), 0.02, pa.Market(0.03))
    assert hedge.unsystematic_risk == pytest.approx(moment(2) - moment(1) ** 2, rel=1e-6)


def test_a_sure_payment_is_held_in_bonds_without_risk():
    contract = pa.Contract(10, death=5, survival=5, death_paid="at_term")
    hedge = pickle.loads(pickle.dumps(pa.risk_minimizing_hedge(contract, LEVEL, MARKET, policies=10)))
    held = hedge.strategy(4, rate=[0.01, 0.05], intensity=0.04, policies=7, waiting=15)
    assert held.bonds == pytest.approx([50, 50], rel=1e-5)
    assert held.savings == pytest.approx([0, 0], abs=1e-3)
    assert hedge.risk < 1e-9


def test_the_price_of_mortality_risk_moves_the_hedge_but_not_the_mean_variance_price():
    loaded = pa.Market(VASICEK, mortality_risk=pa.MortalityRisk(loading=0.5))
    hedge = pa.risk_minimizing_hedge(pa.Contract(15, survival=1), LEVEL, loaded, policies=50)
    assert hedge.risk == pytest.approx(endowment_variance(15, 0.045, LEVEL, VASICEK, 50, 0.0), rel=1e-6)
    assert pa.mean_variance_price(ENDOWMENT, DANISH, loaded, policies=1000, loading=0.005).value == pytest.approx(
        34266.980107, rel=1e-6
    )


RATES = [
    pa.Vasicek(0.03, 0.04, 0.3, 0.015, 0.045),
    pa.CIRRate(0.03, 0.04, 0.3, 0.06, 0.044),
    pa.AffineRate(0.03, 0.012, 0.3, 2e-4, 0, 0.011, 0.24),
    pa.AffineRate(0.03, 0.012, 0.3, 0, 0.004, None, 0.27),
]


@pytest.mark.parametrize("rate", RATES)
def test_the_second_moment_of_the_density_solves_its_equation(rate):
    model, density, r = rate._affine, PricingDensity(rate, 10), np.array([0.02, 0.06])
    real, variance = model.drift - model.reversion * r, model.variance + model.variance_slope * r
    pricing = (model.pricing_drift or model.drift) - (model.pricing_reversion or model.reversion) * r
    down, here, up, before, after = (
        np.exp(density.logarithm(t, r + shift)) for t, shift in ((7, -1e-5), (7, 0), (7, 1e-5), (6.999, 0), (7.001, 0))
    )
    motion = (
        (after - before) / 2e-3 + (2 * pricing - real) * (up - down) / 2e-5 + variance * (up - 2 * here + down) / 2e-10
    )
    assert -motion == pytest.approx((real - pricing) ** 2 / variance * here, rel=1e-4)
    assert density.logarithm(10, r) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("rate", "principle", "loading"), [(RATES[1], "variance", 0.02), (RATES[2], "standard_deviation", 0.6)]
)
def test_the_optimal_strategy_attains_its_mean_and_variance(rate, principle, loading):
    price = pa.mean_variance_price(
        pa.Contract(5, annuity=1, death=8),
        0.05,
        pa.Market(rate),
        policies=40,
        loading=loading,
        principle=principle,
        tol=1e-4,
    )
    model, rng, times, paths = rate._affine, np.random.default_rng(1), np.linspace(0, 5, 101).tolist(), 4000
    price._prepare(times)
    step, r, alive = times[1], np.full(paths, rate.initial), np.full(paths, 40)
    wealth, discount = np.full(paths, price.value), np.ones(paths)
    for t, later in zip(times, times[1:], strict=False):
        held = price._rule(t, {"rate": r, "policies": alive, "wealth": wealth, "discount": discount})
        noise = np.sqrt((model.variance + model.variance_slope * r) * step) * rng.standard_normal(paths)
        moved = r + (model.drift - model.reversion * r) * step + noise
        growth, deaths = np.exp(step * (r + moved) / 2), rng.binomial(alive, -math.expm1(-0.05 * step), paths)
        wealth = (
            held.savings * growth
            + held.bonds * price._tracking._bond.price(later, moved)[0]
            - np.sqrt(growth) * (8 * deaths + step * (alive - deaths / 2))
        )
        r, alive, discount = moved, alive - deaths, discount / growth
    surplus, share = wealth * discount, 1 / (1 + price.density_variance)
    sought = price.target - price.margin
    assert surplus.mean() == pytest.approx(price.target - share * sought, abs=4 * surplus.std() / paths**0.5)
    assert surplus.var() == pytest.approx(
        sought**2 * share * (1 - share) + price.residual_variance,
        abs=4 * ((surplus - surplus.mean()) ** 2).std() / paths**0.5,
    )


def priced(contract=ENDOWMENT, market=MARKET, loading=0.01, **more):
    return pa.mean_variance_price(contract, MAKEHAM, market, loading=loading, **more)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: priced(loading=2, principle="standard_deviation"), ValueError, "the least allowed is 2.24714"),
        (lambda: priced(loading=-1), ValueError, "loading must not be negative"),
        (lambda: priced(loading=0).bonds, ValueError, "no optimal strategy"),
        (lambda: priced(principle="mean"), ValueError, "principle must be one of"),
        (lambda: priced(policies=0.5), ValueError, "policies must be a whole number"),
        (lambda: priced().strategy(1, stock=3), ValueError, "unknown variable 'stock'"),
        (lambda: priced(pa.Contract(5, 45, survival=lambda stock: stock)), pa.UnsupportedError, "fixed amounts"),
        (lambda: priced(pa.Contract(5, 45, surrender=1)), pa.UnsupportedError, "surrender"),
        (lambda: priced(pa.Contract(math.inf, 45, death=1)), pa.UnsupportedError, "finite term"),
        (
            lambda: priced(market=pa.Market(0.03, pa.Stock(1, 0.07, 0.2))),
            pa.UnsupportedError,
            "stock with a risk premium",
        ),
        (lambda: priced(market=pa.Market(pa.CIRRate(0.02, 0.04, 0.1, 0.2, 0.05))), ValueError, "infinite variance"),
        (
            lambda: priced(market=pa.Market(pa.AffineRate(0.02, 0.01, 0.5, 1e-4, 0, None, 0.05))),
            ValueError,
            "infinite variance",
        ),
        (lambda: priced(market=pa.Market(pa.Vasicek(0.02, 0.04, 0.1, 0, 0.05))), ValueError, "no volatility"),
    ],
)
def test_what_has_no_price_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
