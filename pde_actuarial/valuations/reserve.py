"""Reserves."""

from typing import Any, Unpack, cast

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import count, instance
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.multistate.fields import chain_basis, starting_state
from pde_actuarial.multistate.lifetime import over_chain_lifetime
from pde_actuarial.multistate.result import MultiStateResult
from pde_actuarial.multistate.thiele import state_terms
from pde_actuarial.quadratic.claims import Claims, claims_reserve
from pde_actuarial.results.result import Result
from pde_actuarial.surrender.reserve import surrender_reserve
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.lifetime import over_lifetime, watching_table_end
from pde_actuarial.valuations.shear import sheared
from pde_actuarial.valuations.thiele import thiele_terms
from schemes.interfaces import with_interfaces
from schemes.jumps import exponentiated
from schemes.problem import Problem
from schemes.settings import Options, Settings
from schemes.tolerance import solve_to_tolerance


def reserve_problem(
    contract: Any, mortality: Any, market: Market, settings: Settings, apart: bool = False
) -> tuple[Problem, Basis]:
    """Thiele's equations for one policy, and the basis that they stand on."""
    instance(market, "market", Market)
    bases, single = [], isinstance(contract, Contract)

    def build(horizon: float) -> Problem:
        bases.append(basis := (Basis if single else chain_basis)(mortality, market, horizon, contract.age))
        terms = thiele_terms(contract, basis, apart) if single else state_terms(contract, mortality, basis, apart)
        return sheared(basis.problem(**terms))

    lifetime: Any = over_lifetime if single else over_chain_lifetime
    return lifetime(build, contract, mortality, market, settings.tol), bases[0]


def _may_step(problem: Problem, basis: Basis) -> bool:
    """Whether a volatility or a decrement is a user's function of an axis."""
    if not basis.zoom:
        return False
    local = any(callable(asset.volatility) for asset in (basis.market.stock, basis.market.fund) if asset)
    return local or any(transfer.rate.names & basis.zoom.keys() for transfer in problem.transfers)


def states_of(contract: Any, mortality: Any) -> tuple[int, int, type[Result]]:
    """The component of today's state, the number of states, and the result that shows them."""
    if isinstance(contract, Contract):
        return 0, 1, Result
    return starting_state(contract, mortality), len(mortality.states), MultiStateResult


def reserve(
    contract: Contract | MultiStateContract | Claims,
    mortality: Intensity | MarkovChain,
    market: Market,
    *,
    policies: int = 1,
    **options: Unpack[Options],
) -> Result:
    """The market value of a contract's benefits less its premiums, from Thiele's equation.

    The numerical options, here and in every valuation, are `tol` (relative, 1e-6 by default), `atol`, the `times` of
    the surface, and for experts `nodes`, `steps`, `order` and `scheme`.
    """
    settings, policies = Settings.of(options), count(policies, "policies")
    if isinstance(contract, Claims):
        return claims_reserve(contract, cast(Intensity, mortality), market, policies, settings)
    start, _, kind = states_of(contract, mortality)

    def value(model: Any) -> Result:
        if isinstance(contract, Contract) and contract.surrender is not None:
            return surrender_reserve(contract, model, market, policies, settings)
        problem, basis = reserve_problem(contract, model, market, settings)
        if _may_step(problem, basis):
            problem = with_interfaces(problem, problem.point)
        problem = exponentiated(problem).but(read=lambda snapshot: policies * snapshot.value(start))
        return solve_to_tolerance(
            problem,
            settings,
            lambda solution: kind(solution, "reserve", basis.scales, policies, {0: policies}, contract, model, market),
        )

    return watching_table_end(value, contract, mortality, settings)
