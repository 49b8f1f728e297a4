"""Yearly rates at which mortality falls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from grids.compiled import Array, Indices
from pde_actuarial.files.source import PathLike
from pde_actuarial.inputs.checks import count
from pde_actuarial.tables.columns import Choice
from pde_actuarial.tables.scale_reading import read_scale
from pde_actuarial.tables.xtbml import soa_file


def whole_numbers(value: Any, label: str) -> Indices:
    found = np.asarray(value)
    if found.dtype.kind not in "fiu":
        raise TypeError(f"{label} must be a whole number or an array of them, not {value!r}")
    if (wrong := found[~(np.abs(found) < 1e9) | (found != np.floor(found))]).size:
        raise ValueError(f"{label} must be a whole number, not {wrong[0]:g}")
    return found.astype(np.int64)


@dataclass(frozen=True, init=False, repr=False)
class ImprovementScale:
    """q at an age in a year is that of the year before, times 1 − rate.

    `rates` is one number, a number for each age from `first_age`, or for each age a row by year from `first_year`.
    Ages outside the scale take the nearest age's rate, and later years the last year's.
    """

    _rates: tuple[tuple[float, ...], ...]
    first_age: int
    first_year: int | None

    def __init__(self, rates: Any, first_age: int = 0, first_year: int | None = None) -> None:
        try:
            found = np.array(rates, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"rates must be numbers by age, or by age and year, not {rates!r}") from None
        if found.ndim > 2 or not found.size:
            raise ValueError(f"rates must be by age, or by age and year, but their shape is {found.shape}")
        if (found.ndim == 2) != (first_year is not None):
            raise ValueError("first_year goes with rates by age and year: give both or neither")
        if (wrong := found[~(np.abs(found) < 1)]).size:
            raise ValueError(f"rates must be above -1 and below 1, such as 0.015 for 1.5% a year, not {wrong[0]:g}")
        table = found if found.ndim == 2 else found.reshape(-1, 1)
        self.__dict__.update(
            _rates=tuple(map(tuple, table.tolist())),
            first_age=count(first_age, "first_age", 0),
            first_year=None if first_year is None else count(first_year, "first_year"),
        )

    @classmethod
    def read(
        cls, path: PathLike, *, sex: str | None = None, sheet: str | int | None = None, column: str | int | None = None
    ) -> "ImprovementScale":
        """From the kinds of file that `LifeTable.read` opens. Years may run across the columns or down the rows."""
        first_age, first_year, rates = read_scale(path, sheet, Choice(sex, column=column))
        return cls(rates if first_year else [row[0] for row in rates], first_age, first_year)

    @classmethod
    def soa(cls, id: int) -> "ImprovementScale":
        """A projection scale of the Society of Actuaries, by its number. Needs the `soa` extra."""
        with soa_file(id) as path:
            return cls.read(path)

    def rate(self, age: Any, year: Any = None) -> Any:
        """The fall in q at whole ages, from the year before to `year`. A scale by age alone needs no year."""
        table = np.array(self._rates)
        row = np.clip(whole_numbers(age, "age") - self.first_age, 0, len(table) - 1)
        if self.first_year is not None and year is None:
            raise ValueError("year is missing: this scale is by age and year")
        years = whole_numbers(0 if year is None else year, "year")
        if self.first_year and (years < self.first_year).any():
            raise ValueError(f"the scale starts in {self.first_year}, so it has no rate for {years.min()}")
        found = table[row, np.clip(years - (self.first_year or 0), 0, table.shape[1] - 1)]
        return found if found.ndim else float(found)

    def _factors(self, ages: Indices, base_year: int, first: int, last: int) -> Array:
        """What q of the base year is multiplied by, by age and by year from `first` to `last`."""
        start = min(base_year, first)
        steps = 1 - self.rate(ages[:, None], np.arange(start + 1, max(base_year, last) + 1))
        levels = np.cumprod(np.column_stack([np.ones(ages.size), steps]), axis=1)
        return levels[:, first - start : last - start + 1] / levels[:, [base_year - start]]

    def __repr__(self) -> str:
        years = f", years {self.first_year} to {self.first_year + len(self._rates[0]) - 1}" if self.first_year else ""
        return f"ImprovementScale(ages {self.first_age} to {self.first_age + len(self._rates) - 1}{years})"
