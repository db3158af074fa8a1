"""A `Table` holds a user's cells as they were typed, and where each came from. Its size has limits."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aopt.errors import InputError, TooLargeError, suggestion

# These are the rows of a file that are not blank, each with its row number.
Rows = Sequence[tuple[int, Sequence[Any]]]

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
MAX_FILE_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 120_000_000
# A workbook's XML is several times as long as the same table in CSV.
MAX_UNPACKED_BYTES = 2_000_000_000


class Percent(float):
    """A workbook's number that is shown as a percentage, in the given `number_format`."""

    number_format = "0%"


@dataclass(frozen=True)
class Table:
    """A user's table: its `cells` as they were typed, and the name of their `source` for messages.

    `lines[i]` is the row of the source that holds `cells.iloc[i]`, as a spreadsheet or the frame's index numbers it.
    `delimiter` is None unless the source is a text file, and `decimal` is None unless the user has stated the decimal
    mark. `sheet` is the sheet's title if the source is a workbook. `index_names` has the name of each level of a
    frame's index, which is empty for a level with none.
    """

    cells: pd.DataFrame
    lines: NDArray[Any]
    source: str
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    index_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def columns(self) -> list[str]:
        return self.cells.columns.tolist()

    def take(self, rows: NDArray[Any]) -> "Table":
        return replace(self, cells=self.cells.iloc[rows], lines=self.lines[rows])

    def find(self, name: str) -> str | None:
        """Return the column name that matches exactly, or else the only one that matches in another case, or None."""
        if name in self.columns:
            return name
        alike = {column for column in self.columns if column.casefold() == name.casefold()}
        return alike.pop() if len(alike) == 1 else None

    def column(self, name: str) -> pd.Series:
        return self.cells[self.require(name)]

    def require(self, name: str) -> str:
        """Return a column's name as the table spells it. Raise an error unless exactly one column matches."""
        name = self.find(name) or name
        count = self.columns.count(name)
        if count == 0:
            raise InputError(f"{self.source} has no column {name!r}{suggestion([name], self.columns)}")
        if count > 1:
            raise InputError(f"{self.source} has {count} columns named {name!r}; rename all but one")
        return name

    def locate(self, row: int, name: str) -> str:
        return f"{self.source}, row {self.lines[row]}, column {name!r}"


def tidy(text: str) -> str:
    """Return the text without outer spaces or invisible marks, and with one spelling for each accent."""
    return (
        text.strip()
        if text.isascii() and "\x1a" not in text
        else (unicodedata.normalize("NFC", text).translate(_INVISIBLE).strip())
    )


def comparable(text: str) -> str:
    """Return the form in which names are matched: tidied, with each stretch of white space as one plain space."""
    if not text.isascii():  # under an ASCII locale, a UTF-8 argument arrives as escaped bytes
        text = text.encode(errors="surrogateescape").decode(errors="replace")
    return " ".join(tidy(text).split())


def is_unnamed(name: str) -> bool:
    """Tell whether this name was made up for a column that had no heading, such as one of row labels."""
    return bool(re.fullmatch(r"column \d+|Unnamed: \d+", name))


def is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool | np.bool_)


def cell_text(cell: Any) -> str:
    """Return a cell's text as a spreadsheet would show it."""
    if isinstance(cell, str):
        return cell
    if cell is None or (pd.api.types.is_scalar(cell) and pd.isna(cell)):
        return ""
    if isinstance(cell, bool | np.bool_):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, Percent):
        return f"{100 * cell:.13g}%"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        sign = "-" if cell.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{'0' if seconds < 10 else ''}{seconds:g}"
    return str(cell).removesuffix(".0" if is_number(cell) else " 00:00:00")


def require_readable(source: str, rows: int, cells: int) -> None:
    for count, limit, noun in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise TooLargeError(
                f"{source} has {count:,} {noun}, past the limit of {limit:,} for a file"
                "; keep only the rows and columns that are needed"
            )
