"""The space of an experiment, as it was declared to `fit`. The best setting and the next batch both lie in it.

A column that was not declared has the range or the levels of the runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing, suggestion, warn
from aopt.sheets.columns import Column
from aopt.sheets.table import Table, cell_text
from aopt.tables.expressions import Expression, column_for_expression
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.models.extent import Extent
from aopt.tables.reports.commands import space_flags
from aopt.tables.spaces.factors import Axis, Space, declared, read_space, written_factor
from aopt.tables.spaces.grids import DEFAULT_STEPS


def read_declared(flags: Mapping[str, Any]) -> Space:
    """Return the factors and the mixture that these flags declare, which may be none."""
    if not (flags["factor"] or flags["mixture"]):
        return Space([], [], DEFAULT_STEPS, [])
    steps = DEFAULT_STEPS if flags["mixture_steps"] is None else flags["mixture_steps"]
    return read_space(**declared(flags["factor"], flags["mixture"] or (), steps, (), flags["step"]))


@dataclass(frozen=True)
class FullSpace:
    """Every column that a model or a condition names, as one of the `axes` or as a column of the `table`.

    The models' `columns` have their values in the `runs`, and the `levels` that every model knows.
    The `exposures` occur only in offsets. The columns `shares` sum to the `total`.
    `given` names the columns that the user declared, and `flags` describes the
    whole space to `design`.
    """

    columns: dict[str, Column]
    runs: pd.DataFrame
    levels: dict[str, list[str]]
    exposures: list[str]
    axes: dict[str, Axis]
    table: Table | None
    shares: list[str]
    total: float
    conditions: list[Expression]
    given: set[str]
    flags: dict[str, Any]

    @classmethod
    def of(cls, responses: Sequence[Measurements], arguments: Mapping[str, Any], table: Table | None) -> "FullSpace":
        data = responses[0]
        columns, levels = _joint_columns(responses)
        others = {name: column.read(data.sheet) for name, column in columns.items() if name not in data.model.columns}
        runs = data.model.values.assign(**others).dropna()
        flags = space_flags(arguments)
        sheet = data.batches[0].table
        space = read_declared(flags)
        extent = Extent.of(data.candidates, data.sheet)
        axes = {sheet.find(axis.name) or axis.name: axis for axis in space.axes}
        parts = {sheet.find(part.name) or part.name: part for part in space.components}
        # Shares that sum to 100 in the runs keep that total. A mixture that the runs do not show sums to 1.
        total = extent.total if set(parts) & set(extent.shares) or not parts else 1.0
        for name, part in parts.items():
            axes[name] = Axis(name, [], (total * part.low, total * part.high), continuous=True)
        listed = [] if table is None else [sheet.find(name) or name for name in table.columns]
        if both := set(listed) & set(axes):
            raise InputError(f"{listing(both)} is both a column of the candidates and a factor; drop one of them")
        given = {*axes, *listed}

        def column_of(name: str) -> Column:
            if name in axes:
                return Column(name, "number") if axes[name].span else column_for_expression(axes[name].table, name)
            return column_for_expression(table if table is not None and name in listed else data.sheet, name)

        header = Table(pd.DataFrame(columns=list(dict.fromkeys([*sheet.columns, *given]))), np.arange(0), sheet.source)
        conditions = [Expression(text, header, column_of) for text in flags["where"]]
        shares = list(parts) or extent.shares
        needed = dict.fromkeys([*columns, *shares, *(name for own in conditions for name in own.columns)])
        for name in axes:
            if name not in needed and not sheet.find(name):
                warn(f"--factor {name} is ignored, since no run has such a column{suggestion([name], list(columns))}")
        added = {name: _axis_of_runs(data, columns, runs, name) for name in needed if name not in given}
        axes = {name: axis for name, axis in (axes | added).items() if name in needed}
        flags["factor"] += map(written_factor, added.values())
        if shares and not parts and all(name in axes and axes[name].continuous for name in shares):
            flags = _with_mixture(flags, {name: axes[name] for name in shares}, space.axes, added)
        exposures = [name for name in columns if not any(_has_a_term(own, name) for own in responses)]
        return cls(columns, runs, levels, exposures, axes, table, shares, total, conditions, given, flags)

    def extent(self, data: Measurements) -> Extent:
        """Return the range of each numeric column.

        A column keeps the range of the runs if it is held at a single value, or if a condition may cut its range short.
        """
        ranges = Extent.of(data.candidates, data.sheet).ranges
        conditioned = {name for condition in self.conditions for name in condition.columns}
        if not conditioned.isdisjoint(self.shares):  # A limit on one share is a limit on the others too.
            conditioned |= set(self.shares)
        for name in dict.fromkeys([*ranges, *self.shares]):
            if name not in self.given or (name in conditioned and name in ranges):
                continue
            values = self.values(name)
            if values.min() < values.max():
                ranges[name] = (float(values.min()), float(values.max()))
        return Extent(ranges, self.shares, self.total)

    def beyond_runs(self, settings: pd.DataFrame) -> pd.DataFrame:
        """Mark each number that lies beyond the runs' range of its column, by more than a search's rounding."""
        numbers = self.runs.select_dtypes(float)
        slack = 1e-6 * (numbers.max() - numbers.min())
        own = settings[numbers.columns]
        return own.lt(numbers.min() - slack) | own.gt(numbers.max() + slack)

    def values(self, name: str) -> pd.Series:
        """Return a column's levels, or the ends of its range, or its cells in the table, as the model reads them."""
        axis = self.axes.get(name)
        column = self.columns.get(name)
        if axis is not None and axis.continuous and (column is None or column.kind == "number"):
            return pd.Series(axis.span)
        source = self.table if axis is None else axis.table
        assert source is not None
        return (column or column_for_expression(source, name)).read(source)


