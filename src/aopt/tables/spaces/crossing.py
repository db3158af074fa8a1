"""Crosses given units, such as animals or days, with every setting of some factors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from aopt.errors import InputError
from aopt.sheets.spelling import parse_number
from aopt.sheets.table import Table, cell_text
from aopt.tables.sizes import require_candidates


def crossed(units: Table, settings: pd.DataFrame) -> Table:
    """Pair each row of `units` with each row of `settings`. Each pair keeps its unit's row number, for messages."""
    for name in settings.columns:
        if units.find(name) is not None:
            raise InputError(f"{name!r} is both a column of {units.source} and a factor; rename or drop one of them")
    require_candidates(len(units) * len(settings))
    repeated = units.take(np.repeat(np.arange(len(units)), len(settings)))
    added = {name: np.tile(_cells(settings[name]), len(units)) for name in settings.columns}
    return replace(repeated, cells=repeated.cells.reset_index(drop=True).assign(**added))


def _cells(labels: pd.Series) -> np.ndarray:
    """Return the labels as cells. Plain numbers become numbers, since the units' table may use another decimal mark."""
    numbers = {label: parse_number(label, ".") for label in labels.unique()}
    if all(cell_text(number) == label for label, number in numbers.items()):
        labels = labels.map(
            {
                label: int(number) if number % 1 == 0 else number
                for label, number in numbers.items()
                if number is not None
            }
        )
    return np.asarray(labels, dtype=object)
