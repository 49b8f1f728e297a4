"""One policy as states, payments and moves, with every amount discounted to today."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.contracts.schedules import Piece
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.models.intensities import base_curve
from pde_actuarial.multistate.fields import in_force, state_fields
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import Payments, flowing, payments, window
from schemes.field import ZERO, Field, between
from schemes.logarithmic import NOWHERE, Transition


class Liability(NamedTuple):
    """`payments[k]` is what is paid in state k, and the policy is `in_force` in some of the states.

    A death benefit that waits and depends on the market has a state of its own, which pays it at the horizon and
    on each of the `renewals`. `waiting` maps these states to the times of death that lead to them.
    """

    start: int
    payments: list[Payments]
    moves: list[Transition]
    in_force: list[int]
    waiting: dict[int, tuple[float, float]]
    renewals: list[float]

    def amounts(self) -> list[Field]:
        found = [move.payout for move in self.moves]
        for rate, sums in self.payments:
            found += (rate, *{amount for _, amount in sums})
        return found

    def mapped(self, change: Callable[[Field], Field]) -> "Liability":
        """With every amount changed, and the rate of payment that each move forgoes to match."""
        changed = {amount: change(amount) for amount in self.amounts()}
        streams = [
            Payments(changed[rate], [(time, changed[amount]) for time, amount in sums]) for rate, sums in self.payments
        ]
        moves = [
            Transition(
                rate, changed[payout], origin, into, streams[origin].rate - (ZERO if into < 0 else streams[into].rate)
            )
            for rate, payout, origin, into, _ in self.moves
        ]
        return Liability(self.start, streams, moves, self.in_force, self.waiting, self.renewals)


def liability(contract: Any, mortality: Any, basis: Basis, discount: Field) -> Liability:
    if isinstance(contract, Contract):
        found = _one_life(contract, basis, discount)
    else:
        states, start, streams, moves = state_fields(contract, mortality, basis)
        found = Liability(
            start,
            streams,
            [Transition(m.intensity, m.payment, m.origin, m.into) for m in moves],
            [states.index(state) for state in in_force(contract, mortality)],
            {},
            [],
        )
    return found.mapped(discount.__mul__)


def _one_life(contract: Contract, basis: Basis, discount: Field) -> Liability:
    horizon, hazard = basis.clock.horizon, basis.hazard
    waits = contract.death_paid != "immediately"
    linked = [piece for piece in contract._pieces("death") if waits and piece.start < horizon and piece.state]
    death = flowing([piece for piece in contract._pieces("death") if piece not in linked], "Contract.death", basis)
    renewals = contract._year_ends(horizon)
    if waits:
        paydays = np.array([*renewals, horizon])
        worth = discount(t=paydays) + np.zeros(paydays.size)
        death *= (
            Field(lambda where: worth[np.searchsorted(paydays[:-1], where["t"], "right")], ("t",), renewals) / discount
        )

    # The price of a sum of amounts is not the sum of their prices, so each set that can fall due together is a state.
    streams, moves, waiting = [_while_alive(payments(contract, basis), basis)], [], {}
    first = renewals[0] if renewals else horizon
    amounts = [basis.amount(piece.amount, "Contract.death", (first, first)) for piece in linked]
    edges = sorted({0.0, horizon, *(min(end, horizon) for piece in linked for end in (piece.start, piece.end))})
    for start, end in zip(edges, edges[1:], strict=False):
        due = [amount for piece, amount in zip(linked, amounts, strict=True) if piece.start <= start < piece.end]
        moves.append(
            Transition(hazard * window(Piece(1.0, start, end), horizon), death, 0, len(streams) if due else NOWHERE)
        )
        if due:
            waiting[len(streams)] = start, end
            streams.append(Payments(ZERO, [(horizon, sum(due, ZERO))]))
    moves.append(
        Transition(
            basis.decrement(contract.lapse, "Contract.lapse"),
            flowing(contract._pieces("lapse_benefit"), "Contract.lapse_benefit", basis),
        )
    )
    return Liability(
        0, streams, [move for move in moves if not move.rate.is_zero], [0], waiting, renewals if waiting else []
    )


def _while_alive(paid: Payments, basis: Basis) -> Payments:
    """Without the sums due as a table ends: exp(α · sum) would magnify the chance that rounding leaves them."""
    curve, age = base_curve(basis.mortality), basis.clock.age
    end = curve._years_left(age) if isinstance(curve, AgeCurve) and age is not None else math.inf
    return Payments(paid.rate, [(time, amount) for time, amount in paid.sums if time < end - 1e-9])


def running(contract: Any) -> Field:
    """One until the contract ends: at its term, or for whole life after the last of its payments."""
    last = max((piece.end for piece in contract._all_pieces()), default=0.0)
    return between(0.0, last) if last < contract.term == math.inf else ZERO + 1.0
