"""Read the numbers in a column, and find the decimal mark that they use. Nothing ambiguous is guessed."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, warn
from aopt.linalg.arrays import Array, Indices
from aopt.sheets.spelling import CURRENCIES, is_missing, is_word, parse_number
from aopt.sheets.table import Table, cell_text, comparable, is_number

_SAMPLE = 2000
_DOUBTFUL = re.compile(rf"[-+\u2212]?[{CURRENCIES}]? ?[1-9]\d{{0,2}}[.,]\d{{3}} ?[%{CURRENCIES}]?")
# Below this many cells, looking at each costs nothing.
_FEW = 100
# Single precision keeps this many digits, and is printed to at least nine.
_SINGLE_DIGITS = 6
# A leading zero, or more digits than a float holds, marks an identifier.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")


def unique_cells(column: pd.Series) -> tuple[Indices, list[Any]]:
    """Return each row's position among the column's distinct cells, and those cells.

    Text is tidied, and an empty cell becomes ''.
    """
    if column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "floating", "integer"):
        # True equals 1 in Python, and must not be merged with it.
        column = pd.Series(
            [cell if type(cell) in (str, int, float) or is_number(cell) else cell_text(cell) for cell in column],
            dtype=object,
        )
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    return codes, [cell if is_number(cell) and cell == cell else comparable(cell_text(cell)) for cell in cells]


def converted(cells: pd.DataFrame, convert: Callable[[Any], Any]) -> list[list[Any]]:
    """Convert every cell, and return the columns. A long sheet has few distinct cells, so each is converted once."""
    columns = []
    for _, column in cells.items():
        seen: dict[tuple[type, Any], Any] = {}
        keys = [(type(cell), cell) for cell in column.tolist()]
        columns.append([seen[key] if key in seen else seen.setdefault(key, convert(key[1])) for key in keys])
    return columns


def plain_numbers(table: Table, name: str) -> Array | None:
    """Convert a long column to numbers in one step, if it holds only finite numbers that are not ambiguous.

    Return None for any other column, which must be read cell by cell.
    """
    column = table.column(name)
    if len(column) < _FEW:
        return None
    held = pd.api.types.infer_dtype(column, skipna=False)
    if held == "string" and not column.isna().any():
        text = "\n".join(column.tolist()) + "\n"
        point_is_decimal = table.decimal == "." or (table.decimal is None and re.search(r"\.(?:\d\d?|\d{4,})\n", text))
        if (
            re.search(r"[^\d.eE+\n-]", text, re.ASCII)
            or ("." in text and not point_is_decimal)
            or (re.search(r"\.\d{3}\n", text) and table.delimiter == ";")
        ):
            return None
    elif held not in ("floating", "integer", "mixed-integer-float"):
        return None
    try:
        numbers = np.array(column, dtype=np.float64)
    except (ValueError, TypeError):
        return None
    return _as_meant(numbers) if np.isfinite(numbers).all() else None


def _as_meant(numbers: Array) -> Array:
    """Restore short decimals that were printed from single precision, so that 0.200000002980232 becomes 0.2."""

    def restored(values: Array) -> Array | None:
        shorts = [float(f"{value:.{_SINGLE_DIGITS}g}") for value in values.tolist()]
        changed = [(value, short) for value, short in zip(values, shorts, strict=True) if abs(value - short) > 0]
        if changed and all(_is_single(value, short) for value, short in changed):
            return np.array(shorts)
        return None

    if restored(numbers[:: max(1, len(numbers) // _FEW) | 1]) is None:
        return numbers
    values, positions = np.unique(numbers, return_inverse=True)
    shorts = restored(values)
    if shorts is None or len(np.unique(shorts)) < len(values):  # Rounding must never merge cells that differ.
        return numbers
    return shorts[positions]


def _is_single(value: float, short: float) -> bool:
    """Tell whether a value is just what the short decimal prints as, after it was stored in single precision."""
    with np.errstate(over="ignore"):
        single = float(np.float32(short))
    return value != round(value) and any(float(f"{single:.{digits}g}") == value for digits in range(9, 18))


def _evidence(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that these cells prove to be in use."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            readable = [mark for mark in ".," if parse_number(cell, mark) is not None]
            marks.update(readable if len(readable) == 1 else ())
    return marks


def numeric_columns(table: Table) -> list[list[Any]]:
    """Return a sample of the distinct cells of each column that holds numbers and no words."""
    stride = max(1, len(table) // _SAMPLE, table.cells.size // (20 * _SAMPLE))
    samples = (unique_cells(column.iloc[::stride])[1] for _, column in table.cells.items())
    return [cells for cells in samples if not any(map(is_word, cells)) and not all(map(is_missing, cells))]


def table_decimal(table: Table) -> str | None:
    """Return the table's decimal mark if the user stated it or the numeric columns agree on one, and else None."""
    if table.decimal is not None:
        return table.decimal
    marks = set().union(*map(_evidence, numeric_columns(table)))
    return marks.pop() if len(marks) == 1 else None


