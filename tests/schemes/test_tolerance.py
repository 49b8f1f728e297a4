import _thread
import math
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import pde_actuarial as pa
from schemes import progress

MARKET = pa.Market(0.03, pa.Stock(100, volatility=0.2))
GUARANTEE = pa.Contract(10, survival=lambda stock: np.maximum(110 - stock, 0))
EXACT = 14.39110546  # Black and Scholes


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-8])
def test_the_estimate_lies_between_the_error_and_the_tolerance(tol):
    result = pa.reserve(GUARANTEE, 0, MARKET, tol=tol)
    assert abs(result.value - EXACT) - 5e-9 <= result.error <= tol * result.value


def test_an_unreachable_tolerance_raises_with_the_best_result():
    with pytest.raises(pa.ToleranceError, match="not reached") as raised:
        pa.reserve(GUARANTEE, 0, MARKET, tol=1e-15)
    assert raised.value.result.value == pytest.approx(EXACT, rel=1e-9)
    assert pickle.loads(pickle.dumps(raised.value)).result.value == raised.value.result.value


@pytest.mark.parametrize(
    "fixed", [{"nodes": 9}, {"nodes": 41, "order": 2}, {"steps": 2}, {"steps": 20, "scheme": "theta"}]
)
def test_a_fixed_grid_keeps_a_true_estimate(fixed):
    result = pa.reserve(GUARANTEE, 0, MARKET, **fixed)
    assert abs(result.value - EXACT) <= result.error
    assert result.stats.nodes["stock"] == fixed["nodes"] if "nodes" in fixed else result.stats.steps == fixed["steps"]
    with pytest.raises(pa.ToleranceError, match="fixed"):
        pa.reserve(GUARANTEE, 0, MARKET, tol=1e-9, **fixed)


def test_a_cut_off_that_touches_the_answer_is_moved():
    result = pa.solve(
        pa.Equation([pa.Axis("x", -1, 1)], 2, volatility={"x": 1}, terminal=lambda x: np.cos(x)), {"x": 0}
    )
    assert abs(result.value - math.exp(-1)) <= result.error <= 1e-6


def test_an_infinite_value_is_not_returned_as_a_number():
    equation = pa.Equation([pa.Axis("x", -4, 4)], 1, volatility={"x": 1}, terminal=lambda x: np.exp(0.6 * x * x))
    with pytest.raises(pa.ToleranceError):
        pa.solve(equation, {"x": 0}, tol=1e-3)


def test_a_grid_past_the_memory_limit_is_refused_at_once():
    with pytest.raises(pa.GridTooLargeError, match="memory limit"):
        pa.reserve(GUARANTEE, 0, MARKET, nodes=10**10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "tol"),
        ({"atol": -1}, "atol"),
        ({"nodes": 2}, "nodes"),
        ({"nodes": {"rate": 9}}, "axes are"),
        ({"steps": 0.5}, "steps"),
        ({"order": 3}, "order"),
        ({"scheme": "leapfrog"}, "scheme"),
        ({"tolerance": 1}, "tolerance"),
        ({"times": [11]}, "times"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pa.reserve(GUARANTEE, 0, MARKET, **options)


def test_the_same_result_again_from_two_threads_and_after_pickling():
    first = pa.reserve(GUARANTEE, 0.01, MARKET)
    with ThreadPoolExecutor(2) as pool:
        again = list(pool.map(lambda _: pa.reserve(GUARANTEE, 0.01, MARKET), range(12)))
    restored = pickle.loads(pickle.dumps(first))
    assert {(result.value, result.error) for result in (*again, restored)} == {(first.value, first.error)}
    assert restored.at(t=3, stock=90) == first.at(t=3, stock=90)


def test_an_interrupt_stops_a_long_solve_within_a_few_steps(request):
    # A run in the background starts with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    seen = []

    def source(t):
        if np.ndim(t) > 2:  # in the march
            seen.append(float(np.min(t)))
            if len(seen) == 3:
                threading.Thread(target=_thread.interrupt_main).start()
        return 0 * t

    equation = pa.Equation([pa.Axis("x", -5, 5)], 1, volatility={"x": 1}, source=source, terminal=lambda x: x * x)
    with pytest.raises(KeyboardInterrupt):
        pa.solve(equation, {"x": 0}, nodes=20_001, steps=1_000)
    assert seen[-1] > 0.9


def test_progress_appears_only_on_a_long_solve(monkeypatch, capsys):
    monkeypatch.delenv("PDE_ACTUARIAL_PROGRESS")
    monkeypatch.setattr(progress, "DELAY", 1e9)
    pa.reserve(GUARANTEE, 0, MARKET)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "DELAY", 0)
    pa.reserve(GUARANTEE, 0, MARKET)
    assert "step" in capsys.readouterr().err


@pytest.mark.parametrize(("term", "volatility"), [(60, 0.5), (100, 0.6)])
def test_a_coarse_level_that_blows_up_excuses_no_error(term, volatility):
    market = pa.Market(0.03, pa.Stock(100, volatility=volatility))
    call = pa.Contract(term, survival=lambda stock: np.maximum(stock - 100, 0))
    result, exact = pa.reserve(call, 0, market, tol=1e-5), pa.analytic.black_scholes(market, 100, term, "call")
    assert abs(result.value - exact) <= result.error <= 1e-5 * exact
    assert pa.analytic.reserve(call, 0, market) == pytest.approx(exact, rel=1e-10)


