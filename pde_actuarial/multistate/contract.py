"""A policy whose payments depend on the insured's state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pde_actuarial.contracts.contract import check_schedule, check_term, survival_pieces
from pde_actuarial.contracts.schedules import Amount, Piece, pieces
from pde_actuarial.multistate.chain import Pair, check_pair

BY_STATE = ("annuity", "survival", "premium")
_AMOUNTS = (*BY_STATE, "transition")


@dataclass(frozen=True)
class MultiStateContract:
    """`premium`, `annuity` and `survival` map states to amounts, and `transition` maps pairs (from, to) to amounts.

    Amounts are as in a `Contract`, and are paid if the insured is then in that state, or as the move is made.
    The insured is now in `start`, by default the chain's first state.
    """

    term: float
    age: float | None = None
    start: str | None = None
    premium: Mapping[str, Amount] = field(default_factory=dict)
    annuity: Mapping[str, Amount] = field(default_factory=dict)
    transition: Mapping[Pair, Amount] = field(default_factory=dict)
    survival: Mapping[str, Amount] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_term(self.term, self.age, "MultiStateContract")
        if not isinstance(self.start, str | None):
            raise TypeError(f"MultiStateContract.start must be the name of a state, not {self.start!r}")
        for name in _AMOUNTS:
            given = {} if getattr(self, name) is None else getattr(self, name)
            if not isinstance(given, Mapping):
                example = "('healthy', 'dead')" if name == "transition" else "'healthy'"
                raise TypeError(f"MultiStateContract.{name} must be a dict such as {{{example}: 100}}, not {given!r}")
            object.__setattr__(self, name, {key: tuple(x) if isinstance(x, list) else x for key, x in given.items()})
            for key, amount in given.items():
                self._check(name, key, amount)

    def _check(self, name: str, key: Any, amount: Amount) -> None:
        if name == "transition":
            check_pair(key, "MultiStateContract.transition")
        elif not isinstance(key, str):
            raise TypeError(f"MultiStateContract.{name} needs state names as keys, not {key!r}")
        check_schedule(amount, self._label(name, key), self.term, self.age)
        if any(piece.dated for piece in self._pieces(name, key)) and name == "transition":
            raise ValueError(f"{self._label(name, key)} is paid on the move: use During, not At or Instalments")

    def __hash__(self) -> int:
        return hash((self.term, self.age, self.start, *(frozenset(getattr(self, name).items()) for name in _AMOUNTS)))

    @staticmethod
    def _label(name: str, key: str | Pair) -> str:
        return f"MultiStateContract.{name}[{key!r}]"

    def _pieces(self, name: str, key: str | Pair | None = None) -> list[Piece]:
        """The pieces of one kind of amount in a state or on a transition, or in all of them."""
        if key is None:
            return [piece for each in getattr(self, name) for piece in self._pieces(name, each)]
        amount = getattr(self, name).get(key, 0.0)
        if name == "survival":
            return survival_pieces(amount, self._label(name, key), self.term)
        return list(pieces(amount, 0.0, self.term))

    def _all_pieces(self) -> list[Piece]:
        return [piece for name in _AMOUNTS for piece in self._pieces(name)]
