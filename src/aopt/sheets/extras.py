"""Find the rows of a table that are not runs: units under the header, notes, and totals or means.

A row is left out only if it cannot be a run, or if its label and its numbers both show it to be a total or a mean.
Any other row stays, with a warning if it looks odd, since a centre point is also a mean, and 1 + 2 = 3.
"""

import math
import re
from functools import cached_property

import numpy as np
import pandas as pd

from aopt.errors import listing, warn
from aopt.linalg.arrays import Array
from aopt.sheets.header import NOTE_MARK, mentions
from aopt.sheets.spelling import is_missing, is_numeric, is_word, parse_number
from aopt.sheets.table import Table, cell_text, is_number
from aopt.sheets.values import table_decimal, unique_cells

# A label in another language is not known here, so its row stays, with a warning.
_LABEL = re.compile(r"(?:.*[ -]|sub)?(?:totals?|sum|summe|gesamt|mean|average|mittelwert|moyenne|合計|合计):?")
_UNIT = re.compile(r"[(\[].*[)\]]|.*[°%/µμ²³℃Ω$€£].*")
_SAMPLE = 200
_SEARCHED_ROWS = 10_000  # In a longer table, only so many rows at the end are searched for notes and totals.
_LAST_ROWS = 5
_MOST_TOTALS = 200


def without_extras(table: Table, formula: str) -> Table:
    """Return a file's table without its rows of units, notes, totals and means, and warn of each row left out."""
    if len(table) < 3:
        return table
    numeric = _numeric_columns(table)
    table = _without(table, _unit_rows(table, numeric), "units")
    table = _without(table, _note_rows(table, numeric, formula), "a note")
    summaries = _Summaries(table, numeric)
    totals = summaries.proven()
    _warn_of_kept(table, [row for row in summaries.suspected() if row not in totals])
    return _without(table, totals, "a total or a mean of other rows")


def warn_of_extras(table: Table) -> None:
    """Warn of the rows of a frame that look like totals. A frame is data, so all its rows stay."""
    if len(table) >= 3:
        summaries = _Summaries(table, _numeric_columns(table))
        _warn_of_kept(table, sorted({*summaries.proven(), *summaries.suspected()}))


def _warn(table: Table, rows: list[int], verdict: str) -> None:
    first_cell = next((cell for cell in _texts(table, rows[0]) if cell), "")
    warn(f"{table.source}: row(s) {listing(table.lines[rows])} {verdict} ({first_cell[:40]!r})")


def _without(table: Table, rows: list[int], what: str) -> Table:
    if not rows:
        return table
    _warn(table, rows, f"left out as {what}, not a run")
    return table.take(np.delete(np.arange(len(table)), rows))


def _warn_of_kept(table: Table, rows: list[int]) -> None:
    if rows:
        _warn(table, rows, "kept as runs, but look like a total, a mean or a note; delete them if they are")


def _texts(table: Table, row: int) -> list[str]:
    return [cell_text(cell) for cell in table.cells.iloc[row]]


