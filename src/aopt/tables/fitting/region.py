"""Where the best setting is sought: the ranges and levels of the runs, or the candidates and conditions given."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Mask, sample_rows
from aopt.sheets.columns import complete_rows
from aopt.sheets.table import Table, cell_text
from aopt.tables.expressions import Expression, apply_filter, column_for_expression
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.spaces.factors import Space

_RANDOM_STARTS = 4000


@dataclass(frozen=True)
class SearchRegion:
    """Each column of the model has a continuous range, or `levels`, or is given by the `listed` candidates.

    The shares named in `mixture` sum to its `total`, and every setting must pass the `conditions`.
    """

    ranges: dict[str, tuple[float, float]]
    levels: dict[str, list[object]]
    listed: pd.DataFrame | None
    mixture: list[str]
    total: float
    conditions: list[Expression]

    @classmethod
    def of(cls, data: Measurements, space: Space | None, table: Table | None, where: list[str]) -> "SearchRegion":
        model = data.model
        ranges = {
            name: (own.min(), own.max()) for name, own in model.values.items() if model.columns[str(name)].numeric
        }
        ranges = {str(name): ends for name, ends in ranges.items()}
        levels: dict[str, list[object]] = {name: list(own) for name, own in model.levels.items()}
        for axis in space.axes if space else ():
            name = data.batches[0].table.require(axis.name)
            if name not in model.columns:  # A random block, say, has no best level.
                continue
            ranges.pop(name, None)
            if axis.continuous and axis.span and model.columns[name].numeric:
                ranges[name] = axis.span
            else:
                levels[name] = list(model.columns[name].read(axis.table))
        mixture = data.candidates.mixture
        for part in space.components if space and mixture else ():
            ranges[model.table.require(part.name)] = (part.low, part.high)
        listed = None
        if table is not None:
            column_of = functools.partial(column_for_expression, table)
            for text in where:
                table = apply_filter(table, Expression(text, table, column_of))
            shared = {name: column for name, column in model.columns.items() if table.find(name)}
            if not shared:
                raise InputError(f"{table.source} has none of the model's columns: {listing(model.columns)}")
            listed, where = complete_rows(table, shared)[1].drop_duplicates(), []
        for name, known in model.levels.items():
            offered = listed[name] if listed is not None and name in listed else pd.Series(levels[name])
            if unknown := sorted(set(offered) - set(known)):
                warn(f"no run has {name} = {listing(unknown)}, so the best setting is sought without it")
            levels[name] = [level for level in levels[name] if level in known]
            listed = listed[offered.isin(known)] if listed is not None and name in listed else listed
        fixed = set(() if listed is None else listed.columns)
        return cls(
            ranges={name: ends for name, ends in ranges.items() if name not in fixed},
            levels={name: own for name, own in levels.items() if name not in fixed},
            listed=listed,
            mixture=mixture.names if mixture and set(mixture.names) <= set(ranges) - fixed else [],
            total=mixture.total if mixture else 1.0,
            conditions=[Expression(text, model.table, data.candidates.column) for text in where],
        )

    def admits(self, settings: pd.DataFrame) -> Mask:
        admitted = np.ones(len(settings), dtype=bool)
        for name, (low, high) in self.ranges.items():
            admitted &= settings[name].between(low - 1e-12 * abs(low), high + 1e-12 * abs(high))
        for name, levels in self.levels.items():
            admitted &= settings[name].isin(levels)
        for condition in self.conditions:
            admitted &= condition.holds(settings)
        return np.asarray(admitted)

    def starts(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Return settings that are spread over the region: every listed candidate, or random ones and the runs."""
        generator = np.random.default_rng(0)
        if not all(self.levels.values()) or (self.listed is not None and self.listed.empty):
            raise InputError("no candidate has levels that the runs have; give other candidates")
        count = _RANDOM_STARTS if self.listed is None else len(self.listed)
        columns = {name: generator.uniform(low, high, count) for name, (low, high) in self.ranges.items()}
        if self.mixture:
            lows = np.array([self.ranges[name][0] for name in self.mixture])
            shares = lows + (self.total - lows.sum()) * generator.dirichlet(np.ones(len(lows)), count)
            columns |= dict(zip(self.mixture, shares.T, strict=True))
        settings = pd.DataFrame(columns, index=range(count))
        for name, levels in self.levels.items():
            settings[name] = pd.Series(levels).to_numpy()[generator.integers(len(levels), size=count)]
        if self.listed is None:
            settings = pd.concat([runs.iloc[sample_rows(len(runs), _RANDOM_STARTS)], settings], ignore_index=True)
        else:
            settings = pd.concat([settings, self.listed.reset_index(drop=True)], axis=1)
        if not (admitted := self.admits(settings)).any():
            raise InputError("no setting was found that meets --where within the ranges; widen the conditions")
        return settings[admitted][list(runs.columns)].reset_index(drop=True)

    def declarations(self) -> dict[str, list[str]]:
        """Return the values of `--factor` and `--mixture` that describe the columns that are not listed."""
        spans = {name: f"{name}={low:.12g}:{high:.12g}" for name, (low, high) in self.ranges.items()}
        lists = [f"{name}={','.join(map(cell_text, levels))}" for name, levels in self.levels.items()]
        mixture = [spans.pop(name) for name in self.mixture if self.total == 1]
        return {"factor": [*spans.values(), *lists], "mixture": mixture}
