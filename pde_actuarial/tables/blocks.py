"""Finds the runs of rows by age in a sheet, and the text above each."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from pde_actuarial.files.cells import parse_number, text, words
from pde_actuarial.files.sheets import Row, Sheet
from pde_actuarial.files.source import FileError
from pde_actuarial.tables import labels

_HEADER_ROWS = 30  # above a table, that may say what it is
MOST_COLUMNS = 1000


class Block(NamedTuple):
    """Rows of data with no text between them, and their numbers in the file.

    `sections` are the lines of text since the header, and `ages` the columns that hold ages.
    """

    header: list[Row]
    sections: list[str]
    ages: list[int]
    rows: list[tuple[int, Row]]


def find_blocks(sheet: Sheet) -> list[Block]:
    blocks = list(_blocks(sheet, [])) or list(_blocks(sheet, _unnamed_ages(sheet)))
    for block in blocks:
        _check_widths(sheet, block)
    return blocks


def cell_at(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else None


def holds_number(cell: Any) -> bool:
    return any(parse_number(text(cell).rstrip("%‰ "), mark) is not None for mark in ".,")


def _unnamed_ages(sheet: Sheet) -> list[int]:
    """Where no heading says "age": the column that most often counts up in ones."""
    steps = []
    for column in range(min(max(map(len, sheet.rows), default=0), 40)):
        ages = [labels.age_in(cell_at(row, column)) for row in sheet.rows[:100]]
        steps.append(sum(age is not None and later == age + 1 for age, later in zip(ages, ages[1:], strict=False)))
    return [steps.index(max(steps))] if max(steps, default=0) >= 2 else []


def _blocks(sheet: Sheet, ages: list[int]) -> Iterator[Block]:
    above: list[Row] = []
    block, headed = None, False
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        if any(labels.age_in(cell_at(row, column)) is not None for column in ages):
            if block is None or above:
                if block and block.rows:
                    yield block
                if block is None or headed:
                    block = Block(above[-_HEADER_ROWS:], [], ages, [])
                else:
                    block = Block(block.header, [" ".join(filter(None, map(text, line))) for line in above], ages, [])
                above, headed = [], False
            block.rows.append((number, row))
            continue
        named = [column for column, cell in enumerate(row[:MOST_COLUMNS]) if labels.names_age(cell)]
        if named and len(row) > 1 and (sheet.separator != " " or len(row) < 4 or not _is_prose(row)):
            ages, headed = named, True
        elif block and not above and _has_odd_age(row, ages[0]):
            cell = text(row[ages[0]])
            raise FileError(
                f"{sheet.place}, row {number}: {cell!r} is not one whole age, which leaves a gap in the "
                "ages; every single age is needed"
            )
        above.append(row)
    if block:
        yield block


def _has_odd_age(row: Row, column: int) -> bool:
    """Whether it is a row of data with an age such as 65.5 or 65-69, and not a footnote."""
    cell, others = text(cell_at(row, column)), (*row[:column], *row[column + 1 :])
    return len(cell) < 20 and bool(re.match(r"-?\d{1,3}(?![\d)])", cell)) and any(map(holds_number, others))


def _is_prose(row: Row) -> bool:
    return any(word in ("of", "by", "at", "the", "and", "is") for cell in row for word in words(cell))


def _check_widths(sheet: Sheet, block: Block) -> None:
    """A row with too many cells, or too few where only spaces part them, would put numbers under the wrong heading."""
    named = [row for row in block.header if any(map(labels.names_age, row))]
    if sheet.separator == " ":
        width = len(block.rows[0][1])
    elif sheet.separator and named:
        width = max(len(row) for row in block.header)
    else:
        return
    for number, row in block.rows:
        if any(map(holds_number, row[width:])) or (sheet.separator == " " and len(row) != width):
            raise FileError(f"{sheet.place}, row {number}: it has {len(row)} cells, where the table has {width}")
