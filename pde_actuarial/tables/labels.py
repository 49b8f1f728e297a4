"""What the headings of a mortality file mean."""

import re
from typing import Any

from pde_actuarial.files.cells import SEX_LETTERS, sexes_named, text, words

OLDEST_AGE = 200
OTHER = "other"  # a known column that gives no mortality, such as deaths or life expectancy
UNITS = {"per_mille": 1000.0, "percent": 100.0, "per_100000": 100_000.0}

_AGE = {"age", "ages", "alter", "altersjahr", "edad", "eta", "idade", "leeftijd", "alder", "ika", "wiek", "vek"}
_YEAR = {"year", "jahr", "annee", "ano", "anno", "jaar", "ar", "rok", "period", "periode", "periodo", "time", "cohort"}
_SEX = {"sex", "gender", "geschlecht", "sexe", "sexo", "sesso", "geslacht", "kon", "kjonn"}
_AGE_CELL = re.compile(
    r"(?:age |y|[≤≥<>]=? ?(?=[1-9]\d))?(\d{1,3})(?:[.,]0*)? ?\+?"
    r"(?: ?(?:years?|yrs?|jahre?n?|ans?|a[nñ]os?|ann[io]|jaar|år|lat)\.?)?"
    r"(?: ?\+| (?:and|or|&|und|oder|et|ou|y|e|en|of) (?:over|older|above|more|mehr|älter|plus|m[aá]i?s|più|ouder))?"
)
_SYMBOL = re.compile(r"(?<![A-Za-z])([A-Za-z])(?:[ _]?\(? ?[xX]\)?[mfwMFW]?)?(?![A-Za-z])")
_PHRASES = (
    (
        OTHER,
        "expectan|expectation|erwartung|esperan|speranza|person years|years lived|durchlebt|exposure"
        r"|population size"
        r"|\b(number of deaths|error|variance|lower|upper)\b|^(deaths|population|gestorbene|mu|μ)\b",
    ),
    ("p", "survival probab|probabilit\\w+ of surviv|uberlebenswahr"),
    (
        "q",
        r"probabilit\w+ of d[ye]|(death|mortality) probab|sterbewahr|quotient|probabili\w+ d[ei] (deces|m\w+te)"
        "|probdeath|sterftekans|dodsrisk|dodssann",
    ),
    ("l", "surviv[oa]|number of lives|number (surviving|alive|living)|uberlebende|supervivientes|sopravviventi"),
    ("m", "central|death ?rate|sterberate|sterbeziffer|taux de mortalite"),
)
_UNIT_PHRASES = (
    ("per_100000", r"\b100 ?000\b|\b10 5\b"),
    ("per_mille", r"‰|(per|pro|pour) ?mil|\b1 ?000\b"),
    ("percent", "%|per ?cent|prozent"),
)
_NOT_MORTALITY = re.compile(r"improvement|projection scale|^scale\b|\b(lapses?|withdrawal|remarriage|factors)\b")


def age_in(cell: Any) -> int | None:
    """The whole age in a cell such as 65, "65 Jahre" or "110+"."""
    found = text(cell).lower()
    if re.fullmatch(r"(less than|under|unter|<) ?(1|one)( year| jahr)?|y_lt1", found):
        return 0
    if re.fullmatch(r"[\d.]+e[-+]?\d+", found) and found.count(".") < 2:
        found = text(float(found))
    if year := re.fullmatch(r"(\d+) ?(?:-|to) ?(\d+)", found):  # 65-66 is the year between two birthdays
        return int(year[1]) if int(year[2]) == int(year[1]) + 1 else None
    match = _AGE_CELL.fullmatch(found)
    return int(match[1]) if match and int(match[1]) <= OLDEST_AGE else None


def names_age(cell: Any) -> bool:
    found = words(cell)
    return found == ["x"] or (
        len(found) <= 5 and bool(_AGE.intersection(found)) and age_in(cell) is None and quantity_in(cell) is None
    )


def names_year(cell: Any) -> bool:
    return len(found := words(cell)) <= 3 and bool(_YEAR.intersection(found)) and not period_in(cell)


def names_sex(cell: Any) -> bool:
    return len(found := words(cell)) <= 2 and bool(_SEX.intersection(found))


def quantity_in(cell: Any, title: bool = False) -> str | None:
    """One of "q", "p", "l", "m" and OTHER. "L" is survivors or years lived, which only the numbers tell."""
    label = re.sub(r"^\s*(1,?000|100)?\s*n?(?=[qmlLd]x)", "", text(cell))
    for match in _SYMBOL.finditer(label):
        letter, indexed = match[1], len(match[0]) > 1
        alone = len([word for word in words(label) if word.isalpha() and not sexes_named(word)]) == 1
        if indexed or (not title and (letter in "qQ" or (alone and letter.lower() in "plmde"))):
            return letter if letter == "L" else letter.lower() if letter.lower() in "qplm" else OTHER
    phrase = " ".join(words(cell))
    phrases = _PHRASES[1:] + _PHRASES[:1] if title else _PHRASES
    return next((quantity for quantity, pattern in phrases if re.search(pattern, phrase)), None)


def unit_in(cell: Any) -> str | None:
    phrase = " ".join(words(cell))
    return next((unit for unit, pattern in _UNIT_PHRASES if re.search(pattern, phrase)), None)


def sex_in(cell: Any, letters: bool = False) -> str | None:
    """The one sex that a heading names. With `letters`, the m and f of "qx_m" and "qx_f" count."""
    found = sexes_named(cell)
    if letters and not found and (last := re.search(r"(?:^|[\W_]|x)([mfw])\W*$", text(cell).lower())):
        return SEX_LETTERS[last[1]]
    found = found - {"total"} or found
    return found.pop() if len(found) == 1 else None


def period_in(cell: Any) -> str | None:
    """The one year or span of years that a heading names, as "2018" or "2018-2020"."""
    spans = re.findall(r"(?<![\d.,])((?:1[6-9]|2[01])\d\d)(?: ?[-/] ?(\d{4}|\d\d))?(?![\d]|[.,]\d)", text(cell))
    found = {f"{first}-{first[: 4 - len(last)]}{last}" if last else first for first, last in spans}
    return found.pop() if len(found) == 1 else None


def not_mortality(cell: Any) -> str | None:
    """The word by which a title or a heading says that its rates are of something else."""
    phrase = " ".join(words(cell))
    found = _NOT_MORTALITY.search(phrase)
    return found[0] if found and not re.search(r"\b(with|without|no|projected|including)\b", phrase) else None
