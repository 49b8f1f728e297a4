"""American values are from QuantLib's QdFpAmericanEngine, with tanh-sinh quadrature on 64 nodes."""

import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import pde_actuarial as pa

DANES = pa.Makeham(0.000134, 0.0000353, 1.1020)
MARKET = pa.Market(0.03, pa.Stock(100, volatility=0.2))


def put(stock):
    return np.maximum(110 - stock, 0)


def american(term, payoff):
    return pa.Contract(term, survival=payoff, surrender=payoff)


def assert_holds(result, exact, tol):
    assert abs(result.value - exact) <= result.error <= tol * abs(exact) * 1.001


def european_put(stock, years):
    d = (math.log(stock / 110) + 0.05 * years) / (0.2 * math.sqrt(years))
    return 110 * math.exp(-0.03 * years) * norm.cdf(0.2 * math.sqrt(years) - d) - stock * norm.cdf(-d)


@pytest.fixture(scope="module")
def short_put():
    return pa.reserve(
        american(601 / 365, lambda stock: np.maximum(7.67 - stock, 0)),
        0,
        pa.Market(0.133, pa.Stock(7.05, volatility=0.215)),
        tol=1e-5,
    )


@pytest.mark.parametrize("tol", [1e-3, 1e-4, 1e-5, 1e-6])
def test_put(tol):
    assert_holds(pa.reserve(american(10, put), 0, MARKET, tol=tol), 19.98053953, tol)


def test_call_on_large_amounts_for_several_policies():
    market = pa.Market(0.06, pa.Stock(1e8, volatility=0.3, dividend=0.09))
    result = pa.reserve(american(5, lambda stock: np.maximum(stock - 9e7, 0)), 0, market, policies=3, tol=1e-5)
    assert_holds(result, 3e6 * 21.0016107, 1e-5)


def test_mortality_adds_to_the_rate_and_the_dividend():
    assert_holds(pa.reserve(american(10, put), 0.02, MARKET, tol=1e-5), 18.78682187, 1e-5)


def test_second_order_in_space_and_time():
    def error(nodes, steps):
        return pa.reserve(american(10, put), 0, MARKET, nodes=nodes, steps=steps).value - 19.98053953

    assert math.log2(error(201, 100) / error(401, 100)) == pytest.approx(2, abs=0.15)
    assert math.log2((error(801, 8) - error(801, 16)) / (error(801, 16) - error(801, 32))) == pytest.approx(2, abs=0.25)


def test_a_cap_is_touched_at_its_kink():
    """The holder leaves on reaching the cap: QuantLib's closed form for an up-and-out call with a rebate."""
    market = pa.Market(0.04, pa.Stock(100, volatility=0.25))
    assert_holds(pa.reserve(american(3, lambda stock: np.clip(stock, 95, 130) - 95), 0, market), 19.863014111, 1e-6)


def test_jumps():
    market = pa.Market(0.05, pa.Stock(100, volatility=0.15, jumps=pa.Merton(0.1, mean=-0.9, std=0.45)))
    result = pa.reserve(american(0.25, lambda stock: np.maximum(100 - stock, 0)), 0, market, tol=1e-4)
    assert_holds(result, 3.241251, 1e-4)  # Bermudan prices by Fourier transform, extrapolated


def test_two_assets_reduce_to_one_by_a_change_of_numeraire():
    market = pa.Market(
        0.03, pa.Stock(100, volatility=0.2), pa.Fund(105, drift=-0.04, volatility=0.15, correlation=-0.6)
    )
    assert_holds(
        pa.reserve(american(2, lambda stock, fund: np.maximum(fund - stock, 0)), 0, market, tol=2e-3), 14.9405046, 2e-3
    )


def test_whole_life_is_the_perpetual_put():
    power = 0.25 + math.sqrt(0.25**2 + 2 * 0.33 / 0.04)
    level = 110 * power / (1 + power)
    result = pa.reserve(pa.Contract(math.inf, surrender=put), 0.3, MARKET, tol=1e-3)
    assert_holds(result, (110 - level) * (level / 100) ** power, 1e-3)
    assert float(result.boundary[0]) == pytest.approx(level, rel=2e-3)


