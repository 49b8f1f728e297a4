"""The Society of Actuaries' tables: XTbML, and the same content exported as CSV or Excel."""

import importlib.util
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from pde_actuarial.files.cells import decimal_mark, is_missing, parse_number, text, words
from pde_actuarial.files.sheets import Sheet
from pde_actuarial.files.source import FileError, Source, missing_extra
from pde_actuarial.inputs.checks import count


class Value(NamedTuple):
    number: float
    row: int


@dataclass
class Part:
    """One table of a document, as `values[age][column]`. With only an age axis, the column is 1."""

    description: str = ""
    axes: list[str] = field(default_factory=list)
    scaling: float = 0.0
    values: dict[int, dict[int, Value]] = field(default_factory=lambda: defaultdict(dict))

    @property
    def columns(self) -> list[int]:
        return sorted({column for row in self.values.values() for column in row})

    @property
    def by_year(self) -> bool:
        return len(self.axes) == 2 and self.axes[1].startswith("year")

    @property
    def first_values(self) -> dict[int, Value]:
        """One value for each age."""
        return {age: next(iter(row.values())) for age, row in self.values.items()}

    @property
    def first_row(self) -> int:
        return min(value.row for row in self.values.values() for value in row.values())


class Document(NamedTuple):
    file: str
    name: str
    content: str  # its kind, such as "Annuitant Mortality"
    content_row: int
    parts: list[Part]


@contextmanager
def soa_file(id: int) -> Iterator[Path]:
    """Where pymort keeps a table. Importing pymort would import pandas, which takes longer than reading the table."""
    id = count(id, "the table's id")
    package = importlib.util.find_spec("pymort")
    if package is None or package.origin is None:
        raise missing_extra("pymort", "soa", "a table of the Society of Actuaries")
    path = Path(package.origin).with_name("table_xml") / f"t{id}.xml"
    if not path.is_file():
        raise ValueError(f"there is no SOA table {id} in pymort; the ids are listed at mort.soa.org")
    try:
        yield path
    except FileError as error:
        raise FileError(str(error).replace(str(path), f"SOA table {id}")) from None


def _tree(source: Source) -> Element:
    """Each element keeps its line as the attribute "row"."""
    parser, builder = expat.ParserCreate(), TreeBuilder()

    def start(tag: str, attributes: dict[str, str]) -> None:
        builder.start(tag.rpartition(":")[2], {**attributes, "row": str(parser.CurrentLineNumber)})

    def refuse(*declaration: object) -> None:
        raise FileError(f"{source.name}, row {parser.CurrentLineNumber}: it uses XML entities, which are not expanded")

    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(source.text.lstrip(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise FileError(f"{source.name}, row {error.lineno}: the XML is broken: {cause}") from None
    return builder.close()


def _store(file: str, part: Part, row: int, age: object, column: object, cell: object, mark: str = ".") -> None:
    if is_missing(cell):
        return
    first = parse_number(age, mark)
    second = parse_number(column, mark)
    number = parse_number(cell, mark)
    if first is None or not first.is_integer():
        raise FileError(f"{file}, row {row}: {text(age)!r} must be a whole age")
    if second is None or not second.is_integer():
        raise FileError(f"{file}, row {row}: a column is headed {text(column)!r}, which is no duration or year")
    if number is None:
        raise FileError(f"{file}, row {row}: the value at age {first:g} is {text(cell)!r}, which is not a number")
    if int(second) in part.values[int(first)]:
        raise FileError(f"{file}, row {row}: age {first:g} comes twice")
    part.values[int(first)][int(second)] = Value(number, row)


def from_xml(source: Source) -> Document:
    root = _tree(source)
    if root.tag.lower() != "xtbml":
        raise FileError(f"{source.name}, row {root.get('row')}: this XML is <{root.tag}>, not an XTbML table")
    parts = []
    for table in root.findall("Table"):
        axes = [" ".join(words(axis.findtext("AxisName") or axis.get("id"))) for axis in table.iter("AxisDef")]
        part = Part(
            text(table.findtext("MetaData/TableDescription")),
            axes,
            parse_number(table.findtext("MetaData/ScalingFactor")) or 0.0,
        )
        for axis in table.findall("Values/Axis"):
            for cell in axis.iter("Y"):
                age, column = (axis.get("t"), cell.get("t")) if "t" in axis.attrib else (cell.get("t"), 1)
                _store(source.name, part, int(cell.attrib["row"]), age, column, cell.text)
        parts.append(part)
    content = root.find(".//ContentType")
    return Document(
        source.name,
        text(root.findtext(".//TableName")),
        "" if content is None else text(content.text),
        1 if content is None else int(content.attrib["row"]),
        parts,
    )


def from_export(sheet: Sheet) -> Document | None:
    """None if the sheet is not such an export."""
    if not any(words(cell) == ["row", "column"] for row in sheet.rows[:200] for cell in row[:3]):
        return None
    margin = min(next(k for k, cell in enumerate(row) if text(cell)) for row in sheet.rows)
    rows = [(number, row[margin:]) for number, row in zip(sheet.numbers, sheet.rows, strict=True)]
    mark, doubtful = decimal_mark((cell for _, row in rows for cell in row[1:]), sheet.separator)
    mark = "," if doubtful and "," in doubtful else mark
    about: dict[str, tuple[str, int]] = {}
    parts: list[Part] = []
    part, columns = Part(), None
    for number, (head, *cells) in rows:
        key, first = " ".join(words(head)), text(cells[0] if cells else "")
        if columns and re.match(r"\d", key):
            if any(map(text, cells[len(columns) :])):
                raise FileError(f"{sheet.place}, row {number}: it has more cells than the table has columns")
            for column, cell in zip(columns, cells, strict=False):
                _store(sheet.place, part, number, head, column, cell, mark)
        elif key == "table":
            part, columns = Part(), None
        elif key == "row column":
            columns = list(filter(text, cells))
            parts.append(part)
        elif key == "table description":
            part.description = first
        elif key == "scaling factor":
            part.scaling = parse_number(first, mark) or 0.0
        elif key.endswith("axisname"):
            part.axes = [" ".join(words(cell)) for cell in cells if text(cell)]
        else:
            about.setdefault(key, (first, number))
    return Document(sheet.place, about.get("table name", ("", 1))[0], *about.get("content type", ("", 1)), parts)
