"""The policies on each path: who is in which state, who claims, and what that costs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array
from pde_actuarial.contracts.contract import Contract
from pde_actuarial.inputs.checks import is_number
from pde_actuarial.inputs.functions import STATE, bind, parameters
from pde_actuarial.multistate.contract import MultiStateContract
from pde_actuarial.multistate.fields import Move, in_force, state_fields
from pde_actuarial.quadratic.claims import Claims
from pde_actuarial.simulation.scenarios import PathBasis
from pde_actuarial.valuations.payments import Payments, flowing, payments
from pde_actuarial.valuations.thiele import waiting_benefits
from schemes.field import ONE, STEP, ZERO, Field, Where, variable

_DEAD, _LAPSED = 1, 2  # the other states of a plain contract
_MOVES_IN_A_STEP = 3
_CLAIMS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Cover:
    """One policy. Death benefits that wait are (share by the time of death, amount on the payday).

    Those who die between one of the `eras` and the next are owed the same amounts.
    """

    streams: Sequence[Payments] = (Payments(ZERO, []),)
    moves: Sequence[Move] = ()
    start: int = 0
    in_force: Sequence[int] = (0,)
    waiting: Sequence[tuple[Field, Field]] = ()
    paydays: Sequence[float] = ()
    eras: Sequence[float] = (0.0,)
    claims: tuple[Field, Any, Field] | None = None  # their rate, their size and the payment on one

    def fields(self) -> list[Field]:
        found = [amount for stream in self.streams for amount in (stream.rate, *{amount for _, amount in stream.sums})]
        found += [part for move in self.moves for part in (move.intensity, move.payment)]
        return found + [part for parts in (*self.waiting, (self.claims or ())[::2]) for part in parts]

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
        return Cover(claims=(basis.hazard, contract.size, bind(contract.payment, "Claims.payment", variables)))
    if not isinstance(contract, Contract):
        return Cover()
    waits = contract.death_paid != "immediately"
    moves = [
        Move(0, _DEAD, basis.hazard, ZERO if waits else flowing(contract._pieces("death"), "Contract.death", basis)),
        Move(
            0,
            _LAPSED,
            basis.decrement(contract.lapse, "Contract.lapse"),
            flowing(contract._pieces("lapse_benefit"), "Contract.lapse_benefit", basis),
        ),
    ]
    years = range(1, math.ceil(horizon - 1e-9)) if contract.death_paid == "end_of_year" else ()
    return Cover(
        [payments(contract, basis), *[Payments(ZERO, [])] * 2],
        [m for m in moves if not m.intensity.is_zero],
        waiting=waiting_benefits(contract, basis) if waits else (),
        paydays=[*map(float, years), horizon] * waits,
        eras=sorted({0.0, *(end for piece in contract._pieces("death") for end in (piece.start, piece.end))}),
    )


def nearest(times: Array, t: float) -> int:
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
        self._paydays = {nearest(times, day) for day in cover.paydays}
        self._sums = defaultdict(list)
        for state, stream in enumerate(cover.streams):
            for time, amount in stream.sums:
                self._sums[nearest(times, time)].append((state, amount))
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
        where, step = {**middle, STEP: (np.float64(early), np.float64(late))}, late - early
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
            last = k == len(hazards) - 1
            moving = (
                leaving if last else self.rng.binomial(leaving, np.minimum(hazards[k] / (sum(hazards[k:]) + 1e-300), 1))
            )
            leaving = leaving - moving
            self.counts[move.into] += moving
            arrived[move.into] = arrived[move.into] + moving
            paid = paid + moving * move.payment.evaluate(where)
            if self.cover.waiting and move.into == _DEAD:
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
