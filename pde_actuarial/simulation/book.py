"""The policies on each path: who is in which state, who claims, and what that costs."""

from collections import defaultdict
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.inputs.checks import is_number
from pde_actuarial.multistate.single_life import DEAD
from pde_actuarial.simulation.cover import Cover
from schemes.field import ONE, STEP, Field, Steps, Where

_MOVES_IN_A_STEP = 3
_CLAIMS_AT_ONCE = 1_000_000


def _nearest(times: Array, t: float) -> int:
    return int(np.abs(times - t).argmin())


class Book:
    """`counts[k]` is the number of policies in state k on each path, and `waiting[j]` what waits of benefit j.

    `unpaid` counts the deaths whose benefits wait, by the era that they fell in.
    """

    def __init__(self, cover: Cover, policies: int, times: Array, paths: int, rng: np.random.Generator) -> None:
        self.cover, self.rng = cover, rng
        self.counts = np.zeros((len(cover.streams), paths), np.int64)
        self.counts[cover.start] = policies
        self.waiting = np.zeros((len(cover.waiting), paths))
        self.unpaid: dict[float, Any] = defaultdict(int)
        self.ignored = 0.0  # the mean over the paths of ∫ max(−force, 0) dt
        self._paydays = {_nearest(times, day) for day in cover.paydays}
        self._sums = defaultdict(list)
        for state, stream in enumerate(cover.streams):
            for time, amount in stream.sums:
                self._sums[_nearest(times, time)].append((state, amount))
        self._exits = {
            state: moves
            for state in range(len(cover.streams))
            if (moves := [move for move in cover.moves if move.origin == state])
        }

    @property
    def in_force(self) -> Any:
        return self.counts[list(self.cover.in_force)].sum(axis=0)

    @property
    def owed(self) -> Any:
        """The sum of the fixed death benefits that wait."""
        return self.waiting[0] if self.cover.waiting and self.cover.waiting[0][1] is ONE else 0.0

    def due(self, index: int, where: Where) -> Any:
        """What is paid on one of the times."""
        paid = sum((self.counts[state] * amount.evaluate(where) for state, amount in self._sums.get(index, ())), 0.0)
        if index in self._paydays:
            for held, (_, amount) in zip(self.waiting, self.cover.waiting, strict=True):
                paid = paid + held * amount.evaluate(where)
            self.waiting.fill(0.0)
            self.unpaid.clear()
        return paid

    def during(self, early: float, late: float, middle: Where) -> Any:
        """Draw the events of a step, and return its payments. All is read at the step's middle."""
        where, step = {**middle, STEP: Steps(np.float64(early), np.float64(late))}, late - early
        paid = self._claims(where, step) if self.cover.claims else 0.0
        rates = [stream.rate.evaluate(where) for stream in self.cover.streams]
        hazards = {
            state: [self._hazard(move.intensity, where, step) for move in moves] for state, moves in self._exits.items()
        }
        present: dict[int, Any] = dict(enumerate(self.counts.copy()))
        # Whoever has moved has, on average, half of the step left to move again in, and then a third.
        for turn in range(1, _MOVES_IN_A_STEP + 1):
            arrived: dict[int, Any] = defaultdict(int)
            for state, count in present.items():
                lived = count
                if state in hazards:
                    total = sum(hazards[state]) / turn
                    leaving = self.rng.binomial(count, -np.expm1(-total))
                    lived = count - leaving * _share_after_leaving(total) if np.any(rates[state]) else 0
                    paid = paid + self._leave(state, leaving, hazards[state], where, arrived)
                if np.any(rates[state]):
                    paid = paid + lived * (rates[state] * step / turn)
            present = arrived
        return paid

    def _hazard(self, force: Field, where: Where, step: float) -> Any:
        hazard = step * force.evaluate(where)
        if np.min(hazard) < 0:
            self.ignored -= float(np.minimum(hazard, 0.0).mean())
        return np.maximum(hazard, 0.0)

    def _leave(self, state: int, leaving: Any, hazards: list[Any], where: Where, arrived: dict[int, Any]) -> Any:
        """Share those who leave a state among its exits, and return what they are paid."""
        paid = 0.0
        self.counts[state] -= leaving
        for k, move in enumerate(self._exits[state]):
            moving = leaving
            if k < len(hazards) - 1:
                moving = self.rng.binomial(leaving, np.minimum(hazards[k] / (sum(hazards[k:]) + 1e-300), 1))
            leaving = leaving - moving
            self.counts[move.into] += moving
            arrived[move.into] = arrived[move.into] + moving
            paid = paid + moving * move.payment.evaluate(where)
            if self.cover.waiting and move.into == DEAD:
                self.unpaid[max(era for era in self.cover.eras if era <= where["t"])] += moving
                for held, (share, _) in zip(self.waiting, self.cover.waiting, strict=True):
                    held += moving * share.evaluate(where)
        return paid

    def _claims(self, where: Where, step: float) -> Array:
        assert self.cover.claims
        rate, size, payment = self.cover.claims
        ends = np.cumsum(self.rng.poisson(self.counts[0] * self._hazard(rate, where, step)))
        paid = np.zeros(ends.size)
        for first in range(0, ends[-1], _CLAIMS_AT_ONCE):
            path = np.searchsorted(ends, np.arange(first, min(first + _CLAIMS_AT_ONCE, ends[-1])), "right")
            own = {name: where[name][path] for name in payment.names - {"t", "claim"}}
            amounts = payment.evaluate({**own, "t": where["t"], "claim": _sizes(size, path.size, self.rng)})
            paid += np.bincount(path, amounts + np.zeros(path.size), ends.size)
        return paid


def _share_after_leaving(hazard: Any) -> Any:
    """The mean share of a step that is left when an exit happens in it."""
    hazard = np.maximum(hazard, 1e-4)
    return -1 / np.expm1(-hazard) - 1 / hazard


def _sizes(size: Any, count: int, rng: np.random.Generator) -> Any:
    """scipy has two families of distributions, which name their methods differently."""
    if is_number(size):
        return np.full(count, float(size))
    return size.rvs(size=count, random_state=rng) if hasattr(size, "rvs") else size.sample(count, rng=rng)
