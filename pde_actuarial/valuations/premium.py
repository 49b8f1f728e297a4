"""Net level premiums."""

from typing import Any, Unpack

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.exponential.premium import exponential_premium
from pde_actuarial.inputs.checks import count, one_of
from pde_actuarial.models.intensities import Intensity
from pde_actuarial.models.market import Market
from pde_actuarial.models.preferences import PRINCIPLES
from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.results.result import Result
from pde_actuarial.valuations.lifetime import watching_table_end
from pde_actuarial.valuations.premium_pattern import premium_pattern, with_scaled_premium
from pde_actuarial.valuations.reserve import reserve_problem, states_of
from schemes.errors import UnsupportedError
from schemes.jumps import exponentiated
from schemes.settings import Options, Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance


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
    one_of(principle, "principle", PRINCIPLES)
    if preference is not None:
        return exponential_premium(contract, mortality, market, preference, policies, principle, settings)
    if isinstance(contract, Claims):
        raise UnsupportedError("level_premium takes no Claims, which have no premium; use reserve")
    if isinstance(contract, Contract) and contract.surrender is not None:
        raise UnsupportedError("level_premium takes no Contract.surrender")
    start, states, kind = states_of(contract, mortality)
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
