"""Thiele's equations for several states: V^k_t + L V^k − r V^k + b^k + Σ_j λ^kj (b^kj + V^j − V^k) = 0."""

from typing import Any

from pde_actuarial.multistate.chain import MarkovChain
from pde_actuarial.multistate.contract import BY_STATE, MultiStateContract
from pde_actuarial.multistate.fields import state_fields, state_payments
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.thiele import dated_terms
from schemes.field import ONE, ZERO, by_component
from schemes.problem import Transfer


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
