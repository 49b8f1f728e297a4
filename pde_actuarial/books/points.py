"""Checks every row of a book, and reports all that are bad at once."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from grids.compiled import Array, Indices
from pde_actuarial.books.policies import Policies
from pde_actuarial.books.reading import AMOUNTS, NUMERIC, Points
from pde_actuarial.contracts.contract import LONGEST_TERM
from pde_actuarial.files.cells import listed, parse_number, sex_of, text, words
from pde_actuarial.models.intensities import Intensity, base_curve
from pde_actuarial.tables.life_table import LifeTable

if TYPE_CHECKING:
    import pandas

OLDEST_AGE = 150
_SHOWN = 200  # bad rows in the message
_BLANK = {"age": math.nan, "term": math.nan, "policies": 1.0, "premium_term": math.inf}  # the others are 0
_FOR_LIFE = dict.fromkeys(("inf", "infinity", "life", "whole life", "lifetime"), math.inf)
_WORDS: dict[str, Mapping[str, float]] = {
    "term": _FOR_LIFE,
    "premium_term": _FOR_LIFE,
    "frequency": {
        "continuous": 0,
        "continuously": 0,
        "annual": 1,
        "annually": 1,
        "yearly": 1,
        "half yearly": 2,
        "semiannual": 2,
        "semi annual": 2,
        "quarterly": 4,
        "monthly": 12,
        "weekly": 52,
    },
}


class BookError(ValueError):
    """Some rows of a book are bad. `problems` holds every (row, cause): a file's row number, or a DataFrame's label."""

    def __init__(self, message: str, problems: list[tuple[Any, str]] | None = None) -> None:
        super().__init__(message)
        self.problems = problems or []


class Checked(NamedTuple):
    frame: "pandas.DataFrame"
    policies: Policies
    counts: Array
    groups: list[tuple[Intensity, Indices]]  # each mortality model with its rows


class _Faults:
    def __init__(self, points: Points) -> None:
        self.points = points
        self.by_row: dict[int, dict[str, str]] = defaultdict(dict)

    def add(self, wrong: Any, name: str, cause: str) -> None:
        """Only the first fault of a cell is kept."""
        if (rows := np.flatnonzero(wrong)).size:
            cells = self.points.frame[self.points.columns[name]].to_numpy()
            for row in rows.tolist():
                cell = text(cells[row])
                self.by_row[row].setdefault(name, f"{name} is {cell!r}, but {cause}" if cell else f"{name} is empty")

    def report(self) -> None:
        points = self.points
        causes = {row: "; ".join(found.values()) for row, found in self.by_row.items()} | points.faults
        if causes:
            problems = [(points.numbers[row], causes[row]) for row in sorted(causes)]
            lines = [f"row {number}: {cause}." for number, cause in problems[:_SHOWN]]
            if len(problems) > _SHOWN:
                lines.append(f"And {len(problems) - _SHOWN:,} more, which are in this error's `problems`.")
            raise BookError(
                f"{points.place} has {len(problems):,} bad row{'s' * (len(problems) > 1)}:\n" + "\n".join(lines),
                problems,
            )


def check_points(points: Points, mortality: Intensity | Mapping[Any, Intensity]) -> Checked:
    faults = _Faults(points)
    found = {name: _numbers(points, name, faults) for name in NUMERIC}
    age, term, frequency = found["age"], found["term"], found["frequency"]
    faults.add(~((age >= 0) & (age <= OLDEST_AGE)), "age", f"must be between 0 and {OLDEST_AGE}")
    faults.add(
        ~((term >= 0) & ((term <= LONGEST_TERM) | np.isinf(term))),
        "term",
        f"must be between 0 and {LONGEST_TERM:g} years, or inf for whole life",
    )
    for name in (*AMOUNTS, "policies", "deferment"):
        faults.add(np.isinf(found[name]), name, "must be finite")
    for name in (*AMOUNTS, "policies", "deferment", "premium_term"):
        faults.add(found[name] < 0, name, "must not be negative")
    faults.add(np.isinf(term) & (found["survival"] > 0), "survival", "whole life has no survival benefit")
    for name in ("deferment", "premium_term"):
        faults.add((found[name] > term) & (term >= 0) & np.isfinite(found[name]), name, "must not be beyond the term")
    faults.add(
        ~((frequency >= 0) & (frequency <= 365) & (frequency == np.floor(frequency))),
        "frequency",
        "must be a whole number of payments a year up to 365, or 0 for continuous",
    )
    groups = _groups(points, mortality, faults)
    for model, rows in groups:
        _check_ages(base_curve(model), age, rows, faults)
    faults.report()
    frame = points.frame
    if points.from_file:
        frame = frame.assign(**{name: _tidy(found[name]) for name in NUMERIC if name in points.columns}).infer_objects()
    return Checked(frame, Policies(*(found[name] for name in Policies._fields)), found["policies"], groups)


def _tidy(values: Array) -> Any:
    whole = (np.abs(values) < 1e15).all() and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else values


def _numbers(points: Points, name: str, faults: _Faults) -> Array:
    """A column as floats. An empty cell takes the default, if there is one; a cell that is no number is a fault."""
    import pandas as pd

    blank = _BLANK.get(name, 0.0)
    if name not in points.columns:
        return np.full(len(points.frame), blank)
    column = points.frame[points.columns[name]]
    if column.dtype.kind in "fiu":
        values = column.to_numpy(dtype=float, na_value=math.nan)
        return np.where(np.isnan(values), blank, values)

    def read(cell: Any) -> float:
        if (value := parse_number(cell, points.decimal)) is not None:
            return value
        if not (found := text(cell)):
            return blank
        return math.nan if found.startswith("-") else _WORDS.get(name, {}).get(" ".join(words(cell)), math.nan)

    cells = column.to_numpy(dtype=object)
    if pd.api.types.infer_dtype(cells) != "string":  # True would be merged with 1
        cells = np.array([str(cell) if isinstance(cell, bool) else cell for cell in cells], dtype=object)
    codes, distinct = pd.factorize(cells)
    values = np.array([*map(read, distinct), blank], dtype=float)[codes]
    faults.add(np.isnan(values), name, "must be a number" + " with a decimal comma" * (points.decimal == ","))
    return values


def _groups(points: Points, mortality: Any, faults: _Faults) -> list[tuple[Intensity, Indices]]:
    import pandas as pd

    if not isinstance(mortality, Mapping):
        return [(mortality, np.arange(len(points.frame)))]
    if "sex" not in points.columns:
        raise BookError(f"mortality is by sex, but {points.place} has no column for sex")
    keys = [sex_of(key) for key in mortality]
    if len(set(keys)) < len(keys) or not keys:
        raise ValueError(f"mortality must have one model for each sex, but its keys are {listed(mortality) or 'none'}")
    codes, distinct = pd.factorize(points.frame[points.columns["sex"]].to_numpy(dtype=object))
    which = np.array([*(keys.index(sex) if sex in keys else -1 for sex in map(sex_of, distinct)), -1])[codes]
    faults.add(which < 0, "sex", f"mortality is given for {listed(mortality)}")
    return [(model, np.flatnonzero(which == k)) for k, model in enumerate(mortality.values())]


def _check_ages(curve: Any, age: Array, rows: Indices, faults: _Faults) -> None:
    if not isinstance(curve, LifeTable):
        return
    whole = np.full(age.size, math.nan)
    whole[rows] = np.floor(age[rows])
    for one in np.unique(whole[(whole >= 0) & (whole <= OLDEST_AGE)]).tolist():
        try:
            curve._ahead(one)
        except ValueError as error:
            faults.add(whole == one, "age", str(error))
