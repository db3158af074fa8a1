"""The limits of one request: the candidates on offer, and how often each may be run."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd

from aopt.core.count_bounds import require_consistent_bounds
from aopt.core.feasible import FeasibleSet
from aopt.errors import InputError, warn
from aopt.exact.plots_in_blocks import cells_of_plots
from aopt.linalg.arrays import Array, Indices, Mask
from aopt.sheets.table import Table, is_unnamed
from aopt.sheets.values import read_numbers
from aopt.system.memory import require_doubles
from aopt.tables.limits.blocks import Blocks
from aopt.tables.limits.centre import centre_of, is_at
from aopt.tables.limits.totals import Total, read_limit
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.outside import Runs, looked_up, numbered

_ADVICE = "give --runs N, or --max-runs N for as many runs as it allows"


class Limits:
    """The limits on `runs` runs, or on up to that many if they are `optional` (`--max-runs`), or on weights if None.

    `plots` has the sizes of any whole plots, which the `blockings` must hold whole. Any `fixed` runs are part of
    the plan beside these, so what they use is taken off the limits.
    """

    def __init__(
        self,
        experiment: Experiment,
        runs: int | None,
        blockings: list[Blocks],
        plots: Indices | None,
        fixed: Runs | None = None,
    ) -> None:
        options = experiment.options
        self._experiment = experiment
        self.options = options
        self.runs = runs
        self.optional = options.max_runs is not None
        self.blockings = blockings
        self.plots = plots
        self.fixed = fixed
        self._in_all = runs and runs + len(fixed or ())
        size = None if self.optional else self._in_all or 1
        read = (read_limit(text, experiment.candidates, size, whole_runs=runs is not None) for text in options.limits)
        self.totals = list(map(self._remaining, itertools.chain(*read)))
        everything = Runs(experiment.model.table, experiment.model.values)
        self._caps = self.caps_of(everything)
        first = ~pd.Series(self.settings_of(everything)).duplicated().to_numpy() if options.has_caps else True
        self.offered: Indices = np.flatnonzero(first & (self._caps > 0))

    def _remaining(self, total: Total) -> Total:
        used = 0.0 if self.fixed is None else float(total.per_run(self.fixed.table).sum())
        return replace(total, low=total.low - used, high=total.high - used)

    def ranges(self, blocks: Blocks, runs: int | None, *, at_most: bool) -> list[tuple[float, float]]:
        """Return the least and the most of so many runs that each block may have, beside the fixed ones."""
        whole = blocks.ranges(runs and runs + len(self.fixed or ()), at_most=at_most, plots=self.plots)
        used = np.bincount(blocks.of(self.fixed.table) if self.fixed else np.arange(0), minlength=len(whole)).tolist()
        return [(max(low - own, 0), high - own) for (low, high), own in zip(whole, used, strict=True)]

    def feasible_set(self) -> FeasibleSet:
        """Return the feasible set on the candidates offered.

        If runs are optional, an extra last candidate stands for a run that is not made.
        """
        self._require_room()
        matrix, low, high, names = self._rows()
        matrix = matrix[:, self.offered]
        caps = self._caps[self.offered]
        if self.optional:
            matrix = np.pad(matrix, ((0, 0), (0, 1)))
            caps = np.append(caps, math.inf)
        flag = "--no-replicates" if self.options.max_replicates is None else "--max-replicates"
        floors = np.broadcast_to(0.0, len(caps))
        feasible = FeasibleSet(self.runs or 1, floors, caps, matrix, low, high, names, ("", flag))
        require_consistent_bounds(feasible, "plan")
        return feasible

    def _require_room(self) -> None:
        runs = self.runs or 1
        if not self.options.replicates and len(self.offered) < (1 if self.optional else runs):
            raise InputError(
                f"runs={runs} exceeds the {len(self.offered)} distinct candidates"
                f"{' not yet run' if len(self._experiment.done) else ''}; allow replicates or ask for fewer runs"
            )
        if len(self.offered) == 0:
            raise InputError("no plan exists: --max-replicates leaves no candidate open; raise it")
        self.require_block_sizes()

    def require_block_sizes(self) -> None:
        runs = self._in_all
        totals = [blocks.total for blocks in self.blockings if blocks.total not in (None, runs)]
        if totals and runs and not self.optional:
            raise InputError(
                f"no plan exists: the sizes of --blocks add up to {totals[0]}, but runs={runs}; make them agree"
            )

    def _rows(self) -> tuple[Array, Array, Array, list[str]]:
        table = self._experiment.model.table
        rows = [(total.per_run(table), total.low, total.high, total.name) for total in self.totals]
        if self.runs is None:
            for row in rows:
                _check_for_one_run(*row)
        for blocks in self.blockings:
            block = blocks.of(table)
            count = len(blocks.labels)
            require_doubles(3 * count * len(table), f"--blocks with {count:,} levels on {len(table):,} candidates")
            for level, (low, high) in enumerate(self.ranges(blocks, self.runs, at_most=self.optional)):
                name = f"the size of the block {blocks.labels[level]}"
                member = (block == level).astype(float)
                rows.append((member, low, high, name))
                if self.optional and blocks.total is None and high > 1:  # keep sizes within one of their mean
                    rows.append((count * member - 1, 1 - count, count - 1, name))
        entries, lows, highs, names = zip(*rows, strict=True) if rows else ((), (), (), ())
        return np.reshape(entries, (len(rows), len(table))), np.array(lows, float), np.array(highs, float), list(names)

    def layout(self, table: Table) -> tuple[Indices, Indices]:
        """Number the combinations of blocks in a table's rows. Return each row's number, and each whole plot's."""
        assert self.plots is not None
        blocks = np.column_stack([np.zeros(len(table), dtype=np.intp), *(own.of(table) for own in self.blockings)])
        cells, of_rows = np.unique(blocks, axis=0, return_inverse=True)
        ranges = [self.ranges(own, self.runs, at_most=False) for own in self.blockings]
        return of_rows.ravel(), cells_of_plots(self.plots, cells[:, 1:], ranges)

    def replicate_labels(self, runs: Runs) -> tuple[Indices, Indices]:
        """Number the settings of these runs and of the runs made. Replicates agree in the model and the blocks."""
        batches = [runs, *self._experiment.batches]
        columns = [np.concatenate([batch.values[name] for batch in batches]) for name in runs.values]
        for blocks in self.blockings:
            numbers = [np.full(len(batch), -1, dtype=np.intp) for batch in batches]  # A batch may lack the columns.
            known = [i for i, batch in enumerate(batches) if i == 0 or all(map(batch.table.find, blocks.names))]
            for i, own in zip(known, blocks.numbered([batches[i].table for i in known]), strict=True):
                numbers[i] = own
            columns.append(np.concatenate(numbers))
        labels = numbered(sum(map(len, batches)), columns)
        return labels[: len(runs)], labels[len(runs) :]

    def repeats(self, runs: Runs, counts: Array) -> int:
        """Count the runs that repeat an earlier one, among these and those made."""
        own, made = self.replicate_labels(runs)
        return round(counts.sum()) + len(made) - len(np.union1d(own, made))

    def is_at_centre(self, runs: Runs) -> Mask:
        return is_at(runs, centre_of(self._experiment, self.blockings))

    def caps_of(self, runs: Runs) -> Array:
        """Return how many more times the setting of each of these runs may be run."""
        experiment = self._experiment
        given = self.options.max_replicates
        caps = np.full(len(runs.table), math.inf if self.options.replicates else 1.0)
        if isinstance(given, str):
            name = experiment.candidates.listed.require(given)
            table = looked_up(runs.table, experiment.candidates, [name])
            stated = read_numbers(table, name)
            if (wrong := ~(stated >= 0) | (stated != np.round(stated))).any():
                raise InputError(f"{table.locate(int(wrong.argmax()), name)} must be a whole number, as a cap on runs")
            caps = np.minimum(caps, stated)
        elif given is not None:
            caps = np.minimum(caps, given)
        if self.options.has_caps and len(experiment.done) and experiment.model.columns:
            made = experiment.done.value_counts().reindex(pd.MultiIndex.from_frame(runs.values), fill_value=0)
            caps = np.maximum(caps - made.to_numpy(), 0)
        return caps

    def settings_of(self, runs: Runs) -> Indices:
        """Number the distinct rows of the runs, ignoring results, row labels and the spelling of the model's values."""
        model = self._experiment.model
        table = runs.table
        ignored = {*model.columns, *model.formula.responses(model.table)}
        others = [
            bool(model.table.find(name)) and name not in ignored and not is_unnamed(name) for name in table.columns
        ]
        cells = [column for frame in (runs.values, table.cells.loc[:, others]) for _, column in frame.items()]
        return numbered(len(table), cells) if cells else np.arange(len(table))


def _check_for_one_run(per_run: Array, low: float, high: float, name: str) -> None:
    """Weights are for one run in all, so a limit that was meant as a budget is either impossible or idle."""
    if low > per_run.max():
        raise InputError(
            f"no design exists: without --runs, {name} applies to one run, which cannot meet it; {_ADVICE}"
        )
    if per_run.max() < high < math.inf and low <= per_run.min():
        warn(f"without --runs, {name} applies to one run, which always meets it; for a budget, {_ADVICE}")


def read_blockings(experiment: Experiment, runs: int | None) -> list[Blocks]:
    blockings = [Blocks.read(text, experiment.candidates) for text in experiment.options.blockings]
    names = [blocks.name for blocks in blockings]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--blocks names {repeated[0]!r} twice; give each column once")
    for blocks in blockings:
        blocks.warn_if_unmodelled(experiment, runs)
    return blockings
