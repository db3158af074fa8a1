"""The runs that were made and measured, from one sheet or several, with the model and the random terms on them."""

import ast
import contextlib
import functools
import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from aopt.errors import InputError, counted, listing, warn
from aopt.linalg.arrays import Array, Indices, Mask
from aopt.sheets.columns import describe
from aopt.sheets.spelling import is_word
from aopt.sheets.table import Table, cell_text, is_unnamed
from aopt.sheets.values import read_numbers, unique_cells
from aopt.tables.expressions import Expression, column_for_expression
from aopt.tables.fitting.responses import Scale, read_responses, read_scale
from aopt.tables.formulas.formula import columns_named_in, has_dot
from aopt.tables.guesses.distributions import Family
from aopt.tables.guesses.guess import GivenGuess
from aopt.tables.inputs import Inputs
from aopt.tables.limits.grouping import WHOLE_PLOT, WHOLE_PLOT_HEADER, plot_column
from aopt.tables.models.basis import Basis
from aopt.tables.models.candidates import Candidates, read_candidates
from aopt.tables.models.experiment import model_of
from aopt.tables.models.model import Model
from aopt.tables.models.model_cautions import warn_of_levels
from aopt.tables.models.nonlinear import NonlinearModel
from aopt.tables.models.outside import Runs, numbered, read_runs
from aopt.tables.options import Options

_RUN_HEADER = re.compile("(aopt_)*run", re.IGNORECASE)


@dataclass(frozen=True)
class Measurements:
    """The runs with a result. They are the candidates of the `model`, so their ranges and levels fix its coding.

    `groups` numbers each run's group under each random term, `left_out` counts the runs with no result, and
    `excluded` names those that the user left out.
    """

    candidates: Candidates
    model: Model
    family: Family
    y: Array
    trials: Array
    groups: dict[str, Indices]
    left_out: int
    batches: list[Runs]
    excluded: list[str]

    @property
    def response(self) -> str:
        return self.model.formula.left

    @property
    def is_nonlinear(self) -> bool:
        return isinstance(self.model, NonlinearModel)

    @property
    def is_linear(self) -> bool:
        """Tell whether the response is normal, with a mean that is linear in the coefficients."""
        return self.family.name == "normal" and not self.is_nonlinear

    @property
    def is_plain(self) -> bool:
        """Tell whether the model is linear, and its left-hand side is a column as it stands."""
        return self.is_linear and self.sheet.find(self.response.strip("`")) is not None

    @cached_property
    def basis(self) -> Basis:
        """Return well-scaled coordinates for what the runs can estimate of a formula's coefficients."""
        return Basis.of_rows(self.model.matrix)

    @cached_property
    def offsets(self) -> Array:
        return self.model.offsets(self.model.values)

    @cached_property
    def scale(self) -> Scale | None:
        """Return the logarithm or the root that the left-hand side takes of a column, if it takes one."""
        return read_scale(self.response, self.sheet)

    @property
    def measured(self) -> str:
        """Return the name of the response in its own units, without any logarithm or root."""
        return self.response if self.scale is None else self.scale.column

    def in_units(self, values: Array) -> Array:
        """Turn values of the left-hand side back. Results that are never negative get no negative prediction."""
        if self.scale is None:
            return values
        least = 0.0 if self.scale.undone(self.y).min() > -1e-9 else -np.inf
        return np.maximum(self.scale.undone(values), least)

    @cached_property
    def sheet(self) -> Table:
        """Return all the cells of these runs, in one table."""
        return _joined([batch.table for batch in self.batches])

    @cached_property
    def labels(self) -> list[tuple[str, str, object]]:
        """Return the name of each run: its sheet, the word "run" or "row", and its label."""
        named = [(batch.table.source, *run_labels(batch.table)) for batch in self.batches]
        return [(source, noun, label) for source, noun, labels in named for label in labels]

    def place(self, run: int) -> str:
        return "{}, {} {}".format(*self.labels[run])


