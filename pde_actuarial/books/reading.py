"""A book's rows from a DataFrame or a file, with its columns recognised but not yet checked."""

import difflib
import os
import re
import unicodedata
import warnings
from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

from pde_actuarial.files.cells import decimal_mark, listed, parse_number, text, words
from pde_actuarial.files.sheets import Row, Sheet, read_sheets
from pde_actuarial.files.source import FileError, Source
from pde_actuarial.inputs.checks import one_of

if TYPE_CHECKING:
    import pandas

LARGEST_FILE = 500_000_000  # bytes, packed or unpacked
AMOUNTS = ("premium", "annuity", "death", "survival")
NUMERIC = ("age", "term", *AMOUNTS, "policies", "deferment", "premium_term", "frequency")
_NAMES = {name: name for name in (*NUMERIC, "id", "sex")} | {
    "gender": "sex",
    "death_benefit": "death",
    "survival_benefit": "survival",
    "deferral": "deferment",
    "deferred": "deferment",
    "deferment_period": "deferment",
    "payment_frequency": "frequency",
    "per_year": "frequency",
    "payments_per_year": "frequency",
    "number_of_policies": "policies",
    "policy_count": "policies",
}
# Headings that suggest an amount, but not so surely that they can be taken for it.
_TRADE_TERMS = {
    "death": "sum (assured|insured)|face (amount|value)",
    "survival": "(maturity|endowment) (benefit|value|amount|sum)",
}
_HEADER_ROWS = 100
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "subtotal"}


class Points(NamedTuple):
    """`columns` gives the frame's label for each known name. A file's `faults` are by position."""

    frame: "pandas.DataFrame"
    columns: dict[str, Any]
    place: str
    numbers: Sequence[Any]  # what each row is called in a message
    decimal: str
    faults: dict[int, str]
    from_file: bool


def known_name(label: Any) -> str | None:
    """The column that a heading such as "Term (years)" stands for."""
    return _NAMES.get("_".join(words(re.sub(r"[(\[](years?|yrs|[A-Z]{3}|[$€£]|p\.?a\.?)[)\]]", "", text(label)))))


def load_points(points: Any, sheet: str | int | None, decimal: str | None, encoding: str | None) -> Points:
    import pandas as pd

    if decimal is not None:
        one_of(decimal, "decimal", (".", ","))
    if isinstance(points, pd.DataFrame):
        columns = _columns(points.columns, "the book")
        return _with_decimal(Points(points, columns, "the book", points.index, ".", {}, False), decimal, "")
    if not isinstance(points, str | os.PathLike):
        raise TypeError(f"points must be a DataFrame or the path of a CSV or Excel file, not {type(points).__name__}")
    source = Source.open(points, LARGEST_FILE, encoding)
    guessed, (page, header) = source.guessed, _find_header(read_sheets(source, sheet))
    del source
    found = _from_sheet(page, header)
    if guessed:
        _check_guess(found)
    return _with_decimal(found, decimal, page.separator)


