"""Thiele's equations for several states: V^k_t + L V^k − r V^k + b^k + Σ_j λ^kj (b^kj + V^j − V^k) = 0."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pde_actuarial.contracts.schedules import scaled
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.contract import BY_STATE, MultiStateContract
from pde_actuarial.multistate.fields import chain_basis, starting_state, state_fields, state_payments
from pde_actuarial.multistate.lifetime import over_chain_lifetime, warn_past_tables
from pde_actuarial.multistate.result import MultiStateResult
from pde_actuarial.results.result import Result
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import Payments
from pde_actuarial.valuations.thiele import only
from schemes.field import ONE, ZERO, Field, by_component
from schemes.problem import Event, Problem, Transfer
from schemes.settings import Settings
from schemes.snapshot import Snapshot
from schemes.solution import Solution
from schemes.tolerance import solve_to_tolerance


def dated_terms(streams: Sequence[Payments], horizon: float) -> tuple[Field, list[Event]]:
    """The terminal value and the events that the sums of each component make."""
    last, events = [ZERO] * len(streams), []
    for k, stream in enumerate(streams):
        masked = {amount: only(k, len(streams)) * amount for amount in {amount for _, amount in stream.sums}}
        for time, amount in stream.sums:
            if time >= horizon:
                last[k] += amount
            else:
                events.append(Event(time, masked[amount]))
    return by_component(last), events


def state_terms(contract: MultiStateContract, chain: MarkovChain, basis: Basis, apart: bool = False) -> dict[str, Any]:
    """The `Problem` terms whose component k is the reserve of one policy in state k.

    With `apart` these hold the benefits alone, and as many more components hold minus the value of the premiums.
    """
    states, _, streams, moves = state_fields(contract, chain, basis, ("annuity", "survival") if apart else BY_STATE)
    transfers = [Transfer(move.intensity, move.payment, move.origin, ((move.into, ONE),)) for move in moves]
    if apart:
        streams += [state_payments(contract, state, basis, ("premium",)) for state in states]
        transfers += [
            Transfer(move.intensity, ZERO, len(states) + move.origin, ((len(states) + move.into, ONE),))
            for move in moves
        ]
    terminal, events = dated_terms(streams, basis.clock.horizon)
    return {
        "discount": basis["rate"],
        "source": by_component([stream.rate for stream in streams]),
        "transfers": transfers,
        "terminal": terminal,
        "events": events,
        "components": len(streams),
    }


def state_problem(
    contract: MultiStateContract, chain: MarkovChain, market: Market, settings: Settings, apart: bool = False
) -> tuple[Problem, Basis]:
    """Thiele's equations for one policy, and the basis that they stand on."""
    bases = []

    def build(horizon: float) -> Problem:
        bases.append(basis := chain_basis(chain, market, horizon, contract.age))
        return basis.problem(**state_terms(contract, chain, basis, apart))

    return over_chain_lifetime(build, contract, chain, market, settings.tol), bases[0]


def multistate_reserve(contract: Any, mortality: Any, market: Market, policies: int, settings: Settings) -> Result:
    start = starting_state(contract, mortality)

    def value(chain: MarkovChain) -> Result:
        problem, basis = state_problem(contract, chain, market, settings)
        problem = replace(problem, read=lambda snapshot: policies * snapshot.value(start))
        return solve_to_tolerance(
            problem,
            settings,
            lambda solution: MultiStateResult(
                solution, "reserve", basis.scales, policies, {0: policies}, contract, chain, market
            ),
        )

    result = value(mortality)
    warn_past_tables(result, value, contract, mortality, settings)
    return result


def state_premium_pattern(contract: MultiStateContract, chain: MarkovChain) -> tuple[MultiStateContract, float]:
    """The contract with a premium to scale, and what one unit of that scale is reported as.

    With no premium given, it flows in today's state.
    """
    state = chain.states[starting_state(contract, chain)]
    amounts = {piece.amount for piece in contract._pieces("premium")}
    if not amounts:
        return replace(contract, premium={state: 1.0}), 1.0
    return contract, 1.0 if len(amounts) > 1 or callable(amount := amounts.pop()) else amount


def with_scaled_premium(contract: MultiStateContract, multiple: float) -> MultiStateContract:
    return replace(contract, premium={state: scaled(amount, multiple) for state, amount in contract.premium.items()})


def multistate_premium(contract: Any, mortality: Any, market: Market, policies: int, settings: Settings) -> Result:
    start, count = starting_state(contract, mortality), len(mortality.states)
    pattern, unit = state_premium_pattern(contract, mortality)

    def read(snapshot: Snapshot) -> float:
        if (premiums := -snapshot.value(count + start)) == 0:
            raise ValueError(
                "MultiStateContract.premium has no value, so no level premium exists: no state in which "
                "it is due is reached in time"
            )
        return policies * unit * float(snapshot.value(start) / premiums)

    def value(chain: MarkovChain) -> Result:
        problem, basis = state_problem(pattern, chain, market, settings, apart=True)

        def present(solution: Solution) -> Result:
            multiple = float(solution.readings[0]) / (policies * unit)
            fair = with_scaled_premium(pattern, multiple) if abs(multiple) < 1e300 else pattern
            return MultiStateResult(
                solution,
                "level premium",
                basis.scales,
                policies,
                {0: policies, count: policies * multiple},
                fair,
                chain,
                market,
                "net premium reserve",
            )

        return solve_to_tolerance(replace(problem, read=read), settings, present)

    result = value(mortality)
    warn_past_tables(result, value, contract, mortality, settings)
    return result
