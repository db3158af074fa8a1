"""Read a researcher's matrix from a .npy or .csv file."""

from pathlib import Path

import numpy as np
import pandas as pd

from aopt.core.arguments import finite_array
from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.sheets import delimited
from aopt.sheets.spelling import parse_number
from aopt.sheets.table import Table
from aopt.sheets.values import read_numbers


def read_matrix(path: str) -> Array:
    """Return the matrix in a file.

    A CSV file has one row of the matrix on each line. Lines of words above the numbers, such as a title or a header,
    are passed over.
    """
    try:
        if path.lower().endswith(".npy"):
            return finite_array(path, np.load(path, allow_pickle=False))
        data = Path(path).read_bytes()
    except (OSError, EOFError, ValueError) as error:
        raise InputError(f"cannot read the matrix {path}: {error}") from None
    rows, delimiter = delimited.split(delimited.decode(data, path, None), path)
    numeric = [any(parse_number(cell, mark) is not None for cell in cells for mark in ".,") for _, cells in rows]
    if not any(numeric):
        raise InputError(f"{path} holds no numbers")
    first = numeric.index(True)
    cells = pd.DataFrame([cells for _, cells in rows[first:]], dtype=object).fillna("")
    if first and rows[first - 1][1][0] == "" and (cells[0] != "").any():
        raise InputError(f"{path} has an unnamed first column, which looks like row labels; remove or name it")
    # A column is dropped only if it is blank in every row, and in its header too.
    header = rows[first - 1][1] if first else []
    used = [(cells[i] != "").any() or (len(header) > max(i, 1) and header[i] != "") for i in cells.columns]
    cells = cells.loc[:, used].rename(columns=lambda position: str(position + 1))
    table = Table(cells, np.array([line for line, _ in rows[first:]]), path, delimiter)
    matrix = np.column_stack([read_numbers(table, name) for name in table.columns])
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise InputError(f"{table.locate(row, table.columns[column])}: a number is missing")
    return matrix
