"""One policy, of one life or of several states, as payments and moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_actuarial.contracts.contract import Contract
from pde_actuarial.multistate.fields import Move, state_fields
from pde_actuarial.multistate.single_life import ALIVE, exits
from pde_actuarial.valuations.basis import Basis
from pde_actuarial.valuations.payments import Payments, payments
from pde_actuarial.valuations.thiele import waiting_benefits
from schemes.field import Field


@dataclass(frozen=True)
class Policy:
    """One policy. Its first move also pays the `waiting` benefits, as (share, amount on the day of payment)."""

    start: int = ALIVE
    payments: Sequence[Payments] = ()
    moves: Sequence[Move] = ()
    waiting: Sequence[tuple[Field, Field]] = ()
    renewals: Sequence[float] = ()  # the days of payment before the horizon

    @classmethod
    def of(cls, contract: Any, mortality: Any, basis: Basis) -> "Policy":
        if not isinstance(contract, Contract):
            _, start, streams, moves = state_fields(contract, mortality, basis)
            return cls(start, streams, moves)
        moves, paid = exits(contract, basis), payments(contract, basis)
        waiting = waiting_benefits(contract, basis) if contract.death_paid != "immediately" else ()
        return cls(ALIVE, [paid], moves, waiting, contract._year_ends(basis.clock.horizon))

    @property
    def live(self) -> list[int]:
        """The states in which something can still happen."""
        return [
            k
            for k, paid in enumerate(self.payments)
            if paid.sums or not paid.rate.is_zero or any(move.origin == k for move in self.moves)
        ]

    def costs(self) -> list[Field]:
        """What moves pay."""
        return [move.payment for move in self.moves] + [share * amount for share, amount in self.waiting]

    def amounts(self) -> list[Field]:
        found = self.costs()
        for paid in self.payments:
            found += [paid.rate, *{amount for _, amount in paid.sums}]
        return found

    def at_risk(self, basis: Basis, numeraire: Field) -> float:
        """Roughly the most that it can pay or bring in."""
        horizon, point = basis.clock.horizon, basis.point
        if stock := basis.factors.get("stock"):
            point["stock"] = stock.start * np.exp(stock.spread * np.array([[-2.0], [0.0], [1.0]]))

        def sizes(amount: Field, times: Any) -> Any:
            return np.abs((amount * numeraire)(t=np.asarray(times), **point)) + np.zeros((1, len(times)))

        times, totals = (np.arange(200) + 0.5) * (horizon / 200), [0.0]
        for paid in self.payments:
            total = horizon * sizes(paid.rate, times).mean(axis=1)
            for amount in {amount for _, amount in paid.sums}:
                total = total + sizes(amount, [time for time, each in paid.sums if each is amount]).sum(axis=1)
            totals.append(float(total.max()))
        return max(totals + [float(sizes(amount, times).max()) for amount in self.costs()])
