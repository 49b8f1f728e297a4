import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import norm

import pde_actuarial as pa

MARKET = pa.Market(0.03, pa.Stock(100, volatility=0.2))
CONTRACT = pa.Contract(10, survival=lambda stock: np.maximum(110 - stock, 0))


@pytest.fixture(scope="module")
def guarantee():
    return pa.reserve(CONTRACT, 0, MARKET, policies=3)


def put(stock, term):
    return pa.analytic.black_scholes(pa.Market(0.03, pa.Stock(stock, volatility=0.2)), 110, term)


@pytest.mark.parametrize(("t", "stock"), [(0, 100), (4.2, 60), (9.99, 109), (10, 109), (2, 400)])
def test_values_elsewhere_meet_the_tolerance(guarantee, t, stock):
    assert guarantee.at(t=t, stock=stock) == pytest.approx(3 * put(stock, 10 - t), rel=1e-6, abs=1e-6)


def test_sensitivities(guarantee):
    stock, spread = np.linspace(60, 160, 11), 0.2 * math.sqrt(10)
    upper = (np.log(stock / 110) + 0.3) / spread + spread / 2
    assert guarantee.sensitivity("stock", stock=stock) == pytest.approx(-3 * norm.cdf(-upper), rel=1e-5)
    assert guarantee.sensitivity("stock", 2) == pytest.approx(3 * norm.pdf(upper[4]) / (100 * spread), rel=1e-5)


def test_intensity_means_the_force_itself():
    def model(level):
        return pa.CIRIntensity(lambda t: level * np.exp(0.1 * t), 0, 0, 0.2)

    contract, market = pa.Contract(10, survival=1), pa.Market(0)
    result = pa.reserve(contract, model(0.02), market)
    log_value = math.log(pa.analytic.reserve(contract, model(0.02), market))  # linear in the intensity
    assert result.sensitivity("intensity") == pytest.approx(result.value * log_value / 0.02, rel=1e-5)
    later = pa.analytic.reserve(pa.Contract(5, survival=1), model(0.02 * math.exp(0.5)), market)
    assert result.at(t=5, intensity=0.04 * math.exp(0.5)) == pytest.approx(later**2, rel=1e-6)


def test_saved_times_come_back_as_asked():
    times = [7.1, 0.1 + 0.2, 0.3, 10.0, 0.0]
    surface = pa.reserve(CONTRACT, 0, MARKET, times=times).surface
    assert surface.dims == ("t", "stock") and surface.t.values.tolist() == times
    middle = surface.sel(stock=slice(50, 200))
    for t in times:
        assert middle.sel(t=t).values == pytest.approx([put(s, 10 - t) for s in middle.stock.values], abs=1e-4)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"t": 11}, "t=11 is outside"),
        ({"stock": 1e9}, "stock=1e\\+09 is outside"),
        ({"rate": 0.03}, "axes are stock"),
        ({"stock": math.nan}, "outside"),
    ],
)
def test_states_outside_the_solution_are_refused(guarantee, state, message):
    with pytest.raises(ValueError, match=message):
        guarantee.at(**state)


def test_text_and_notebook_forms(guarantee):
    assert guarantee.per_policy == pytest.approx(14.391105, rel=1e-6)
    assert f"{guarantee:.2f}" == "43.17" and f"{guarantee}" == str(guarantee)
    assert "43.173" in str(guarantee) and "±" in str(guarantee) and "stock nodes" in guarantee._repr_html_()


def test_plots_are_labelled_and_use_the_callers_axes(guarantee):
    ax = guarantee.plot()
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel()) == ("t (years)", "stock", "reserve")
    _, (left, right) = plt.subplots(1, 2)
    assert guarantee.plot(ax=left) is left and left.collections
    line = guarantee.plot("stock", t=10, ax=right).lines[0]
    assert line.get_ydata() == pytest.approx(3 * np.maximum(110 - line.get_xdata(), 0))
    with pytest.raises(ValueError, match="projection='3d'"):
        guarantee.plot(kind="surface", ax=right)
    assert pa.convergence(pa.reserve, CONTRACT, 0, MARKET, nodes=[21, 31, 41]).plot().get_xlabel() == "nodes"
    plt.close("all")
