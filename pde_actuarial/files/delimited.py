"""The rows of a text file, whatever separates its cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from pde_actuarial.files.cells import parse_number
from pde_actuarial.files.source import FileError, Source

_SAMPLE = 400  # lines that the separator is judged by


def delimited_rows(source: Source) -> tuple[str, Iterable[tuple[int, list[str]]]]:
    """The separator, and each row with the number of its first line."""
    lines = source.text.split("\n")
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "))
    separator = stated[1] if stated else _separator(list(islice(filter(str.strip, lines), _SAMPLE)))
    if separator == " ":
        return separator, enumerate(map(_split_at_spaces, lines), 1)
    return separator, _quoted_rows(source.name, lines, separator)


def _quoted_rows(file: str, lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    reader, first = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            # An open quote swallows the rest of the file, up to the empty line that is added here.
            if reader.line_num == len(lines) and row and row[-1].endswith("\n") and row[-1].count("\n") > 2:
                raise csv.Error("a quote is never closed")
            yield first, row
            first = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"{file}, row {first}: {error}; check the quotes there") from None


def _split_at_spaces(line: str) -> list[str]:
    """An open age such as "110 +" stays one cell."""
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
