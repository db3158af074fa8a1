"""Decide once, from the candidates, what each column means, so that every other table is read in the same way."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Array, Indices
from aopt.sheets import times
from aopt.sheets.spelling import ERRORS, TRUTH, is_missing, is_numeric, is_word
from aopt.sheets.table import Table, cell_text
from aopt.sheets.values import numeric_columns, plain_numbers, read_numbers, unique_cells

# "coded" columns are categorical with numbers for levels, so that 1 and 1.0 are one level.
Kind = Literal["number", "time", "text", "coded"]
# The user's formula takes a column as it is, computes with it, or asks for its levels.
Use = Literal["plain", "number", "levels"]

# Numbers that agree to about 12 digits count as equal, since spreadsheets and other programs round them.
SAME_NUMBER = 6e-12
_RESOLUTION = 1e-6


@dataclass(frozen=True)
class Column:
    """The meaning of one column of the candidates, by which the same column is read in any table.

    `known` holds the candidates' sorted values or their levels, and `layout` is the format of their dates or times.
    """

    name: str
    kind: Kind
    known: Any = field(default=(), repr=False)
    layout: str | None = None

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "time")

    def read(self, table: Table) -> pd.Series:
        """Return this column of a table as floats or levels, with a null where a value is missing.

        A cell that nearly matches a known value becomes that value.
        """
        if self.kind == "time":
            return pd.Series(snapped(self._times(table), self.known))
        if self.kind == "text":
            return self._levels(table)
        advice = f", or write C({self.name}) in the model if the column holds categories"
        numbers = snapped(read_numbers(table, self.name, advice if self.kind == "number" else "") + 0.0, self.known)
        if self.kind == "number":
            return pd.Series(numbers)
        codes, cells = unique_cells(pd.Series(numbers))
        return pd.Series(np.array([cell_text(cell) or None for cell in cells], dtype=object)[codes], dtype=object)

    def _times(self, table: Table) -> Array:
        codes, cells = unique_cells(table.column(self.name))
        present = [i for i, cell in enumerate(cells) if not is_missing(cell)]
        texts = [cell_text(cells[i]) for i in present]
        numbers = np.full(len(cells), np.nan)
        if texts:
            layout, numbers[present] = _one_reading(table, self.name, texts, self.layout)
            if (layout == "clock") != (self.layout == "clock"):
                raise InputError(
                    f"{table.source}, column {self.name!r}: {texts[0]!r} is not like the candidates' times"
                    "; write it as they are written"
                )
        return numbers[codes]

    def _levels(self, table: Table) -> pd.Series:
        codes, cells = unique_cells(table.column(self.name))
        labels = [cell_text(cell) for cell in cells]
        absent = _missing_marks(table, self.name, codes, labels)
        known = set(self.known)
        strange = [label for label in labels if label not in known and label not in absent]
        matches: dict[str, str | None] = dict.fromkeys(absent) | self.match(strange)
        return pd.Series(np.array([matches.get(label, label) for label in labels], dtype=object)[codes], dtype=object)

    def match(self, labels: list[str]) -> dict[str, str | None]:
        """Map each label to the known level that it spells in another way, if there is one.

        The label may differ in letter case, or be another spelling of the same truth value or time.
        """
        if not labels:
            return {}
        keys: dict[object, list[str]] = {}
        for level in self.known:
            keys.setdefault(_key(level), []).append(level)
        if keys and all(isinstance(key, bool) for key in keys):
            keys |= {str(int(bool(key))): levels for key, levels in keys.items()}
        matches: dict[str, str | None] = {
            label: keys[_key(label)][0] for label in labels if len(keys.get(_key(label), ())) == 1
        }
        if self.layout is not None:
            levels = dict(zip(times.readings(self.known)[self.layout].round(7), self.known, strict=True))
            for label in labels:
                found = times.readings([label])
                moments = {found[self.layout][0]} if self.layout in found else {time[0] for time in found.values()}
                if len(moments) == 1 and (level := levels.get(moments.pop().round(7))):
                    matches[label] = level
        return matches


def _key(label: str) -> object:
    return TRUTH.get(label.casefold(), label.casefold())


def _missing_marks(table: Table, name: str, codes: Indices, labels: list[str]) -> set[str]:
    """Return the labels that stand for a missing value in a text column.

    A mark such as NA means missing if the table's numeric columns use it too, and is otherwise a level.
    """
    marks = {label for label in labels if is_missing(label)}
    doubtful = {mark for mark in marks if mark and mark.casefold() not in ERRORS}
    if doubtful:
        doubtful -= {cell for cells in numeric_columns(table) for cell in cells}
    for mark in sorted(doubtful & {"NA", "N/A", "n/a", "NaN", "nan", "NULL"}):
        row = int(np.argmax(codes == labels.index(mark)))
        warn(f"{table.locate(row, name)}: {mark!r} is taken as a level; empty the cell if the value is missing")
    return marks - doubtful


def _one_reading(table: Table, name: str, texts: list[str], preferred: str | None) -> tuple[str, Array]:
    found = times.readings(texts)
    if not found:
        stray = next((text for text in texts if not times.readings([text])), texts[-1])
        raise InputError(
            f"{table.source}, column {name!r}: {stray!r} is not a date or time like the others; correct it"
        )
    layout = preferred if preferred in found else next(iter(found))
    if layout != preferred and any(not np.array_equal(numbers, found[layout]) for numbers in found.values()):
        raise InputError(
            f"{table.source}, column {name!r}: dates like {texts[0]!r} could be day first or month first; "
            "write them as YYYY-MM-DD"
        )
    return layout, found[layout]


def _same(a: Array, b: Array, spread: float) -> Any:
    """Tell, entry by entry, whether two arrays are equal to about 12 digits.

    Two whole numbers never match here, and neither do two whose difference matters beside the column's `spread`.
    """
    slack = np.minimum(SAME_NUMBER * np.maximum(np.abs(a), np.abs(b)) + 1e-15 * spread, _RESOLUTION * spread or np.inf)
    return (np.abs(a - b) <= slack) & ((a != np.rint(a)) | (b != np.rint(b)))


def snapped(numbers: Array, known: Array) -> Array:
    """Replace each number by the value in the sorted `known` that it equals to about 12 digits, if there is one."""
    if len(known) == 0:
        return numbers
    nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, numbers)]
    return np.where(_same(numbers, nearest, known[-1] - known[0]), nearest, numbers)


def _with_numbers(column: Column, numbers: Array) -> Column:
    values = np.unique(numbers[np.isfinite(numbers)])
    if len(values) > 1:
        values = values[np.append(True, ~_same(values[1:], values[:-1], values[-1] - values[0]))]
    return replace(column, known=values)


def describe(table: Table, name: str, use: Use = "plain") -> Column:
    """Decide from the cells what a column holds. Dates and times are numbers only where a number is wanted."""
    if isinstance(table.column(name).dtype, pd.CategoricalDtype):
        use = "levels"
    if use != "levels" and (numbers := plain_numbers(table, name)) is not None:
        return _with_numbers(Column(name, "number"), numbers + 0.0)
    codes, cells = unique_cells(table.column(name))
    counts = np.bincount(codes)
    numeric = np.array([is_numeric(cell) for cell in cells])
    words = np.array([is_word(cell) for cell in cells])
    mostly_numeric = numeric.sum() >= words.sum() or counts[numeric].sum() >= counts[words].sum()
    # Long identifiers can differ beyond a double's digits.
    identifiers = any(len(text) > 15 and text.isdigit() for text in map(str, cells))
    if numeric.any() and (not words.any() and not identifiers if use == "levels" else mostly_numeric):
        column = Column(name, "coded" if use == "levels" else "number")
        return _with_numbers(column, column.read(table).to_numpy(dtype=float))

    texts = [cell_text(cell) for cell in cells if not is_missing(cell)]
    layout = next(iter(times.readings(texts)), None)
    if (
        use == "number"
        and texts
        and (layout or 2 * sum(bool(times.readings([text])) for text in texts[:20]) > len(texts[:20]))
    ):
        layout, moments = _one_reading(table, name, texts, None)
        return _with_numbers(Column(name, "time", layout=layout), moments)
    if use != "levels" and words.any():
        _warn_of_hidden_numbers(table, name, cells, numeric, words)
    if texts and all(text.casefold() in TRUTH for text in texts):
        texts = list({_key(text): text for text in reversed(texts)}.values())
    return Column(name, "text", texts, layout)


def _warn_of_hidden_numbers(table: Table, name: str, cells: list[Any], numeric: Any, words: Any) -> None:
    texts = np.array(cells, object)[words]
    with_units = all(re.fullmatch(r"[-+<>~$€£]?\s*[\d.,]+\s*[^\d\s-]{0,8}[²³$€£]?", text) for text in texts)
    if numeric.any() or with_units:
        shown = cells[int(numeric.argmax())] if numeric.any() else texts[0]
        warn(
            f"{table.source}, column {name!r}, is taken as categories although it has cells like {cell_text(shown)!r}; "
            f"for a numeric factor leave only bare numbers in it, or write C({name}) to confirm"
        )


def complete_rows(table: Table, columns: Mapping[str, Column]) -> tuple[Table, pd.DataFrame]:
    """Return the rows that have a value in each of these columns, and those values. Warn of the rows left out."""
    values = pd.DataFrame({name: column.read(table) for name, column in columns.items()}, index=range(len(table)))
    gaps = values.isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if not incomplete.any():
        return table, values
    names = listing(repr(name) for name in columns if gaps[name].any())
    if incomplete.all():
        hint = " (a workbook's formulas have values only once it is saved by a spreadsheet program)"
        raise InputError(
            f"every row of {table.source} is missing a value in {names}{'' if table.sheet is None else hint}"
        )
    warn(
        f"{table.source}: {incomplete.sum()} row(s) left out for a missing value in {names}: "
        f"row(s) {listing(table.lines[incomplete])}"
    )
    return table.take(~incomplete), values[~incomplete].reset_index(drop=True)
