"""Choosing one column among those that a file holds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pde_actuarial.files.cells import listed, parse_number, sex_of, text, words
from pde_actuarial.files.source import FileError
from pde_actuarial.tables.labels import OTHER, UNITS, period_in
from pde_actuarial.tables.layout import Column

QUANTITIES = ("q", "p", "l", "m", *UNITS)
_PREFERRED = ("q", "p", "l", "m", None)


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

    def told_apart(arguments: list[str]) -> int:
        return len({tuple(options[name][k] for name in arguments) for k in range(len(columns))})

    needed: list[str] = []
    for argument, values in options.items():
        if None not in values and told_apart([*needed, argument]) > told_apart(needed):
            needed.append(argument)
    asks = [f"{name}= ({listed(dict.fromkeys(options[name]))})" for name in needed]
    raise FileError(
        f"{columns[0].sheet.file} holds several tables; pick one with "
        + (" and ".join(asks) or f"column=, by its number from 1 among {listed(options['column'])}")
    )


def mortality_column(columns: list[Column], choice: Choice) -> Column:
    """Of each sheet, sex and year, the column that gives q most directly."""
    columns = narrowed(columns, choice)
    usable = [column for column in columns if quantity_of(column) != OTHER and not column.heading.objection]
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
    if any(quantity_of(column) for column in usable):
        usable = [column for column in usable if quantity_of(column)]

    def rank(column: Column) -> tuple[Any, ...]:
        return (
            quantity_of(column) != choice.quantity,
            _PREFERRED.index(quantity_of(column)),
            quantity_of(column) == "l" and not _has_radix(column),
        )

    def table(column: Column) -> tuple[Any, ...]:
        return column.sheet.name, column.heading.sex, column.heading.year

    best = {table(column): rank(column) for column in sorted(usable, key=rank, reverse=True)}
    return the_only([column for column in usable if rank(column) == best[table(column)]])


def _has_radix(column: Column) -> bool:
    first = parse_number(column.entries[0].cell) or parse_number(column.entries[0].cell, ",")
    return first in (1, 100) or bool(first and first % 1000 == 0)


def quantity_of(column: Column) -> str | None:
    """A capital L stands for survivors only if it starts from a round number."""
    quantity = column.heading.quantity
    return quantity if quantity != "L" else "l" if _has_radix(column) else OTHER
