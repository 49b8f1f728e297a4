"""Writing a file whole or not at all, and tables that are safe to open in a spreadsheet."""

import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pde_actuarial.files.cells import parse_number
from pde_actuarial.files.source import PathLike, needs

if TYPE_CHECKING:
    import pandas

_EXCEL_ROWS = 1_048_575


def check_target(path: PathLike, suffixes: tuple[str, ...]) -> None:
    """Refuse, before the work is done, a file that could not be written after it."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file")
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: the name must end in {', '.join(suffixes)}")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{path}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"{path}: the folder cannot be written to")
    if target.suffix.lower() == ".xlsx":
        needs("openpyxl", "excel", f"writing {path}")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is complete."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_table(frame: "pandas.DataFrame", path: PathLike) -> None:
    """As Excel if the name ends in .xlsx, and otherwise as CSV. No text becomes a formula."""
    with replacing(path) as draft:
        if draft.suffix.lower() == ".xlsx":
            _write_workbook(frame, draft)
            return
        safe = frame.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(_inert))
        safe = safe.rename(columns=_inert)
        plain = "".join(map(str, [*safe.columns, *safe.select_dtypes(exclude="number").to_numpy().ravel()])).isascii()
        safe.to_csv(draft, index=False, encoding="utf-8" if plain else "utf-8-sig")  # Excel needs the mark


def _inert(cell: Any) -> Any:
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and parse_number(cell) is None
    return f"'{cell}" if formula else cell


def _write_workbook(frame: "pandas.DataFrame", path: Path) -> None:
    if len(frame) > _EXCEL_ROWS:
        raise ValueError(f"an Excel sheet holds {_EXCEL_ROWS:,} rows, not {len(frame):,}: write a .csv file")
    openpyxl = needs("openpyxl", "excel", "writing a workbook")
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("reserves")

    def stored(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        cell = openpyxl.cell.WriteOnlyCell(page, re.sub("[\0-\x08\x0b\x0c\x0e-\x1f]", "", value))
        cell.data_type = "s"
        return cell

    for row in (frame.columns, *frame.itertuples(index=False, name=None)):
        page.append([stored(value) for value in row])
    book.save(path)
