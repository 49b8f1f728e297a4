import math
import pickle

import numpy as np
import pytest

import pde_actuarial as pa

MARKET = pa.Market(0, stock=pa.Stock(100, drift=0.06, volatility=0.2))
FUND = {"wealth": 10, "payout": 1, "stop_rate": 0.05}
BROWNIAN = pa.BrownianIntensity(0.02, volatility=0.002)


def theorem(intensity, rate, drift, wealth, payout, stop_rate):
    """Theorem 4.1 as printed, with interest added to the intensity, for a volatility of 0.2."""
    growth, reward = intensity + rate, (drift - rate) ** 2 / 0.08
    total = stop_rate + growth + reward
    power = (total + math.sqrt(total**2 - 4 * growth * stop_rate)) / (2 * growth)
    return (1 - growth * wealth / payout) ** power, (drift - rate) / 0.04 * (payout / growth - wealth) / (power - 1)


@pytest.mark.parametrize("method", ["primal", "dual"])
@pytest.mark.parametrize(
    "inputs",
    [
        (0.04, 0, 0.04, 10, 1, 0.05),
        (0.02, 0.02, 0.08, 1e7, 1e6, 0.05),
        (0.15, 0.03, 0.05, 4, 1, 0.01),
        (0.005, -0.02, 0.03, 30, 1, 0.04),
        (0.02, 0.05, 0.01, 5, 1, 0),
        (0.03, 0, 0.06, 0, 1, 0.05),
    ],
)
def test_constant_intensity(method, inputs):
    intensity, rate, drift, *rest = inputs
    market, fund = pa.Market(rate, stock=pa.Stock(1, drift=drift, volatility=0.2)), dict(zip(FUND, rest, strict=True))
    value, amount = theorem(*inputs)
    result = pa.ruin_probability(intensity, market, method=method, **fund)
    assert abs(result.value - value) <= result.error + 1e-15 <= 1.01e-6 * value
    assert result.investment == pytest.approx(amount, rel=1e-4)
    assert result.strategy() == pytest.approx(amount, rel=2e-3)
    assert pa.analytic.ruin_probability(intensity, market, **fund) == pytest.approx(value, rel=1e-12)
    assert pa.analytic.ruin_investment(intensity, market, **fund) == pytest.approx(amount, rel=1e-12)


def test_no_mortality():
    result = pa.ruin_probability(0, MARKET, **FUND)
    assert result.value == pytest.approx(math.exp(-0.95), rel=1e-6)
    assert result.strategy(wealth=[0.0, 5.0, 1e4]) == pytest.approx(1.5 / 0.095, rel=1e-3)


@pytest.mark.parametrize("method", ["primal", "dual", "expansion"])
def test_safe_and_nearly_safe(method):
    safe = pa.ruin_probability(0.02, MARKET, wealth=60, payout=1, stop_rate=0.05, method=method)
    assert (safe.value, safe.investment, safe.strategy()) == (0, 0, 0)
    nearly = pa.ruin_probability(0.02, MARKET, wealth=49.9, payout=1, stop_rate=0.05, method=method)
    value, amount = theorem(0.02, 0, 0.06, 49.9, 1, 0.05)
    assert nearly.value == pytest.approx(value, abs=1e-11)
    assert nearly.investment == pytest.approx(amount, rel=1e-2)


@pytest.mark.parametrize(("order", "least"), [(2, 1.9), (4, 3.8)])
def test_order(order, least):
    exact = theorem(0.02, 0, 0.06, *FUND.values())[0]
    assert (
        pa.convergence(pa.ruin_probability, 0.02, MARKET, nodes=[81, 161, 321], exact=exact, order=order, **FUND).order
        > least
    )


@pytest.mark.parametrize("method", ["primal", "dual"])
def test_elsewhere(method):
    result = pickle.loads(pickle.dumps(pa.ruin_probability(0.02, MARKET, method=method, **FUND)))
    expected = [theorem(0.02, 0, 0.06, x, 1, 0.05)[0] for x in (0, 5, 25)]
    assert result.at(wealth=[0, 5, 25, 80]) == pytest.approx([*expected, 0], rel=1e-6)
    value, amount = theorem(0.02, 0, 0.06, *FUND.values())
    slope = value * math.log(value) / math.log(0.8) / -40
    assert result.sensitivity("wealth") == pytest.approx(slope, rel=1e-5)
    assert result.sensitivity("wealth", 2) == pytest.approx(-1.5 * slope / amount, rel=1e-5)
    assert float(result.surface.interp(wealth=10)) == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("intensity", [BROWNIAN, pa.CIRIntensity(0.02, drift=0.2, reversion=0.2, volatility=0.1)])
def test_primal_and_dual_agree(intensity):
    primal, dual = (
        pa.ruin_probability(intensity, MARKET, method=method, tol=1e-4, **FUND) for method in ("primal", "dual")
    )
    assert abs(primal.value - dual.value) <= primal.error + dual.error
    state = {"wealth": np.array([3.0, 15.0]), "intensity": 0.022}
    assert primal.strategy(**state) == pytest.approx(dual.strategy(**state), rel=3e-3)
    if intensity is not BROWNIAN:
        assert primal.sensitivity("intensity") == pytest.approx(dual.sensitivity("intensity"), rel=3e-4)
    else:
        assert abs(dual.value - 0.30858178627) <= dual.error + 7e-7  # two-dimensional policy iteration, extrapolated


