"""Prices where the insurer's wealth comes near the worst case, and the checks against monotone schemes."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import pde_actuarial as pa
from pde_actuarial.utility.snapshots import Prices
from validation.trust.utility_draws import stock_paid_on_death
from validation.trust.utility_tree import tree_price

SMOOTH = pa.Market(0.03, stock=pa.Stock(100, drift=0.07, volatility=0.2))
CHANGING = pa.Market(lambda t: 0.02 + 0.002 * t, stock=pa.Stock(100, 0.08, lambda t: np.where(t < 2, 0.3, 0.2)))
CHAIN = pa.MarkovChain({("well", "ill"): 0.05, ("ill", "well"): 0.2, ("ill", "dead"): 0.08})
INSURANCE = pa.Contract(10, death=100)


def put(stock):
    return np.maximum(100 - stock, 0)


@pytest.mark.parametrize(("aversion", "wealth"), [(3, 30), (0.5, 30)])
def test_a_linked_death_benefit_agrees_with_a_binomial_tree(aversion, wealth):
    contract = pa.Contract(10, death=put)
    result = pa.indifference_price(contract, 0.02, SMOOTH, pa.Power(aversion), wealth=wealth, tol=1e-3)
    coarse, fine = (tree_price(put, 0.02, 10, (0.03, 0.07, 0.2), aversion, wealth, steps, 400) for steps in (30, 60))
    assert result.value == pytest.approx(2 * fine - coarse, abs=abs(fine - coarse))


def test_a_benefit_in_stock_is_a_fixed_one_in_another_currency():
    result, expected = stock_paid_on_death(np.random.default_rng(0), 1e-3)
    assert abs(result.value - expected) <= result.error


@pytest.mark.parametrize(
    ("contract", "mortality", "market", "options"),
    [
        (lambda paid: pa.Contract(5, death=paid, premium=1), 0.02, SMOOTH, {"principle": "runoff"}),
        (lambda paid: pa.Contract(2, death=paid, death_paid="end_of_year"), 0.05, SMOOTH, {"policies": 2}),
        (lambda paid: pa.Contract(5, death=paid), 0.02, CHANGING, {"principle": "runoff_invested"}),
        (lambda paid: pa.Contract(5, death=paid), pa.ExpOUIntensity(0.03, 0.2, 0.3), SMOOTH, {"tol": 1e-2}),
        (lambda paid: pa.MultiStateContract(5, transition={("ill", "dead"): paid}), CHAIN, SMOOTH, {}),
    ],
)
def test_the_dual_equation_agrees_with_the_primal(contract, mortality, market, options):
    options = {"wealth": 250, "tol": 1e-3, **options}
    dual, primal = (
        pa.indifference_price(contract(paid), mortality, market, pa.Power(3), **options)
        for paid in (lambda stock: 100 + 0 * stock, 100)
    )
    assert "stock" in dual.stats.nodes
    assert abs(dual.value - primal.value) <= dual.error + primal.error
    assert dual.investment == pytest.approx(primal.investment, rel=options["tol"])


def test_other_states_of_a_linked_price_agree_with_a_fresh_valuation():
    options = {"preference": pa.Power(3), "tol": 2e-3}
    result = pa.indifference_price(pa.Contract(10, death=put), 0.02, SMOOTH, wealth=100, **options)
    result = pickle.loads(pickle.dumps(result))
    market = replace(SMOOTH, stock=replace(SMOOTH.stock, price=80))
    later = pa.indifference_price(pa.Contract(6, death=put), 0.02, market, wealth=150, **options)
    assert result.at(t=4, stock=80, wealth=150) == pytest.approx(later.value, rel=4e-3)
    assert result.strategy(4, stock=80, wealth=150 + later.value) == pytest.approx(later.investment, rel=4e-3)
    assert float(result.surface.sel(t=0).interp(stock=100, wealth=100)) == pytest.approx(result.value, rel=1e-2)
    assert np.isfinite(result.surface).all()


@pytest.mark.parametrize("aversion", [0.3, 1])
def test_a_mild_utility_converges_above_second_order_in_time(aversion):
    coarse, middle, fine = (
        pa.indifference_price(INSURANCE, 0.02, SMOOTH, pa.Power(aversion), wealth=120, nodes=73, steps=steps).value
        for steps in (8, 16, 64)
    )
    assert abs(coarse - fine) > 4 * abs(middle - fine)
    assert middle == pytest.approx(fine, rel=1e-6)


def test_finds_when_the_worst_case_turns():
    # Until then the worst case is an early death, which ends the premiums. With no stock the price is an integral.
    contract, force, wealth = pa.Contract(10, survival=100, premium=13), 0.03, 60
    result = pa.indifference_price(contract, force, pa.Market(0.0), pa.Power(1), wealth=wealth)
    points, weights = np.polynomial.legendre.leggauss(80)
    times, left = 5 * (points + 1), wealth + result.value
    dying = 5 * weights @ (force * np.exp(-force * times) * np.log(left + 13 * times))
    assert dying + math.exp(-10 * force) * math.log(left + 30) == pytest.approx(math.log(wealth), abs=1e-6)


def test_the_monotone_scheme_finds_the_same_value_beside_the_floor():
    # In today's money the surplus y over the benefit gains the interest on that, and a death leaves y.
    aversion, power = 0.4, 0.6
    price = pa.indifference_price(INSURANCE, 0.02, SMOOTH, pa.Power(aversion), wealth=100).value

    def merton(t, y):
        return np.exp(power * 0.02 / aversion * (10 - t)) * y**power / power

    equation = pa.Equation(
        [pa.Axis("y", 0, 8000, focus=5)],
        horizon=10,
        drift={"y": lambda t, y, stake: 3 * np.exp(-0.03 * t) + 0.04 * stake * (np.sqrt(y) + y / 10)},
        volatility={"y": lambda y, stake: 0.2 * stake * (np.sqrt(y) + y / 10)},
        discount=0.02,
        source=lambda t, y: 0.02 * merton(t, y),
        terminal=lambda y: merton(10, y + 100 * math.exp(-0.3)),
        control=pa.Control("stake", 0, 40),
    )
    # Beside the floor that scheme is of first order.
    coarse, fine = (pa.solve(equation, at={"y": price}, nodes=100 * k + 1, steps=8 * k).value for k in (1, 2))
    assert 2 * fine - coarse == pytest.approx(merton(0, 100), abs=0.01)


def test_the_monotone_scheme_finds_the_same_value_for_any_utility():
    def utility(wealth):
        return -np.exp(-wealth) - np.exp(-3 * wealth)

    equation = pa.Equation(
        [pa.Axis("wealth", -2, 5, focus=0.5)],
        horizon=5,
        drift={"wealth": lambda stake: 0.04 * stake},
        volatility={"wealth": lambda stake: 0.2 * stake},
        terminal=utility,
        control=pa.Control("stake", 0, 1.5),
    )
    expected = pa.solve(equation, at={"wealth": 0.5}, tol=1e-5)
    market = pa.Market(0.0, stock=pa.Stock(100, drift=0.04, volatility=0.2))
    found = pa.optimal_investment(market, pa.Utility(utility), horizon=5, wealth=0.5)
    assert abs(found.value - expected.value) <= found.error + expected.error
    assert found.investment == pytest.approx(expected.control, rel=1e-2)


@pytest.mark.parametrize("paid", [100, put])
def test_a_wrinkle_in_the_value_function_is_seen(paid):
    result = pa.indifference_price(pa.Contract(5, death=paid), 0.02, SMOOTH, pa.Power(3), wealth=200, tol=1e-3)
    snapshot = result._solution.snapshot
    wrinkled = snapshot.smooth * (1 + 0.2 * np.cos(np.pi * np.arange(snapshot.grid.shape[-1])))
    assert snapshot.is_concave()
    assert not replace(snapshot, smooth=wrinkled).is_concave()


def test_a_solution_that_is_not_concave_is_refused(monkeypatch):
    monkeypatch.setattr(Prices, "is_concave", lambda self: False)
    with pytest.raises(pa.ToleranceError, match="not increasing and concave") as caught:
        pa.indifference_price(INSURANCE, 0.02, SMOOTH, pa.Power(3), wealth=200)
    assert 0 < caught.value.result.value < 100


def test_a_linked_sum_that_can_recur_has_no_price():
    with pytest.raises(ValueError, match="price is infinite"):
        pa.indifference_price(
            pa.MultiStateContract(5, transition={("well", "ill"): put}), CHAIN, SMOOTH, pa.Power(3), wealth=200
        )
