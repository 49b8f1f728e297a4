"""From a pool to its solution."""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.equation import Model, Pool, model
from pde_actuarial.exponential.negative import COUNTS_AS_ZERO, Negative, NoFaceValueError
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.multistate.lifetime import over_chain_lifetime
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.valuations.lifetime import over_lifetime
from schemes.errors import ToleranceError, UnsupportedError
from schemes.problem import Problem
from schemes.semilinear import as_settings_allow
from schemes.settings import Settings
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance

Presented = TypeVar("Presented")

_MEANINGFUL = 1e-5  # the relative error of a price that missed only a tight tolerance


def solve_pool(pool: Pool, settings: Settings, present: Callable[[Solution, Pool, Model], Presented]) -> Presented:
    """The solution's reading is the price of all the policies."""
    check_pool(pool)
    while True:
        try:
            return _solve(pool, settings, present)
        except NoFaceValueError:
            pool = pool._replace(negative=Negative(pool.negative + 1))
        if pool.negative is Negative.FLOORED:
            warnings.warn(COUNTS_AS_ZERO, stacklevel=2)


def _solve(pool: Pool, settings: Settings, present: Callable[[Solution, Pool, Model], Presented]) -> Presented:
    contract, models, solutions = pool.contract, [], []

    def build(horizon: float) -> Problem:
        models.append(model(pool, horizon, settings.tol))
        return as_settings_allow(models[-1].problem, settings)

    def presented(solution: Solution) -> Presented:
        solutions.append(solution)
        return present(solution, pool, max(models, key=lambda each: each.problem.horizon))

    lifetime: Any = over_lifetime if isinstance(contract, Contract) else over_chain_lifetime
    lives = pool.policies if pool.principle != "terminal" and pool.market.stock else 1  # a gain lasts to the last death
    problem = lifetime(build, contract, pool.mortality, pool.market, settings.tol / lives)
    try:
        return solve_to_tolerance(problem, settings, presented)
    except ToleranceError:
        found, chosen = solutions[-1], settings.nodes or settings.steps
        negative = any(span.name == "intensity" and span.lower < 0 for span in found.problem.spans)
        near = found.errors[0] < _MEANINGFUL * abs(found.readings[0])
        if negative and pool.negative < Negative.FLOORED and not (chosen or near):
            raise NoFaceValueError from None
        raise


def check_pool(pool: Pool) -> None:
    contract = pool.contract
    if isinstance(contract, Claims):
        raise UnsupportedError("Claims have no Exponential price; it takes a Contract or a MultiStateContract")
    if not isinstance(contract, Contract | MultiStateContract):
        raise TypeError(f"contract must be a Contract or a MultiStateContract, not {contract!r}")
    if getattr(contract, "surrender", None) is not None:
        raise UnsupportedError("an Exponential price takes no Contract.surrender")
    if math.isinf(contract.term) and pool.principle == "terminal" and pool.market.rate != 0:
        raise UnsupportedError(
            "principle='terminal' values wealth at the term, and term=math.inf has none: give a "
            "finite term, or use principle='runoff' or 'runoff_invested'"
        )
