"""From a file of any supported kind to its rates. The content decides how it is read, never the name."""

from pde_actuarial.files.cells import listed
from pde_actuarial.files.sheets import read_sheets
from pde_actuarial.files.source import FileError, PathLike, Source
from pde_actuarial.inputs.checks import one_of
from pde_actuarial.tables.columns import QUANTITIES, Choice, mortality_column
from pde_actuarial.tables.documents import Rates, life_table_rates
from pde_actuarial.tables.layout import Column, find_columns
from pde_actuarial.tables.quantities import chances_of_dying
from pde_actuarial.tables.xtbml import Document, from_export, from_xml

LARGEST_FILE = 20_000_000  # bytes, packed or unpacked


def file_content(path: PathLike, sheet: str | int | None) -> Document | list[Column]:
    source = Source.open(path, LARGEST_FILE)
    if source.is_xml and sheet is None:
        return from_xml(source)
    sheets = read_sheets(source, sheet)
    exports = {page.name: document for page in sheets if (document := from_export(page))}
    if len(exports) > 1:
        raise FileError(f"{source.name} holds several tables; pick one with sheet= ({listed(exports)})")
    if exports:
        return exports.popitem()[1]
    if columns := [column for page in sheets for column in find_columns(page)]:
        return columns
    raise FileError(
        f"{sheets[0].place if len(sheets) == 1 else source.name}: no table was found; "
        "it needs a column of ages, and rows of numbers beside it"
    )


def read_life_table(path: PathLike, sheet: str | int | None, choice: Choice, uniform: bool) -> Rates:
    if choice.quantity is not None:
        one_of(choice.quantity, "quantity", QUANTITIES)
    content = file_content(path, sheet)
    if isinstance(content, Document):
        return life_table_rates(content, choice, uniform)
    return Rates(*chances_of_dying(mortality_column(content, choice), choice.quantity, uniform), select={})
