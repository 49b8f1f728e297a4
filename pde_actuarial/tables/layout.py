"""Finds the columns by age in a sheet, whatever its titles, and whether its tables are stacked or side by side."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pde_actuarial.files.cells import is_missing, parse_number, sex_of, text, words
from pde_actuarial.files.sheets import Row, Sheet
from pde_actuarial.files.source import FileError
from pde_actuarial.tables import labels

_HEADER_ROWS = 30  # above a table, that may say what it is
_MOST_COLUMNS = 1000


class Entry(NamedTuple):
    row: int
    age: int
    cell: Any
    group: tuple[str, ...] = ()  # the row's other labels, which tell stacked tables apart


@dataclass(frozen=True)
class Heading:
    """What a file says about one column. `titled` means that the quantity or unit is from a title, not the column."""

    name: str
    quantity: str | None = None
    unit: str | None = None
    titled_unit: str | None = None
    sex: str | None = None
    year: str | None = None
    objection: str | None = None  # why this is not mortality


class Column(NamedTuple):
    sheet: Sheet
    heading: Heading
    entries: list[Entry]


class _Block(NamedTuple):
    """Rows of data with no text between them. `sections` are the lines of text since the header."""

    header: list[Row]
    sections: list[str]
    ages: list[int]
    rows: list[tuple[int, Row]]


def find_columns(sheet: Sheet) -> list[Column]:
    """Every column of numbers by age, once for each sex, year and other group that it is stacked by."""
    found: dict[tuple[int, Heading], list[Entry]] = defaultdict(list)
    blocks = list(_blocks(sheet, [])) or list(_blocks(sheet, _unnamed_ages(sheet)))
    for block in blocks:
        _check_widths(sheet, block)
        for key, entry in _entries(sheet, block):
            found[key].append(entry)
    return [
        part
        for (_, heading), entries in found.items()
        if any(_is_number(entry.cell) for entry in entries)
        for part in _unstacked(Column(sheet, heading, entries))
    ]


def _at(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else None


def _is_number(cell: Any) -> bool:
    return any(parse_number(text(cell).rstrip("%‰ "), mark) is not None for mark in ".,")


def _unnamed_ages(sheet: Sheet) -> list[int]:
    """Where no heading says "age": the column that most often counts up in ones."""
    steps = []
    for column in range(min(max(map(len, sheet.rows), default=0), 40)):
        ages = [labels.age_in(_at(row, column)) for row in sheet.rows[:100]]
        steps.append(sum(age is not None and later == age + 1 for age, later in zip(ages, ages[1:], strict=False)))
    return [steps.index(max(steps))] if max(steps, default=0) >= 2 else []


def _blocks(sheet: Sheet, ages: list[int]) -> Iterator[_Block]:
    above: list[Row] = []
    block, headed = None, False
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        if any(labels.age_in(_at(row, column)) is not None for column in ages):
            if block is None or above:
                if block and block.rows:
                    yield block
                if block is None or headed:
                    block = _Block(above[-_HEADER_ROWS:], [], ages, [])
                else:
                    block = _Block(block.header, [" ".join(filter(None, map(text, line))) for line in above], ages, [])
                above, headed = [], False
            block.rows.append((number, row))
            continue
        named = [column for column, cell in enumerate(row[:_MOST_COLUMNS]) if labels.names_age(cell)]
        if named and len(row) > 1 and (sheet.separator != " " or len(row) < 4 or not _is_prose(row)):
            ages, headed = named, True
        elif (
            block
            and not above
            and re.match(r"-?\d{1,3}(?![\d)])", cell := text(_at(row, ages[0])))
            and any(map(_is_number, (*row[: ages[0]], *row[ages[0] + 1 :])))
            and len(cell) < 20
        ):
            raise FileError(
                f"{sheet.place}, row {number}: {cell!r} is not one whole age, which leaves a gap in the "
                "ages; every single age is needed"
            )
        above.append(row)
    if block:
        yield block


def _is_prose(row: Row) -> bool:
    return any(word in ("of", "by", "at", "the", "and", "is") for cell in row for word in words(cell))


def _check_widths(sheet: Sheet, block: _Block) -> None:
    """A row with too many cells, or too few where only spaces part them, would put numbers under the wrong heading."""
    named = [row for row in block.header if any(map(labels.names_age, row))]
    if sheet.separator == " ":
        width = len(block.rows[0][1])
    elif sheet.separator and named:
        width = max(len(row) for row in block.header)
    else:
        return
    for number, row in block.rows:
        if any(map(_is_number, row[width:])) or (sheet.separator == " " and len(row) != width):
            raise FileError(f"{sheet.place}, row {number}: it has {len(row)} cells, where the table has {width}")


def _split_header(sheet: Sheet, block: _Block, width: int) -> tuple[list[str], list[list[str]]]:
    """The titles, and for each column the headings over it, the nearest first."""
    titles, lowest = [sheet.name], True
    over: list[list[str]] = [[] for _ in range(width)]
    rows = [[text(cell) for cell in row] for row in block.header]
    names = next((row for row in reversed(rows) if any(map(labels.names_age, row))), None)
    for row in reversed(rows):
        filled = [column for column, cell in enumerate(row) if cell]
        cut_title = sheet.separator == " " and (len(row) != width or names not in (None, row))
        if cut_title or filled[-1] <= min(block.ages) and row is not names and len(filled) == 1:
            titles.append(" ".join(row).strip())
            continue
        spanning = ""
        for column in range(width):
            cell = _at(row, column) or ""
            # An upper heading spans the empty cells to its right, as a merged cell does.
            spanning = cell if cell or lowest else spanning
            if spanning and (column in block.ages or not labels.names_age(spanning)):
                over[column].append(spanning)
        lowest = False
    return titles, over


def _first(meanings: Any) -> Any:
    return next(filter(None, meanings), None)


def _only(meanings: Any) -> Any:
    found = set(filter(None, meanings))
    return found.pop() if len(found) == 1 else None


def _heading(over: list[str], titles: list[str], sections: list[str], letters: bool, column: int) -> Heading:
    named = [cell for cell in over if not (letters and len(cell) == 1 and labels.sex_in(cell, True))]
    quantity = _first(map(labels.quantity_in, named))
    own = next((cell for cell in named if labels.quantity_in(cell)), over[0] if over else f"column {column + 1}")
    context = [*sections, *titles]
    return Heading(
        name=own,
        quantity=quantity or _first(labels.quantity_in(line, title=True) for line in context),
        unit=_first(map(labels.unit_in, over)),
        titled_unit=_first(map(labels.unit_in, context)),
        sex=_first(labels.sex_in(cell, letters) for cell in over)
        or _only(map(labels.sex_in, sections))
        or _first(map(labels.sex_in, titles[1:]))
        or labels.sex_in(titles[0]),
        year=_first(map(labels.period_in, over))
        or _only(map(labels.period_in, sections))
        or _first(map(labels.period_in, titles)),
        objection=_first(map(labels.not_mortality, over if quantity else [*over, *context])),
    )


def _entries(sheet: Sheet, block: _Block) -> Iterator[tuple[tuple[int, Heading], Entry]]:
    width = min(max(len(row) for _, row in block.rows), _MOST_COLUMNS)
    titles, over = _split_header(sheet, block, width)
    letters = any(labels.sex_in(cell, True) == "female" and not labels.sex_in(cell) for cells in over for cell in cells)
    sample = [row for _, row in block.rows[:20]]
    wordy = [
        k
        for k in range(width)
        if k not in block.ages
        and any(not is_missing(_at(row, k)) for row in sample)
        and not any(_is_number(_at(row, k)) for row in sample)
    ]
    sexes = [k for k in range(width) if over[k] and labels.names_sex(over[k][0])]
    sexes = sexes or [k for k in wordy if sex_of(_at(sample[0], k)) in ("male", "female")]
    years = [
        k
        for k in range(width)
        if k not in block.ages
        and over[k]
        and labels.names_year(over[k][0])
        and any(labels.period_in(_at(row, k)) for row in sample)
    ]
    groups = [k for k in wordy if k not in sexes + years]
    headings = {
        k: _heading(over[k], titles, block.sections, letters, k)
        for k in range(width)
        if k not in block.ages + sexes + years + groups
    }
    age_of = {k: max((age for age in block.ages if age < k), default=block.ages[0]) for k in headings}
    stacked: dict[str, str] = {}
    keys: dict[tuple[str, ...], dict[int, Heading]] = {}
    for number, row in block.rows:
        # A label that is left blank is that of the row above, as under a merged cell.
        if sexes and text(_at(row, sexes[0])):
            stacked["sex"] = sex_of(row[sexes[0]])
        if years and text(_at(row, years[0])):
            stacked["year"] = labels.period_in(row[years[0]]) or text(row[years[0]])
        if (key := tuple(stacked.values())) not in keys:
            keys[key] = {k: replace(heading, **stacked) for k, heading in headings.items()}
        group = (" ".join(block.sections), *(text(_at(row, k)) for k in groups))
        ages = {k: labels.age_in(_at(row, k)) for k in block.ages}
        for k, heading in keys[key].items():
            if (age := ages[age_of[k]]) is not None:
                yield (k, heading), Entry(number, age, _at(row, k), group)


def _unstacked(column: Column) -> list[Column]:
    """A column whose ages repeat, split by the labels of its rows if those explain it."""
    if len({entry.age for entry in column.entries}) == len(column.entries):
        return [column]
    parts: dict[tuple[str, ...], list[Entry]] = defaultdict(list)
    for entry in column.entries:
        parts[entry.group].append(entry)
    if len(parts) == 1 or len(parts) > len(column.entries) / 3:
        return [column]
    varying = [k for k, values in enumerate(zip(*parts, strict=False)) if len(set(values)) > 1]
    found = []
    for group, entries in parts.items():
        label, heading = " ".join(filter(None, (group[k] for k in varying))), column.heading
        heading = replace(
            heading,
            name=f"{heading.name} {label}".strip(),
            quantity=labels.quantity_in(label, title=True) or heading.quantity,
        )
        found.append(Column(column.sheet, heading, entries))
    return found
