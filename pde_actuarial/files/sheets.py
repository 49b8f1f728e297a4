"""Any delimited text or Excel workbook as rows of cells."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pde_actuarial.files.cells import text
from pde_actuarial.files.delimited import delimited_rows
from pde_actuarial.files.source import FileError, Source
from pde_actuarial.files.workbooks import xls_pages, xlsx_pages

Row = Sequence[Any]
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
        separator, rows = delimited_rows(source)
        return [_sheet(source, "", rows, separator)]
    read = xlsx_pages if source.content.startswith(b"PK") else xls_pages
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not read
            return [_sheet(source, name, enumerate(page, 1)) for name, page in read(source, sheet)]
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
