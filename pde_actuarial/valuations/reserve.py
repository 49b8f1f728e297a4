"""Reserves and net premiums."""

from dataclasses import replace
from typing import Any, Unpack, cast

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import scaled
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
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.lifetime import over_lifetime, watching_table_end
from pde_actuarial.valuations.shear import sheared
from pde_actuarial.valuations.thiele import thiele_terms
from schemes.errors import UnsupportedError
from schemes.jumps import exponentiated
from schemes.problem import Problem
from schemes.settings import Options, Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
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

    if not single:
        return over_chain_lifetime(build, contract, mortality, market, settings.tol), bases[0]
    problem = over_lifetime(
        build, contract.term, contract.age, contract._all_pieces(), mortality, market, settings.tol, contract.lapse
    )
    return problem, bases[0]


def _states(contract: Any, mortality: Any) -> tuple[int, int, type[Result]]:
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
    start, _, kind = _states(contract, mortality)

    def value(model: Any) -> Result:
        if isinstance(contract, Contract) and contract.surrender is not None:
            from pde_actuarial.surrender.reserve import surrender_reserve

            return surrender_reserve(contract, model, market, policies, settings)
        problem, basis = reserve_problem(contract, model, market, settings)
        problem = exponentiated(problem).but(read=lambda snapshot: policies * snapshot.value(start))
        return solve_to_tolerance(
            problem,
            settings,
            lambda solution: kind(solution, "reserve", basis.scales, policies, {0: policies}, contract, model, market),
        )

    return watching_table_end(value, contract, mortality, settings)


def premium_pattern(contract: Any, mortality: Any) -> tuple[Any, float]:
    """The contract with a premium to scale, and what one unit of that scale is reported as.

    With no premium given, it flows in today's state.
    """
    start, amounts = _states(contract, mortality)[0], {piece.amount for piece in contract._pieces("premium")}
    if not amounts:
        return replace(contract, premium=1.0 if isinstance(contract, Contract) else {mortality.states[start]: 1.0}), 1.0
    return contract, 1.0 if len(amounts) > 1 or callable(amount := amounts.pop()) else amount


def with_scaled_premium(contract: Any, multiple: float) -> Any:
    if isinstance(contract, Contract):
        return replace(contract, premium=scaled(contract.premium, multiple))
    return replace(contract, premium={state: scaled(amount, multiple) for state, amount in contract.premium.items()})


def level_premium(
    contract: Contract | MultiStateContract,
    mortality: Intensity | MarkovChain,
    market: Market,
    preference: Any = None,
    *,
    policies: int = 1,
    principle: str = "terminal",
    **options: Unpack[Options],
) -> Result:
    """The yearly premium at which the reserve is zero today.

    The contract's `premium` says when it is paid; with none, it flows for the whole term. If that schedule holds
    several amounts or a function, the value is the number to multiply it by. The result's `contract` carries the fair
    premium, and its surface is the net premium reserve.

    With an `Exponential` preference it is the premium at which the indifference price under `principle` is zero.
    """
    settings, policies = Settings.of(options), count(policies, "policies")
    if preference is not None:
        from pde_actuarial.exponential.premium import exponential_premium

        return exponential_premium(contract, mortality, market, preference, policies, principle, settings)
    if isinstance(contract, Claims):
        raise UnsupportedError("level_premium takes no Claims, which have no premium; use reserve")
    if isinstance(contract, Contract) and contract.surrender is not None:
        raise UnsupportedError("level_premium takes no Contract.surrender")
    start, states, kind = _states(contract, mortality)
    pattern, unit = premium_pattern(contract, mortality)

    def read(snapshot: Snapshot) -> float:
        if (premiums := -snapshot.value(states + start)) == 0:
            raise ValueError(
                f"{type(contract).__name__}.premium has no value, so no level premium exists: nobody lives to pay it "
                "when and where it is due"
            )
        return policies * unit * float(snapshot.value(start) / premiums)

    def value(model: Any) -> Result:
        problem, basis = reserve_problem(pattern, model, market, settings, apart=True)

        def present(solution: Solution) -> Result:
            multiple = float(solution.readings[0]) / (policies * unit)
            fair = with_scaled_premium(pattern, multiple) if abs(multiple) < 1e300 else pattern
            return kind(
                solution,
                "level premium",
                basis.scales,
                policies,
                {0: policies, states: policies * multiple},
                fair,
                model,
                market,
                quantity="net premium reserve",
            )

        return solve_to_tolerance(exponentiated(problem).but(read=read), settings, present)

    return watching_table_end(value, contract, mortality, settings)
