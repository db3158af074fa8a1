"""Find the rows of a table that are not runs: units under the header, totals and means, and notes.

They are known by their shape and their arithmetic, so the language of the table hardly matters. A row is left out only
on two independent signs, because a centre point is also a mean, and 1 + 2 = 3.
"""

import math
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from aopt.errors import listing, warn
from aopt.linalg.arrays import Array, Mask
from aopt.sheets import times
from aopt.sheets.spelling import is_missing, is_numeric, is_word, parse_number
from aopt.sheets.table import Table, cell_text, is_number
from aopt.sheets.values import table_decimal, unique_cells

_SUMMARY = re.compile(
    r"(?<!\w)(?:(?:grand|sub|overall|column|zwischen|sous)[ -]?)?"
    r"(?:tota[a]?l[ei]?s?|sum[as]?|summ[ae]|som(?:a|m[ae])?|gesamt\w*|insgesamt|ergebnis|razem|celkem|toplam|yhteensä|összesen|"
    r"means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|m[eé]dia|promedio|gemiddeld(?:e)?|średnia|medel(?:värde)?|"
    r"итого|всего|сумма|среднее|合计|总计|合計|総計|小计|小計|平均值?|합계|평균|σ|∑|ø)(?!\w)"  # noqa: RUF001
)
_CENTRE = re.compile(r"cent|zentr|mid|mitte|milieu|medium|control|kontroll|ctr?l|ref|base|standard|std|nominal|cp\b|中")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/µμ²³℃Ω$€£].*|[kmcnudMG]?(?:g|m|s|[lL]|M|mol|Pa|V|A|W|J|Hz|N|K|bar)|deg.*|units?|"
    r"[hdCF-]|(?:min|sec|hr|hour|day|week|minute|second|year|gram)s?|rpm|pp[mb]|psi|atm|eq|equiv|in|ft|lb|oz|pH|"
)
NOTE_MARK = re.compile(r"[*†‡¹²©]|#(?:[ #]|\w+ )|\(?\d\) |\w[\w ]*[:：]\s*\D")  # noqa: RUF001
_SAMPLE = 200
_MOST_SUSPECTS = 200
_MOST_TRAILING = 30


# Such a function gets one row. It returns the columns that show the row to be a known setting, or none if it is not.
KnownRuns: TypeAlias = Callable[[Table], list[str]]


def without_extras(table: Table, spaced: bool = True, known: KnownRuns | None = None) -> Table:
    """Return the table without its rows of units, notes, totals and means, and warn of each row left out.

    `spaced` says that gaps in the table's row numbers stand for blank rows.
    """
    if len(table) < 3:
        return table
    numeric = [_is_mostly_numeric(column) for _, column in table.cells.items()]
    for finder, what in ((_units, "units"), (_notes, "a note"), (_summaries, "a total or a mean of other rows")):
        rows = finder(table, numeric, spaced) if len(table) >= 3 else []
        if rows := [row for row in rows if known is None or not _is_known_run(table.take(np.array([row])), known)]:
            first = next((cell_text(cell) for cell in table.cells.iloc[rows[0]] if cell_text(cell)), "")
            warn(f"{table.source}: row(s) {listing(table.lines[rows])} left out as {what}, not a run ({first[:40]!r})")
            table = table.take(np.delete(np.arange(len(table)), rows))
    return table


def _is_known_run(row: Table, known: KnownRuns) -> bool:
    """Tell whether the row holds a known setting, and none of its other cells calls it a total or a mean."""
    columns = {row.find(name) for name in known(row)}
    labels = (text for name, text in zip(row.columns, _row(row, 0), strict=True) if name not in columns)
    return bool(columns) and not any(_SUMMARY.search(text.casefold()) for text in labels)


