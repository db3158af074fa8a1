"""`--blocks`: how many runs each level of a column gets."""

import heapq
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Indices, sample_rows
from aopt.linalg.span import are_in_span
from aopt.sheets.columns import describe
from aopt.sheets.table import Table, cell_text
from aopt.tables.limits.totals import cell_values
from aopt.tables.models.candidates import Candidates
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.outside import first_rows

_PROBED_ROWS = 5000


class Blocks:
    """The blocks that some columns form, in the order in which the table first lists them."""

    def __init__(self, names: Sequence[str], candidates: Candidates, sizes: str | None = None) -> None:
        listed = candidates.listed
        self._candidates = candidates
        self.names = [listed.require(name.strip().strip("`")) for name in names]
        self.name = "/".join(self.names)
        self._columns = {name: describe(listed, name, "levels") for name in self.names}
        used = self._read(candidates.table)
        in_order = pd.MultiIndex.from_arrays([column.read(listed) for column in self._columns.values()]).unique()
        if candidates.unlisted and candidates.space:  # a sample is in no order, so take that of the factors
            axes = {axis.name: axis for axis in candidates.space.axes}
            in_order = pd.MultiIndex.from_product(
                [column.read(axes[name].table) for name, column in self._columns.items()]
            )
        self._levels = in_order[in_order.isin(used)]
        first = candidates.table.take(first_rows(self._levels.get_indexer(used)))
        cells = zip(*(first.column(name) for name in self.names), strict=True)
        self.labels = [f"{self.name} = {'/'.join(map(cell_text, levels))}" for levels in cells]
        self._sizes = None if sizes is None else self._read_sizes(sizes)

    @classmethod
    def read(cls, text: str, candidates: Candidates) -> "Blocks":
        """Read `COLUMN[=SIZE,...]`, or `OUTER/INNER[=...]` for a block at each pair of levels."""
        listed = candidates.listed
        name, _, sizes = (text, "", None) if listed.find(text) or "=" not in text else text.rpartition("=")
        return cls([name] if listed.find(name.strip().strip("`")) else re.split("[/:]", name), candidates, sizes)

    def _read(self, table: Table) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(cell_values(table, self._candidates, self._columns, "--blocks"))

    def _read_sizes(self, text: str) -> list[int]:
        sizes = [int(part) if part.strip().isdecimal() else -1 for part in text.split(",")]
        if len(sizes) != len(self.labels) or min(sizes) < 0 or not any(sizes):
            raise InputError(
                f"--blocks needs one whole size for each of its {len(self.labels)} levels "
                f"({listing(self.labels)}), not {text!r}"
            )
        return sizes

    def of(self, table: Table) -> Indices:
        """Return each row's block number, or -1 for a level that no candidate has."""
        return np.asarray(self._levels.get_indexer(self._read(table)))

    def numbered(self, tables: Sequence[Table]) -> list[Indices]:
        """Return the block numbers of the rows of each table.

        Levels that no candidate has get further numbers, starting with those of the last table.
        """
        levels = self._levels
        for table in reversed(tables):
            levels = levels.append(self._read(table)).unique()
        return [np.asarray(levels.get_indexer(self._read(table))) for table in tables]

    def ranges(self, runs: int | None, *, at_most: bool, plots: Indices | None = None) -> list[tuple[float, float]]:
        """Return the least and the most runs in each block, or their shares if `runs` is None.

        Blocks that hold whole `plots` of these sizes are as equal as filling the emptiest first makes them.
        """
        count = len(self.labels)
        sizes = self._sizes
        if runs is None:
            return [(size / sum(sizes or [count]),) * 2 for size in sizes or [1] * count]
        if sizes is None and plots is not None:
            filled = [0] * count
            for size in sorted(plots.tolist(), reverse=True):
                heapq.heapreplace(filled, filled[0] + size)
            return [(min(filled), max(filled))] * count
        if sizes is None:
            return [(0 if at_most else runs // count, math.ceil(runs / count))] * count
        return [(0 if at_most else size, size) for size in sizes]

    @property
    def total(self) -> int | None:
        """The sum of the sizes, if they were given."""
        return None if self._sizes is None else sum(self._sizes)

    def warn_if_unmodelled(self, experiment: Experiment, runs: int | None) -> None:
        """Warn if the model has no effect for each block. Blocks of one run are units to use once, and need none."""
        if max(high for _, high in self.ranges(runs, at_most=False)) <= 1 and runs is not None:
            return
        model = experiment.model
        if set(self.names) in map(set, model.formula.random.values()):
            return
        # A nonlinear model may give a block any effect, such as a change of scale, which no shift would show.
        if experiment.options.nonlinear and set(self.names) <= set(model.columns):
            return
        rows = sample_rows(len(model.table), _PROBED_ROWS)
        A = experiment.basis(model.matrix[rows])
        effects = np.random.default_rng(0).standard_normal(len(self.labels))[self.of(model.table.take(rows))]
        if are_in_span(effects[:, None], A)[0] or len(self.labels) == 1:
            return
        term = ":".join(name if column.kind == "text" else f"C({name})" for name, column in self._columns.items())
        slopes = [name for name in self.names if name in model.columns and model.columns[name].numeric]
        if slopes:
            warn(
                f"--blocks {self.name}: the model takes {slopes[0]!r} as a number, so it allows only for a trend "
                f"across the blocks; for an effect of each block, write {term}"
            )
        else:
            warn(
                f"--blocks {self.name}: these blocks are not in the model, so a difference between them could be "
                f"confounded with its terms; add {term} to the model"
            )
