import math
import pickle

import numpy as np
import pytest

import pde_actuarial as pa
from validation.trust.utility_draws import power_insurance, power_pool

LAW = pa.Makeham(0.00022, 2.7e-6, 1.124)
RANDOM = pa.ExpOUIntensity(LAW, 0.2, 0.2)
SMOOTH = pa.Market(0.03, stock=pa.Stock(100, drift=0.07, volatility=0.2))
JUMPING = pa.Market(0.03, stock=pa.Stock(100, drift=0.07, volatility=0.15, jumps=pa.Kou(1, 0.3, 25, 5)))
ENDOWMENT = pa.Contract(15, age=65, survival=100)
INSURANCE = pa.Contract(15, age=65, death=100)
MIXED = pa.Contract(
    8, age=70, annuity=5, premium=pa.At(2, 3), death=20, death_paid="end_of_year", lapse=0.02, lapse_benefit=9
)
CHAIN = pa.MarkovChain({("well", "ill"): 0.05, ("ill", "well"): 0.2, ("well", "dead"): LAW, ("ill", "dead"): 0.08})
COVER = pa.MultiStateContract(10, age=50, premium={"well": 1}, annuity={"ill": 20}, transition={("well", "ill"): 5})
TWO_EXPONENTIALS = pa.Utility(lambda wealth: -np.exp(-0.01 * wealth) - np.exp(3 - 0.04 * wealth))


def put(stock):
    return np.maximum(100 - stock, 0)


def agree(one, other):
    return abs(one.value - other.value) <= one.error + other.error


@pytest.mark.parametrize(
    ("contract", "mortality", "market", "options"),
    [
        *(
            (MIXED, LAW, JUMPING, {"policies": 3, "principle": name})
            for name in ("terminal", "runoff", "runoff_invested")
        ),
        (INSURANCE, RANDOM, SMOOTH, {"policies": 2}),
        (COVER, CHAIN, SMOOTH, {}),
        (pa.Contract(math.inf, age=65, annuity=5), LAW, SMOOTH, {"principle": "runoff"}),
        (pa.Contract(10, age=65, survival=put), LAW, SMOOTH, {}),
        (pa.Contract(10, age=65, death=put, death_paid="at_term"), LAW, SMOOTH, {}),
        (pa.Contract(5, age=75, survival=put), RANDOM, SMOOTH, {"tol": 1e-3}),
    ],
)
def test_reproduces_the_exponential_price(contract, mortality, market, options):
    options = {"wealth": 100, "tol": 1e-4, **options}
    found = pa.indifference_price(
        contract, mortality, market, pa.Utility(lambda wealth: -np.exp(-0.02 * wealth)), **options
    )
    expected = pa.indifference_price(contract, mortality, market, pa.Exponential(0.02), **options)
    assert agree(found, expected)
    assert found.investment == pytest.approx(expected.investment, rel=100 * options["tol"])


@pytest.mark.parametrize(
    ("contract", "mortality", "market"),
    [
        (ENDOWMENT, LAW, SMOOTH),
        (INSURANCE, LAW, JUMPING),
        (ENDOWMENT, RANDOM, SMOOTH),
    ],
)
def test_reproduces_the_quadratic_price(contract, mortality, market):
    prices = (
        pa.indifference_price(contract, mortality, market, preference, wealth=100, policies=2, tol=1e-5)
        for preference in (pa.Utility(lambda wealth: -((wealth - 800) ** 2)), pa.Quadratic(800))
    )
    assert agree(*prices)


def test_converges_at_the_order_of_the_stencils():
    # The reference solves the HJB equation in log form by the method of lines.
    errors = [
        abs(
            pa.indifference_price(
                ENDOWMENT, LAW, SMOOTH, TWO_EXPONENTIALS, wealth=100, nodes=nodes, steps=12, order=4
            ).value
            - 57.477907153
        )
        for nodes in (21, 161)
    ]
    assert math.log2(errors[0] / errors[1]) / 3 == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize("draw", [power_pool, power_insurance])
