"""The model matrix of the candidates, and of any other table on the same scale."""

import copy
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd

from aopt.errors import InputError, PlanningAdviceError, listing, suggestion
from aopt.linalg.arrays import Array
from aopt.sheets.columns import Column
from aopt.sheets.table import Table, cell_text
from aopt.tables.formulas.formula import Formula
from aopt.tables.formulas.shapes import least_parameters
from aopt.tables.formulas.terms import Factor, Term
from aopt.tables.sizes import quoted, require_candidates, require_parameters

# This matches the factors whose rows are known to depend on nothing but the run and the candidates.
_ROW_WISE = re.compile(r"_c\d+_|(?:C|coded|log|sqrt)\(_c\d+_(?:, 2)?\)|I\(_c\d+_\*\*\d+\)")
_PROBES = 6


def sized_terms(
    formula: Formula, columns: Mapping[str, Column], values: pd.DataFrame, rows: int, *, trim: bool
) -> list[Term]:
    """Return the formula's terms. Refuse a model that would be too large on these values and this many rows."""
    counts = {name: int(values[name].nunique()) for name in columns}
    terms = formula.terms(columns, counts, trim=trim)
    text = {formula.aliases[name] for name, column in columns.items() if not column.numeric}
    parameters = least_parameters(terms, {formula.aliases[name]: count for name, count in counts.items()}, text)
    widest = max((name for name in columns if not columns[name].numeric), key=counts.__getitem__, default=None)
    require_parameters(parameters, f" (column {widest!r} has {counts[widest]:,} levels)" if widest else "")
    require_candidates(rows, parameters)
    return terms


