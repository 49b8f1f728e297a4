"""One policy of any kind of contract, as the payments, moves and claims that a path draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.functions import STATE, bind, parameters
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.multistate.fields import Move, in_force, state_fields
from pde_actuarial.multistate.single_life import exits
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.simulation.scenarios import PathBasis
from pde_actuarial.valuations.payments import Payments, payments
from pde_actuarial.valuations.thiele import waiting_benefits
from schemes.field import ZERO, Field, variable

_NOTHING = Payments(ZERO, [])


class ClaimStream(NamedTuple):
    rate: Field
    size: Any
    payment: Field  # on one claim


@dataclass(frozen=True)
class Cover:
    """One policy. Death benefits that wait are (share by the time of death, amount on the payday).

    Those who die between one of the `eras` and the next are owed the same amounts.
    """

    streams: Sequence[Payments] = (_NOTHING,)
    moves: Sequence[Move] = ()
    start: int = 0
    in_force: Sequence[int] = (0,)
    waiting: Sequence[tuple[Field, Field]] = ()
    paydays: Sequence[float] = ()
    eras: Sequence[float] = (0.0,)
    claims: ClaimStream | None = None

    def fields(self) -> list[Field]:
        found = [amount for stream in self.streams for amount in (stream.rate, *{amount for _, amount in stream.sums})]
        found += [part for move in self.moves for part in (move.intensity, move.payment)]
        found += [part for benefit in self.waiting for part in benefit]
        return [*found, self.claims.rate, self.claims.payment] if self.claims else found

    def dates(self) -> set[float]:
        return {*self.paydays, *(time for stream in self.streams for time, _ in stream.sums)}.union(
            *(part.dates for part in self.fields())
        )


def cover_of(contract: Any, mortality: Any, basis: PathBasis) -> Cover:
    horizon = basis.clock.horizon
    if isinstance(contract, MultiStateContract):
        states, start, streams, moves = state_fields(contract, mortality, basis)
        return Cover(streams, moves, start, [states.index(state) for state in in_force(contract, mortality)])
    if isinstance(contract, Claims):
        names = parameters(contract.payment, "Claims.payment", (*STATE, "claim"))
        variables = {name: variable(name) if name == "claim" else basis[name] for name in names}
        payment = bind(contract.payment, "Claims.payment", variables)
        return Cover(claims=ClaimStream(basis.hazard, contract.size, payment))
    if not isinstance(contract, Contract):
        return Cover()
    waits = contract.death_paid != "immediately"
    moves = exits(contract, basis)
    return Cover(
        [payments(contract, basis), _NOTHING, _NOTHING],
        [move for move in moves if not move.intensity.is_zero],
        waiting=waiting_benefits(contract, basis) if waits else (),
        paydays=[*contract._year_ends(horizon), horizon] if waits else (),
        eras=sorted({0.0, *(end for piece in contract._pieces("death") for end in (piece.start, piece.end))}),
    )
