"""A column's cells as numbers, and those as yearly chances of dying."""

import math

from pde_actuarial.files.cells import decimal_mark, is_missing, parse_number, text
from pde_actuarial.files.source import FileError
from pde_actuarial.tables.columns import quantity_of
from pde_actuarial.tables.labels import UNITS
from pde_actuarial.tables.layout import Column, Entry

_THIN_AGE = 100  # from here on, observed death rates may have holes where nobody was alive
_LARGEST_M = 12.0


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
        found.append(divided(value, share or 1.0))
    return entries[: len(found)], found


def divided(value: float, unit: float) -> float:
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
    return [divided(value, UNITS[unit] if unit else 1.0) for value in values]


def chances_of_dying(column: Column, asked: str | None, uniform: bool) -> tuple[int, list[float]]:
    """The first age, and q from there on."""
    quantity = "q" if asked in UNITS else asked or quantity_of(column)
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