def read_measurements(
    inputs: Inputs,
    sheets: Sequence[Table],
    text: str,
    options: Options,
    family: Family,
    factors: Collection[str],
    exclude: Sequence[str],
    models: Sequence[str],
) -> Measurements:
    """Read the sheets, without the runs that meet a condition in `exclude`.

    In the formula, `.` stands for the named `factors`, or else for all but a sheet's own columns and the responses
    of the `models`.
    """
    for sheet, later in itertools.combinations(sheets, 2):
        if sheet.cells.equals(later.cells):
            warn(f"{sheet.source} and {later.source} hold the same runs and results, so each run counts twice")
    sheets, excluded = _without_excluded(sheets, exclude)
    given = None if options.guess is None else GivenGuess(inputs, options.guess)
    parameters = given.names if given else []
    first = read_candidates(inputs, _for_formula(sheets[0], text, factors, models), text, options, parameters)
    formula = first.formula
    if not formula.left:
        raise InputError(f'the model must name the response, as in --model "y ~ {text.strip()}"')
    if both := set(formula.responses(sheets[0])) & set(formula.columns):
        raise InputError(f"{listing(both)} is on both sides of the model; take it out of the right-hand side")
    batches = []
    responses = []
    left_out = 0
    for sheet in sheets:
        runs = read_runs(inputs, sheet, "sheet", first)
        if lacked := [repr(name) for name in first.columns if not sheet.find(name)]:
            warn(
                f"{sheet.source} has no column {listing(lacked)}, so its runs take the settings of those in "
                f"{sheets[0].source} that agree in the other columns; if it only has another name, rename it"
            )
        y, trials = read_responses(formula.left, runs.table, family.name)
        is_measured = ~np.isnan(y)
        if not is_measured.all():
            noun, labels = run_labels(runs.table)
            lacking = labels[~is_measured]
            warn(
                f"{sheet.source}: {counted(len(lacking), 'run')} with no result left out: {noun}(s) {listing(lacking)}"
            )
        left_out += len(sheet) - int(is_measured.sum())
        if is_measured.any():
            batches.append(runs.take(is_measured))
        responses.append(np.array([y, trials])[:, is_measured])
    if not batches:
        raise InputError(f"no run has a result for {formula.left}; type the results into the sheet")
    candidates = read_candidates(inputs, _settings(batches, list(first.columns)), text, options, parameters)
    model = model_of(candidates, candidates.values[:0], options, given)[0]
    warn_of_levels(model)
    y, trials = np.hstack(responses)
    return Measurements(candidates, model, family, y, trials, _groups(batches, model), left_out, batches, excluded)


def _without_excluded(sheets: Sequence[Table], conditions: Sequence[str]) -> tuple[list[Table], list[str]]:
    """Return the sheets without the runs that meet any of the conditions, and say which runs those are."""
    if not conditions:
        return list(sheets), []
    whole = _joined(sheets)
    is_excluded = np.zeros(len(whole), dtype=bool)
    for text in conditions:
        condition = Expression(text, whole, functools.partial(column_for_expression, whole), "--exclude")
        values = pd.DataFrame({name: column.read(whole) for name, column in condition.columns.items()})
        holds = _meet(condition, condition.tree, values)
        if not holds.any():
            warn(f"no run meets --exclude {text!r}, so it leaves none out")
        is_excluded |= holds
    if is_excluded.all():
        raise InputError("--exclude leaves no run; it names the runs to leave out, and not those to keep")
    kept = []
    excluded = []
    for sheet, own in zip(sheets, np.split(is_excluded, np.cumsum(list(map(len, sheets)))[:-1]), strict=True):
        noun, labels = run_labels(sheet)
        excluded += [f"{sheet.source}, {noun} {label}" for label in labels[own]]
        if not own.all():
            kept.append(sheet.take(~own))
    return kept, excluded


def _meet(condition: Expression, part: ast.expr, values: pd.DataFrame) -> Mask:
    """Mark the rows that meet a part of a condition. An empty cell is no number, so it meets no comparison of one."""
    if isinstance(part, ast.BoolOp):
        each = np.array([_meet(condition, inner, values) for inner in part.values])
        return np.asarray(each.any(axis=0) if isinstance(part.op, ast.Or) else each.all(axis=0))
    numbers = values[list(condition.named_in(part))].select_dtypes(float)
    return np.asarray(condition.holds(values, part) & numbers.notna().all(axis=1).to_numpy())


def _joined(sheets: Sequence[Table]) -> Table:
    """Return several sheets as one table, in which a column of numbers is numeric whatever their decimal marks."""
    if len(sheets) == 1:
        return sheets[0]
    frames = [_with_numbers(sheet).rename(columns=lambda name: sheets[0].find(name) or name) for sheet in sheets]
    cells = pd.concat([frame.loc[:, ~frame.columns.duplicated()] for frame in frames], ignore_index=True)
    return Table(cells, np.concatenate([sheet.lines for sheet in sheets]), "the sheets", decimal=sheets[0].decimal)


