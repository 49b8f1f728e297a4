"""The rates in a document of the Society of Actuaries, or the reason why it is not a life table."""

import re
from typing import NamedTuple

from pde_actuarial.files.cells import listed, sex_of, text
from pde_actuarial.files.source import FileError
from pde_actuarial.tables.columns import Choice, matching
from pde_actuarial.tables.labels import OLDEST_AGE, UNITS, sex_in
from pde_actuarial.tables.quantities import as_q, divided
from pde_actuarial.tables.xtbml import Document, Part, Value

SelectRow = tuple[float | None, ...]  # by whole years since selection; None where the table gives no rate

_MORTALITY = re.compile("mortality|cso|life table|group life|^$", re.IGNORECASE)
# Some tables are filed under mortality, though their names say otherwise.
_SOMETHING_ELSE = re.compile(r"\bfactors\b|remarriage|plus waiver", re.IGNORECASE)


class Rates(NamedTuple):
    first_age: int
    ultimate: list[float]
    select: dict[int, SelectRow]


def is_scale(document: Document) -> bool:
    return bool(re.search("projection|improvement", document.content, re.IGNORECASE))


def check_sex(document: Document, sex: str | None) -> None:
    stated = sex_in(document.name) or sex_in(" ".join(part.description for part in document.parts))
    if sex is not None and sex_of(sex) != stated:
        raise FileError(
            f"{document.file} has no table for sex={sex!r}; "
            + (f"it has {stated!r}" if stated else "it names no one sex, so leave that out")
        )


def parts_by_age(document: Document) -> list[Part]:
    parts = [part for part in document.parts if part.values]
    if not parts:
        raise FileError(f"{document.file}: the table holds no values")
    for part in parts:
        if part.axes == ["year", "age"] and max(part.values) <= OLDEST_AGE < min(part.columns):
            part.axes.reverse()  # the names are swapped, as the numbers show
        second = part.axes[1] if len(part.axes) > 1 else "duration"
        if len(part.axes) > 2 or "age" not in (part.axes or ["age"])[0] or not second.startswith(("du", "year")):
            raise FileError(
                f"{document.file}, row {part.first_row}: the rates are by {' and '.join(part.axes)}, "
                "not by age alone or with a duration or a year"
            )
        if not 0 <= min(part.values) <= max(part.values) <= OLDEST_AGE or part.columns[-1] - part.columns[0] > 1000:
            raise FileError(f"{document.file}, row {part.first_row}: its ages or columns are beyond any life")
    return parts


def consecutive(file: str, values: dict[int, Value], what: str = "ages") -> list[Value]:
    keys = sorted(values)
    for before, key in zip(keys, keys[1:], strict=False):
        if key != before + 1:
            raise FileError(
                f"{file}, row {values[key].row}: there is a gap in the {what}, from {before} to {key}; "
                "every single one is needed"
            )
    return [values[key] for key in keys]


def life_table_rates(document: Document, choice: Choice, uniform: bool) -> Rates:
    file = document.file
    if is_scale(document):
        raise FileError(
            f"{file}, row {document.content_row}: {document.name!r} is an improvement scale, not a life "
            "table; read it as an ImprovementScale"
        )
    if not choice.quantity and (not _MORTALITY.search(document.content) or _SOMETHING_ELSE.search(document.name)):
        kind = ", by its name" if _MORTALITY.search(document.content) else f" but of {document.content}"
        raise FileError(
            f"{file}, row {document.content_row}: {document.name!r} is not a table of mortality{kind}; "
            "to use its rates as a decrement all the same, give quantity='q'"
        )
    check_sex(document, choice.sex)
    select, ultimate = _select_and_ultimate(document, choice.column)
    column = _year(file, ultimate, choice.year)
    values = {age: row[column] for age, row in ultimate.values.items() if column in row}
    numbers = _checked(file, ultimate, consecutive(file, values), choice.quantity)
    rows = _select_rows(file, select, choice.quantity) if select else {}
    return Rates(min(values), as_q(numbers, choice.quantity, uniform), rows)


