"""The model's row for an adjusted mean: the fitted response at some levels, averaged over the other columns.

As in R's emmeans, each level of another column has the same weight. So have the values of a numeric column that takes
only two, while any other numeric column is held at its mean. Each term is averaged over its own columns alone, so the
whole grid of settings is never listed.
"""

import itertools
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array

from aopt.linalg.arrays import Array, Indices
from aopt.tables.models.model import Model


class Averages:
    """Averages over the `choices` of each column. The `shares` of a mixture are always held at their means.

    Two columns of one term are `linked` if their levels fall into sets that never meet, as nested lots and their
    suppliers do, or a control that has no dose. No average mixes those sets.
    """

    def __init__(self, model: Model, shares: Collection[str]) -> None:
        self._model = model
        self.choices = {name: _choices(model, name, shares) for name in model.columns}
        self._columns = {term: model.columns_of(term) for term in model.term_columns}
        self.linked: dict[tuple[str, str], list[Indices]] = {}
        for pair in itertools.combinations(model.levels, 2):
            if any(set(pair) <= columns for columns in self._columns.values()):
                sets = self._sets_that_meet(*pair)
                # If every level meets just one other, the two columns are merely confounded.
                count = sets[0].max() + 1
                if 1 < count < max(map(len, sets)):
                    self.linked[pair] = sets

    @cached_property
    def _terms(self) -> list[tuple[list[int], pd.DataFrame, Array]]:
        """Return for each term its places in the model's row, its grid, and its part of the row on that grid."""
        grids = list(map(self._grid, self._columns.values()))
        evaluated = self._model.evaluate(self._settings(pd.concat(grids)))
        parts = np.split(evaluated, np.cumsum(list(map(len, grids)))[:-1])
        places = self._model.term_columns.values()
        return [(own, grid, part[:, own]) for own, grid, part in zip(places, grids, parts, strict=True)]

    def _sets_that_meet(self, first: str, second: str) -> list[Indices]:
        """Number the sets of levels that the runs connect. Return the number of each level of each column."""
        from scipy.sparse.csgraph import connected_components

        a, b = (pd.Index(self.choices[name]).get_indexer(self._model.values[name]) for name in (first, second))
        count = len(self.choices[first])
        size = count + len(self.choices[second])
        meetings = coo_array((np.ones(len(a)), (a, count + b)), shape=(size, size))
        return np.split(connected_components(meetings, directed=False)[1], [count])

    def margins(self, settings: pd.DataFrame) -> Array:
        """Return 1 for each setting whose linked levels can meet, and else -1, as a constraint for the search."""
        can_meet = np.ones(len(settings), dtype=bool)
        for pair, sets in self.linked.items():
            a, b = (
                own[pd.Index(self.choices[name]).get_indexer(settings[name])]
                for name, own in zip(pair, sets, strict=True)
            )
            can_meet &= a == b
        return np.where(can_meet, 1.0, -1.0)

    def _grid(self, columns: Collection[str]) -> pd.DataFrame:
        """Return the combinations of these columns and of those linked to them, as places among their choices."""
        names = list(columns)
        for name in names:  # The list grows as we go, so that links of links are followed too.
            for pair in self.linked:
                if name in pair:
                    names += [other for other in pair if other not in names]
        sizes = [len(self.choices[name]) for name in names]
        grid = pd.DataFrame(list(np.ndindex(*sizes)), columns=names)
        for (first, second), (first_sets, second_sets) in self.linked.items():
            if first in names:
                grid = grid[first_sets[grid[first]] == second_sets[grid[second]]]
        return grid

    def _settings(self, grid: pd.DataFrame) -> pd.DataFrame:
        places = grid.reindex(columns=list(self.choices)).fillna(0).astype(int)
        columns = {name: pd.Series(own).to_numpy()[places[name]] for name, own in self.choices.items()}
        return pd.DataFrame(columns, index=range(len(grid)))

    @cached_property
    def offset(self) -> float:
        """Return the average of the model's offset."""
        model = self._model
        named = [name for name, alias in model.formula.aliases.items() if alias in model.formula.offset]
        return float(model.offsets(self._settings(self._grid(named))).mean())

    def rows(self, columns: Sequence[str]) -> tuple[list[tuple[str, ...]], Array]:
        """Return the combinations of these categorical columns' levels, and the row of each one's adjusted mean."""
        cells = self._grid(columns)[list(columns)].drop_duplicates()
        rows = np.empty((len(cells), len(self._model.names)))
        for places, grid, part in self._terms:
            agrees = np.ones((len(cells), len(grid)), dtype=bool)
            for name in set(columns) & set(grid.columns):
                agrees &= cells[name].to_numpy()[:, None] == grid[name].to_numpy()
            rows[:, places] = agrees / agrees.sum(axis=1, keepdims=True) @ part
        return list(self._settings(cells)[list(columns)].itertuples(index=False, name=None)), rows


def _choices(model: Model, name: str, shares: Collection[str]) -> list[Any]:
    values = model.values[name]
    if name in model.levels:
        return model.ordered_levels(name)
    if values.nunique() == 2 and name not in shares:
        return sorted(values.unique())
    return [values.mean()]