def _numeric_columns(table: Table) -> list[int]:
    """Return the positions of the columns in which most cells are numbers."""
    found = []
    for position, (_, column) in enumerate(table.cells.iloc[:: max(1, len(table) // _SAMPLE)].items()):
        cells = [cell for cell in map(cell_text, column) if not is_missing(cell)]
        if 2 * sum(map(is_numeric, cells)) > len(cells):
            found.append(position)
    return found


def _unit_rows(table: Table, numeric: list[int]) -> list[int]:
    """Return the first row if it holds units, such as `°C, min`. A row with a label in a text column may be a run.

    It must have words in place of numbers. One of them must have a unit's sign, or else the row must have no label.
    """
    cells = _texts(table, 0)
    words = [cells[column] for column in numeric if is_word(cells[column])]
    if not words or any(map(is_numeric, cells)):
        return []
    labels = [cell for column, cell in enumerate(cells) if column not in numeric and re.search(r"\w", cell)]
    is_unlabelled = not labels and len(cells) > 1
    return [0] if is_unlabelled or any(map(_UNIT.fullmatch, words)) else []


def _is_marked(table: Table, text: str) -> bool:
    """Tell whether a text starts as a note does, with `*` or `Source:`, while the table's first run does not."""
    return bool(NOTE_MARK.match(text)) and not NOTE_MARK.match(_texts(table, 0)[0])


def _note_rows(table: Table, numeric: list[int], formula: str) -> list[int]:
    """Return the rows that have words and no number, and that show at least two signs of being a note."""
    factors = formula.rpartition("~")[2]
    needed = [column for column, name in enumerate(table.columns) if mentions([name], factors)]
    needed = needed or list(range(len(table.columns)))
    foot = _start_of_foot(table)
    first = max(len(table) - _SEARCHED_ROWS, 0)
    found = []
    for row, cells in enumerate(table.cells.iloc[first:].to_numpy().tolist(), first):
        if any(map(is_numeric, cells)):
            continue
        texts = list(map(cell_text, cells))
        filled = [text for text in texts if text]
        if not any(map(is_word, filled)):
            continue
        is_alone_without_a_setting = len(filled) == 1 and not all(texts[column] for column in needed)
        has_a_word_for_a_number = any(is_word(texts[column]) for column in numeric)
        signs = [is_alone_without_a_setting, has_a_word_for_a_number, _is_marked(table, filled[0]), row >= foot]
        if signs.count(True) >= 2:
            found.append(row)
    return found


def _start_of_foot(table: Table) -> int:
    """Return the first of the last few rows that follows a blank one, or the table's length if none does."""
    steps = np.diff(table.lines)  # Some files have a blank line after every row, so the usual step need not be 1.
    gaps = np.flatnonzero(steps > np.median(steps))
    return int(max(gaps[-1] + 1, len(table) - _LAST_ROWS)) if len(gaps) else len(table)


class _Summaries:
    """The search of a table for rows that sum up other rows. `numeric` has the positions of its columns of numbers."""

    def __init__(self, table: Table, numeric: list[int]) -> None:
        self._table = table
        self._numeric = numeric

    @cached_property
    def _numbers(self) -> Array:
        """Return the numbers in the numeric columns, with NaN for every other cell."""
        table = self._table
        decimal = table_decimal(table) or ("," if table.delimiter == ";" else ".")
        numbers = np.empty((len(table), len(self._numeric)))
        for place, column in enumerate(self._numeric):
            codes, cells = unique_cells(table.cells.iloc[:, column])
            parsed = [cell if is_number(cell) else parse_number(cell, decimal) for cell in cells]
            numbers[:, place] = pd.Series(parsed, dtype=float).to_numpy()[codes]
        return numbers

    def proven(self) -> list[int]:
        """Return the rows that have a label such as "Total", and most of whose numbers bear that out."""
        found: list[int] = []
        for row in self._labelled_rows():
            # A first row may sum up those below it. Any other sums up all runs above, or those since a subtotal.
            blocks = [self._numbers[1:]]
            if row > 0:
                since = found[-1] + 1 if found else 0
                blocks = [np.delete(self._numbers[:row], found, axis=0), self._numbers[since:row]]
            if any(self._share_summed_up(row, block) > 0.5 for block in blocks):
                found.append(row)
        return found

    def _labelled_rows(self) -> list[int]:
        first = max(len(self._table) - _SEARCHED_ROWS, 0)
        found: set[int] = set()
        for _, column in self._table.cells.iloc[first:].select_dtypes(exclude="number").items():
            codes, cells = unique_cells(column)
            for code in np.flatnonzero(list(map(_is_label, cells))):
                rows = np.flatnonzero(codes == code)
                if len(rows) <= max(1, len(codes) // 4):  # A more frequent word is a level, as "average" is a quality.
                    found.update(first + int(row) for row in rows)
        return sorted(found)[-_MOST_TOTALS:]

    def suspected(self) -> list[int]:
        """Return those of the last rows that show one sign of being no run, which is too little to leave them out."""
        table = self._table
        if len(table) > _SEARCHED_ROWS:
            return []
        found: list[int] = []
        for row in range(max(len(table) - _LAST_ROWS, 2), len(table)):
            cells = _texts(table, row)
            own_words = [cell for column, cell in enumerate(cells) if is_word(cell) and self._is_unique(row, column)]
            has_a_label = np.isfinite(self._numbers[row]).any() and any(map(_is_label, own_words))
            is_marked = cells[0] in own_words and _is_marked(table, cells[0])
            is_a_sentence = len(cells[0].split()) > 4 + len(_texts(table, 0)[0].split())
            follows_a_summary = own_words and found and any(map(_is_label, _texts(table, found[0])))
            sums_up = row == len(table) - 1 and self._ends_in_sums(found[0] if found else row, own_words)
            if has_a_label or is_marked or is_a_sentence or follows_a_summary or sums_up:
                found.append(row)
        return found

    def _ends_in_sums(self, count: int, own_words: list[str]) -> bool:
        """Tell whether the last row has nothing but sums or means of the first so many, beyond what chance explains."""
        runs = self._numbers[:count]
        has_several_runs = np.count_nonzero(np.nan_to_num(runs), axis=0).max(initial=0) >= 3
        is_one_bare_number = not own_words and len(self._numeric) <= 1
        return has_several_runs and not is_one_bare_number and self._share_summed_up(len(self._table) - 1, runs) == 1

    def _is_unique(self, row: int, column: int) -> bool:
        cells = self._table.cells.iloc[:, column]
        return int((cells == cells.iloc[row]).sum()) == 1

    def _share_summed_up(self, row: int, block: Array) -> float:
        """Return the share of a row's numbers that are the sum or the mean of their column in the block of runs.

        The share is 0 if an ordinary run would explain each of those, as a centre point explains a mean. A row that is
        labelled as a mean is no centre point, unless it has only one number.
        """
        may_be_centre = len(self._numeric) == 1 or not any(map(_is_label, _texts(self._table, row)))
        matches = []
        is_unlike_a_run = False
        for values, number, column in zip(block.T, self._numbers[row], self._numeric, strict=True):
            values = values[np.isfinite(values)]
            if not math.isfinite(number) or len(values) < 2:
                continue
            if (np.diff([*values, number]) == 1).all():  # The column only counts the rows, and 1 + 2 = 3 by chance.
                continue
            slack = min(_rounding(self._table.cells.iloc[row, column]), 0.02 * np.ptp(values)) + 1e-11 * abs(number)
            is_sum = abs(values.sum() - number) <= slack
            is_mean = abs(values.mean() - number) <= slack
            is_centre = may_be_centre and abs((values.min() + values.max()) / 2 - number) <= slack
            if (is_sum and abs(number) > np.abs(values).max()) or (is_mean and not is_centre):
                is_unlike_a_run = True
            matches.append(is_sum or is_mean)
        return float(np.mean(matches)) if is_unlike_a_run else 0.0


def _is_label(cell: object) -> bool:
    """Tell whether a cell names a total or a mean."""
    return isinstance(cell, str) and bool(_LABEL.fullmatch(cell.casefold()))


def _rounding(cell: object) -> float:
    """Return how far a cell's number may have been rounded: half a unit of the last digit shown."""
    text = cell_text(cell)
    decimals = re.search(r"[.,](\d+)\D*$", text)
    unit = 10.0 ** -len(decimals[1]) if decimals else 1.0
    return 0.5000001 * (unit / 100 if text.endswith("%") else unit)
