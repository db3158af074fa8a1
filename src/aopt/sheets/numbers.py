"""Tables for use in Python, where a column of numbers must not be text."""

import re

import numpy as np
import pandas as pd

from aopt.sheets.spelling import parse_number
from aopt.sheets.table import Table, is_number
from aopt.sheets.values import table_decimal, unique_cells

# A leading zero, or more digits than a float holds, marks an identifier.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")


def with_numbers(table: Table) -> pd.DataFrame:
    """Return the table's cells, with each column that holds only numbers as integers or floats."""
    decimal = table_decimal(table) or "."
    frame = table.cells.copy()
    for position, (_, column) in enumerate(table.cells.items()):
        if column.dtype.kind != "O":
            continue
        codes, cells = unique_cells(column)
        read = [
            cell if is_number(cell) else None if _IDENTIFIER.fullmatch(cell) else parse_number(cell, decimal)
            for cell in cells
        ]
        if None not in read:
            numbers = np.array(read, dtype=float)
            is_whole = bool(np.all((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53)))
            frame.isetitem(position, numbers.astype(np.int64 if is_whole else np.float64)[codes])
    return frame
