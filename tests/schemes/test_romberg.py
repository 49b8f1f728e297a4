import math

import numpy as np
import pytest
from scipy.integrate import quad

import pde_actuarial as pa
from grids.grid import Grid
from pde_actuarial.valuations.reserve import reserve_problem
from schemes.march import march
from schemes.romberg import ROMBERG, suits
from schemes.settings import Settings
from schemes.timeline import Calendar

MORTALITY = pa.CIRIntensity(pa.Makeham(5e-4, 3e-5, 1.09), lambda t: 0.2 * np.exp(-0.008 * t), 0.2, 0.03)
MARKET = pa.Market(pa.Vasicek(0.025, 0.04, 0.2, 0.01))


@pytest.mark.parametrize("paid", ["immediately", "at_term"])
@pytest.mark.parametrize(("columns", "order"), [(1, 2), (2, 4), (3, 6)])
def test_each_column_gains_two_orders(columns, order, paid):
    inputs = pa.Contract(30, age=60, annuity=1, death=5, death_paid=paid), MORTALITY, MARKET
    problem, _ = reserve_problem(*inputs, Settings())
    grid = Grid([span.mesh(16, 6) for span in problem.spans], problem.components)
    timelines = (Calendar(problem).timeline(np.array([steps]), columns) for steps in (12, 24, 48))
    values = [march(problem, grid, timeline, ROMBERG, lambda *done: None)[-1].value() for timeline in timelines]
    earlier, later = np.diff(values)
    assert math.log2(earlier / later) == pytest.approx(order, abs=0.3)
    assert values[-1] == pytest.approx(pa.analytic.reserve(*inputs), abs=abs(later), rel=1e-9)


def test_a_kink_never_meets_it():
    market = pa.Market(0.03, pa.Stock(100, volatility=0.2))
    guarantee = pa.Contract(10, survival=lambda stock: np.maximum(110 - stock, 0))
    assert not suits(reserve_problem(guarantee, 0.01, market, Settings())[0])


def test_the_damped_stepper_takes_over_where_time_is_not_smooth():
    """Everyone left dies at once, which no series in even powers follows."""
    table = pa.LifeTable([0.1, 1.0], first_age=90, fractional="constant_force")
    result = pa.reserve(pa.Contract(math.inf, 90, death=lambda t: np.exp(0.2 * t)), table, pa.Market(0), tol=1e-8)
    force = -math.log(0.9)
    exact = force * math.expm1(0.2 - force) / (0.2 - force) + 0.9 * math.exp(0.2)
    assert abs(result.value - exact) <= result.error <= 1e-8 * exact


@pytest.mark.parametrize("reversion", [0.8, 3, 20, 400])
def test_fast_reversion_is_followed(reversion):
    def bond(t):
        b = -math.expm1(-reversion * t) / reversion
        return math.exp(-0.04 * t - 0.05 * b + (0.02 / reversion) ** 2 / 2 * (t - b - reversion * b * b / 2))

    exact = quad(bond, 0, 30, points=[1 / reversion, 8 / reversion], epsabs=0, epsrel=1e-13)[0]
    result = pa.reserve(pa.Contract(30, annuity=1), 0, pa.Market(pa.Vasicek(0.09, 0.04, reversion, 0.02)), tol=1e-5)
    assert abs(result.value - exact) <= result.error + 1e-12 * exact


@pytest.mark.parametrize("scheme", [None, "extrapolated"])
@pytest.mark.parametrize("term", [12, 24, 60])
def test_a_faint_season_is_not_sampled_at_one_phase(term, scheme):
    def force(t):
        return 0.02 * (1 + 1e-3 * np.cos(2 * np.pi * t))

    result = pa.reserve(pa.Contract(term, survival=1), force, pa.Market(0), tol=1e-5, scheme=scheme)
    assert abs(result.value - math.exp(-0.02 * term)) <= result.error


def test_columns_that_converge_slowly_are_not_corrected():
    """So fast a lapse leaves an error of first order in the substep."""
    contract = pa.Contract(31.7, annuity=1000, death=lambda t: 100 * t, lapse=288.0, lapse_benefit=50)
    result = pa.reserve(contract, lambda t: 0.474 / (32.495 - t), pa.Market(0.03), tol=1e-5)

    def paid(t):
        return math.exp(-288.03 * t) * (1 - t / 32.495) ** 0.474 * (1000 + 288 * 50 + 47.4 * t / (32.495 - t))

    assert abs(result.value - quad(paid, 0, 0.2, epsabs=1e-11, epsrel=1e-13)[0]) <= result.error


def test_two_columns_that_agree_by_luck():
    def annuity(t):
        return 1000 / (1 + (t / 0.443) ** 2)

    def death(t):
        return 1000 / (1 + (t / 9.83) ** 2)

    def paid(t):
        in_force = (1 - t / 2.206) ** 1.76 / (1 + t / 0.699) ** 2.09
        return math.exp(-0.03 * t) * in_force * (annuity(t) + death(t) * 2.09 / (0.699 + t) + 88 / (2.206 - t))

    contract = pa.Contract(2, annuity=annuity, death=death, lapse=lambda t: 1.76 / (2.206 - t), lapse_benefit=50)
    result = pa.reserve(contract, lambda t: 2.09 / (0.699 + t), pa.Market(0.03), tol=1e-4)
    assert abs(result.value - quad(paid, 0, 2, epsabs=1e-10, epsrel=1e-13)[0]) <= result.error


def test_rounding_in_a_difference_is_not_taken_for_a_season():
    result = pa.reserve(pa.Contract(0.01, annuity=lambda t: np.exp(0.01 * t) - 1), 0, pa.Market(0))
    assert result.stats.steps < 5
    assert result.value == pytest.approx(math.expm1(1e-4) / 0.01 - 0.01, rel=1e-9)


def test_coarsening_and_trimming_that_cancel_are_not_believed():
    table = pa.LifeTable(np.minimum(1, 0.0004 * 1.085 ** np.arange(100)), first_age=15, fractional="constant_force")
    annuity = lambda t: 1000 * np.maximum(1 - t / 11.579, 0)  # noqa: E731
    contract = pa.Contract(14, age=43, annuity=annuity, death=1e4, death_paid="at_term", survival=1e4)
    inputs = contract, pa.ExpOUIntensity(table, 0.28, 0.392), pa.Market(0)
    result, fine = pa.reserve(*inputs, tol=1e-8), pa.reserve(*inputs, nodes=61, steps=120, scheme="extrapolated")
    assert abs(result.value - fine.value) <= result.error + fine.error < 2e-8 * fine.value