def _columns(labels: Any, place: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for label in labels:
        if (name := known_name(label)) in found:
            raise FileError(f"{place} has two columns for {name}: {found[name]!r} and {label!r}")
        if name:
            found[name] = label
    for label in labels:
        if not known_name(label):
            _check_unused(label, [name for name in NUMERIC if name not in found], place)
    lacking = [name for name in ("age", "term") if name not in found]
    if not lacking and not found.keys() & set(AMOUNTS):
        lacking = [f"amount ({', '.join(AMOUNTS)})"]
    if lacking:
        raise FileError(f"{place} has no column for {' or '.join(lacking)}; it has {listed(labels, 30)}")
    return found


def _check_unused(label: Any, absent: list[str], place: str) -> None:
    """A column that was meant for an absent one would leave an amount at zero, or a deferment at none."""
    own = words(label)
    if misspelt := difflib.get_close_matches("_".join(own), absent, 1, 0.8):
        name = misspelt[0]
        raise FileError(f"{place} has the column {label!r} but no {name!r}; rename it, or add {name!r} if they differ")
    own += [name for name, pattern in _TRADE_TERMS.items() if re.search(pattern, " ".join(own))]
    if meant := [name for name in absent if name in own]:
        warnings.warn(f"{place}: the column {label!r} is not used; to use it, name it {meant[0]!r}", stacklevel=5)


def _find_header(sheets: list[Sheet]) -> tuple[Sheet, int]:
    """The row that names most of the known columns, in the one sheet that has such a row."""
    best = []
    for page in sheets:
        counts = [len(set(map(known_name, row[:500])) - {None}) for row in page.rows[:_HEADER_ROWS]]
        if counts:
            best.append((max(counts), page, counts.index(max(counts))))
    if not best:
        raise FileError(f"{sheets[0].file}: the file is empty")
    if len(books := [page.name for count, page, _ in best if count >= 3]) > 1:
        raise FileError(f"{sheets[0].file} holds several books; pick one with sheet= ({listed(books)})")
    return max(best, key=lambda found: found[0])[1:]


def _has_number(cells: Any) -> bool:
    return any(parse_number(cell, mark) is not None for cell in cells for mark in ".,")


def _is_total(row: Row) -> bool:
    return any(isinstance(cell, str) and cell.strip(" :").lower() in _TOTALS for cell in row)


def _policy_rows(page: Sheet, header: int, labels: list[str]) -> list[int]:
    """Which rows are policies, good or bad, and not units, headings, totals or notes."""
    age = labels.index("age")
    numeric = [k for k, label in enumerate(labels) if label in NUMERIC]
    found: list[int] = []
    doubtful: list[int] = []  # bad policies if more follow, and otherwise a footer
    for k in range(header + 1, len(page.rows)):
        row = page.rows[k]
        if not (len(row) == len(labels) and text(row[age]).replace(".", "").isdigit()):
            filled = len(list(filter(text, row)))
            numbers = _has_number(row[j] for j in numeric if j < len(row))
            if _is_total(row) or (len(row) > age and known_name(row[age]) == "age"):
                continue
            if not (numbers and (filled > 2 or _has_number(row[age : age + 1]))):
                if numbers or (found and filled > 2):
                    doubtful.append(k)
                continue
        found += [*doubtful, k]
        doubtful = []
    # A total may add up the ages too. Where the policies themselves say "total", it is a label of theirs.
    if found and _is_total(page.rows[found[-1]]) and not any(_is_total(page.rows[k]) for k in found[:-1]):
        found.pop()
    return found


def _from_sheet(page: Sheet, header: int) -> Points:
    import pandas as pd

    names = page.rows[header]
    labels = [known_name(cell) or text(cell) for cell in names]
    columns = {name: name for name in _columns([text(cell) for cell in names if text(cell)], page.place)}
    needed = max(k for k, label in enumerate(labels) if label in columns) + 1
    kept = _policy_rows(page, header, labels)
    rows, numbers, faults = [page.rows[k] for k in kept], [page.numbers[k] for k in kept], {}
    for k, row in enumerate(rows):
        if len(row) != len(labels):
            if page.separator and (any(map(text, row[len(labels) :])) or len(row) < needed):
                faults[k] = f"it has {len(row)} cells, where the header has {len(labels)}"
            rows[k] = (*row, *[None] * len(labels))[: len(labels)]
    if not rows:
        raise FileError(f"{page.place}: there are no policies below the header in row {page.numbers[header]}")
    data: dict[str, Any] = {}
    for k, label in enumerate(labels):
        cells = [row[k] for row in rows]
        if label not in NUMERIC:
            cells = [unicodedata.normalize("NFC", cell).strip() if isinstance(cell, str) else cell for cell in cells]
        if label or any(map(text, cells)):
            name = label if label and label not in data else f"{label} column {k + 1}".strip()
            data[name] = pd.Series(cells, dtype=object)
    return Points(pd.DataFrame(data), columns, page.place, numbers, ".", faults, True)


def _check_guess(points: Points) -> None:
    """Windows-1252 turns other scripts into runs of accented letters, which would come back as wrong names."""
    for label in points.frame.columns.difference(NUMERIC):
        for number, cell in zip(points.numbers, points.frame[label], strict=True):
            if isinstance(cell, str) and not cell.isascii() and re.search(r"[^\0-\x7f]{3}|\ufffd", cell):
                raise FileError(
                    f"{points.place}, row {number}: the text is neither Unicode nor Windows-1252; save the "
                    "file as UTF-8, or give its encoding, such as encoding='cp1251'"
                )


def _with_decimal(points: Points, decimal: str | None, separator: str) -> Points:
    if decimal is None:
        columns = [points.frame[label] for name, label in points.columns.items() if name in NUMERIC]
        cells = chain.from_iterable(column.to_numpy() for column in columns if column.dtype.kind not in "fiub")
        decimal, doubtful = decimal_mark(cells, separator)
        if doubtful:
            row = min(k for column in columns for k, cell in enumerate(column) if cell is doubtful)
            raise FileError(
                f"{points.place}, row {points.numbers[row]}: {doubtful!r} may have a decimal mark or a "
                "thousands separator; give decimal='.' or decimal=','"
            )
    return points._replace(decimal=decimal)
