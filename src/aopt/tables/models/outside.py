"""Runs from outside, made already or planned elsewhere: matched to the candidates, and checked against them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Array, Indices, Mask
from aopt.sheets.columns import complete_rows, describe, snapped
from aopt.sheets.reading import Source
from aopt.sheets.spelling import is_missing, is_numeric
from aopt.sheets.table import Table, cell_text, is_unnamed
from aopt.sheets.values import table_decimal
from aopt.tables.inputs import Inputs
from aopt.tables.models.candidates import Candidates
from aopt.tables.options import Planned
from aopt.tables.sizes import quoted

# A column with such a name may say how often each row is run.
COUNTS_HEADER = re.compile(
    r"[nw]|wt|(?:n|num|no|number)?[ ._]*(?:of )?"
    r"(?:weight|count|rep|replicat\w*|freq\w*|prop\w*|prob\w*|share|percent\w*|copies|anzahl)s?[.]*"
)


@dataclass(frozen=True)
class Runs:
    """The complete rows of a table, and their `values` in the model's columns.

    `groups` numbers each row's group under each random term. A row's whole plot may stand for several equal `copies`.
    """

    table: Table
    values: pd.DataFrame
    groups: Mapping[str, Indices] = field(default_factory=dict)
    copies: Array | None = None
    matrix: Array | None = None  # the runs' rows of the model, if they are at hand

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: Mask | Indices) -> "Runs":
        groups = {name: labels[rows] for name, labels in self.groups.items()}
        copies = None if self.copies is None else self.copies[rows]
        return Runs(self.table.take(rows), self.values.iloc[rows].reset_index(drop=True), groups, copies)

    def joined(self, other: "Runs") -> "Runs":
        """Return these runs followed by the others, which have the same columns and the same random blocks."""
        cells = pd.concat([self.table.cells, other.table.cells], ignore_index=True)
        table = replace(self.table, cells=cells, lines=np.append(self.table.lines, other.table.lines))
        groups = {term: np.append(labels, other.groups[term]) for term, labels in self.groups.items()}
        return Runs(table, pd.concat([self.values, other.values], ignore_index=True), groups)

    def grouped(self, term: str, labels: Indices) -> "Runs":
        return replace(self, groups={**self.groups, term: labels})

    def labels(self, columns: Sequence[str]) -> Indices:
        """Number the combinations of these columns' values, in the order in which they appear."""
        read = {name: describe(self.table, self.table.require(name), "levels").read(self.table) for name in columns}
        for name, cells in read.items():
            if cells.isna().any():
                raise InputError(f"{self.table.locate(int(cells.isna().argmax()), name)} has no value; fill it in")
        return numbered(len(self), read.values())


def numbered(count: int, columns: Iterable[Any]) -> Indices:
    """Number the distinct rows of some columns of this length, in the order in which they appear."""
    numbers = np.zeros(count, dtype=np.intp)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


def first_rows(labels: Any) -> Indices:
    """Return the position at which each label first appears, in the order of the labels."""
    return np.unique(labels, return_index=True)[1]


def are_candidates(values: pd.DataFrame, candidates: Candidates) -> Mask:
    if not candidates.columns:
        return np.ones(len(values), dtype=bool)
    if candidates.unlisted:
        return np.all([values[name].isin(candidates.values[name]) for name in candidates.columns], axis=0)
    return np.asarray(pd.MultiIndex.from_frame(values).isin(pd.MultiIndex.from_frame(candidates.values)))


def read_runs(inputs: Inputs, source: Source | Table | Planned, role: str, candidates: Candidates) -> Runs:
    """Read a table as the candidates were read. If it lacks the model's columns, its rows are looked up among them."""
    table = looked_up(inputs.read(source, role), candidates, list(candidates.columns))
    table, values = complete_rows(table, candidates.columns)
    if candidates.mixture is not None:
        values = candidates.mixture.rescaled(values)
        for name in candidates.mixture.names:
            values[name] = snapped(values[name].to_numpy(), np.unique(candidates.values[name]))
    return Runs(table, values)