def test_one_date():
    def staying_or_not(z):
        stock = 100 * math.exp(0.04 + 0.4 * z)
        return norm.pdf(z) * max(110 - stock, european_put(stock, 6))

    result = pa.reserve(pa.Contract(10, survival=put, surrender=pa.At(4, put)), 0, MARKET)
    assert_holds(result, math.exp(-0.12) * quad(staying_or_not, -9, 9, epsabs=1e-10, limit=200)[0], 1e-6)
    assert european_put(level := float(result.boundary.sel(t=4)), 6) == pytest.approx(110 - level, rel=1e-4)


def test_instalments_give_dates_and_pay_in_full():
    listed = [pa.At(date, put) for date in (0, 0.5, 1, 1.5)]
    values = [
        pa.reserve(pa.Contract(2, survival=put, surrender=dates), 0, MARKET, tol=1e-4).value
        for dates in (pa.Instalments(put, per_year=2), listed)
    ]
    assert values[0] == pytest.approx(values[1], rel=2e-4)


def test_a_window_in_which_waiting_pays_is_used_at_its_end():
    def call(stock):
        return np.maximum(stock - 110, 0)

    result = pa.reserve(pa.Contract(10, surrender=pa.During(1, 4, call)), 0, MARKET, tol=1e-5)
    assert_holds(result, european_put(100, 4) + 100 - 110 * math.exp(-0.12), 1e-5)


@pytest.mark.parametrize(
    ("mortality", "market"),
    [
        (DANES, pa.Market(pa.CIRRate(0.03, 0.04, 0.2, 0.15))),
        (pa.CIRIntensity(DANES, 0.2, 0.2, 0.3), pa.Market(0.035)),
    ],
)
def test_any_time_is_the_limit_of_ever_more_dates(mortality, market):
    def value(surrender):
        contract = pa.Contract(4, age=75, survival=100, death=60, surrender=surrender(lambda t: 78 * np.exp(0.06 * t)))
        return pa.reserve(contract, mortality, market, tol=1e-5).value

    few, many, always = value(lambda f: pa.Instalments(f, 4)), value(lambda f: pa.Instalments(f, 8)), value(lambda f: f)
    assert few < many < always
    assert always - many == pytest.approx(many - few, rel=0.35)


def test_contact_on_coarse_grids_is_not_taken_for_convergence():
    contract = pa.Contract(10, age=50, survival=100, death=100, surrender=80.2)
    loose, tight = (
        pa.reserve(contract, DANES, pa.Market(pa.CIRRate(0.03, 0.04, 0.2, 0.15)), tol=tol) for tol in (1e-2, 1e-5)
    )
    assert tight.value > 80.201
    assert abs(loose.value - tight.value) <= loose.error


@pytest.mark.parametrize("paid", ["immediately", "at_term"])
def test_with_nothing_random_the_best_time_is_found(paid):
    def surrender(t):
        return 100 - 0.5 * (t - 12) ** 2

    def leaving_at(t):
        deaths = (
            0.4 * (1 - math.exp(-0.05 * t)) if paid == "immediately" else (1 - math.exp(-0.02 * t)) * math.exp(-0.6)
        )
        return 30 * deaths + math.exp(-0.05 * t) * surrender(t)

    best = minimize_scalar(lambda t: -leaving_at(t), bounds=(0, 20), options={"xatol": 1e-9})
    result = pa.reserve(
        pa.Contract(20, death=30, surrender=surrender, death_paid=paid), 0.02, pa.Market(0.03), tol=1e-9
    )
    assert_holds(result, -best.fun, 1e-9)
    assert result.surrenders.t[result.surrenders].min() == pytest.approx(best.x, abs=0.5)
    with pytest.raises(ValueError, match="nothing is random"):
        _ = result.boundary


