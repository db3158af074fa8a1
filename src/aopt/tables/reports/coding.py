"""The model's terms in the coding that power and aliasing are defined in, whatever the formula's own.

Numeric factors run from -1 to 1 over the candidates, and categorical ones have contrasts that sum to zero.
"""

import functools
import itertools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, sample_rows
from aopt.tables.formulas.terms import Factor
from aopt.tables.models.model import Model

_PROBED_ROWS = 2000
_MOST_LEVELS = 60  # of a numeric factor with several columns, such as a spline
_MOST_PRODUCTS = 2000


@dataclass(frozen=True)
class CodedTerm:
    """Its `columns` at some settings. Each of its factors with several columns has its rows at each of its `levels`."""

    name: str
    columns: Array
    levels: list[Array]

    def times(self, other: "CodedTerm") -> "CodedTerm":
        columns = (self.columns[:, :, None] * other.columns[:, None, :]).reshape(len(self.columns), -1)
        return CodedTerm(f"{self.name}:{other.name}", columns, self.levels + other.levels)


class Coding:
    """`terms` are at the given settings. They are `as_written` if coding the factors would change the model."""

    def __init__(self, model: Model, settings: pd.DataFrame) -> None:
        self._model = model
        self._count = len(settings)
        probed = sample_rows(len(model.table), max(_PROBED_ROWS, 8 * len(model.names)))
        self._values = pd.concat([settings, model.values.iloc[probed]], ignore_index=True)
        self._coded = functools.cache(self._factor)
        ones = CodedTerm("Intercept", np.ones((len(self._values), 1)), [])
        terms = [
            CodedTerm(
                name,
                (product := functools.reduce(CodedTerm.times, map(self._coded, term), ones)).columns,
                product.levels,
            )
            for name, term in zip(model.term_columns, model.terms, strict=True)
        ]
        terms = terms if () in model.terms else [ones, *terms]
        own = model.evaluate(self._values)
        self.as_written = not _same_span(np.hstack([term.columns for term in terms]), own)
        if self.as_written:
            terms = [
                _by_levels(name, own[:, part], model.matrix[:, part], False)
                for name, part in model.term_columns.items()
            ]
        self.terms = [self._on_settings(term) for term in terms]

    def _on_settings(self, term: CodedTerm) -> CodedTerm:
        return CodedTerm(term.name, term.columns[: self._count], term.levels)

    def _column(self, name: str, *, categorical: bool) -> CodedTerm:
        model = self._model
        if not categorical:
            return _by_levels(name, self._values[[name]].to_numpy(), model.values[[name]].to_numpy(), True)
        levels = pd.Index(model.levels.get(name) or np.union1d(model.values[name].unique(), self._values[name]))
        return _categories(name, np.eye(len(levels))[levels.get_indexer(self._values[name])])

    def _factor(self, factor: Factor) -> CodedTerm:
        model = self._model
        names = {alias: name for name, alias in model.formula.aliases.items()}
        if factor.base is not None:
            coded = self._column(names[factor.base], categorical=False)
            return CodedTerm(coded.name, coded.columns**factor.power, [])
        if plain := re.match(r"C\((_c\d+_)[,)]", factor.code):
            return self._column(names[plain[1]], categorical=True)
        columns = model.factor_at(factor, self._values)
        if factor.categorical:
            return _categories("", columns)
        if factor.from_quad:
            return CodedTerm("", columns, [])
        return _by_levels("", columns, model.factor_at(factor, model.values), True)

    def left_out(self) -> list[CodedTerm]:
        """The products of two of the model's columns that no term has; the first 2,000 columns' worth."""
        model = self._model
        aliases = model.formula.aliases
        present = {frozenset(re.findall(r"_c\d+_", " ".join(factor.code for factor in term))) for term in model.terms}
        codes = {factor.code for term in model.terms for factor in term}
        singles = {
            name: self._on_settings(
                self._column(name, categorical=not column.numeric or f"C({aliases[name]})" in codes)
            )
            for name, column in model.columns.items()
        }
        found: list[CodedTerm] = []
        width = 0
        for a, b in itertools.combinations(singles, 2):
            if frozenset([aliases[a], aliases[b]]) not in present and width < _MOST_PRODUCTS:
                found.append(singles[a].times(singles[b]))
                width += found[-1].columns.shape[1]
        return found


def _categories(name: str, indicators: Array) -> CodedTerm:
    count = indicators.shape[1]
    contrasts = np.vstack([-np.ones(count - 1), np.eye(count - 1)])
    return CodedTerm(name, indicators @ contrasts, [contrasts] * (count > 2))


def _by_levels(name: str, columns: Array, on_candidates: Array, centred: bool) -> CodedTerm:
    """Each column with a range of 2 over the candidates. If there are several, their distinct rows are levels."""
    low = on_candidates.min(axis=0)
    high = on_candidates.max(axis=0)
    halves = np.where(high > low, (high - low) / 2, 1.0)
    if columns.shape[1] == 1:
        return CodedTerm(name, (columns - centred * (low + high) / 2) / halves, [])
    levels = np.unique(on_candidates.round(12), axis=0)
    middle = centred * levels.mean(axis=0)
    most = max(_MOST_LEVELS, 2 * columns.shape[1])
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, most).round().astype(int))]
    return CodedTerm(name, (columns - middle) / halves, [(levels - middle) / halves])


def _same_span(coded: Array, own: Array) -> bool:
    """Raw units can make the model's own columns nearly dependent, so only the coded ones are a basis."""
    residuals = own - coded @ np.linalg.lstsq(coded, own)[0]
    inside = np.linalg.norm(residuals, axis=0) <= 1e-11 * np.linalg.norm(own, axis=0)
    return coded.shape[1] == own.shape[1] and bool(inside.all())