def looked_up(table: Table, candidates: Candidates, wanted: list[str]) -> Table:
    """Return the table with the `wanted` columns that it lacks, looked up among the candidates.

    The table is returned unchanged if the columns that it shares with the candidates do not identify those values.
    """
    listed = candidates.listed
    lacking = [name for name in wanted if table.find(name) is None]
    responses = candidates.formula.responses(listed)
    shared = [name for name in listed.columns if table.find(name) and name not in responses and not is_unnamed(name)]
    if not lacking or not shared or candidates.space is not None:
        return table
    keys = {name: describe(listed, name, "levels") for name in shared}
    known, given = (pd.DataFrame({name: key.read(source) for name, key in keys.items()}) for source in (listed, table))
    cells = listed.cells[lacking].reset_index(drop=True)
    first = ~pd.concat([known, cells.map(cell_text)], axis=1).duplicated().to_numpy()
    if known[first].dropna().duplicated().any():
        return table
    first &= known.notna().all(axis=1).to_numpy()
    positions = pd.MultiIndex.from_frame(known[first]).get_indexer(pd.MultiIndex.from_frame(given))
    if (positions < 0).any():
        row = int(np.argmax(positions < 0))
        raise InputError(
            f"{table.source} has no column {lacking[0]!r}, and its row {table.lines[row]} "
            f"({listing(f'{name} = {given[name].iloc[row]}' for name in shared)}) is no candidate to look it up from"
            "; add that column"
        )
    found = cells[first].iloc[positions].set_axis(table.cells.index)
    return replace(table, cells=pd.concat([table.cells, found], axis=1), decimal=table.decimal or table_decimal(listed))


def unmeasured(runs: Runs, candidates: Candidates) -> Mask:
    """Mark the runs that have no result in a response's column in which other runs have one."""
    lacking = np.zeros(len(runs.table), dtype=bool)
    for name in candidates.formula.responses(runs.table):
        cells = [cell_text(cell) for cell in runs.table.column(name)]
        numeric = np.array([is_numeric(cell) for cell in cells])
        missing = np.array([is_missing(cell) for cell in cells])
        gaps = ~numeric if 2 * numeric.sum() >= (~missing).sum() else missing
        lacking |= gaps & ~gaps.all()
    return lacking


def check_runs(runs: Runs, candidates: Candidates) -> Mask:
    """Warn of runs that the candidates would not allow, and mark the runs whose setting is no candidate."""
    table = runs.table
    values = runs.values
    cells = []
    for name, column in candidates.columns.items():
        offered = candidates.values[name]
        if column.numeric:
            low = offered.min()
            high = offered.max()
            ends = (cell_text(candidates.table.column(name).iloc[row]) for row in (offered.argmin(), offered.argmax()))
            span = " to ".join(ends)
            outside = np.flatnonzero((values[name] < low) | (values[name] > high))
            cells += [
                f"row {table.lines[row]}, {name} = {cell_text(table.column(name).iloc[row])} ({span})"
                for row in outside
            ]
    if cells:
        warn(
            f"{table.source}: {len(cells)} cell(s) lie outside the candidates' range: {listing(cells, 4, '; ')}; "
            "check their units"
        )
    warn_of_stray_blends(runs, candidates)
    broken = _check_filters(table, candidates)
    is_outside = ~are_candidates(values, candidates)
    return is_outside | broken if candidates.unlisted else is_outside


def warn_of_stray_blends(runs: Runs, candidates: Candidates) -> None:
    mixture = candidates.mixture
    if mixture is not None and (strays := mixture.strays(runs.values)).any():
        warn(
            f"{runs.table.source}: in row(s) {listing(runs.table.lines[strays])} the shares {listing(mixture.names)} "
            f"do not sum to {mixture.total:g}, as the candidates' do; check them"
        )


def warn_of_counts(made: Runs, candidates: Candidates) -> None:
    """Warn if a table of runs made has a column that seems to say how often each row was run."""
    known = {*candidates.listed.columns, *candidates.formula.responses(made.table)}
    for name in made.table.columns:
        may_count = COUNTS_HEADER.fullmatch(name.casefold()) and name not in known
        if may_count and set(map(cell_text, made.table.column(name))) != {"1"}:
            warn(f"{made.table.source} is read as one run a row; if column {name!r} says otherwise, repeat its rows")


def _check_filters(table: Table, candidates: Candidates) -> Mask:
    """Warn of the runs that break a filter, and return a mask of them."""
    breaking = np.zeros(len(table), dtype=bool)
    for condition in candidates.filters:
        try:
            completed = looked_up(table, candidates, list(condition.columns))
            values = pd.DataFrame({name: column.read(completed) for name, column in condition.columns.items()})
        except InputError:  # a filter on a column that these runs do not record cannot be checked
            continue
        broken = ~condition.holds(values) & values.notna().all(axis=1).to_numpy()
        breaking |= broken
        if broken.any():
            warn(
                f"{table.source}: row(s) {listing(table.lines[broken])} break the filter {quoted(condition.text)}"
                "; they are counted all the same"
            )
    return breaking


def sorted_order(values: pd.DataFrame, *first: Indices) -> Indices:
    """Return the order that sorts the rows by the `first` keys, and then by the columns from left to right."""
    keys = [*first, *(pd.factorize(column, sort=True)[0] for _, column in values.items())]
    return np.lexsort([np.arange(len(values)), *keys[::-1]])