def _with_numbers(sheet: Table) -> pd.DataFrame:
    """Return the cells, with numbers in each column that has no words. An ambiguous column stays as it is."""
    cells = sheet.cells.copy()
    for name, column in sheet.cells.items():
        if not any(map(is_word, unique_cells(column)[1])):
            with contextlib.suppress(InputError):
                cells[name] = read_numbers(sheet, str(name))
    return cells


def run_labels(sheet: Table) -> tuple[str, np.ndarray]:
    """Return the word and the labels by which we name a sheet's runs: its column `run` if that will do, or its rows."""
    if name := max(filter(_RUN_HEADER.fullmatch, sheet.columns), key=len, default=None):
        labels = [cell_text(cell) for cell in sheet.cells.iloc[:, sheet.columns.index(name)]]
        if all(labels) and len(set(labels)) == len(labels):
            return "run", np.array(labels)
    return "row", sheet.lines


def _for_formula(sheet: Table, text: str, factors: Collection[str], models: Sequence[str]) -> Table:
    """Return the sheet without the columns that `.` must not stand for."""
    if not has_dot(text):
        return sheet
    named = columns_named_in(text, sheet)
    responses = columns_named_in("+".join(model.partition("~")[0] for model in models), sheet)

    def is_kept(name: str) -> bool:
        if name in named:
            return True
        if factors:
            return name.casefold() in map(str.casefold, factors)
        if _RUN_HEADER.fullmatch(name) or WHOLE_PLOT_HEADER.fullmatch(name) or name in responses:
            return False
        cells = sheet.cells.iloc[:, sheet.columns.index(name)]
        is_sparse = np.mean([not cell_text(cell) for cell in cells]) > 0.5 and not is_unnamed(name)
        if is_sparse:
            warn(f"'.' leaves out the column {name!r}, since most of its cells are empty")
        return not is_sparse

    return replace(sheet, cells=sheet.cells.loc[:, list(map(is_kept, sheet.columns))])


def _settings(batches: list[Runs], names: list[str]) -> Table:
    """Return one table of the model's columns. Sheets may differ in how they write numbers, so several give values."""
    table = batches[0].table
    if len(batches) == 1:
        return replace(table, cells=table.cells[list(map(table.require, names))])
    values = pd.concat([batch.values for batch in batches], ignore_index=True)
    categories = [name for name in names if isinstance(table.column(name).dtype, pd.CategoricalDtype)]
    values = values.astype(dict.fromkeys(categories, "category"))
    return Table(values, np.concatenate([batch.table.lines for batch in batches]), "the sheets", decimal=".")


def _groups(batches: list[Runs], model: Model) -> dict[str, Indices]:
    """Return the groups of the formula's random terms, and of any whole plots.

    Each sheet has whole plots of its own.
    """
    count = sum(map(len, batches))
    groups = {}
    columns = list(map(plot_column, batches))
    if any(columns) and not set(columns) & set(model.columns):
        if None in columns:
            source = batches[columns.index(None)].table.source
            raise InputError(f"{source} needs a column {WHOLE_PLOT!r}, since another sheet has whole plots")
        plots = [batch.labels([str(column)]) for batch, column in zip(batches, columns, strict=True)]
        groups[WHOLE_PLOT] = numbered(count, [_sheet_numbers(batches), np.concatenate(plots)])
    for term, names in model.formula.random.items():
        if term not in groups:
            labels = numbered(count, (_labels(batches, name) for name in names))
            _warn_of_shared_groups(term, labels, batches)
            groups = {other: own for other, own in groups.items() if not np.array_equal(own, labels)} | {term: labels}
    return groups


def _sheet_numbers(batches: list[Runs]) -> Indices:
    """Return for each run the number of its sheet."""
    return np.repeat(np.arange(len(batches)), list(map(len, batches)))


def _warn_of_shared_groups(term: str, labels: Indices, batches: list[Runs]) -> None:
    """Warn if a group has runs in two sheets, since a second batch often reuses labels such as Monday."""
    shared = int((pd.Series(_sheet_numbers(batches)).groupby(labels).nunique() > 1).sum())
    if shared:
        warn(
            f"the sheets share {counted(shared, 'label')} of {term}, and each label is taken as one group; if the "
            "groups were different ones, give them different labels"
        )


def _labels(batches: list[Runs], name: str) -> pd.Series:
    column = describe(batches[0].table, batches[0].table.require(name), "levels")
    for batch in batches:
        batch.labels([name])  # This names any empty cell.
    return pd.concat([column.read(batch.table) for batch in batches])
