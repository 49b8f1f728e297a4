"""A policy on one life."""

import math
import warnings
from dataclasses import dataclass

from pde_actuarial.contracts.schedules import Amount, At, Piece, check_amount, pieces
from pde_actuarial.inputs.checks import number, one_of
from pde_actuarial.inputs.functions import STATE, check_coefficient
from pde_actuarial.models.curves import AgeCurve, Curve

DEATH_TIMINGS = ("immediately", "end_of_year", "at_term")
LONGEST_TERM = 1000.0
_AMOUNTS = ("premium", "annuity", "death", "survival", "lapse_benefit", "surrender")


@dataclass(frozen=True)
class Contract:
    """Each amount is a number, a function of the state, a schedule or a list of them. `term=math.inf` is whole life.

    A plain `premium` or `annuity` is a yearly rate, paid continuously, and a plain `survival` is paid at the term.
    `lapse` is a second decrement, which pays `lapse_benefit`. `surrender` is taken when that is best for the holder.

    A death benefit that waits, for the end of the policy year or for the term, is covered by the time of death. If it
    depends on the market it is read on the day of payment, and otherwise at the time of death.
    """

    term: float
    age: float | None = None
    premium: Amount = 0.0
    annuity: Amount = 0.0
    death: Amount = 0.0
    survival: Amount = 0.0
    surrender: Amount | None = None
    lapse: Curve = 0.0
    lapse_benefit: Amount = 0.0
    death_paid: str = "immediately"

    def __post_init__(self) -> None:
        check_term(self.term, self.age, "Contract")
        one_of(self.death_paid, "Contract.death_paid", DEATH_TIMINGS)
        if not isinstance(self.lapse, AgeCurve):
            check_coefficient(self.lapse, "Contract.lapse", STATE, 0)
        for name in _AMOUNTS:
            amount = getattr(self, name)
            if isinstance(amount, list):
                object.__setattr__(self, name, tuple(amount))
            if amount is not None or name != "surrender":
                check_schedule(amount, f"Contract.{name}", self.term, self.age)
        for name in ("death", "lapse_benefit"):
            if any(piece.dated for piece in self._pieces(name)):
                raise ValueError(f"Contract.{name} is paid when the event happens: use During, not At or Instalments")
        if math.isinf(self.term) and self.death_paid == "at_term":
            raise ValueError("Contract.death_paid='at_term' needs a finite term")
        self._pieces("survival")

    def _pieces(self, name: str) -> list[Piece]:
        if not (amount := getattr(self, name)):
            return []
        if name == "survival":
            return survival_pieces(amount, "Contract.survival", self.term)
        return list(pieces(amount, 0.0, self.term))

    def _all_pieces(self) -> list[Piece]:
        return [piece for name in _AMOUNTS for piece in self._pieces(name)]

    def _year_ends(self, horizon: float) -> list[float]:
        """The days before the horizon on which death benefits that have waited are paid."""
        years = range(1, math.ceil(horizon - 1e-9)) if self.death_paid == "end_of_year" else ()
        return [float(year) for year in years]


def check_term(term: float, age: float | None, owner: str) -> None:
    if LONGEST_TERM < number(term, f"{owner}.term", 0, infinite=True) < math.inf:
        raise ValueError(f"{owner}.term is in years, and must be at most {LONGEST_TERM:g} or math.inf, not {term:g}")
    if age is not None:
        number(age, f"{owner}.age", 0)


def check_schedule(amount: Amount, label: str, term: float, age: float | None) -> None:
    check_amount(amount, label)
    parts = list(pieces(amount, 0.0, math.inf))
    for piece in parts:
        if isinstance(piece.dated, At) and piece.start > term + 1e-9:
            raise ValueError(f"{label} has a payment at {piece.start:g}, after the term of {term:g}")
    if age and parts and (first := min(piece.start for piece in parts)) > max(term + 1e-9, age - 1e-9):
        warnings.warn(
            f"{label} starts at {first:g}, after the term of {term:g}, so it is never paid. A schedule counts years "
            f"from now: age {first:g} is t={first - age:g}",
            stacklevel=4,
        )


def survival_pieces(amount: Amount, label: str, term: float) -> list[Piece]:
    """The dated payments of a survival benefit, where a plain amount falls on the term."""
    found = []
    for piece in pieces(amount, 0.0, term):
        if not piece.dated and (piece.start, piece.end) != (0, term):
            raise ValueError(f"{label} is paid on dates: use At or Instalments, or make it an annuity")
        if not piece.dated and math.isinf(term):
            raise ValueError(f"{label} needs a finite term, or a date as in At(time, amount)")
        found.append(piece if piece.dated else Piece(piece.amount, term, term, At(term, piece.amount)))
    return found