def test_an_intensity_that_may_turn_negative():
    primal, dual = (
        pa.ruin_probability(
            pa.BrownianIntensity(0.05, 0.003), MARKET, method=method, tol=4e-3, **FUND | {"stop_rate": 0.01}
        )
        for method in ("primal", "dual")
    )
    assert abs(primal.value - dual.value) <= primal.error + dual.error


def test_an_intensity_that_is_defined_only_between_bounds():
    jacobi = pa.DiffusionIntensity(
        0.02,
        lambda intensity: 0.1 * (0.02 - intensity),
        lambda intensity: 0.2 * np.sqrt(intensity * (0.06 - intensity)),
    )
    primal, dual = (pa.ruin_probability(jacobi, MARKET, method=name, tol=1e-3, **FUND) for name in ("primal", "dual"))
    assert abs(primal.value - dual.value) <= primal.error + dual.error
    assert float(dual.surface["intensity"].max()) == pytest.approx(0.06)


def test_beyond_the_safe_level_in_any_money():
    small, large = (
        pa.ruin_probability(
            pa.BrownianIntensity(0.02, 0.001), MARKET, wealth=52 * unit, payout=unit, stop_rate=0.05, tol=1e-2
        )
        for unit in (1, 1e6)
    )
    assert small.error <= 1e-2 * small.value
    assert large.value == pytest.approx(small.value, rel=1e-4)


@pytest.mark.parametrize("method", ["primal", "dual", "expansion"])
def test_no_mortality_no_interest_and_no_end(method):
    result = pa.ruin_probability(0, MARKET, wealth=10, payout=1, stop_rate=0, method=method)
    assert abs(result.value - math.exp(-0.45)) <= result.error + 1e-15


def test_dual_surface_is_the_transform():
    surface = pa.ruin_probability(0.02, MARKET, method="dual", **FUND).dual_surface
    x = np.linspace(0, 50, 20001)
    values = np.array([theorem(0.02, 0, 0.06, wealth, 1, 0.05)[0] for wealth in x])
    assert surface.to_numpy() == pytest.approx((values + x * surface["y"].to_numpy()[:, None]).min(1), abs=1e-5)
    assert float(surface["boundary"]) == pytest.approx((1 - values[1]) / x[1], rel=1e-3)


def test_the_dropped_term_changes_the_sign():
    def effect(method):
        result = pa.ruin_probability(pa.BrownianIntensity(0.02, 0.0005), MARKET, method=method, tol=1e-5, **FUND)
        return (result.value - theorem(0.02, 0, 0.06, *FUND.values())[0]) / 0.0005**2

    assert effect("expansion") == pytest.approx(134.6, abs=0.3)
    assert effect("dual") == pytest.approx(133.6, abs=1.5)
    assert effect("dual_without_cross_term") == pytest.approx(-27.1, abs=1.5)


def test_expansion_in_a_drift():
    drifting, constant = pa.DiffusionIntensity(0.02, 3e-5, 0), theorem(0.02, 0, 0.06, *FUND.values())[0]
    first, full = (
        pa.ruin_probability(drifting, MARKET, method=method, tol=1e-4, **FUND).value for method in ("expansion", "dual")
    )
    assert full < constant - 1e-4
    assert first - constant == pytest.approx(full - constant, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"wealth": -1}, ValueError, "wealth"),
        ({"payout": 0}, ValueError, "payout"),
        ({"method": "x"}, ValueError, "method"),
        ({"stop_rate": math.nan}, ValueError, "stop_rate"),
        ({"intensity": -0.01}, ValueError, "intensity"),
        ({"market": pa.Market(0)}, ValueError, "stock"),
        ({"market": pa.Market(0, stock=pa.Stock(1, volatility=0.2))}, pa.UnsupportedError, "premium"),
        ({"market": pa.Market(lambda t: t, stock=MARKET.stock)}, pa.UnsupportedError, "constant Market.rate"),
        ({"intensity": pa.Makeham(0.0001, 0.00003, 1.1)}, pa.UnsupportedError, "t or age"),
        ({"intensity": pa.DiffusionIntensity(0.02, lambda t: t, 0.01)}, pa.UnsupportedError, "t or age"),
        ({"intensity": BROWNIAN, "stop_rate": 0}, pa.UnsupportedError, "stop_rate"),
        (
            {"intensity": pa.BrownianIntensity(0.5, 0.001), "wealth": 1, "method": "expansion"},
            pa.UnsupportedError,
            "infinite",
        ),
    ],
)
def test_refusals(changes, error, words):
    with pytest.raises(error, match=words):
        pa.ruin_probability(**{"intensity": 0.02, "market": MARKET, **FUND, **changes})


def test_the_primal_reaches_the_long_tail_of_a_brownian_intensity():
    """If the wealth axis ends too soon, trimming it shows almost nothing of what is missing."""
    inputs = pa.BrownianIntensity(0.028, 0.005), pa.Market(0.004, pa.Stock(100, 0.1, 0.2))
    primal = pa.ruin_probability(*inputs, wealth=10.2, payout=1, stop_rate=0.0021, method="primal", tol=0.1)
    assert abs(primal.value - 0.2042) <= primal.error  # by the dual, to 4e-4