def _select_rows(file: str, select: Part, quantity: str | None) -> dict[int, SelectRow]:
    if quantity in ("l", "m", "p"):
        raise FileError(f"{file}: a select table must hold q, so quantity={quantity!r} does not apply")
    if "q[x-t]+t" in select.description and len(select.columns) > 1:
        raise FileError(
            f"{file}, row {select.first_row}: the select rates are by attained age, not by age at "
            "selection; column='ultimate' reads the ultimate rates alone"
        )
    consecutive(file, select.first_values, "ages at selection (column='ultimate' reads the ultimate rates alone)")
    first, rows = min(select.columns[0], 1), {}
    for age, row in select.values.items():
        numbers = _checked(file, select, consecutive(file, row, "durations"), quantity)
        rows[age] = (*[None] * (min(row) - first), *numbers)
    return rows


def _select_and_ultimate(document: Document, column: int | str | None) -> tuple[Part | None, Part]:
    parts = parts_by_age(document)
    flat = [part.by_year or len(part.columns) == 1 for part in parts]
    first, last = parts[0].description.lower(), parts[-1].description.lower()
    said_select = "select" in first and ("ultimate" in last or "select" not in last)
    is_pair = len(parts) > 1 and flat[-1] and (not flat[0] or (said_select and len(parts) == 2))
    if is_pair:
        _check_join(document.file, parts[0], parts[-1])
    if is_pair and text(column).lower() == "ultimate":
        return None, parts[-1]
    names = [part.description for part in parts]
    if column is not None:
        parts = [parts[k] for k in matching(names, column, document.file)]
    elif is_pair and len(parts) == 2:
        return parts[0], parts[1]
    if len(parts) > 1:
        for part in parts:  # an abridged table comes in parts too, and choosing would not help
            consecutive(document.file, part.first_values)
        raise FileError(
            f"{document.file} holds several tables; pick one with column=, by its number from 1 or by "
            f"words of its name: {listed(names)}"
        )
    if not parts[0].by_year and len(parts[0].columns) > 1:
        raise FileError(f"{document.file}, row {parts[0].first_row}: these are select rates, with no ultimate table")
    return None, parts[0]


def _check_join(file: str, select: Part, ultimate: Part) -> None:
    """Some files list the ultimate rates by age at selection, as a last column, and do not say so."""
    if len(select.columns) == 1 or select.values.keys() != ultimate.values.keys():
        return
    age = sorted(select.values)[len(select.values) // 2]
    row, later = select.values[age], ultimate.values.get(age + len(select.columns))
    if later and max(later.values()).number > 3 * row[max(row)].number:
        raise FileError(
            f"{file}, row {ultimate.first_row}: the ultimate rates do not join the select rates, and seem "
            "to be listed by age at selection; they must be by attained age"
        )


def _year(file: str, part: Part, year: int | str | None) -> int:
    years = part.columns
    if not part.by_year and year is not None:
        raise FileError(f"{file} has no table for year={year!r}; its rates are not by year, so leave that out")
    if year is None and len(years) == 1:
        return years[0]
    if text(year) not in map(str, years):
        problem = "holds several tables" if year is None else f"has no table for year={year!r}"
        raise FileError(f"{file} {problem}; pick one with year= ({listed(years)})")
    return int(text(year))


def _checked(file: str, part: Part, values: list[Value], quantity: str | None) -> list[float]:
    unit = UNITS.get(quantity or "") or 10.0 ** min(max(part.scaling, 0), 20)
    if part.scaling and not quantity and max(v.number for row in part.values.values() for v in row.values()) <= 1:
        raise FileError(
            f"{file}, row {part.first_row}: the scaling factor is {part.scaling:g}, yet the values look "
            "unscaled; set it to 0, or give quantity='per_mille'"
        )
    numbers = [divided(value.number, unit) for value in values]
    for k, (number, value) in enumerate(zip(numbers, values, strict=True)):
        if quantity == "l" and (number < 0 or (k and number > numbers[k - 1])):
            raise FileError(f"{file}, row {value.row}: survivors can neither rise with age nor be negative")
        if number < 0 or (number > 1 and quantity not in ("l", "m")):
            hint = "; if these are numbers of survivors, give quantity='l'" if numbers[0] > max(numbers[-1], 1) else ""
            raise FileError(f"{file}, row {value.row}: q must be between 0 and 1, but is {number:g}{hint}")
    return numbers
