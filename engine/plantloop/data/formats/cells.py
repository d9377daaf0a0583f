"""What the text of one cell means."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from plantloop.data.timing import stamps

MISSING_WORDS = frozenset(("", "-", "--", "---", "?", "nan", "na", "n/a", "#n/a", "null", "none"))
STATES = {
    **dict.fromkeys(("false", "off", "no", "man", "manual", "iman", "rout", "closed", "stop", "stopped"), 0.0),
    **dict.fromkeys(("true", "on", "yes", "aut", "auto", "automatic", "open", "run", "running"), 1.0),
    **dict.fromkeys(("cas", "casc", "cascade", "rcas", "remote"), 2.0),
}
_BAD_READING = re.compile(
    r"bad|time ?out|fail|configure|not? (connect|good|data)|shutdown|scan off|error|^#|^un(available|known)$", re.I
)

_GROUP_MARKS = " '’"
_WHOLE = rf"\d{{1,3}}(?:[{_GROUP_MARKS}]\d{{3}})+|\d+"
_NUMBER = re.compile(
    rf"(?P<digits>[+-]?(?:(?:{_WHOLE})(?:[.,]\d*)?|[.,]\d+|\d{{1,3}}(?:,\d{{3}})+(?:\.\d*)?|\d{{1,3}}(?:\.\d{{3}})+(?:,\d*)?)"
    r"(?:[eEdD][+-]?\d+)?)\s*(?P<unit>%|°[CF]?)?",
    re.ASCII,
)
_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A signal that reaches this, and elsewhere reads 1,002, has crossed a thousand.
_NEAR_A_THOUSAND = 500
_TIDY = str.maketrans({"d": "e", "D": "e", **dict.fromkeys(_GROUP_MARKS)})


@lru_cache(maxsize=4096)
def _digits(cell: str) -> str | None:
    if _PLAIN_NUMBER.fullmatch(cell):
        return cell
    cell = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("−", "-")
    # Accounting formats write -1.5 as (1.5) or 1.5-.
    match = _NUMBER.fullmatch(re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", cell))
    return match["digits"].translate(_TIDY) if match else None


def is_number(cell: str) -> bool:
    return _digits(cell) is not None


def is_stamp(cell: str) -> bool:
    return not is_number(cell) and any(stamps.parts_of(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or any(stamps.parts_of(cell))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING_WORDS


def is_bad_reading(cell: str) -> bool:
    """A historian's or a spreadsheet's word for a value that it could not get."""
    return bool(_BAD_READING.search(cell))


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark that a number must be using, or None if it shows none or could use either."""
    marks = re.findall("[.,]", digits)
    if not marks or _AMBIGUOUS.fullmatch(digits):
        return None
    if marks.count(marks[-1]) > 1:
        return "." if marks[-1] == "," else ","
    return str(marks[-1])


def proves_mark(cell: str) -> bool:
    digits = _digits(cell)
    return bool(digits and _decimal_mark(digits))


class DecimalEvidence(NamedTuple):
    """The decimal mark that most cells prove, or that columns suggest; and a cell like "1,234" that does neither."""

    proven: str | None
    suggested: str | None
    unclear: str
    is_among_whole_numbers: bool


def decimal_evidence(columns: Iterable[Iterable[str]]) -> DecimalEvidence:
    marks: list[str] = []
    hints: list[str] = []
    unclear: list[str] = []
    mixed: list[str] = []
    for column in columns:
        numbers = [digits for cell in column if (digits := _digits(cell))]
        marks += [mark for digits in numbers if (mark := _decimal_mark(digits))]
        ambiguous = [digits for digits in numbers if _AMBIGUOUS.fullmatch(digits)]
        if not ambiguous:
            continue
        unclear.append(ambiguous[0])
        if hundreds := [abs(int(digits)) for digits in numbers if re.fullmatch(r"[+-]?[1-9]\d\d", digits)]:
            mixed.append(ambiguous[0])
            has_crossed = max(hundreds) >= _NEAR_A_THOUSAND and any(re.match(r"[+-]?1[.,]", n) for n in ambiguous)
            # No format that writes three hundred as 300 writes 2.4 as 2.400.
            if has_crossed or any(digits.endswith("0") for digits in ambiguous):
                hints.append("." if "," in ambiguous[0] else ",")
    proven, suggested = (max(".,", key=found.count) if found else None for found in (marks, hints))
    return DecimalEvidence(proven, suggested, next(iter(mixed or unclear), ""), bool(mixed))


def to_number(cell: str, decimal: str) -> float:
    """The cell's value, or NaN. `decimal` settles only what the cell leaves open."""
    digits = _digits(cell)
    if digits is None:
        return math.nan
    mark = _decimal_mark(digits) or decimal
    return float(digits.replace("." if mark == "," else ",", "").replace(mark, "."))
