"""A few policies as one Markov chain, whose regimes count the policies in each state."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from grids.compiled import Indices
from pde_actuarial.utility.policy import Policy
from schemes.errors import UnsupportedError
from schemes.field import COMPONENT, ZERO, Field, combine
from schemes.problem import Event

MOST_REGIMES = 201


def per_component(weights: Any) -> Field:
    return combine(lambda component: np.asarray(weights, dtype=float)[component], COMPONENT)


@dataclass
class Book:
    """A regime lists the states of the policies still in force. Regime 0 has none.

    With `twins`, each regime has a twin that makes the same moves and pays nothing.
    """

    policy: Policy
    policies: int
    twins: bool = False
    regimes: dict[tuple[int, ...], int] = field(init=False)

    def __post_init__(self) -> None:
        live = self.policy.live[::-1]  # later states first, as most moves go into them
        if (count := math.comb(self.policies + len(live), len(live))) > MOST_REGIMES:
            raise UnsupportedError(
                f"policies={self.policies:,} can be spread over the states in {count:,} ways, and the "
                f"wealth axis takes at most {MOST_REGIMES}; Exponential prices large pools"
            )
        spreads = (
            tuple(sorted(states))
            for size in range(self.policies + 1)
            for states in itertools.combinations_with_replacement(live, size)
        )
        self.regimes = {states: k for k, states in enumerate(spreads)}

    @property
    def size(self) -> int:
        return len(self.regimes) * (1 + self.twins)

    @property
    def components(self) -> int:
        """Two for each regime, and then the waiting benefits."""
        return 2 * self.size + len(self.policy.waiting)

    def regime(self, state: int, policies: int) -> int:
        """With so many policies in force, all in one state."""
        return self.regimes.get((state,) * policies, 0)

    def reference(self, regime: int) -> int:
        """The regime that an indifferent insurer compares this one with."""
        return regime + len(self.regimes) if self.twins else 0

    @property
    def recedes(self) -> bool:
        """Whether the worst case can be other than that every policy stays in force."""
        policy = self.policy
        return (
            any(not cost.is_zero for cost in policy.costs()) or sum(not paid.is_zero for paid in policy.amounts()) > 1
        )

    def shares(self, both: bool) -> list[Field]:
        """For each state, how many of its payments each component bears: the second of each regime, or `both`."""
        none = np.zeros(len(self.policy.waiting))
        return [per_component(np.concatenate((both * counts, counts, none))) for counts in self.occupancy().T]

    def sums(self, money: Field, horizon: float, both: bool) -> tuple[Field, list[Event]]:
        """What the sums on dates add to those components and to the waiting benefits: at the horizon, and before it."""
        policy, components, last, events = self.policy, np.arange(self.components), ZERO, []
        for paid, weights in zip(policy.payments, self.shares(both), strict=True):
            added = {amount: weights * amount * money for amount in {amount for _, amount in paid.sums}}
            last = sum((added[amount] for time, amount in paid.sums if time >= horizon), last)
            events += [Event(time, added[amount]) for time, amount in paid.sums if time < horizon]
        waiting = ZERO
        for k, (_, amount) in enumerate(policy.waiting, 2 * self.size):
            waiting += per_component(components == k) * amount * money
        if policy.waiting:
            kept = per_component(components < 2 * self.size)
            events += [Event(float(time), waiting, kept) for time in policy.renewals]
        return last + waiting, events

    def occupancy(self) -> Indices:
        """The paying policies, as (regime, state)."""
        counts = np.zeros((self.size, len(self.policy.payments)), np.int64)
        for states, k in self.regimes.items():
            np.add.at(counts[k], list(states), 1)
        return counts

    def switches(self) -> Indices:
        """As `switch_regimes` takes them. The cost after those of the moves is zero."""
        rows, live, moves = [], self.policy.live, self.policy.moves
        for states, k in self.regimes.items():
            for number, move in enumerate(moves):
                if move.origin in states:
                    after = Counter(states) - Counter([move.origin]) + Counter([move.into] * (move.into in live))
                    into = self.regimes[tuple(sorted(after.elements()))]
                    rows.append((k, into, number, states.count(move.origin), number))
        if self.twins:
            rows += [
                (self.reference(k), self.reference(into), number, count, len(moves))
                for k, into, number, count, _ in rows
            ]
        return np.array(rows, np.int64).reshape(-1, 5)
