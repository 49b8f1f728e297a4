"""From a pool to its solution."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.equation import Model, Pool, model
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

_NEGATIVE = (
    "The intensity can turn negative, and risk aversion may put the weight on those paths, where expected utility has "
    "no meaning. Use one that stays positive, such as a CIRIntensity or an ExpOUIntensity."
)


def solve_pool(pool: Pool, settings: Settings, present: Callable[[Solution, Pool, Model], Presented]) -> Presented:
    """The solution's reading is the price of all the policies."""
    contract, models = pool.contract, []
    check_pool(pool)

    def build(horizon: float) -> Problem:
        models.append(model(pool, horizon, settings.tol))
        return as_settings_allow(models[-1].problem, settings)

    lifetime: Any = over_lifetime if isinstance(contract, Contract) else over_chain_lifetime
    problem = lifetime(build, contract, pool.mortality, pool.market, settings.tol)
    try:
        return solve_to_tolerance(
            problem, settings, lambda found: present(found, pool, max(models, key=lambda each: each.problem.horizon))
        )
    except ToleranceError as error:
        if any(span.name == "intensity" and span.lower < 0 for span in problem.spans):
            error.add_note(_NEGATIVE)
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