def _is_mostly_numeric(column: pd.Series) -> bool:
    cells = [cell for cell in map(cell_text, column.iloc[:: max(1, len(column) // _SAMPLE)]) if not is_missing(cell)]
    return 2 * sum(map(is_numeric, cells)) > len(cells)


def _row(table: Table, position: int) -> list[str]:
    return [cell_text(cell) for cell in table.cells.iloc[position]]


def _units(table: Table, numeric: list[bool], spaced: bool) -> list[int]:
    cells = _row(table, 0)
    over_numbers = [cell for cell, is_column in zip(cells, numeric, strict=True) if is_column]
    words = [cell for cell in over_numbers if is_word(cell)]
    if not words or any(map(is_numeric, over_numbers)):
        return []
    others = [cell for cell, is_column in zip(cells, numeric, strict=True) if not is_column]
    unlabelled = bool(others) and not any(re.search(r"\w", cell) for cell in others)
    known = [bool(_UNIT.fullmatch(word)) and not re.match(r"[-<>~]\s*\d|-$", word) for word in words]
    return [0] if unlabelled or 2 * sum(known) >= len(words) else []


def _is_once(table: Table, position: int, column: int) -> bool:
    cells = table.cells.iloc[:, column]
    return int((cells == cells.iloc[position]).sum()) == 1


def _notes(table: Table, numeric: list[bool], spaced: bool) -> list[int]:
    """Return the positions of the rows that are notes.

    These are trailing rows of words that do not fit the columns, and comments or headings that are alone in their row.
    """
    usual = np.median([sum(map(bool, _row(table, i))) for i in range(min(len(table), 20))])
    steps = np.diff(table.lines) if spaced else np.ones(len(table) - 1)
    gaps = np.flatnonzero(steps > np.median(steps))
    below_gap = gaps[-1] + 1 if len(gaps) else len(table)
    found = []
    for position in range(len(table) - 1, max(len(table) - _MOST_TRAILING, 1), -1):
        cells = _row(table, position)
        filled = [i for i, cell in enumerate(cells) if cell]
        if not filled:
            continue
        text = cells[filled[0]]
        first = filled[0]
        if not is_word(text) or times.readings([text]) or not _is_once(table, position, first):
            break
        longest = max(len(cell_text(cell).split()) for cell in table.cells.iloc[: min(position // 2 + 1, 20), first])
        marked = NOTE_MARK.match(text) and not NOTE_MARK.match(_row(table, 0)[first])
        prose = bool(marked) or len(text.split()) > longest + 2
        misfit = any(numeric[i] and is_word(cells[i]) for i in filled) and not any(map(is_numeric, cells))
        short = len(filled) < usual
        apart = position >= below_gap
        wordy = prose or (apart and len(text.split()) > longest)
        if not (
            (prose and len(filled) == 1)
            or (wordy and (short or misfit or (apart and usual == 1)))
            or (short and (misfit or (apart and len(filled) == 1)))
        ):
            break
        found.append(position)
    if usual >= 2:
        lone = np.flatnonzero(
            (table.cells.iloc[:, 0] != "").to_numpy(bool, na_value=False)
            & (table.cells.iloc[:, 1:] == "").all(axis=1).to_numpy()
        )
        texts = {int(position): cell_text(table.cells.iloc[position, 0]) for position in lone[:_MOST_SUSPECTS]}
        found += [
            position for position, text in texts.items() if NOTE_MARK.match(text) and _is_once(table, position, 0)
        ]
    return sorted(set(found))


def _signs(table: Table, numeric: list[bool]) -> dict[int, str]:
    """Find the rows whose label suggests a total or a mean, and return the strength of that sign by position.

    The sign is "named" if the label is a word such as "total" or stands in a numeric column. It is "odd" if the label
    is only blank or unusual.
    """
    signs: dict[int, str] = {}
    first_numeric = numeric.index(True)
    for i, (_, column) in enumerate(table.cells.items()):
        if numeric[i] and (
            i != first_numeric or pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer")
        ):
            continue
        # Words among a long column's numbers are looked for only at its end.
        offset = max(0, len(column) - 100 * _SAMPLE) if numeric[i] else 0
        codes, cells = unique_cells(column.iloc[offset:])
        counts = np.bincount(codes)
        repeating = 2 * counts[counts == 1].sum() < len(codes)
        rare = [
            code
            for code, cell in enumerate(cells)
            if isinstance(cell, str)
            and (numeric[i] or (repeating and counts[code] == 1) or _SUMMARY.search(cell.casefold()) or not cell)
        ]
        for code in rare:
            label = cells[code].casefold()
            if numeric[i] and not is_word(label) and label:
                continue
            if not label and counts[code] > 3:
                continue
            named = bool(label) and bool(numeric[i] or _SUMMARY.search(label))
            if named and not numeric[i] and counts[code] > max(1, len(codes) // 4):
                continue  # So frequent a word is a level, such as the quality "average".
            for position in offset + np.flatnonzero(codes == code):
                if named or not _CENTRE.search(label):
                    signs[int(position)] = "named" if named else signs.get(int(position), "odd")
            if len(signs) > _MOST_SUSPECTS:
                break
    return signs


def _numbers(column: pd.Series, decimal: str) -> Array:
    try:
        if decimal == ".":
            return np.array(column, dtype=np.float64)
    except (ValueError, TypeError):
        pass
    codes, cells = unique_cells(column)
    parsed = [cell if is_number(cell) else parse_number(cell, decimal) for cell in cells]
    return np.array([math.nan if number is None else number for number in parsed], dtype=np.float64)[codes]


def _rounding(cell: Any) -> float:
    """Return how far a cell's number may have been rounded: half a unit of the last digit shown."""
    text = cell_text(cell)
    decimals = re.search(r"[.,](\d+)\D*$", text)
    return 0.5000001 * 10.0 ** -(len(decimals[1]) if decimals else 0) / (100 if text.endswith("%") else 1)


def _matches(above: Array, number: float, rounding: float) -> set[str]:
    """Return the names of the statistics of the values `above` that the number equals, to within rounding."""
    above = above[np.isfinite(above)]
    if len(above) < 2:
        return set()
    slack = min(rounding, 0.02 * np.ptp(above)) + 1e-11 * abs(number)
    statistics = {"sum": above.sum(), "mean": above.mean(), "median": np.median(above), "count": len(above)}
    statistics |= {"min": above.min(), "max": above.max(), "sd": above.std(ddof=1), "sdp": above.std()}
    found = {name for name, statistic in statistics.items() if abs(statistic - number) <= slack}
    beyond = np.count_nonzero(above) >= 3 and not above.min() <= number <= above.max()
    return found | ({"large sum"} if "sum" in found and beyond else set())


def _is_summary(matches: list[set[str]], sign: str, rows: int, labelled: bool) -> bool:
    if not matches:
        return False
    if sign == "named":
        return any("large sum" in found for found in matches) or (
            2 * sum(map(bool, matches)) > len(matches) and any(found & {"sum", "mean"} for found in matches)
        )
    if sign == "follows":
        return all(matches)
    if sign == "odd" and rows >= 3 and all(found & {"sum", "mean"} for found in matches):
        return True
    large = sum("large sum" in found for found in matches)
    return all("sum" in found for found in matches) and rows >= 4 and large + labelled >= 2


def _summaries(table: Table, numeric: list[bool], spaced: bool) -> list[int]:
    if not any(numeric):
        return []
    signs = _signs(table, numeric)
    last = len(table) - 1
    decimal = table_decimal(table) or ("," if table.delimiter == ";" else ".")
    columns = np.flatnonzero(numeric)
    if not signs and not _beyond_a_sample(table, columns, decimal):
        return []
    numbers = np.column_stack([_numbers(table.cells.iloc[:, i], decimal) for i in columns])
    kept: Mask = np.ones(len(table), dtype=bool)
    group = 0
    pending = sorted({*signs, *range(max(last - 3, 0), last + 1)})[-_MOST_SUSPECTS:]
    while pending:
        position = pending.pop(0)
        cells = table.cells.iloc[position]
        sign = signs.get(position, "")
        label = any(is_word(text) and _is_once(table, position, i) for i, text in enumerate(_row(table, position)))
        follows = label and position > 0 and not kept[position - 1] and position > last - _MOST_TRAILING
        at_end = all(later in signs for later in range(position + 1, min(last, position + _MOST_TRAILING) + 1))
        blocks = (
            [numbers[:position][kept[:position]], numbers[group:position]]
            if position
            else [numbers[1:]] * (sign == "named")
        )
        for block in blocks:
            matches = [
                _matches(block[:, j], number, _rounding(cells.iloc[i]))
                for j, (i, number) in enumerate(zip(columns, numbers[position], strict=True))
                if math.isfinite(number) and not _counts_on(block[:, j], number)
            ]
            # Amid the table, an odd label on a mean is more likely a centre point.
            strength = sign if sign == "named" or at_end else ""
            if _is_summary(matches, strength, len(block), label) or (
                follows and _is_summary(matches, "follows", len(block), label)
            ):
                kept[position] = False
                group = position + 1
                pending = sorted({*pending, min(position + 1, last)} - {position})
                break
    return np.flatnonzero(~kept).tolist()


def _counts_on(above: Array, number: float) -> bool:
    """Tell whether the column only numbers the rows, as an index that a program has added does."""
    return len(above) > 3 and number == above[-1] + 1 and bool((np.diff(above) == 1).all())


def _beyond_a_sample(table: Table, columns: Any, decimal: str) -> bool:
    """Tell cheaply whether one of the last rows could be a total, by being far above a sample of the other rows."""
    if len(table) <= _SAMPLE:
        return True
    sample = table.cells.iloc[[*range(0, len(table) - 4, len(table) // _SAMPLE), *range(len(table) - 4, len(table))]]
    sizes = np.abs(np.nan_to_num(np.column_stack([_numbers(sample.iloc[:, i], decimal) for i in columns])))
    return bool((sizes[-4:].max(axis=0) > 4 * sizes[:-4].max(axis=0)).any())
