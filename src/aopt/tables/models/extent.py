"""How far the numeric columns reach, where their middle is, and the paths of blends through it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array
from aopt.sheets.table import Table
from aopt.sheets.values import with_numbers
from aopt.tables.models.candidates import Candidates
from aopt.tables.models.model import Model
from aopt.tables.spaces.mixtures import find_mixture

_MOST_COMBINATIONS = 5000
_MOST_SEARCHED_CELLS = 1_000_000


@dataclass(frozen=True)
class Extent:
    """The `ranges` of the model's numeric columns, and of any `shares` of a mixture, which sum to the `total`.

    A share need not be in the model, since one can be left out as the remainder of the others.
    """

    ranges: dict[str, tuple[float, float]]
    shares: list[str]
    total: float

    @classmethod
    def of(cls, candidates: Candidates, table: Table | None = None) -> "Extent":
        """Return the extent of the candidates. A share that the model lacks is looked for in their `table`."""
        table = candidates.table if table is None else table
        values = candidates.values.select_dtypes(float)
        mixture = candidates.mixture
        if mixture is None and table.cells.size <= _MOST_SEARCHED_CELLS:
            numbers = with_numbers(table).select_dtypes("number").astype(float).dropna(axis=1)
            numbers = numbers.loc[:, ~numbers.columns.duplicated()].drop(
                columns=candidates.formula.responses(table), errors="ignore"
            )
            found = find_mixture(numbers)
            if found is not None and set(found.names) & set(values):
                mixture = found
                values = pd.concat(
                    [values, numbers[[name for name in found.names if name not in values]].reset_index(drop=True)],
                    axis=1,
                )
        ranges = {str(name): (float(column.min()), float(column.max())) for name, column in values.items()}
        return cls(ranges, [], 1.0) if mixture is None else cls(ranges, mixture.names, mixture.total)

    def _blend(self, fixed: Mapping[str, float]) -> dict[str, float]:
        """Return the blend with these shares. Each other share lies equally far along its range."""
        others = {name: self.ranges[name] for name in self.shares if name not in fixed}
        room = self.total - sum(fixed.values()) - sum(low for low, _ in others.values())
        along = room / (sum(high - low for low, high in others.values()) or 1.0)
        return {**fixed, **{name: low + along * (high - low) for name, (low, high) in others.items()}}

    def ends(self, name: str) -> tuple[float, float]:
        """Return the least and the most that a column can be. For a share, the bounds of the others count too."""
        low, high = self.ranges[name]
        if name not in self.shares:
            return low, high
        lows, highs = zip(*(self.ranges[other] for other in self.shares if other != name), strict=True)
        return max(low, self.total - sum(highs)), min(high, self.total - sum(lows))

    def around(self, model: Model, name: str, value: float | str) -> pd.DataFrame:
        """Return settings at which one column has this value, and whose average holds the other columns at the middle.

        A numeric column is in the middle of its range, and the settings have each combination of the other levels.
        """
        fixed = {name: float(value)} if name in self.shares else {}
        setting = {other: (low + high) / 2 for other, (low, high) in self.ranges.items()} | self._blend(fixed)
        levels = {other: own for other, own in model.levels.items() if other != name}
        sizes = [len(own) for own in levels.values()]
        if math.prod(sizes) <= _MOST_COMBINATIONS:
            places = np.indices(sizes).reshape(len(sizes), math.prod(sizes))
        else:  # A sample in which each column is balanced stands for so many combinations.
            generator = np.random.default_rng(0)
            places = np.array([generator.permutation(_MOST_COMBINATIONS) % size for size in sizes])
        crossed = {
            other: np.array(own, dtype=object)[at] for (other, own), at in zip(levels.items(), places, strict=True)
        }
        return pd.DataFrame(setting | crossed | {name: value}, index=range(places.shape[1]))[list(model.columns)]

    def factor_changes(self, model: Model, name: str, settings: pd.DataFrame | None = None) -> Array:
        """Return the rows whose products with the coefficients are a factor's effect at the middle, or at `settings`.

        Each level but the first has a row, for twice its distance from the mean of the levels. The two ends of a range
        count as its levels, so its one row is the change from end to end.
        """
        levels: Sequence[float | str] = model.levels.get(name) or self.ranges[name]
        settings = self.around(model, name, levels[0]) if settings is None else settings
        rows = np.array([model.evaluate(settings.assign(**{name: level})).mean(axis=0) for level in levels])
        return np.asarray(2 * (rows - rows.mean(axis=0))[1:])

    def blend_changes(self, model: Model) -> dict[str, Array]:
        """Return, for each share that is a term, the row whose product with the coefficients is the share's effect.

        That is the change in the response as the share goes from its least to its most, along the straight path of
        blends through the centroid (Piepel, Technometrics 24, 1982).
        """
        changes = {}
        for name in self.shares:
            if name in model.term_columns:
                low, high = (model.evaluate(self.around(model, name, end)).mean(axis=0) for end in self.ends(name))
                changes[name] = (high - low)[None]
        return changes
