"""Turn the bytes of a CSV or TSV file into rows of text, finding its delimiter."""

import codecs
import csv
import io
import re
from collections import Counter

import numpy as np

from aopt.errors import InputError, warn
from aopt.sheets.header import mentions
from aopt.sheets.spelling import is_numeric
from aopt.sheets.table import Rows, tidy

_WESTERN = "windows-1252"  # Excel writes its plain CSV in this encoding, in Western Europe and the Americas.
_DELIMITERS = "\t;,|"
_CHUNK = 2**23


def decode(data: bytes, source: str, encoding: str | None) -> str:
    """Return the text of a file: by its byte-order mark, or in the given encoding, or as UTF-8 or Windows-1252."""
    from bs4.dammit import UnicodeDammit

    try:
        wanted = [codecs.lookup(encoding).name] if encoding else ["utf-8", _WESTERN]
    except LookupError:
        raise InputError(f"encoding {encoding!r} is not known; try utf-8 or cp1252") from None
    if not data.strip(codecs.BOM_UTF8 + codecs.BOM_UTF16):
        return ""
    decoded = UnicodeDammit(
        data, user_encodings=[*wanted, "latin-1"]
    )  # The last always decodes, so nothing is guessed.
    text = decoded.unicode_markup or ""
    used = decoded.original_encoding or ""
    if used not in wanted and not used.startswith("utf-"):
        raise InputError(f"{source} is not valid {' or '.join(wanted)}; save it as UTF-8, or give its --encoding")
    if any(chr(code) in text for code in range(9)):
        raise InputError(f"{source} is not a text file, or needs --encoding; save the table as UTF-8 CSV or as xlsx")
    if used == _WESTERN and (sample := re.search(r"\w*[^\x00-\x7f]\w*", text)):
        warn(f"{source} is not UTF-8; read as {used}, it has {sample[0]!r}. If that looks wrong, give --encoding")
    return text


def split(text: str, source: str, expected: str = "") -> tuple[Rows, str]:
    """Split text into cells. Return the rows that are not blank, each with its number, and the delimiter.

    `expected` is text, such as the formula, that mentions the names in the header.
    """
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _choose_delimiter(text, expected)
    if delimiter == " ":
        text = re.sub(r" +(?=[\r\n]|\Z)", "", text)
    try:
        rows = _parse(text, delimiter, source)
    except InputError:  # The only fault may be spaces after closing quotes.
        rows = _parse(re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|\Z)', '"', text), delimiter, source)
    if declared:
        return [(line, cells) for line, cells in rows if line > 1], delimiter
    if _has_row_names(rows, text, delimiter):
        rows[0][1].insert(0, "")
    return rows, delimiter


