"""Any delimited text or Excel workbook as rows of cells."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pde_actuarial.files.cells import listed, parse_number, text, words
from pde_actuarial.files.source import FileError, Source, needs

Row = Sequence[Any]
_SAMPLE = 400  # lines that the separator is judged by
_BYTES_PER_CELL = 4  # which makes a limit on size a limit on cells too


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, and their numbers in the file. A text file is one sheet with no name."""

    file: str
    name: str
    rows: list[Row]
    numbers: list[int]
    separator: str = ""

    @property
    def place(self) -> str:
        return f"{self.file}, sheet {self.name!r}" if self.name else self.file


def read_sheets(source: Source, sheet: str | int | None = None) -> list[Sheet]:
    """Every sheet, or the one with this name or position from 0."""
    if not source.is_workbook:
        if sheet is not None:
            raise FileError(f"{source.name} is a text file, which has no sheets: leave out sheet=")
        return [_text_sheet(source)]
    read = _xlsx_sheets if source.content.startswith(b"PK") else _xls_sheets
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not read
            return [_sheet(source, name, enumerate(rows, 1)) for name, rows in read(source, sheet)]
    except (FileError, ImportError):
        raise
    except Exception as error:  # the readers have no common error
        raise FileError(f"{source.name}: the workbook is damaged or has a password ({error})") from None


def _sheet(source: Source, name: str, rows: Iterable[tuple[int, Row]], separator: str = "") -> Sheet:
    found, cells = Sheet(source.name, name, [], [], separator), 0
    for number, row in rows:
        cells += len(row) + 1
        if cells > source.limit // _BYTES_PER_CELL:
            raise FileError(f"{found.place} is too large; the limit is {source.limit // _BYTES_PER_CELL:,} cells")
        if any(map(text, row)):
            found.rows.append(tuple(row))
            found.numbers.append(number)
    return found


def _chosen(source: Source, names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if name == sheet] or [name for name in names if words(name) == words(sheet)]
    if not found and isinstance(sheet, int) and 0 <= sheet < len(names):
        found = [names[sheet]]
    if not found:
        raise FileError(f"{source.name} has no sheet {sheet!r}; sheet= may be {listed(names, 60)}")
    return found[:1]


def _xlsx_sheets(source: Source, sheet: str | int | None) -> Iterator[tuple[str, Iterable[Row]]]:
    import zipfile

    openpyxl = needs("openpyxl", "excel", f"reading {source.name}")
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        for part in archive.namelist():
            with archive.open(part) as stream:
                if part.endswith((".xml", ".rels")) and b"<!DOCTYPE" in stream.read(4096).replace(b"\0", b""):
                    raise FileError(f"{source.name}: {part} declares XML entities, which are not expanded")
    book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True, keep_links=False)
    for name in _chosen(source, [page.title for page in book.worksheets], sheet):
        book[name].reset_dimensions()  # the stated ones may be wrong either way
        yield name, book[name].iter_rows(values_only=True)


def _xls_sheets(source: Source, sheet: str | int | None) -> Iterator[tuple[str, Iterable[Row]]]:
    xlrd = needs("xlrd", "excel", f"reading {source.name}")

    def value(cell: Any) -> Any:
        """Errors, dates and truth values are stored as numbers, and must not pass for them."""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)  # all are stored as floats, policy numbers too
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=source.content, on_demand=True, logfile=io.StringIO())
    for name in _chosen(source, book.sheet_names(), sheet):
        yield name, ([value(cell) for cell in row] for row in book.sheet_by_name(name).get_rows())


def _text_sheet(source: Source) -> Sheet:
    lines = source.text.split("\n")
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    separator = stated[1] if stated else _separator(list(islice(filter(str.strip, lines), _SAMPLE)))
    if separator == " ":
        return _sheet(source, "", enumerate(map(_split_at_spaces, lines), 1), separator)
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[tuple[int, Row]]:
        first = 1
        try:
            for row in reader:
                # An open quote swallows the rest of the file, up to the empty line that is added here.
                if reader.line_num == len(lines) and row and row[-1].endswith("\n") and row[-1].count("\n") > 2:
                    raise csv.Error("a quote is never closed")
                yield first, row
                first = reader.line_num + 1
        except csv.Error as error:
            raise FileError(f"{source.name}, row {first}: {error}; check the quotes there") from None

    return _sheet(source, "", rows(), separator)


def _split_at_spaces(line: str) -> list[str]:
    return re.sub(r"(?<=[0-9]) (?=\+(\s|$))", "", line).split()


def _separator(lines: list[str]) -> str:
    """The one that cuts most lines into equally many cells, with numbers among them."""
    lines = [line[:5000] for line in lines]

    def score(separator: str) -> float:
        rows = [line.split() if separator == " " else next(csv.reader([line], delimiter=separator)) for line in lines]
        counts = Counter(
            len(row)
            for row in rows
            if len(row) > 1 and any(parse_number(cell, mark) is not None for cell in row for mark in ".,")
        )
        best = max(counts.values(), default=0)
        # A header is cut in the same way, which tells a separator from a decimal comma.
        headed = any(
            len(row) in counts and sum(bool(re.match(r'[\s"]*[^\W\d]', cell)) for cell in row) > 1 for row in rows
        )
        return best * (1.5 if headed and separator != " " else 1.0)

    # Commas and spaces also occur within cells, so they need a clear lead.
    weights = {"\t": 2.0, ";": 2.0, "|": 2.0, ",": 1.0, " ": 0.9}
    scores = {mark: weight * score(mark) for mark, weight in weights.items() if any(mark in line for line in lines)}
    if scores.get(" ") and not any(re.search(r",(?!\d)|(?<!\d),|,\d+,", line) for line in lines[len(lines) // 2 :][:5]):
        scores[" "] *= 1.2  # every comma there may be a decimal one
    if not any(scores.values()):
        return max(",;\t", key="".join(lines).count)
    return max(scores, key=scores.__getitem__)
