"""Read one cell's text as a spreadsheet does: as a number, a truth value, or a mark for a missing value."""

import re
from typing import Any

from aopt.sheets.table import comparable, is_number

# A spreadsheet's errors are never levels; the other marks can be, as NA is for sodium or North America.
ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "<na>", "#spill!", "#calc!"}
MISSING = {"", "na", "n/a", "nan", "null"} | ERRORS
TRUTH = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro", "истина"], True),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar", "ложь"], False),
}
CURRENCIES = "$€£¥₹"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} '\u2019]\d{{3}})+)"
    digits = rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:[{CURRENCIES}] ?{digits}|{digits}(?: ?[%{CURRENCIES}])?)", re.ASCII)


_PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?", re.ASCII) for mark in ".,"}
# Typographic minus signs, and the full-width digits of East Asian keyboards, are read as their ASCII forms.
_LOOKALIKES = {0x2212: "-", 0x2013: "-"} | {0xFEE0 + ord(mark): mark for mark in "0123456789.+-%"}
_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number that the text spells with this decimal mark, or None if it spells none. 5% is 0.05."""
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    text = comparable(text).translate(_LOOKALIKES)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    number = float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", "."))
    return float(f"{number / 100:.15g}") if text.endswith("%") else number


def is_numeric(cell: Any) -> bool:
    return is_number(cell) or (isinstance(cell, str) and any(parse_number(cell, mark) is not None for mark in ".,"))


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def is_word(cell: Any) -> bool:
    return not is_numeric(cell) and not is_missing(cell)
