"""Mortality by single years of age."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pde_actuarial.files.source import PathLike
from pde_actuarial.inputs.checks import count, instance, number, one_of
from pde_actuarial.models.curves import AgeCurve
from pde_actuarial.tables.columns import Choice
from pde_actuarial.tables.documents import SelectRow
from pde_actuarial.tables.improvement import ImprovementScale, whole_numbers
from pde_actuarial.tables.reading import read_life_table
from pde_actuarial.tables.xtbml import soa_file
from pde_actuarial.tables.yearly_force import yearly_force
from schemes.field import Field

FRACTIONAL_RULES = ("uniform", "constant_force")
_CONTINUED_YEARS = 150
_LONGEST_PROJECTION = 500  # years


@dataclass(frozen=True, init=False, repr=False)
class LifeTable(AgeCurve):
    """`q[k]` is the chance of dying within a year at age `first_age` + k. That is 0, unless `q` is a Series by age.

    `select` maps each age at selection to its rates in the years that follow, after which `q` applies. A contract's
    life is selected at its age last birthday.

    Within a year, deaths are spread evenly (`"uniform"`) or the force is constant (`"constant_force"`).
    Past the last age q is 1; a valuation warns if keeping the last q instead would move it by more than `tol`.
    """

    _rates: tuple[float, ...]
    first_age: int
    fractional: str
    _select: tuple[tuple[int, SelectRow], ...]

    def __init__(
        self,
        q: Any,
        first_age: int | None = None,
        fractional: str = "uniform",
        *,
        select: Mapping[int, Any] | None = None,
    ) -> None:
        one_of(fractional, "fractional", FRACTIONAL_RULES)
        first_age = count(_first_age(q, first_age), "first_age", 0)
        instance(select, "select", Mapping, type(None))
        rows = {count(age, "an age in select", 0): row for age, row in (select or {}).items()}
        self.__dict__.update(
            _rates=_chances(q, "q", first_age),
            first_age=first_age,
            fractional=fractional,
            _select=tuple((age, _chances(rows[age], f"select[{age}]", age, gaps=True)) for age in sorted(rows)),
        )

    @classmethod
    def read(
        cls,
        path: PathLike,
        sex: str | None = None,
        year: int | str | None = None,
        sheet: str | int | None = None,
        column: str | int | None = None,
        fractional: str = "uniform",
        quantity: str | None = None,
    ) -> "LifeTable":
        """From XTbML, the SOA's export, the Human Mortality Database, or any CSV or Excel file with a column of ages.

        Where a file holds several tables, `sex`, `year`, `sheet` and `column` pick one; the error lists the choices.
        `quantity` says what the numbers are if the file does not: "q", "p", "l", "m", "per_mille" or "percent".
        """
        one_of(fractional, "fractional", FRACTIONAL_RULES)
        rates = read_life_table(path, sheet, Choice(sex, year, column, quantity), fractional == "uniform")
        return cls(rates.ultimate, rates.first_age, fractional, select=rates.select)

    @classmethod
    def soa(
        cls,
        id: int,
        fractional: str = "uniform",
        *,
        year: int | None = None,
        column: str | int | None = None,
        quantity: str | None = None,
    ) -> "LifeTable":
        """A table of the Society of Actuaries, by its number. Needs the `soa` extra. The rest is as in `read`."""
        one_of(fractional, "fractional", FRACTIONAL_RULES)
        with soa_file(id) as path:
            return _installed(path, year, column, fractional, quantity)

    @property
    def last_age(self) -> int:
        return self.first_age + len(self._rates) - 1

    @property
    def ultimate(self) -> "LifeTable":
        """The table without its select rates."""
        return LifeTable(self._rates, self.first_age, self.fractional)

    def q(self, age: Any, selected_at: Any = None) -> Any:
        """The chance of dying within a year, at whole ages: ultimate, or for a life selected at an earlier age.

        In an improved table, `selected_at` is the age in the valuation year, and with none q is that year's.
        """
        ages = whole_numbers(age, "age")
        if selected_at is None:
            rates = self._rates_at(ages, None)
        else:
            ages, selected = np.broadcast_arrays(ages, whole_numbers(selected_at, "selected_at"))
            if (early := ages < selected).any():
                raise ValueError(f"age {ages[early][0]} is before selected_at, {selected[early][0]}")
            rates = np.empty(ages.shape)
            for start in np.unique(selected).tolist():
                rates[selected == start] = self._rates_at(ages[selected == start], start)
        return rates if rates.ndim else float(rates)

    def improved(self, scale: ImprovementScale | float, *, base_year: int, valuation_year: int) -> "LifeTable":
        """Cohort mortality: this table holds in `base_year`, and a contract's age is that in `valuation_year`.

        The year of age that starts k years later takes the rates of `valuation_year` + k. A q of 1 stays 1.
        """
        if not isinstance(scale, ImprovementScale):
            scale = ImprovementScale(number(scale, "scale, unless it is an ImprovementScale,"))
        base_year = count(base_year, "base_year")
        valuation_year = count(valuation_year, "valuation_year")
        if abs(valuation_year - base_year) > _LONGEST_PROJECTION:
            raise ValueError(
                f"base_year {base_year} and valuation_year {valuation_year} must be calendar years within "
                f"{_LONGEST_PROJECTION} of each other"
            )
        starts = [age for age, _ in self._select] or list(range(self.first_age, self.last_age + 1))
        ages = np.arange(max(self._end(age) for age in starts) + 1)
        factors = scale._factors(ages, base_year, valuation_year, valuation_year + ages.size)

        def moved(rates: SelectRow, first: int, cohort: bool) -> list[float | None]:
            return [
                q if q is None or q == 1 else min(q * factors[first + k, k * cohort], 1.0) for k, q in enumerate(rates)
            ]

        return LifeTable(
            moved(self._rates, self.first_age, False),
            self.first_age,
            self.fractional,
            select={age: moved(self._path(age), age, True) for age in starts},
        )

    def __repr__(self) -> str:
        select = f", selected at {self._select[0][0]} to {self._select[-1][0]}" if self._select else ""
        return f"LifeTable(ages {self.first_age} to {self.last_age}{select}, fractional={self.fractional!r})"

    def _row(self, selected: int) -> SelectRow:
        row = dict(self._select).get(selected, None if self._select else ())
        if row is None:
            raise ValueError(
                f"age {selected} is outside the table's ages at selection, {self._select[0][0]} to "
                f"{self._select[-1][0]}; its `ultimate` table needs no selection"
            )
        return row

    def _end(self, selected: int) -> int:
        """The last age that has a rate for a life selected at this one."""
        return max(self.last_age, selected + len(self._row(selected)) - 1)

    def _path(self, selected: int) -> SelectRow:
        """The rates from an age at selection to the last age: select, then ultimate."""
        row = self._row(selected)
        later = selected + len(row) - self.first_age
        return (*row, *[None] * -later, *self._rates[max(later, 0) :])

    def _rates_at(self, ages: Any, selected: int | None) -> Any:
        first = self.first_age
        path: SelectRow = self._rates
        if selected is not None and self._select:
            first, path = selected, self._path(selected)
        rates = np.array([None, *path, 1.0], dtype=float)[np.clip(ages - first + 1, 0, len(path) + 1)]
        if np.isnan(rates).any():
            age = ages[np.isnan(rates)][0]
            if path is not self._rates:
                raise ValueError(f"the table has no rate at age {age} for a life selected at {selected}")
            raise ValueError(
                f"age {age} is outside the table, whose {'ultimate ' * bool(self._select)}ages run from "
                f"{self.first_age} to {self.last_age}"
            )
        return rates

    def _ahead(self, age: float) -> list[float]:
        """The rates from the year of age that holds the issue age, up to the first that is 1."""
        selected = math.floor(number(age, "age"))
        if not self._select and not self.first_age <= selected <= self.last_age:
            raise ValueError(
                f"age {age:g} is outside the table, whose ages run from {self.first_age} to {self.last_age}"
            )
        rates = [*self._path(selected), 1.0]
        rates = rates[: rates.index(1.0) + 1]
        if None in rates:
            raise ValueError(
                f"the table has no rate at age {selected + rates.index(None)} for a life selected at {selected}"
            )
        return rates  # type: ignore[return-value]

    def _force(self, age: float) -> Field:
        return yearly_force(self._ahead(age), age % 1, self.fractional == "uniform")

    def _years_left(self, age: float) -> float:
        return len(self._ahead(age)) - age % 1

    def _continued(self, age: float, term: float) -> "LifeTable | None":
        rates, selected = self._ahead(age)[:-1], math.floor(age)
        if min(term, self._years_left(age)) <= self._end(selected) + 1 - age + 1e-9:
            return None
        return LifeTable([*rates, *rates[-1:] * _CONTINUED_YEARS], selected, self.fractional)


@lru_cache(maxsize=64)
def _installed(path: PathLike, year: Any, column: Any, fractional: str, quantity: Any) -> LifeTable:
    return LifeTable.read(path, None, year, None, column, fractional, quantity)


def _first_age(q: Any, given: int | None) -> Any:
    """A pandas Series whose index is named for the age says where it starts."""
    index: Any = getattr(q, "index", None)
    if given or not hasattr(index, "dtype") or index.dtype.kind not in "fiu" or not len(index):
        return 0 if given is None else given
    if str(index.name).lower() == "age":
        if (np.diff(index) != 1).any():
            raise ValueError("q is indexed by age, and those ages must rise in steps of one")
        return index[0]
    if given is None and index[0] != 0:
        warnings.warn(
            f"the index of q starts at {index[0]:g} but is not named 'age', so the table starts at age 0; "
            "give first_age",
            stacklevel=3,
        )
    return 0


def _chances(q: Any, label: str, first_age: int, gaps: bool = False) -> Any:
    try:
        rates = np.array(q, dtype=float)
    except (TypeError, ValueError):
        hint = "; LifeTable.read opens a file" if isinstance(q, str | os.PathLike) else ""
        raise TypeError(f"{label} must be a sequence of numbers, not {q!r}{hint}") from None
    if rates.ndim != 1 or not rates.size:
        raise ValueError(f"{label} must hold one number for each age, but its shape is {rates.shape}")
    valid = (rates >= 0) & (rates <= 1) | (gaps & np.isnan(rates))
    if not valid.all():
        k = int(valid.argmin())
        raise ValueError(f"{label} must be between 0 and 1, but is {rates[k]:g} at age {first_age + k}")
    return tuple(None if math.isnan(rate) else rate for rate in rates.tolist())
