"""A chain and a contract as fields, for any equation with one component for each state."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pde_actuarial.inputs.functions import STATE, parameters
from pde_actuarial.models.clock import Clock
from pde_actuarial.models.curves import force
from pde_actuarial.models.intensities import RANDOM_INTENSITIES
from pde_actuarial.models.market import Market
from pde_actuarial.multistate.chain import Lives, MarkovChain, Pair
from pde_actuarial.multistate.contract import BY_STATE, MultiStateContract
from pde_actuarial.multistate.pace import paced
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import Payments, dated, flowing
from schemes.field import ZERO, Field


class Move(NamedTuple):
    """A transition between states, which are numbered as in `MarkovChain.states`."""

    origin: int
    into: int
    intensity: Field
    payment: Field


class StateFields(NamedTuple):
    """`payments[k]` is what is paid in state k. Premiums count as negative, and sums on the horizon are included."""

    states: tuple[str, ...]
    start: int
    payments: list[Payments]
    moves: list[Move]


def starting_state(contract: Any, chain: Any) -> int:
    """The number of today's state, once it is checked that the contract and the chain belong together."""
    if not isinstance(contract, MultiStateContract):
        raise TypeError(f"contract must be a Contract, a MultiStateContract or Claims, not {contract!r}")
    if not isinstance(chain, MarkovChain):
        raise TypeError(f"a MultiStateContract needs a MarkovChain as its mortality, not {chain!r}")
    for name in BY_STATE:
        for state in getattr(contract, name):
            chain._index(state, f"MultiStateContract.{name}")
    for pair in contract.transition:
        for state in pair:
            chain._index(state, "MultiStateContract.transition")
        if pair not in chain.intensities:
            raise ValueError(f"MultiStateContract.transition pays on {pair!r}, but the chain has no such transition")
    for amount in {piece.amount for piece in contract._all_pieces() if callable(piece.amount)}:
        if chain._random is None and "intensity" in parameters(amount, "an amount", STATE):
            raise ValueError("an amount depends on `intensity`, but no transition of the chain is random")
    return 0 if contract.start is None else chain._index(contract.start, "MultiStateContract.start")


def in_force(contract: MultiStateContract, chain: MarkovChain) -> list[str]:
    """The states from which some payment can still be reached."""
    found = {state for state in chain.states if any(contract._pieces(name, state) for name in BY_STATE)}
    found |= {pair[0] for pair in contract.transition if contract._pieces("transition", pair)}
    for _ in chain.states:
        found |= {origin for origin, into in chain.intensities if into in found}
    return [state for state in chain.states if state in found]


def chain_basis(chain: MarkovChain, market: Market, horizon: float, age: float | None, pricing: bool = True) -> Basis:
    """The basis whose `intensity` is the chain's random model, if it has one."""
    return Basis(chain._random or 0.0, market, horizon, age, pricing)


def intensities(chain: MarkovChain, basis: Basis) -> dict[Pair, Field]:
    """The intensity of each transition. For pricing, `MortalityRisk.loading` acts on all of them."""
    found = {pair: _intensity(model, chain._label(pair), basis) for pair, model in chain.intensities.items()}
    risk = basis.market.mortality_risk
    if not (risk and basis.pricing):
        return found
    basis["intensity"]  # refuses a change of dynamics that the model cannot take
    loaded = 1 + basis.clock.field(risk.loading, "MortalityRisk.loading", -1)
    return {pair: loaded * field for pair, field in found.items()}


def _intensity(model: Any, label: str, basis: Basis) -> Field:
    if isinstance(model, RANDOM_INTENSITIES):
        return basis["intensity"]
    if isinstance(model, Lives):
        horizon, age, total = basis.clock.horizon, basis.clock.age, ZERO
        for curve, older in model.lives:
            if age is not None and age + older < 0:
                raise ValueError(f"age_difference={older:g} makes the second life's age negative")
            total += force(curve, label, Clock(horizon, None if age is None else age + older))
        return total
    return basis.decrement(model, label)


def state_payments(contract: MultiStateContract, state: str, basis: Basis, names: Sequence[str] = BY_STATE) -> Payments:
    """The yearly rate and the dated sums in one state, from the named amounts."""
    rate, sums = ZERO, []
    for name in names:
        parts, label = contract._pieces(name, state), contract._label(name, state)
        sign = -1.0 if name == "premium" else 1.0
        rate += sign * flowing(parts, label, basis)
        sums += dated(parts, label, basis, sign)
    return Payments(rate, sums)


def state_fields(
    contract: MultiStateContract, chain: MarkovChain, basis: Basis, names: Sequence[str] = BY_STATE
) -> StateFields:
    """Everything that an equation needs, on a basis from `chain_basis`. `names` picks the amounts paid in states."""
    start, states = starting_state(contract, chain), chain.states
    forces = paced(intensities(chain, basis), in_force(contract, chain), basis.clock.horizon, basis.point)
    moves = [
        Move(
            states.index(pair[0]),
            states.index(pair[1]),
            intensity,
            flowing(contract._pieces("transition", pair), contract._label("transition", pair), basis),
        )
        for pair, intensity in forces.items()
        if not intensity.is_zero
    ]
    return StateFields(states, start, [state_payments(contract, state, basis, names) for state in states], moves)
