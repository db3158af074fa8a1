"""The runs that were made and measured, from one sheet or several, with the model and the random terms on them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from aopt.errors import InputError, counted, listing, warn
from aopt.linalg.arrays import Array, Indices
from aopt.sheets.columns import describe
from aopt.sheets.table import Table
from aopt.tables.fitting.responses import read_responses
from aopt.tables.formulas.formula import has_dot
from aopt.tables.guesses.families import Family
from aopt.tables.guesses.guess import GivenGuess
from aopt.tables.inputs import Inputs
from aopt.tables.limits.grouping import WHOLE_PLOT, plot_column
from aopt.tables.models.basis import Basis
from aopt.tables.models.candidates import Candidates, read_candidates
from aopt.tables.models.cautions import warn_of_levels
from aopt.tables.models.experiment import model_of
from aopt.tables.models.model import Model
from aopt.tables.models.outside import Runs, numbered, read_runs
from aopt.tables.options import Options

_OWN_COLUMN = re.compile(rf"(aopt_)*(run|{WHOLE_PLOT})", re.IGNORECASE)


@dataclass(frozen=True)
class Measurements:
    """The runs with a result. They are the candidates of the `model`, so their ranges and levels fix its coding.

    `groups` numbers each run's group under each random term, and `left_out` counts the runs with no result.
    """

    candidates: Candidates
    model: Model
    family: Family
    y: Array
    trials: Array
    groups: dict[str, Indices]
    left_out: int
    batches: list[Runs]

    @property
    def response(self) -> str:
        return self.model.formula.left.strip()

    @cached_property
    def basis(self) -> Basis:
        """Return well-scaled coordinates for what the runs can estimate of a formula's coefficients."""
        return Basis.of_rows(self.model.matrix)

    def place(self, run: int) -> str:
        """Say where a run stands in the sheets."""
        for batch in self.batches:
            if run < len(batch):
                break
            run -= len(batch)
        return f"{batch.table.source}, row {batch.table.lines[run]}"


def read_measurements(
    inputs: Inputs, sheets: Sequence[Table], text: str, options: Options, family: Family, factors: Collection[str]
) -> Measurements:
    """Read the sheets.

    In the formula, `.` stands for the named `factors`, or else for all but a sheet's own columns.
    """
    given = None if options.guess is None else GivenGuess(inputs, options.guess)
    parameters = given.names if given else []
    first = read_candidates(inputs, _for_formula(sheets[0], text, factors), text, options, parameters)
    formula = first.formula
    if not formula.left.strip():
        raise InputError(f'the model must name the response, as in --model "y ~ {text.strip()}"')
    if both := set(formula.responses(sheets[0])) & set(formula.columns):
        raise InputError(f"{listing(both)} is on both sides of the model; take it out of the right-hand side")
    batches = []
    responses = []
    left_out = 0
    for sheet in sheets:
        runs = read_runs(inputs, sheet, "sheet", first)
        y, trials = read_responses(formula.left, runs.table, family.name)
        is_measured = ~np.isnan(y)
        if not is_measured.all():
            lines = listing(runs.table.lines[~is_measured])
            warn(f"{sheet.source}: {counted(int(np.sum(~is_measured)), 'run')} with no result left out: row(s) {lines}")
        left_out += len(sheet) - int(is_measured.sum())
        batches += [runs.take(is_measured)] if is_measured.any() else []
        responses.append(np.array([y, trials])[:, is_measured])
    if not batches:
        raise InputError(f"no run has a result for {formula.left.strip()}; type the results into the sheet")
    candidates = read_candidates(inputs, _settings(batches, list(first.columns)), text, options, parameters)
    model = model_of(candidates, candidates.values[:0], options, given)[0]
    warn_of_levels(model)
    y, trials = np.hstack(responses)
    return Measurements(candidates, model, family, y, trials, _groups(batches, model), left_out, batches)


def _for_formula(sheet: Table, text: str, factors: Collection[str]) -> Table:
    """Return the sheet without the columns that `.` must not stand for."""

    def is_kept(name: str) -> bool:
        is_named = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text, re.IGNORECASE)
        return bool(is_named) or (name in factors if factors else not _OWN_COLUMN.fullmatch(name))

    return replace(sheet, cells=sheet.cells.loc[:, list(map(is_kept, sheet.columns))]) if has_dot(text) else sheet


def _settings(batches: list[Runs], names: list[str]) -> Table:
    """Return one table of the model's columns. Sheets may differ in how they write numbers, so several give values."""
    table = batches[0].table
    if len(batches) == 1:
        return replace(table, cells=table.cells[list(map(table.require, names))])
    values = pd.concat([batch.values for batch in batches], ignore_index=True)
    return Table(values, np.concatenate([batch.table.lines for batch in batches]), "the sheets", decimal=".")


def _groups(batches: list[Runs], model: Model) -> dict[str, Indices]:
    """Return the groups of the formula's random terms, and of any whole plots.

    Each sheet has whole plots of its own.
    """
    count = sum(map(len, batches))
    groups = {}
    columns = list(map(plot_column, batches))
    if any(columns) and not set(columns) & set(model.columns):
        for batch in (batch for batch, column in zip(batches, columns, strict=True) if column is None):
            raise InputError(f"{batch.table.source} needs a column {WHOLE_PLOT!r}, since another sheet has whole plots")
        plots = [batch.labels([str(column)]) for batch, column in zip(batches, columns, strict=True)]
        sheets = np.repeat(np.arange(len(batches)), list(map(len, batches)))
        groups[WHOLE_PLOT] = numbered(count, [sheets, np.concatenate(plots)])
    for term, names in model.formula.random.items():
        if term not in groups:
            labels = numbered(count, (_labels(batches, name) for name in names))
            groups = {other: own for other, own in groups.items() if not np.array_equal(own, labels)} | {term: labels}
    return groups


def _labels(batches: list[Runs], name: str) -> pd.Series:
    column = describe(batches[0].table, batches[0].table.require(name), "levels")
    for batch in batches:
        batch.labels([name])  # This names any empty cell.
    return pd.concat([column.read(batch.table) for batch in batches])