class Model:
    """A formula fitted to the candidates: their ranges and levels fix the coding.

    `table` and `values` hold the candidates, and `matrix` their rows of the model, whose columns are `names`.
    Levels that occur only in `done`, the settings already run, count as levels of the model.
    """

    def __init__(
        self,
        formula: Formula,
        columns: Mapping[str, Column],
        table: Table,
        values: pd.DataFrame,
        done: pd.DataFrame,
        *,
        trim: bool,
    ) -> None:
        self.formula = formula
        self.columns = dict(columns)
        self.table = table
        self.values = values
        seen = pd.concat([values, done]) if len(done) else values
        self.levels = {name: sorted(seen[name].unique()) for name, column in columns.items() if not column.numeric}
        self.matrix = self._fit(seen, trim)
        if not self.matrix.any() and (self.names or not formula.fields):
            raise InputError(
                f"the model {quoted(formula.text)} has no term that is not zero"
                "; check the filters and the columns' values"
            )
        self._require_row_wise()
        self._offset_spec = self._matrix_of(f"0 + I({formula.offset})").model_spec if formula.offset else None
        self._require_finite(self.offsets(values)[:, None], table, ["offset(...)"])

    def _fit(self, seen: pd.DataFrame, trim: bool) -> Array:
        """Set `terms` and `names`, and return the model matrix of the candidates."""
        self.terms = sized_terms(self.formula, self.columns, seen, len(self.table), trim=trim)
        text = " + ".join(["0", *(":".join(factor.code for factor in term) or "1" for term in self.terms)])
        matrix = self._matrix_of(text)
        self._spec = matrix.model_spec
        self.raw_names = list(self._spec.column_names)
        self.names = [self.formula.readable(name) for name in self.raw_names]
        require_parameters(len(self.names))
        require_candidates(len(self.table), len(self.names))
        with self._explained():
            array = np.asarray(matrix, dtype=np.float64)
        self._require_finite(array, self.table, self.names)
        return array

    def _matrix_of(self, text: str) -> Any:
        with self._explained():
            data = self._data(self.values)
            return formulaic.model_matrix(text, data, context=self.formula.context, output="numpy", na_action="ignore")

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """Map each term's name to its columns of the model matrix, in the order of `terms`."""
        return {
            self.formula.readable(str(term)) if term != "1" else "Intercept": list(columns)
            for term, columns in self._spec.term_indices.items()
        }

    def ordered_levels(self, name: str) -> list[str]:
        """Return a column's levels in the order in which to show them, so that 5 comes before 10."""
        return sorted(self.levels[name], key=float if self.columns[name].kind == "coded" else str)

    def columns_of(self, term: str) -> set[str]:
        """Return the columns of the table that a term uses."""
        factors = dict(zip(self.term_columns, self.terms, strict=False)).get(term, ())
        return {name for name, alias in self.formula.aliases.items() if any(alias in own.code for own in factors)}

    def factor_at(self, factor: Factor, values: pd.DataFrame) -> Array:
        """Return the columns of one factor of a term on its own. A categorical factor has one for each level."""
        return self._columns_at(self._matrix_of(f"0 + {factor.code}").model_spec, values)

    def predictor(self, values: pd.DataFrame, rows: Array | None = None) -> Callable[[Array], tuple[Array, Array]]:
        """Return a function from guesses to the model and its gradients at these settings. Pass `rows` if known."""
        if rows is None:
            rows = self.matrix if values is self.values else self.evaluate(values)
        offsets = self.offsets(values)
        return lambda guesses: (guesses @ rows.T + offsets, rows[None])

    def offsets(self, values: pd.DataFrame) -> Array:
        """Return the part of the predictor that has no coefficient, at each of these settings."""
        if self._offset_spec is None:
            return np.zeros(len(values))
        return self._columns_at(self._offset_spec, values)[:, 0]

    def _columns_at(self, spec: Any, values: pd.DataFrame) -> Array:
        with self._explained():
            return np.asarray(spec.get_model_matrix(self._data(values), context=self.formula.context), dtype=np.float64)

    def including(self, table: Table, values: pd.DataFrame) -> Self:
        """Return the model with more candidates, in the same coding."""
        other = copy.copy(self)
        cells = pd.concat([self.table.cells, table.cells], ignore_index=True)
        other.table = replace(self.table, cells=cells, lines=np.append(self.table.lines, table.lines))
        other.values = pd.concat([self.values, values], ignore_index=True)
        other.matrix = np.vstack([self.matrix, self.rows(table, values)])
        return other

    def rows(self, table: Table, values: pd.DataFrame) -> Array:
        """Return the model's rows for another table's values, or raise an error that names the cell at fault."""
        for name, levels in self.levels.items():
            unknown = ~values[name].isin(levels).to_numpy()
            if unknown.any():
                level = values[name].iloc[unknown.argmax()]
                raise InputError(
                    f"{table.locate(int(unknown.argmax()), name)}: {level!r} is not a level of the "
                    f"candidates{suggestion([level], levels)}"
                )
        try:
            matrix = self.evaluate(values)
        except InputError as error:
            raise InputError(f"{self._first_fault(table, values)}: {error}") from None
        self._require_finite(matrix, table, self.names)
        self._require_finite(self.offsets(values)[:, None], table, ["offset(...)"])
        return matrix

    def evaluate(self, values: pd.DataFrame) -> Array:
        if not self.names:  # The model is a random field with a known mean.
            return np.empty((len(values), 0))
        return self._columns_at(self._spec, values)

    def raw_scales(self) -> dict[str, float]:
        """Return the largest absolute value of each model column that is in the user's units rather than coded."""
        uncoded = r"C\([^()]*\)|coded\((?:[^()]|\([^()]*\))*\)"
        return {
            name: float(np.abs(self.matrix[:, i]).max())
            for i, (name, raw) in enumerate(zip(self.names, self.raw_names, strict=True))
            if re.search(r"_c\d+_", re.sub(uncoded, "", raw))
        }

    def _fails(self, values: pd.DataFrame) -> bool:
        try:
            self.evaluate(values)
        except InputError:
            return True
        return False

    def _first_fault(self, table: Table, values: pd.DataFrame) -> str:
        """Find by bisection the first row that cannot be evaluated, and return its place for a message.

        If a candidate's value in one cell would mend the row, name that cell.
        """
        low = 0
        high = len(values)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._fails(values.iloc[low:middle]) else (middle, high)
        for name in self.columns:
            if not self._fails(values.iloc[[low]].assign(**{name: self.values[name].iloc[0]})):
                return f"{table.locate(low, name)} is {cell_text(table.column(name).iloc[low])}"
        return f"{table.source}, row {table.lines[low]}"

    def _require_row_wise(self) -> None:
        """Refuse a model in which a run's row depends on the other rows of its table.

        To find out, we evaluate a sample of the candidates in reverse order, and a few of them alone.
        """
        if all(_ROW_WISE.fullmatch(factor.code) for term in self.terms for factor in term):
            return
        spread = np.unique(np.linspace(0, len(self.values) - 1, 20 * _PROBES).astype(int))
        scales = np.abs(self.matrix[spread]).max(axis=0)
        for probe in [spread[::-1], *spread[np.linspace(0, len(spread) - 1, _PROBES).astype(int), None]]:
            values = self.values.iloc[probe].reset_index(drop=True)
            moved = np.ones(len(self.names), dtype=bool)
            if not self._fails(values) and (alone := self.evaluate(values)).shape[1] == len(moved):
                moved = ~(np.abs(alone - self.matrix[probe]) <= 1e-7 * scales).all(axis=0)
            if moved.any():
                raise InputError(
                    f"the term(s) {listing(np.array(self.names)[moved], 3)} depend on the other rows of the table; "
                    "compute the column in the table, or use mean, sd, min or max"
                )

    def _data(self, values: pd.DataFrame) -> pd.DataFrame:
        columns = {
            alias: pd.Categorical(values[name], self.levels[name]).rename_categories(_visible)
            if name in self.levels
            else values[name].to_numpy()
            for name, alias in self.formula.aliases.items()
        }
        return pd.DataFrame(columns, index=range(len(values)))

    def _require_finite(self, matrix: Array, table: Table, names: list[str]) -> None:
        if not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            raise PlanningAdviceError(
                f"{table.source}, row {table.lines[row]}: the term {names[column]} is not finite there; "
                "change the term, or leave the row out with --where"
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a formula holds the user's own Python, which can raise anything
            if isinstance(error.__cause__, InputError | MemoryError):
                raise error.__cause__ from None
            cause = self.formula.readable(str(error).strip().partition("\n")[0])[:400]
            if "extend beyond" in cause:
                cause = "a spline is not defined outside the candidates' range; widen it, or use ns(...)"
            raise InputError(f"the model {quoted(self.formula.text)} cannot be evaluated: {cause}") from None


def _visible(level: str) -> str:
    """Put a space before a level that starts with two underscores, or formulaic would silently drop its column.

    This causes no clash, since no level starts with a space.
    """
    return f" {level}" if level.startswith("__") else level
