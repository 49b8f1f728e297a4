"""Inputs and uses that trip other engines.

The rest are beside the code that they test: a payment due now, an issue age of 23.75, a zero volatility and a net
reserve of zero in test_reserve.py, saved times in test_result.py, a put's gamma in test_surrender.py, and Ctrl-C in
test_tolerance.py.
"""

import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymort
import pytest

import pde_actuarial as pa

MORTALITY = pa.CIRIntensity(0.02, 0.1, 0.1, 0.1)
RATES = pa.Market(pa.Vasicek(0.025, 0.04, 0.2, 0.01))
STOCK = pa.Market(0.03, pa.Stock(100, 0.06, 0.2))
JUMPING = pa.Market(0.03, pa.Stock(100, volatility=0.15, jumps=pa.Merton(0.4, -0.2, 0.2)))
ENDOWMENT = pa.Contract(5, death=50, survival=100)


def put(stock):
    return np.maximum(100 - stock, 0)


def test_events_a_rounding_error_apart_keep_their_order():
    def solved(*events):
        equation = pa.Equation([pa.Axis("x", -5, 5)], 1, volatility=1, terminal=1, events=list(events))
        return pa.solve(equation, {"x": 0}).value

    doubled, raised = (lambda value: 2 * value), (lambda value: value + 1)
    assert solved(pa.Event(0.3, doubled), pa.Event(0.1 + 0.2, raised)) == pytest.approx(4)
    assert solved(pa.Event(0.3, raised), pa.Event(0.1 + 0.2, doubled)) == pytest.approx(3)


@pytest.mark.parametrize(("term", "date"), [(0.3, 0.1 + 0.2), (0.1 + 0.2, 0.3), (0.3, 1e-17)])
def test_a_payment_a_rounding_error_from_an_end_is_paid_once(term, date):
    result = pa.reserve(pa.Contract(term, survival=[pa.At(date, 1), 10]), 0.1, pa.Market(0.2))
    assert result.value == pytest.approx(math.exp(-0.3 * date) + 10 * math.exp(-0.09), rel=1e-9)


@pytest.mark.parametrize("term", [0.3, 0.1 + 0.2])
def test_instalments_are_counted_alike_when_the_term_is_rounded(term):
    for in_advance in (True, False):
        annuity = pa.Instalments(10, 10, in_advance=in_advance)
        assert pa.reserve(pa.Contract(term, annuity=annuity), 0, pa.Market(0)).value == pytest.approx(3)


@pytest.mark.parametrize(("term", "timing"), [(math.inf, "immediately"), (math.inf, "end_of_year"), (150, "at_term")])
@pytest.mark.parametrize("fractional", ["uniform", "constant_force"])
def test_cover_until_death_at_zero_interest_is_one_on_every_kind_of_table(fractional, term, timing):
    closed, select = pa.LifeTable.soa(17, fractional), pa.LifeTable.soa(1152, fractional)
    improved = closed.improved(pa.ImprovementScale.soa(2583), base_year=2012, valuation_year=2026)
    for table, age in ((closed, 0), (closed, 100.5), (select, 23.75), (select, 100), (improved, 64.2)):
        result = pa.reserve(pa.Contract(term, age, death=1, death_paid=timing), table, pa.Market(0))
        assert result.value == pytest.approx(1, abs=1e-11)


@pytest.mark.filterwarnings("ignore::pde_actuarial.TableEndWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("age", [94, 95, 96, 99, 100])
def test_a_select_table_at_its_last_issue_ages_against_pymort(age):
    select, ultimate = (table.Values["vals"] for table in pymort.MortXML.from_id(1152).Tables)
    rates = select.loc[age].dropna().tolist()
    alive = np.cumprod(1 - np.array([0, *rates, *ultimate.loc[age + len(rates) :]]))
    annuity = pa.Contract(math.inf, age, annuity=pa.Instalments(1))
    result = pa.reserve(annuity, pa.LifeTable.soa(1152), pa.Market(math.log(1.04)), tol=1e-9)
    assert result.value == pytest.approx(alive @ 1.04 ** -np.arange(alive.size), rel=1e-9)


VALUATIONS = {
    "jumps": lambda: pa.reserve(pa.Contract(5, survival=put), MORTALITY, JUMPING, tol=1e-3),
    "surrender": lambda: pa.reserve(pa.Contract(5, survival=put, surrender=put), 0.01, STOCK, tol=1e-3),
    "premium": lambda: pa.level_premium(ENDOWMENT, MORTALITY, RATES),
    "exponential": lambda: pa.indifference_price(ENDOWMENT, MORTALITY, STOCK, pa.Exponential(0.01), tol=1e-3),
    "power": lambda: pa.optimal_investment(STOCK, pa.Power(3), horizon=5, wealth=100, tol=1e-3),
    "bonds": lambda: pa.risk_minimizing_hedge(ENDOWMENT, MORTALITY, RATES, tol=1e-3),
    "mean-variance": lambda: pa.mean_variance_price(ENDOWMENT, MORTALITY, RATES, loading=0.01, tol=1e-3),
    "quadratic": lambda: pa.quadratic_hedge(pa.Contract(5, survival=put), 0.01, JUMPING, wealth=20, tol=1e-2),
    "ruin": lambda: pa.ruin_probability(0.02, STOCK, wealth=10, payout=1, stop_rate=0.05, tol=1e-3),
}


@pytest.fixture
def threads():
    """Two that take turns as often as they can."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    with ThreadPoolExecutor(2) as pool:
        yield pool
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("name", VALUATIONS)
def test_the_same_result_again_from_two_threads_and_after_pickling(name, threads):
    first = VALUATIONS[name]()
    others = [*threads.map(lambda _: VALUATIONS[name](), range(2)), pickle.loads(pickle.dumps(first))]
    assert {(result.value, result.error) for result in others} == {(first.value, first.error)}
    assert others[-1].surface.equals(first.surface)


@pytest.mark.parametrize("name", ["bonds", "quadratic"])
def test_two_threads_can_share_one_result(name, threads):
    result, times = VALUATIONS[name](), [1.0, 2.0, 3.0] * 4
    assert list(threads.map(result.strategy, times)) == [result.strategy(t) for t in times]
