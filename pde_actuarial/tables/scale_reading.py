"""From a file of any supported kind to the rates of an improvement scale."""

from pde_actuarial.files.cells import listed
from pde_actuarial.files.source import FileError, PathLike
from pde_actuarial.tables.columns import Choice, narrowed, the_only
from pde_actuarial.tables.documents import check_sex, consecutive, is_scale, parts_by_age
from pde_actuarial.tables.layout import Column
from pde_actuarial.tables.quantities import in_units, numbers_by_age
from pde_actuarial.tables.reading import file_content
from pde_actuarial.tables.xtbml import Document

_LARGEST_IMPROVEMENT = 0.3  # a year; more than this is a sign of other units, or of a life table

ScaleRates = tuple[int, int | None, list[list[float]]]  # the first age, the first year, and rates by age and year


def read_scale(path: PathLike, sheet: str | int | None, choice: Choice) -> ScaleRates:
    content = file_content(path, sheet)
    return _document_scale(content, choice) if isinstance(content, Document) else _column_scale(content, choice)


def _check_improvement(place: str, row: int, rate: float) -> float:
    if abs(rate) > _LARGEST_IMPROVEMENT:
        raise FileError(
            f"{place}, row {row}: {rate:g} is not a yearly rate of improvement, which lies within "
            f"±{_LARGEST_IMPROVEMENT:g}; if it is in percent, say % in the column's heading"
        )
    return rate


def _document_scale(document: Document, choice: Choice) -> ScaleRates:
    file = document.file
    if document.content and not is_scale(document):
        raise FileError(
            f"{file}, row {document.content_row}: {document.name!r} is {document.content}, not an improvement scale"
        )
    check_sex(document, choice.sex)
    part, *others = parts_by_age(document)
    if others or part.scaling or choice.column is not None or (len(part.columns) > 1 and not part.by_year):
        raise FileError(f"{file}: an improvement scale must be one unscaled table, by age or by age and year")
    consecutive(file, part.first_values)
    years, rates = part.columns, []
    for age in sorted(part.values):
        row = consecutive(file, part.values[age], "years")
        if len(row) != len(years):
            raise FileError(f"{file}, row {row[0].row}: age {age} lacks some of the years {years[0]} to {years[-1]}")
        rates.append([_check_improvement(file, value.row, value.number) for value in row])
    return min(part.values), years[0] if part.by_year else None, rates


def _column_scale(columns: list[Column], choice: Choice) -> ScaleRates:
    columns = narrowed(columns, choice)
    scales = [column for column in columns if column.heading.objection or not column.heading.quantity]
    if not scales:
        raise FileError(f"{columns[0].sheet.place}: its columns are those of a life table, not of an improvement scale")
    scales = [column for column in scales if column.heading.objection] or scales
    years = sorted({column.heading.year or "" for column in scales})
    by_year = len(years) > 1
    if by_year and not (all(map(str.isdigit, years)) and int(years[-1]) - int(years[0]) + 1 == len(years)):
        raise FileError(f"{scales[0].sheet.place}: a scale by year needs every single year, but has {listed(years)}")
    found, spans = [], set()
    for year in years:
        column = the_only([column for column in scales if (column.heading.year or "") == year])
        entries, values = numbers_by_age(column)
        values = in_units(column, values, entries, None, _LARGEST_IMPROVEMENT)
        rows = [entry.row for entry in entries]
        found.append([_check_improvement(column.sheet.place, *each) for each in zip(rows, values, strict=True)])
        spans.add((entries[0].age, entries[-1].age))
        if len(spans) > 1:
            raise FileError(f"{column.sheet.place}, row {entries[0].row}: {year} has other ages than the years before")
    return spans.pop()[0], int(years[0]) if by_year else None, [list(row) for row in zip(*found, strict=True)]