def _has_a_term(data: Measurements, name: str) -> bool:
    model = data.model
    if not model.formula.offset:
        return name in model.columns
    return any(name in model.columns_of(term) for term in model.term_columns)


def _joint_columns(responses: Sequence[Measurements]) -> tuple[dict[str, Column], dict[str, list[str]]]:
    """Return the columns of all the models, and the levels of each that all of them know."""
    columns: dict[str, Column] = {}
    levels: dict[str, list[str]] = {}
    for data in responses:
        for name, column in data.model.columns.items():
            if columns.setdefault(name, column).numeric != column.numeric:
                raise InputError(f"one model takes {name!r} as a number, and another as categories; make them agree")
        for name, own in data.model.levels.items():
            levels[name] = [level for level in levels.get(name, own) if level in own]
    if both := [name for data in responses for name in data.model.formula.responses(data.sheet) if name in columns]:
        raise InputError(f"{listing(both)} is the response of one model and a factor of another, so it cannot be set")
    return columns, levels


def _axis_of_runs(data: Measurements, columns: Mapping[str, Column], runs: pd.DataFrame, name: str) -> Axis:
    """Return a column as a factor with the range of the runs, or with their levels."""
    column = columns.get(name) or column_for_expression(data.sheet, name)
    values = runs[name] if name in columns else column.read(data.sheet).dropna()
    if column.kind == "number" and values.min() < values.max():
        return Axis(name, [], (float(values.min()), float(values.max())), continuous=True)
    if column.kind == "time":  # A time is a number only to the model.
        values = data.sheet.column(name).iloc[values.drop_duplicates().index]
    return Axis(name, [cell_text(value) for value in values.drop_duplicates()]).in_order()


def _with_mixture(
    flags: dict[str, Any], shares: dict[str, Axis], factors: list[Axis], added: dict[str, Axis]
) -> dict[str, Any]:
    """Return the flags with these ranges as a mixture. The flag `factor` lists the `factors`, then those `added`."""
    pairs = zip(flags["factor"], [*factors, *added.values()], strict=True)
    others = [text for text, axis in pairs if axis not in shares.values()]
    return flags | {"factor": others, "mixture": list(map(written_factor, shares.values()))}
