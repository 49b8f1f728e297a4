"""Finds the columns by age in a sheet, whatever its titles, and whether its tables are stacked or side by side."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pde_actuarial.files.cells import is_missing, sex_of, text
from pde_actuarial.files.sheets import Sheet
from pde_actuarial.tables import labels
from pde_actuarial.tables.blocks import MOST_COLUMNS, Block, cell_at, find_blocks, holds_number


class Entry(NamedTuple):
    row: int
    age: int
    cell: Any
    group: tuple[str, ...] = ()  # the row's other labels, which tell stacked tables apart


@dataclass(frozen=True)
class Heading:
    """What a file says about one column. `titled_unit` is one that only a title names."""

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


def find_columns(sheet: Sheet) -> list[Column]:
    """Every column of numbers by age, once for each sex, year and other group that it is stacked by."""
    found: dict[tuple[int, Heading], list[Entry]] = defaultdict(list)
    for block in find_blocks(sheet):
        for key, entry in _entries(sheet, block):
            found[key].append(entry)
    return [
        part
        for (_, heading), entries in found.items()
        if any(holds_number(entry.cell) for entry in entries)
        for part in _unstacked(Column(sheet, heading, entries))
    ]


def _split_header(sheet: Sheet, block: Block, width: int) -> tuple[list[str], list[list[str]]]:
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
            cell = cell_at(row, column) or ""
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


def _label_columns(block: Block, over: list[list[str]]) -> tuple[list[int], list[int], list[int]]:
    """The columns that tell stacked tables apart: by sex, by year, and by any other words."""
    sample = [row for _, row in block.rows[:20]]
    cells = {k: [cell_at(row, k) for row in sample] for k in range(len(over)) if k not in block.ages}
    wordy = [k for k, own in cells.items() if not all(map(is_missing, own)) and not any(map(holds_number, own))]
    sexes = [k for k, names in enumerate(over) if names and labels.names_sex(names[0])]
    sexes = sexes or [k for k in wordy if sex_of(cells[k][0]) in ("male", "female")]
    dated = [k for k in cells if over[k] and labels.names_year(over[k][0])]
    years = [k for k in dated if any(map(labels.period_in, cells[k]))]
    return sexes, years, [k for k in wordy if k not in sexes + years]


def _entries(sheet: Sheet, block: Block) -> Iterator[tuple[tuple[int, Heading], Entry]]:
    """Each cell of data, with the place and the heading of its column."""
    width = min(max(len(row) for _, row in block.rows), MOST_COLUMNS)
    titles, over = _split_header(sheet, block, width)
    letters = any(labels.sex_in(cell, True) == "female" and not labels.sex_in(cell) for cells in over for cell in cells)
    sexes, years, groups = _label_columns(block, over)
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
        if sexes and text(cell_at(row, sexes[0])):
            stacked["sex"] = sex_of(row[sexes[0]])
        if years and text(cell_at(row, years[0])):
            stacked["year"] = labels.period_in(row[years[0]]) or text(row[years[0]])
        if (key := tuple(stacked.values())) not in keys:
            keys[key] = {k: replace(heading, **stacked) for k, heading in headings.items()}
        group = (" ".join(block.sections), *(text(cell_at(row, k)) for k in groups))
        ages = {k: labels.age_in(cell_at(row, k)) for k in block.ages}
        for k, heading in keys[key].items():
            if (age := ages[age_of[k]]) is not None:
                yield (k, heading), Entry(number, age, cell_at(row, k), group)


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