def _parse(text: str, delimiter: str, source: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    # Only an apostrophe, the end mark of DOS, or a character beyond ASCII makes a cell need more than stripping.
    plain = text.isascii() and "'" not in text and "\x1a" not in text
    clean = str.strip if plain else lambda cell: unguard(tidy(cell))
    rows = []
    line = 0
    try:
        for line, cells in enumerate(reader, 1):
            if any(tidied := list(map(clean, cells))):
                rows.append((line, tidied))
    except csv.Error as error:
        raise InputError(
            f"{source}, row {line + 1}, has a quotation mark that is not closed properly ({error})"
        ) from None
    return rows


def _has_row_names(rows: Rows, text: str, delimiter: str) -> bool:
    """Tell whether each row starts with a name that has no heading, as in a file from R's `write.table`."""
    if len(rows) < 3 or any(len(cells) != len(rows[0][1]) + 1 for _, cells in rows[1:]):
        return False
    # With commas, one cell too many may be a decimal comma, so R's quotes must vouch for the names.
    quoted = all(line.startswith('"') for line in text[:10_000].splitlines()[:20] if line)
    unique = len({cells[0] for _, cells in rows[1:]}) == len(rows) - 1
    return unique and any(cells[-1] for _, cells in rows[1:]) and (quoted or delimiter != ",")


def count_rows(text: str, delimiter: str) -> int:
    """Count the rows that are not blank, without parsing them."""
    blank = np.zeros(256, dtype=bool)
    blank[list(b' \t\r\n"' + delimiter.encode("ascii", "ignore"))] = True
    count = 0
    quotes = 0
    open_row = False
    for first in range(0, len(text), _CHUNK):
        characters = np.frombuffer(text[first : first + _CHUNK].encode("ascii", "replace"), dtype=np.uint8)
        ends = (characters == ord("\n")) | (characters == ord("\r"))
        if quotes % 2 or ord('"') in characters:
            inside = np.cumsum(characters == ord('"'), dtype=np.uint8) + np.uint8(quotes % 2)
            ends &= inside % 2 == 0
            quotes = int(inside[-1])
        # With the blanks gone, a row ends wherever a line's end follows some content.
        marks = ends[ends | ~blank[characters]]
        if len(marks):
            count += int(np.count_nonzero(marks[1:] > marks[:-1])) + bool(open_row and marks[0])
            open_row = not marks[-1]
    return count + open_row


def _choose_delimiter(text: str, expected: str) -> str:
    """Return the delimiter that splits the most rows into the same number of cells.

    A comma scores less than a tab or a semicolon, because commas also occur in numbers.
    """
    lines = [line for line in text[:200_000].splitlines() if line.strip()][:200]

    def agreement(delimiter: str) -> float:
        rows = [next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0
        width, count = widths.most_common(1)[0]
        header = next(row for row in rows if len(row) == width)
        if all(re.fullmatch(r"\s*[-+]?\d+\s*", cell) for cell in header) and width == 2 and len(rows[0]) == 1:
            return -1  # This is a single column of numbers with decimal commas.
        return count * (0.75 if delimiter in ",|" else 1)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] < len(lines) - 1 and _is_spaced(lines, expected):
        return " "
    # If hardly any rows split alike there is one column, and its decimal commas must not split it.
    if scores[best] < len(lines) / 8 or scores[best] <= 0 or (scores[best] < 1 and len(lines) > 2):
        return ";" if scores[","] < 0 else ","
    return best


def _is_spaced(lines: list[str], expected: str) -> bool:
    """Tell whether spaces separate columns, as in R's `write.table`, and not just the words of a single column."""
    if len(lines) < 3 or re.search(r'[\t;|]|",|,"', lines[0]):
        return False
    if len(lines[0].strip('" ').split()) > 1 and mentions([lines[0].strip('" ')], expected):
        return False
    header, *body = (  # The last line may have been cut short.
        next(csv.reader([line.strip()[:100_000]], delimiter=" ", skipinitialspace=True)) for line in lines[:-1]
    )
    widths = {len(cells) for cells in body}
    if len(header) < 2 and not lines[1].startswith('"'):
        return False
    if (
        len(widths) > 1
        or min(widths) < 2
        or min(widths) - len(header) not in (0, 1)
        or any("," in name for name in header if '"' not in lines[0])
    ):
        return False
    numbers = sum(all(map(is_numeric, column)) for column in zip(*body, strict=True))
    return lines[1].count('"') >= 2 or mentions(header, expected) > 0 or numbers >= 2


def needs_guard(text: str) -> bool:
    """Tell whether a spreadsheet that opens a CSV file would take this text for a formula.

    It would take `=A1`, `+buffer` and `-1+2` for one, but not the numbers `-1.5e3` and `+5%`.
    """
    return bool(
        re.match(r"'*(=.|[-+@].*[^\d\s.,+\-])", text, re.DOTALL) or re.match(r"'*[-+].*\d\s*[-+]\s*\d", text)
    ) and (not re.fullmatch(r"[-+][\d.,]+([eE][-+]?\d+|\s*%)", text))


def unguard(text: str) -> str:
    """Remove the leading apostrophe that keeps a spreadsheet from evaluating text as a formula."""
    return text[1:] if text.startswith("'") and needs_guard(text) else text