def _decimal(table: Table, name: str, codes: Indices, cells: list[Any]) -> str:
    if table.decimal is not None:
        return table.decimal
    texts = [cell for cell in cells if isinstance(cell, str)]
    doubtful = list(filter(_DOUBTFUL.fullmatch, texts))
    marks = _evidence(texts)

    def place(text: str) -> str:
        return f"{table.locate(int(np.argmax(codes == cells.index(text))), name)}: {text!r}"

    def question(text: str) -> str:
        written, other = ",." if "," in text else ".,"
        return (
            f'{place(text)} could be a fraction or thousands; give --decimal "{written}" if it is a fraction, '
            f'or --decimal "{other}" if not'
        )

    if len(marks) == 2:
        rare = min(".,", key=lambda mark: sum(_evidence([text]) == {mark} for text in texts))
        text = next(text for text in texts if _evidence([text]) == {rare})
        raise InputError(f"{place(text)} has another decimal mark than the rest of the column; use one mark throughout")
    if not doubtful:
        return marks.pop() if marks else "."
    shown = next(iter(marks)) if marks else table_decimal(table)
    mark = shown or ("," if table.delimiter == ";" else ".")
    grouped = shown and any(re.search(r"\d[.,]\d{3}[.,]\d", text) for text in texts)
    for text in doubtful:
        if mark not in text and not grouped:
            raise InputError(question(text))
    if not marks and _tighter_as_thousands(texts, mark):
        if not shown:
            raise InputError(question(doubtful[0]))
        warn(question(doubtful[0]))
    return mark


def _tighter_as_thousands(texts: list[str], mark: str) -> bool:
    """Tell whether the numbers lie closer together if the mark groups thousands, as in 500, 750, 1.000."""
    whole, marked = (
        [abs(parse_number(text, mark) or 0) for text in texts if (mark in text) == has] for has in (False, True)
    )
    whole = [size for size in whole if size]
    marked = [size for size in marked if size]
    if not whole or not marked:
        return False
    return bool(np.ptp(np.log([*whole, *np.multiply(marked, 1000)])) < np.ptp(np.log([*whole, *marked])))


def read_numbers(table: Table, name: str, advice: str = "") -> Array:
    """Return a column as numbers, with NaN where one is missing. `advice` ends the error for any other cell."""
    if (plain := plain_numbers(table, name)) is not None:
        return plain
    codes, cells = unique_cells(table.column(name))
    decimal = _decimal(table, name, codes, cells)
    numbers = np.full(len(cells), math.nan)
    for i, cell in enumerate(cells):
        if is_missing(cell):
            continue
        number = parse_number(cell, decimal) if isinstance(cell, str) else float(cell)
        if number is None or not math.isfinite(number):
            where = table.locate(int(np.argmax(codes == i)), name)
            raise InputError(f"{where}: {cell_text(cell)!r} is not a number, in a numeric column; correct it{advice}")
        numbers[i] = number
    _warn_of_mixed_units(table, name, cells, numbers)
    return _as_meant(numbers)[codes]


def _warn_of_mixed_units(table: Table, name: str, cells: list[Any], numbers: Array) -> None:
    """Warn if a column mixes units.

    5% beside a bare 10 is rarely meant as 0.05 beside 10, and two currencies are not one scale.
    """
    signs = [set(cell) & {"%", *CURRENCIES} if isinstance(cell, str) else set() for cell in cells]
    used = set().union(*signs)
    bare = [cell for cell, sign, number in zip(cells, signs, numbers, strict=True) if not sign and abs(number) > 1]
    if len(used) > 1 or (used == {"%"} and bare):
        marked = next(cell for cell, sign in zip(cells, signs, strict=True) if sign)
        warn(f"{table.source}, column {name!r}, mixes cells like {marked!r} with other units; write them all in one")


def with_numbers(table: Table) -> pd.DataFrame:
    """Return the table's cells, with each column that holds only numbers as integers or floats."""
    decimal = table_decimal(table) or "."
    frame = table.cells.copy()
    for position, (_, column) in enumerate(table.cells.items()):
        if column.dtype.kind != "O":
            continue
        codes, cells = unique_cells(column)
        if any(isinstance(cell, str) and _IDENTIFIER.fullmatch(cell) for cell in cells):
            continue
        read = [cell if is_number(cell) else parse_number(cell, decimal) for cell in cells]
        if None not in read:
            numbers = np.array(read, dtype=float)
            is_whole = bool(np.all((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53)))
            frame.isetitem(position, numbers.astype(np.int64 if is_whole else np.float64)[codes])
    return frame