@pytest.mark.parametrize("seed", range(3))
def test_power_prices_agree_with_direct_expectations(draw, seed):
    result, exact = draw(np.random.default_rng(seed), 1e-5)
    assert abs(result.value - exact) <= result.error


def test_a_pool_in_several_states_is_additive_under_exponential_utility():
    utility = pa.Utility(lambda wealth: -np.exp(-0.01 * wealth))
    one, three = (pa.indifference_price(COVER, CHAIN, SMOOTH, utility, wealth=0, policies=n) for n in (1, 3))
    assert three.per_policy == pytest.approx(one.value, rel=2e-6)


def test_the_power_price_falls_with_wealth_from_the_worst_case_to_the_reserve():
    prices = [
        pa.indifference_price(INSURANCE, LAW, SMOOTH, pa.Power(3), wealth=w, tol=1e-4).value for w in (30, 100, 1e7)
    ]
    assert 100 > prices[0] > max(prices[1], 70)
    assert prices[2] == pytest.approx(pa.reserve(INSURANCE, LAW, SMOOTH).value, rel=2e-4)


def test_a_mild_utility_asks_just_enough_to_stay_solvent():
    assert pa.indifference_price(INSURANCE, LAW, SMOOTH, pa.Power(0.5), wealth=30, tol=1e-5).value == pytest.approx(
        70, rel=1e-5
    )


def test_a_linked_benefit_that_is_sure_to_be_paid_costs_its_hedge():
    contract = pa.Contract(10, age=65, survival=put, death=put, death_paid="at_term")
    result = pa.indifference_price(contract, LAW, SMOOTH, pa.Power(3), wealth=200, tol=1e-4)
    reserve = pa.reserve(contract, LAW, SMOOTH)
    assert agree(result, reserve)
    assert result.investment == pytest.approx(200 / 3 + 100 * reserve.sensitivity("stock"), rel=1e-3)


def test_other_states_agree_with_fresh_valuations():
    result = pickle.loads(
        pickle.dumps(pa.indifference_price(ENDOWMENT, LAW, SMOOTH, pa.Power(3), wealth=200, policies=2))
    )
    later = pa.indifference_price(pa.Contract(10, age=70, survival=100), LAW, SMOOTH, pa.Power(3), wealth=150)
    assert result.at(t=5, wealth=150, policies=1) == pytest.approx(later.value, rel=2e-6)
    held = result.strategy(5, wealth=150 + later.value, policies=np.array([1, 0]))
    np.testing.assert_allclose(held, [later.investment, (150 + later.value) / 3], rtol=1e-5)
    assert float(result.surface.sel(t=0, policies=2).interp(wealth=200)) == pytest.approx(result.value, rel=1e-4)
    assert result.sensitivity("wealth") == pytest.approx(np.diff(result.at(wealth=[199.5, 200.5]))[0], rel=1e-3)


@pytest.mark.parametrize(
    ("contract", "mortality", "market", "options", "message"),
    [
        (COVER, CHAIN, SMOOTH, {}, "price is infinite"),
        (ENDOWMENT, LAW, SMOOTH, {"policies": 1000}, "at most 201"),
        (ENDOWMENT, pa.BrownianIntensity(0.01, 0.002), SMOOTH, {}, "BrownianIntensity"),
        (pa.Contract(math.inf, age=65, annuity=1), LAW, SMOOTH, {}, "finite"),
        (pa.Contract(10, survival=put), 0.01, JUMPING, {}, "jumps"),
        (
            pa.Contract(10, survival=lambda fund: fund),
            0.01,
            pa.Market(0.03, fund=pa.Fund(100, volatility=0.1)),
            {},
            "fund",
        ),
    ],
)
def test_refusals(contract, mortality, market, options, message):
    with pytest.raises(ValueError, match=message):
        pa.indifference_price(contract, mortality, market, pa.Power(2), wealth=100, **options)