def test_steps_that_blow_up_do_not_send_the_search_along_an_axis():
    """The stock grows at the rate that discounts it, so it is worth its price; one long implicit step has a pole."""
    axes = [pa.Axis("stock", 1e-3, 1e3, focus=1), pa.Axis("rate", 0, 0.5)]
    equation = pa.Equation(
        axes,
        50,
        drift={"stock": lambda stock, rate: rate * stock, "rate": lambda rate: 0.4 * (0.08 - rate)},
        volatility={"rate": lambda rate: 0.14 * np.sqrt(rate)},
        discount=lambda rate: rate,
        terminal=lambda stock: stock,
    )
    result = pa.solve(equation, {"stock": 1.0, "rate": 0.02}, tol=1e-3)
    assert abs(result.value - 1) <= result.error
    assert result.stats.nodes["rate"] < 100


def test_a_dismissed_axis_keeps_its_error_within_the_estimate():
    inputs = pa.Contract(30, annuity=1), 0.02, pa.Market(pa.Vasicek(0.03, 0.04, 0.3, 0.01))
    result = pa.reserve(*inputs, tol=1e-5)
    assert result.stats.solves == 2
    assert abs(result.value - pa.analytic.reserve(*inputs)) <= result.error


def test_whole_life_on_a_force_by_whole_age():
    forces = 0.001 * np.exp(0.05 * np.arange(400.0))
    alive = np.exp(-np.cumsum(forces + 0.03) + forces + 0.03)
    exact = alive @ (forces / (forces + 0.03) * -np.expm1(-forces - 0.03))
    result = pa.reserve(
        pa.Contract(math.inf, 0, death=1), lambda age: 0.001 * np.exp(0.05 * np.floor(age)), pa.Market(0.03)
    )
    assert abs(result.value - exact) <= result.error


@pytest.mark.parametrize("term", [160, 300, 400])
def test_an_early_jump_is_found_in_a_force_that_grows_huge(term):
    def alive(t):
        def hazard(s):
            return 2e-4 * s + 3e-5 * 1.1**50 * (1.1**s - 1) / math.log(1.1)

        return math.exp(-0.03 * t - hazard(t) - 0.5 * hazard(min(t, 2.5)))

    result = pa.reserve(
        pa.Contract(term, 50, annuity=1),
        lambda t, age: (2e-4 + 3e-5 * 1.1**age) * np.where(t < 2.5, 1.5, 1),
        pa.Market(0.03),
    )
    assert abs(result.value - quad(alive, 0, 100, points=[2.5], epsabs=1e-11)[0]) <= result.error


@pytest.mark.parametrize(("strike", "tol"), [(99.97, 2e-5), (100.4, 3e-5), (99.5, 1e-6), (100.0, 1e-6)])
def test_a_digital_flow_near_the_money(strike, tol):
    def paid(root):
        chance = ndtr((math.log(100 / strike) + 0.01 * root**2) / (0.2 * root))
        return 2 * root * math.exp(-0.03 * root**2) * chance

    result = pa.reserve(pa.Contract(9, annuity=lambda stock: 1.0 * (stock > strike)), 0, MARKET, tol=tol)
    assert abs(result.value - quad(paid, 0, 3, points=[1e-3, 1e-2, 0.1], epsabs=1e-12)[0]) <= result.error
    assert result.stats.nodes["stock"] < 400


@pytest.mark.parametrize(("soon", "strike"), [(3.5e-6, 100.0189), (1e-5, 99.9921), (4.7e-4, 100.00077)])
def test_a_digital_that_is_due_almost_now(soon, strike):
    contract = pa.Contract(0.25, survival=pa.At(soon, lambda stock: 1.0 * (stock > strike)))
    result = pa.reserve(contract, 0, pa.Market(0.03, pa.Stock(100, volatility=0.04)))
    chance = ndtr((math.log(100 / strike) + 0.0292 * soon) / (0.04 * math.sqrt(soon)))
    assert abs(result.value - math.exp(-0.03 * soon) * chance) <= result.error


def test_a_high_order_seen_by_chance_earns_no_correction():
    market = pa.Market(0.01, pa.Stock(40, 0.05, 0.33), pa.Fund(130, drift=0.02, volatility=0.27, correlation=0.9))
    inputs = pa.Contract(23, survival=lambda fund: 1e6 * np.clip(fund, 70, 260)), 0, market, pa.Exponential(4e-8)
    result = pa.indifference_price(*inputs)
    assert abs(result.value - pa.analytic.indifference_price(*inputs)) <= result.error


@pytest.mark.parametrize("deviations", [4.5, 5.5])
def test_a_value_far_out_of_the_money_meets_the_relative_tolerance(deviations):
    strike = 100 * math.exp(0.2 * deviations - 0.02)
    digital = pa.Contract(1, survival=lambda stock: 1.0 * (stock > strike))
    result = pa.reserve(digital, 0, pa.Market(0.0, pa.Stock(100, volatility=0.2)), tol=1e-7)
    exact = math.erfc(deviations / math.sqrt(2)) / 2
    assert abs(result.value - exact) <= result.error <= 1e-7 * result.value
