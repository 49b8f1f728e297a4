"""Mortality by single years of age."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_actuarial.inputs.checks import count, number, one_of
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.tables.yearly_force import yearly_force
from schemes.field import Field

FRACTIONAL_RULES = ("uniform", "constant_force")
_CONTINUED_YEARS = 150


@dataclass(frozen=True, init=False, repr=False)
class LifeTable(AgeCurve):
    """`q[k]` is the chance of dying within a year at age `first_age` + k.

    Within a year, deaths are spread evenly (`"uniform"`) or the force is constant (`"constant_force"`).
    Past the last age q is 1; a valuation warns if keeping the last q instead would move it by more than `tol`.
    """

    _rates: tuple[float, ...]
    first_age: int
    fractional: str

    def __init__(self, q: Any, first_age: int = 0, fractional: str = "uniform") -> None:
        one_of(fractional, "fractional", FRACTIONAL_RULES)
        first_age = count(first_age, "first_age", 0)
        try:
            rates = np.array(q, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"q must be a sequence of numbers, not {q!r}") from None
        if rates.ndim != 1 or not rates.size:
            raise ValueError(f"q must hold one number for each age, but its shape is {rates.shape}")
        for k in np.flatnonzero(~((rates >= 0) & (rates <= 1)))[:1]:
            raise ValueError(f"q must be between 0 and 1, but is {rates[k]:g} at age {first_age + k}")
        for name, value in (("_rates", tuple(rates.tolist())), ("first_age", first_age), ("fractional", fractional)):
            object.__setattr__(self, name, value)

    @classmethod
    def soa(cls, id: int, fractional: str = "uniform") -> "LifeTable":
        """A table of the Society of Actuaries, by its number. Needs the `soa` extra."""
        from pymort import MortXML

        values = MortXML.from_id(id).Tables[-1].Values["vals"]
        return cls(values.to_numpy(), int(values.index[0]), fractional)

    @property
    def last_age(self) -> int:
        return self.first_age + len(self._rates) - 1

    def q(self, age: Any, selected_at: int | None = None) -> Any:
        """The chance of dying within a year, at whole ages."""
        rates = np.array([*self._rates, 1.0])[np.minimum(np.asarray(age, dtype=int) - self.first_age, len(self._rates))]
        return rates if rates.ndim else float(rates)

    def __repr__(self) -> str:
        return f"LifeTable(ages {self.first_age} to {self.last_age}, fractional={self.fractional!r})"

    def _ahead(self, age: float) -> list[float]:
        """The rates from the year of age that holds the issue age, up to the first that is 1."""
        if not self.first_age <= number(age, "age") < self.last_age + 1:
            raise ValueError(f"age {age:g} is outside the table, whose ages run from {self.first_age} to {self.last_age}")
        rates = [*self._rates[math.floor(age) - self.first_age :], 1.0]
        return rates[: rates.index(1.0) + 1]

    def _force(self, age: float) -> Field:
        return yearly_force(self._ahead(age), age % 1, self.fractional == "uniform")

    def _years_left(self, age: float) -> float:
        return len(self._ahead(age)) - age % 1

    def _continued(self, age: float, term: float) -> "LifeTable | None":
        if min(term, self._years_left(age)) <= self.last_age + 1 - age + 1e-9:
            return None
        return LifeTable([*self._rates, *self._rates[-1:] * _CONTINUED_YEARS], self.first_age, self.fractional)
