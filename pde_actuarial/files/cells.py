"""What a cell says: its words, its number, the sex that it names."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_MISSING = {"", ".", "..", "...", "-", "--", ":", "/", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'", "\u200b": None})
_NUMBER = {
    point: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} ']\d{{3}})+)([{point}]\d*)?([eE][-+]?\d+)?", re.ASCII)
    for point, other in (".,", ",.")
}
# As (0.012) or 0.012-. A whole number in brackets is more often a footnote, or the number of a column.
_LEDGER_NEGATIVE = re.compile(r"\((\d*[.,][\d.,]+)\)|(\d*[.,][\d.,]+)-")
_PLAIN = {".": str.maketrans("", "", " ',"), ",": str.maketrans(",", ".", " '.")}
_SEXES = {
    "male": "male males man men mannlich manner maennlich maenner homme hommes masculin hombre hombres varones maschi "
    "uomini mannen homens masculino menn miehet mezczyzni muzi",
    "female": "female females woman women weiblich frauen femme femmes feminin mujer mujeres femmine donne vrouwen "
    "mulheres feminino femenino kvinnor kvinner kvinder naiset kobiety zeny",
    "total": "total both persons unisex insgesamt ensemble ambos totale totaal",
}
_SEX_WORDS = {word: sex for sex, known in _SEXES.items() for word in known.split()}
SEX_LETTERS = {"m": "male", "f": "female", "w": "female", "t": "total"}


def text(cell: Any) -> str:
    """Trimmed, with full-width and no-break characters in their plain forms."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    found = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    return (found if found.isascii() else unicodedata.normalize("NFKC", found).translate(_SIGNS)).strip()


def words(cell: Any) -> list[str]:
    """In lower case and without accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text(cell)) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+|[%‰]", plain.casefold())


def is_missing(cell: Any) -> bool:
    return text(cell).lower() in _MISSING


def parse_number(cell: Any, decimal: str = ".") -> float | None:
    """The number in a cell, which may have thousands separators; None if it holds anything else."""
    if not isinstance(cell, str | bool) and isinstance(cell, numbers.Real):
        return None if math.isnan(cell) else float(cell)
    found = text(cell)
    if found.endswith((")", "-")) and (negative := _LEDGER_NEGATIVE.fullmatch(found)):
        found = f"-{negative[1] or negative[2]}"
    if not _NUMBER[decimal].fullmatch(found):
        return None
    try:
        return float(found.translate(_PLAIN[decimal]))
    except ValueError:
        return None


def decimal_mark(cells: Iterable[Any], separator: str) -> tuple[str, str | None]:
    """The decimal mark that these cells use and, if nothing settles it, a cell such as 1,234 that is in doubt."""
    doubtful, grouped = None, None
    for cell in cells:
        if not isinstance(cell, str) or not ("." in cell or "," in cell):
            continue
        plain = text(cell).rstrip("%‰ ")
        fits = [mark for mark in ".," if parse_number(plain, mark) is not None]
        if len(fits) == 1 and fits[0] in plain:
            return fits[0], None
        if len(fits) == 1:
            grouped = fits[0]
        elif fits and ("," in plain or separator == ";"):
            doubtful = doubtful or cell
    return (grouped, None) if grouped else (".", doubtful)


def sexes_named(cell: Any) -> set[str]:
    return {_SEX_WORDS[word] for word in words(cell) if word in _SEX_WORDS}


def sex_of(cell: Any) -> str:
    """One of "male", "female" and "total" if the cell is just a name or a letter for it; otherwise its own words."""
    found = " ".join(words(cell))
    return "total" if found == "both sexes" else _SEX_WORDS.get(found) or SEX_LETTERS.get(found, found)


def listed(choices: Iterable[Any], most: int = 12) -> str:
    """The choices for a message, with the middle left out if they are many."""
    found = [repr(choice) for choice in choices]
    return ", ".join(found if len(found) <= most else [*found[: most - 2], "...", *found[-2:]])
