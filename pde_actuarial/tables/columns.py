"""Choosing one column of a file, and turning it into yearly chances of dying."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pde_actuarial.files.cells import decimal_mark, is_missing, listed, parse_number, sex_of, text, words
from pde_actuarial.files.source import FileError
from pde_actuarial.tables.labels import OTHER, UNITS, period_in
from pde_actuarial.tables.layout import Column, Entry

QUANTITIES = ("q", "p", "l", "m", *UNITS)
_PREFERRED = ("q", "p", "l", "m", None)
_THIN_AGE = 100  # from here on, observed death rates may have holes where nobody was alive
_LARGEST_M = 12.0


class Choice(NamedTuple):
    """The arguments that pick one table out of a file."""

    sex: str | None = None
    year: int | str | None = None
    column: int | str | None = None
    quantity: str | None = None


def narrowed(columns: list[Column], choice: Choice) -> list[Column]:
    """The columns that fit the sex, the year and the name that were asked for."""
    file = columns[0].sheet.file
    asked: list[tuple[str, Any, Callable[[Column], Any]]] = [
        ("sex", choice.sex and sex_of(choice.sex), lambda column: column.heading.sex),
        ("year", choice.year and (period_in(choice.year) or text(choice.year)), lambda column: column.heading.year),
    ]
    for argument, wanted, read in asked:
        known = list(dict.fromkeys(filter(None, map(read, columns))))
        if wanted and wanted not in known:
            raise FileError(
                f"{file} has no table for {argument}={getattr(choice, argument)!r}; "
                + (f"it has {listed(known)}" if known else f"it names no {argument}, so leave that out")
            )
        columns = [column for column in columns if not wanted or read(column) == wanted]
    if choice.column is None:
        return columns
    return [columns[k] for k in matching([column.heading.name for column in columns], choice.column, file)]


def matching(names: Sequence[str], wanted: int | str, file: str) -> list[int]:
    """Which names are the wanted one: exactly, but for case and punctuation, by holding its words, or by number."""
    own = words(wanted)
    tests: list[Callable[[int, str], bool]] = [
        lambda k, name: name == wanted,
        lambda k, name: "".join(words(name)) == "".join(own),
        lambda k, name: k + 1 == wanted,
        lambda k, name: bool(own) and set(own) <= set(words(name)),
    ]
    for test in tests:
        if found := [k for k, name in enumerate(names) if test(k, name)]:
            return found
    raise FileError(f"{file} has no column {wanted!r}; column= may be {listed(dict.fromkeys(names))}")


def the_only(columns: list[Column]) -> Column:
    """The one column that is left, or an error that lists what there is to choose from."""
    if len(columns) == 1:
        return columns[0]
    options: dict[str, list[Any]] = {
        "sheet": [column.sheet.name for column in columns],
        "year": [column.heading.year for column in columns],
        "sex": [column.heading.sex for column in columns],
        "column": [column.heading.name for column in columns],
    }
    needed: list[str] = []
    for argument, values in options.items():
        told = set(zip(*(options[name] for name in needed), [0] * len(columns), strict=True))
        if None not in values and len(set(zip(*(options[name] for name in needed), values, strict=True))) > len(told):
            needed.append(argument)
    asks = [f"{name}= ({listed(dict.fromkeys(options[name]))})" for name in needed]
    raise FileError(
        f"{columns[0].sheet.file} holds several tables; pick one with "
        + (" and ".join(asks) or f"column=, by its number from 1 among {listed(options['column'])}")
    )


def mortality_column(columns: list[Column], choice: Choice) -> Column:
    """Of each sheet, sex and year, the column that gives q most directly."""
    columns = narrowed(columns, choice)
    usable = [column for column in columns if _quantity(column) != OTHER and not column.heading.objection]
    if not usable and choice.quantity:
        return the_only(columns)
    if not usable:
        first = columns[0]
        if word := first.heading.objection:
            raise FileError(
                f"{first.sheet.place}, row {first.entries[0].row}: the heading says {word!r}, so this is "
                "not a life table; an improvement scale is read by ImprovementScale.read"
            )
        raise FileError(
            f"{first.sheet.place}, row {first.entries[0].row}: no column holds q, p, l or m; there are "
            f"{listed(dict.fromkeys(c.heading.name for c in columns))}. Give column= and quantity="
        )
    if any(_quantity(column) for column in usable):
        usable = [column for column in usable if _quantity(column)]

    def rank(column: Column) -> tuple[Any, ...]:
        return (
            _quantity(column) != choice.quantity,
            _PREFERRED.index(_quantity(column)),
            _quantity(column) == "l" and not _has_radix(column),
        )

    def table(column: Column) -> tuple[Any, ...]:
        return column.sheet.name, column.heading.sex, column.heading.year

    best = {table(column): rank(column) for column in sorted(usable, key=rank, reverse=True)}
    return the_only([column for column in usable if rank(column) == best[table(column)]])


def _has_radix(column: Column) -> bool:
    first = parse_number(column.entries[0].cell) or parse_number(column.entries[0].cell, ",")
    return first in (1, 100) or bool(first and first % 1000 == 0)


def _quantity(column: Column) -> str | None:
    """A capital L stands for survivors only if it starts from a round number."""
    quantity = column.heading.quantity
    return quantity if quantity != "L" else "l" if _has_radix(column) else OTHER


def numbers_by_age(
    column: Column, counts: bool = False, holes_from: float = math.inf
) -> tuple[list[Entry], list[float]]:
    """The rows from the first number to the last, at consecutive ages, and their numbers. `counts` are of people."""
    place, name = column.sheet.place, column.heading.name
    entries = sorted(column.entries, key=lambda entry: entry.age)
    present = [k for k, entry in enumerate(entries) if not is_missing(entry.cell)]
    entries = entries[present[0] : present[-1] + 1]
    mark, doubtful = decimal_mark((entry.cell for entry in entries), column.sheet.separator)
    if doubtful:  # rates are never in the thousands, and counts that look like this always are
        mark = "," if ("," in doubtful) != counts else "."
    found: list[float] = []
    for k, entry in enumerate(entries):
        where, before = f"{place}, row {entry.row}", entries[k - 1]
        if k and entry.age == before.age:
            raise FileError(
                f"{where}: age {entry.age} comes again after row {before.row}, and no column of sex or "
                "year tells the two apart"
            )
        if k and entry.age != before.age + 1:
            raise FileError(
                f"{where}: there is a gap in the ages, from {before.age} to {entry.age}; every single age is needed"
            )
        if is_missing(entry.cell) and entry.age >= holes_from:
            break
        if is_missing(entry.cell):
            raise FileError(f"{where}: {name} is missing at age {entry.age}, which leaves a gap in the ages")
        share = {"%": 100.0, "‰": 1000.0}.get(text(entry.cell)[-1:])
        value = parse_number(text(entry.cell)[:-1] if share else entry.cell, mark)
        if value is None or not math.isfinite(value):
            raise FileError(
                f"{where}: {name} at age {entry.age} is {text(entry.cell)!r}, which is not a number"
                + (" where the decimal mark is a comma" if mark == "," else "")
            )
        found.append(_divided(value, share or 1.0))
    return entries[: len(found)], found


def _divided(value: float, unit: float) -> float:
    """Without the rounding that would make 8.28 per mille differ from 0.00828."""
    return value if unit == 1 else float(f"{value / unit:.15g}")


def in_units(column: Column, values: list[float], entries: list[Entry], unit: str | None, most: float) -> list[float]:
    """Rates as shares of one. A unit that only a title names must be borne out by a value above `most`."""
    unit, titled = unit or column.heading.unit, column.heading.titled_unit
    if any(text(entry.cell).endswith(("%", "‰")) for entry in entries):
        return values
    if not unit and titled and max(values) > most:
        unit = titled
    elif not unit and titled == "per_mille" and max(values) < most / 10:
        pass  # far too small to be per mille: the title is about another column
    elif not unit and titled == "per_mille" and entries[-1].age < 60:
        raise FileError(
            f"{column.sheet.place}: a title says per mille, but the heading {column.heading.name!r} does "
            "not; give quantity='per_mille' or quantity='q'"
        )
    return [_divided(value, UNITS[unit] if unit else 1.0) for value in values]


def chances_of_dying(column: Column, asked: str | None, uniform: bool) -> tuple[int, list[float]]:
    """The first age, and q from there on."""
    quantity = "q" if asked in UNITS else asked or _quantity(column)
    entries, values = numbers_by_age(column, quantity == "l", _THIN_AGE if quantity == "m" else math.inf)
    if quantity != "l" and (asked in UNITS or not asked):
        values = in_units(column, values, entries, asked, _LARGEST_M if quantity == "m" else 1.0)
    if not values:
        raise FileError(f"{column.sheet.place}: {column.heading.name} has no numbers")

    def refuse(k: int, cause: str) -> FileError:
        return FileError(
            f"{column.sheet.place}, row {entries[k].row}: {column.heading.name} at age {entries[k].age} "
            f"is {text(entries[k].cell)}, {cause}"
        )

    for k, value in enumerate(values):
        if quantity == "l" and (value < 0 or (k and value > values[k - 1])):
            raise refuse(k, "but survivors can neither rise with age nor be negative")
        if quantity == "m" and not 0 <= value <= _LARGEST_M:
            raise refuse(k, f"but a central death rate must be between 0 and {_LARGEST_M:g}")
        if quantity not in ("l", "m") and not 0 <= value <= 1:
            raise refuse(
                k,
                f"but {quantity or 'q'} must be between 0 and 1"
                + ("; for other units give quantity='per_mille', 'percent' or 'l'" if value > 1 else ""),
            )
    if quantity is None and not (len(values) < 3 or values[-1] > values[len(values) // 2] or entries[-1].age < 30):
        raise refuse(
            len(values) - 1,
            "so the rates do not rise with age, as in an improvement scale; no heading says "
            "what they are. If they are chances of dying, give quantity='q'",
        )
    if quantity == "l" and (len(values) < 2 or not values[0]):
        raise refuse(0, "but q needs survivors at two ages")
    return entries[0].age, as_q(values, quantity, uniform)


def as_q(values: list[float], quantity: str | None, uniform: bool) -> list[float]:
    if quantity == "l":
        return [(alive - later) / alive for alive, later in zip(values, values[1:], strict=False) if alive > 0]
    if quantity == "m":
        return [min(m / (1 + m / 2), 1.0) if uniform else -math.expm1(-m) for m in values]
    return [round(1 - p, 15) for p in values] if quantity == "p" else values
