"""`--potential`: terms that the model leaves out but that may be real (DuMouchel and Jones, Technometrics 36, 1994)."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, Indices, sample_rows
from aopt.linalg.span import are_in_span
from aopt.sheets.columns import Column
from aopt.tables.formulas.formula import Formula
from aopt.tables.formulas.terms import Factor, Term, unique
from aopt.tables.models.basis import Basis
from aopt.tables.models.model import Model

_PROBED_ROWS = 3000


class _CodedFormula(Formula):
    """A formula whose numeric columns are coded from -1 to 1, so that a product does not depend on their units.

    It also has the lower terms of those `asked`, since a categorical factor gets contrasts only beside them.
    """

    def terms(self, columns: Mapping[str, Column], counts: Mapping[str, int], *, trim: bool) -> list[Term]:
        self.asked = unique(tuple(map(_coded, term)) for term in super().terms(columns, counts, trim=trim))
        lower = (
            part for term in self.asked for size in range(len(term)) for part in itertools.combinations(term, size)
        )
        return sorted(unique([(), *self.asked, *lower]), key=len)


def _coded(factor: Factor) -> Factor:
    if factor.base is None or factor.power not in (1, 2):
        return factor
    return replace(factor, code=f"coded({factor.base}, 2)" if factor.power == 2 else f"coded({factor.base})")


@dataclass(frozen=True)
class Potential:
    """Holds the potential terms, which are some `columns` of a `model`.

    After subtracting their `middles` and multiplying by their `scales`, each column has a prior worth one run.
    """

    model: Model
    columns: Indices
    middles: Array
    scales: Array

    @classmethod
    def of(cls, text: str, variance: float, primary: Model, basis: Basis | None) -> "Potential | None":
        """Return the terms that add something to the `primary` model, whose `basis` is given if it is linear."""
        table = replace(primary.table, cells=primary.table.cells[list(primary.columns)], source="the model")
        formula = _CodedFormula(text, table)
        columns = {name: primary.columns[name] for name in formula.columns}
        made = pd.DataFrame(
            {name: pd.Series(primary.levels[name]) for name in columns if name in primary.levels}
        ).ffill()
        done = primary.values.iloc[np.zeros(len(made), dtype=np.intp)].reset_index(drop=True).assign(**made)
        model = Model(formula, columns, primary.table, primary.values, done, trim=True)
        asked = set(map(frozenset, formula.asked))
        own = [
            j
            for term, part in zip(model.terms, model.term_columns.values(), strict=True)
            if frozenset(term) in asked
            for j in part
        ]
        sample = sample_rows(len(primary.table), _PROBED_ROWS)
        rows = model.matrix[sample][:, own]
        known = np.ones((len(sample), 1))
        if basis is not None:
            known = np.hstack([basis(primary.matrix[sample]), known])
        kept = np.array(own, dtype=np.intp)[~are_in_span(rows, known)]
        low, high = (end(model.matrix, axis=0)[kept] for end in (np.min, np.max))
        return cls(model, kept, (low + high) / 2, 2 * math.sqrt(variance) / (high - low)) if len(kept) else None

    @property
    def names(self) -> list[str]:
        return [self.model.names[j] for j in self.columns]

    def rows(self, values: pd.DataFrame) -> Array:
        matrix = self.model.matrix if values is self.model.values else self.model.evaluate(values)
        return (matrix[:, self.columns] - self.middles) * self.scales