def test_the_holder_may_leave_for_nothing_before_a_premium():
    contract = pa.Contract(2, premium=[pa.At(0, 0.5), pa.At(1, 50)], death=100, surrender=0)
    assert pa.reserve(contract, 0.01, pa.Market(0)).value == pytest.approx(100 * (1 - math.exp(-0.01)) - 0.5, rel=1e-9)


def test_gamma_is_never_negative(short_put):
    assert short_put.sensitivity("stock", 2) == pytest.approx(
        (0.7065445961 - 2 * 0.6999700969 + 0.6934590695) / 0.01**2, rel=1e-3
    )
    assert short_put.sensitivity("stock", 2, stock=np.linspace(5, 12, 29)).min() >= 0
    surface = short_put.surface
    slopes = np.diff(surface.to_numpy(), axis=1) / np.diff(surface.stock)
    assert np.diff(slopes, axis=1).min() > -1e-11  # rounding


def test_values_elsewhere(short_put):
    assert short_put.at(t=1, stock=[5, 7]) == pytest.approx([2.67, 0.69947247], abs=2.67e-5)  # tol of the largest


def test_the_boundary_rises_to_the_strike(short_put):
    boundary = pickle.loads(pickle.dumps(short_put)).boundary
    levels, perpetual = boundary.dropna("t").to_numpy(), 7.67 / (1 + 0.215**2 / 0.266)
    assert boundary.side == "below"
    assert perpetual < levels[0] < levels[-1] < 7.67 and (np.diff(levels) > 0).all()
    assert short_put.surrenders.sel(t=0).sel(stock=[6.5, 6.7], method="nearest").values.tolist() == [True, False]
    assert short_put.plot_boundary().get_ylabel() == "stock"
    plt.close("all")


def test_a_straddle_has_a_boundary_on_each_side():
    market = pa.Market(0.05, pa.Stock(100, volatility=0.2, dividend=0.05))
    below, above = pa.reserve(american(2, lambda stock: abs(stock - 100)), 0, market, tol=1e-4).boundary.sel(t=0)
    assert float(below * above) == pytest.approx(100**2, rel=1e-3)  # by the symmetry of puts and calls


@pytest.mark.parametrize("sign", [1, -1])
def test_an_equation_with_a_lower_or_an_upper_obstacle(sign):
    def payoff(s):
        return sign * put(s)

    def solve(dates):
        return pa.solve(
            pa.Equation(
                [pa.Axis("s", 0, math.inf)],
                10,
                lambda s: 0.03 * s,
                lambda s: 0.2 * s,
                discount=0.03,
                terminal=payoff,
                obstacle=pa.Obstacle(payoff, "lower" if sign > 0 else "upper", dates),
            ),
            at={"s": 100},
            tol=1e-5,
        )

    assert_holds(solve(None), sign * 19.98053953, 1e-5)
    dated = pa.reserve(pa.Contract(10, survival=put, surrender=pa.At(4, put)), 0, MARKET)
    assert solve([4]).value == pytest.approx(sign * dated.value, rel=1e-5)


def test_an_obstacle_with_boundary_conditions():
    equation = pa.Equation(
        [pa.Axis("s", 20, 5000)],
        10,
        lambda s: 0.03 * s,
        lambda s: 0.2 * s,
        discount=0.03,
        terminal=lambda s: put(s),
        obstacle=lambda s: put(s),
        boundaries=(pa.Neumann(-1), pa.Dirichlet(0)),
    )
    assert_holds(pa.solve(equation, at={"s": 100}, tol=1e-5), 19.98053953, 1e-5)


def test_bad_input():
    with pytest.raises(ValueError, match="Obstacle.side"):
        pa.Obstacle(1, "left")
    with pytest.raises(ValueError, match="Obstacle.dates"):
        pa.solve(pa.Equation([pa.Axis("y", 0, 1, 0.5)], 1, obstacle=pa.Obstacle(1, dates=[2])))
    with pytest.raises(pa.UnsupportedError, match="scheme"):
        pa.reserve(american(1, put), 0, MARKET, scheme="theta")
