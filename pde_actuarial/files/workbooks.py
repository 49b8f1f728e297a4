"""The rows of an Excel workbook's sheets, in the new format or the old."""

import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pde_actuarial.files.cells import listed, words
from pde_actuarial.files.source import FileError, Source, needs

Pages = Iterator[tuple[str, Iterable[Sequence[Any]]]]  # each sheet's name and rows


def _chosen(source: Source, names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    found = [name for name in names if name == sheet] or [name for name in names if words(name) == words(sheet)]
    if not found and isinstance(sheet, int) and 0 <= sheet < len(names):
        found = [names[sheet]]
    if not found:
        raise FileError(f"{source.name} has no sheet {sheet!r}; sheet= may be {listed(names, 60)}")
    return found[:1]


def xlsx_pages(source: Source, sheet: str | int | None) -> Pages:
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


def xls_pages(source: Source, sheet: str | int | None) -> Pages:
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
