"""The candidates of a request: read, filtered, and with the meaning of each column fixed."""

import functools
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.errors import InputError, TooLargeError
from aopt.sheets.columns import Column, complete_rows, describe
from aopt.sheets.reading import Source
from aopt.sheets.table import Table
from aopt.tables.expressions import Expression, apply_filter, column_for_expression
from aopt.tables.formulas.formula import Formula
from aopt.tables.inputs import Inputs
from aopt.tables.models.model import sized_terms
from aopt.tables.models.nonlinear import NonlinearFormula
from aopt.tables.options import Options
from aopt.tables.sizes import require_candidates
from aopt.tables.spaces.crossing import crossed
from aopt.tables.spaces.factors import Space, declared, read_space
from aopt.tables.spaces.grids import DEFAULT_STEPS, as_declared, declared_grid, space_of
from aopt.tables.spaces.mixtures import Mixture, find_mixture
from aopt.tables.spaces.sampling import sample_of

_LONG = 100_000
_TOP_ROWS = 2000


@dataclass(frozen=True, kw_only=True)
class Candidates:
    """Holds the candidate runs of a request, before and after filtering.

    `listed` is the table as read. `table` has the rows that pass the `filters` and have `values` for the model.
    `space` is set if the table came from `grid` unchanged, and `averaged` if criterion I averages over its region.
    If the space is `unlisted`, the tables hold only a sample of it.
    """

    formula: Formula
    columns: dict[str, Column]
    listed: Table
    table: Table
    values: pd.DataFrame
    filters: list[Expression]
    mixture: Mixture | None
    space: Space | None
    averaged: bool
    unlisted: bool = False

    def column(self, name: str) -> Column:
        """Describe what the named column holds, for use in an expression."""
        return _column(self.listed, self.columns, name)


def _column(listed: Table, columns: dict[str, Column], name: str) -> Column:
    """Return a column as a condition reads it. There, numbers that the model takes as categories are still numbers."""
    column = columns.get(name)
    if column is not None and column.kind == "coded":
        return replace(column, kind="number")
    return column if column is not None and column.layout is None else column_for_expression(listed, name)


def read_candidates(
    inputs: Inputs,
    source: Source | Table | None,
    text: str,
    options: Options,
    offered: list[str],
    *,
    unlisted: bool = False,
) -> Candidates:
    """Read the candidates from a table, from the options' factors and mixture, or from the two crossed.

    `text` is the formula. A nonlinear model takes its parameters from the names `offered`.
    """
    settings = None
    is_given = source is not None
    conditions = options.filters
    if unlisted:
        sampled = read_space(**declared(options.factor, (), DEFAULT_STEPS, conditions, options.step))
        source = sample_of(sampled)
        conditions = []
    elif options.factor or options.mixture:
        steps = DEFAULT_STEPS if options.mixture_steps is None else options.mixture_steps
        where = conditions if source is None else ()
        declaration = declared(options.factor, options.mixture or (), steps, where, options.step)
        settings = declared_grid(declaration | {"detailed": options.guess is not None})
        if source is None:
            source = settings
            settings = None
            conditions = []
    if source is None:
        raise InputError(
            "there are no candidates; give a table of them, or list their settings with --factor or --mixture"
        )

    def admit(top: Table, rows: int) -> None:
        if not (conditions or options.nonlinear) and settings is None:  # a filter may yet make a long table short
            with warnings.catch_warnings(action="ignore"):
                _admit(top, rows, text)

    # A table that `grid` made knows its space, and is intact if nobody has changed its rows since.
    known = (sampled, True) if unlisted else space_of(source)
    space, intact = known or (None, False)
    if intact and is_given:
        source = as_declared(source)
    listed = (
        inputs.generated(source, "candidates")
        if intact and not isinstance(source, Table)
        else inputs.read(source, "candidates", admit)
    )
    if settings is not None:
        listed = crossed(listed, settings)
        space = None
    if isinstance(source, pd.DataFrame) and len(listed) > _LONG:
        admit(listed.take(np.arange(_TOP_ROWS)), len(listed))
    formula = NonlinearFormula(text, listed, offered) if options.nonlinear else Formula(text, listed)
    columns = {name: describe(listed, name, use) for name, use in formula.uses().items()}

    column_of = functools.partial(_column, listed, columns)
    table = listed
    filters = [Expression(condition, listed, column_of) for condition in conditions]
    for condition in filters:
        table = apply_filter(table, condition)
    table, values = complete_rows(table, columns)
    require_candidates(len(table))
    if mixture := find_mixture(values):
        values = mixture.rescaled(values)

    # The region matters under any criterion, since the summary gives the mean variance of a prediction.
    implied = space is not None and options.predict is None and any(axis.continuous for axis in space.axes)
    averaged = options.region if options.region is not None else implied
    if averaged and (space is None or not space.has_ranges):
        raise InputError(
            "--region needs candidates from --factor ranges or a --mixture alone; with a table, use --predict"
        )
    if averaged and not intact:
        raise InputError(
            "the grid was changed, so its region is not known; filter it with where=, or pass region=False"
        )
    if space is not None and intact:
        filters = [*space.filters, *filters]
        if averaged:
            space = replace(space, filters=[*space.filters, *map(space.expression, conditions)])
    return Candidates(
        formula=formula,
        columns=columns,
        listed=listed,
        table=table,
        values=values,
        filters=filters,
        mixture=mixture,
        space=space if intact else None,
        averaged=averaged,
        unlisted=unlisted,
    )


def _admit(top: Table, rows: int, text: str) -> None:
    """Refuse a table that is too large, judging by its first rows. Leave other faults to the full reading."""
    try:
        formula = Formula(text, top)
        columns = {name: describe(top, name, use) for name, use in formula.uses().items()}
        complete, values = complete_rows(top, columns)
        sized_terms(formula, columns, values, rows * len(complete) // len(top), trim=True)
    except InputError as error:
        if isinstance(error, TooLargeError):
            raise
