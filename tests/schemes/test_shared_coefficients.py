"""What grids and columns share must not change an answer."""

import math

import numpy as np
import pytest

import pde_actuarial as pa
from grids.grid import Grid
from pde_actuarial.valuations.reserve import reserve_problem
from schemes import march, stage
from schemes.affine import affine, affine_lines
from schemes.extrapolated import Extrapolated
from schemes.field import STEP, TIME, Field, Steps, as_field, shared
from schemes.settings import Settings
from schemes.timeline import Calendar

EARLY = np.array([0.0, 1.0, 3.0])


def during(steps):
    return {"t": steps.middle, STEP: steps}


def test_a_field_of_time_is_evaluated_once_for_its_steps_and_again_at_any_other_times():
    calls = []
    field = shared(Field(lambda where: calls.append(1) or where["t"] ** 2, ("t",)))
    where = during(Steps(EARLY, EARLY + 1))
    assert field.evaluate(where).tolist() == field.evaluate(dict(where)).tolist() == [0.25, 2.25, 12.25]
    assert len(calls) == 1
    assert field.evaluate({**where, "t": EARLY}).tolist() == [0, 1, 9]
    assert field.evaluate(during(Steps(EARLY, EARLY + 2))).tolist() == [1, 4, 16]


def test_affine_lines_hold_the_coefficients_on_each_grid():
    diffusion, drift = 0.5 * affine("x", as_field(2), as_field(4)), affine("x", 3 * TIME, -TIME)
    where, t = during(Steps(EARLY, EARLY + 1)), EARLY[:, None] + 0.5
    for x in (np.linspace(0, 1, 5), np.linspace(-2, 7, 9)):
        table = affine_lines(diffusion, drift, "x", x, where)
        np.testing.assert_allclose(table[:, 0], 1 + 2 * x + 0 * t)
        np.testing.assert_allclose(table[:, 1], t * (3 - x))
    assert affine_lines(diffusion, drift, "y", x, where) is None


def test_a_function_may_change_its_argument():
    def drift(t):
        t *= -0.008
        return 0.2 * np.exp(t)

    contract, market = pa.Contract(40, age=65, annuity=1), pa.Market(pa.Vasicek(0.025, 0.04, 0.2, 0.01))
    changing, plain = (
        pa.CIRIntensity(pa.Makeham(5e-4, 3e-5, 1.09), each, 0.2, 0.03)
        for each in (drift, lambda t: 0.2 * np.exp(-0.008 * t))
    )
    result = pa.reserve(contract, changing, market)
    assert abs(result.value - pa.analytic.reserve(contract, plain, market)) <= result.error


@pytest.mark.parametrize("correlation", [0.6, lambda t: 0.4 + 0.04 * t], ids=["steady", "rising"])
def test_the_mixed_term_across_payment_dates(correlation):
    """The product of two prices grows at twice the rate, and by their covariance."""
    market = pa.Market(0.03, pa.Stock(1, volatility=0.2), pa.Fund(1, volatility=0.15, correlation=correlation))
    contract = pa.Contract(10, survival=[pa.At(t, lambda stock, fund: stock * fund) for t in (4, 10)])
    together = [(0.4 + 0.02 * t if callable(correlation) else 0.6) * t for t in (4, 10)]
    exact = sum(math.exp(0.03 * t + 0.03 * each) for t, each in zip((4, 10), together, strict=True))
    result = pa.reserve(contract, 0, market)
    assert abs(result.value - exact) <= result.error


def test_a_function_may_return_the_same_array_each_time():
    buffers = {}

    def force(age):
        out = buffers.setdefault(np.shape(age), np.empty(np.shape(age)))
        out[...] = 1e-4 * np.exp(0.08 * age)
        return out

    contract = pa.Contract(20, age=65, survival=1, lapse=lambda age: force(age - 20))
    result = pa.reserve(contract, force, pa.Market(0.0))
    exits = 1e-4 / 0.08 * math.expm1(0.08 * 20) * (math.exp(0.08 * 65) + math.exp(0.08 * 45))
    assert abs(result.value - math.exp(-exits)) <= result.error


@pytest.mark.parametrize("columns", [1, 2, 5, 7])
@pytest.mark.parametrize("substeps", [1, 4, 17, 1000])
def test_kept_factorisations_give_what_fresh_ones_do_however_a_march_is_cut_into_stages(columns, substeps, monkeypatch):
    market = pa.Market(0.03, pa.Stock(100, volatility=0.2), pa.Fund(100, volatility=0.15, correlation=0.6))
    payments = [pa.At(t, lambda stock, fund: np.sqrt(stock * fund)) for t in (1, 3, 10)]
    problem, _ = reserve_problem(pa.Contract(10, survival=payments), 0.01, market, Settings())

    def marched():
        grid = Grid([span.mesh(20, 6) for span in problem.spans])
        timeline = Calendar(problem).timeline(np.array([7, 3, 1]), columns)
        return march.march(problem, grid, timeline, Extrapolated(columns), lambda *done: None)[-1].smooth

    with monkeypatch.context() as patch:
        patch.setattr(march, "_STAGE_NODES", 21 * 21 * substeps)
        patch.setattr(march, "_MOST_STAGE_NODES", 21 * 21 * substeps)
        kept = marched()
    monkeypatch.setattr(stage, "_FEW_NODES", 0)
    np.testing.assert_allclose(kept, marched(), rtol=1e-9)
