"""Where the best setting is sought, in the form that the search needs, and how far a setting is from the runs."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Array, Mask, sample_rows
from aopt.linalg.span import column_lengths, covariance_roots
from aopt.sheets.reading import frame_table
from aopt.tables.expressions import Expression
from aopt.tables.fitting.space import FullSpace
from aopt.tables.spaces.factors import Axis

_RANDOM_STARTS = 4000
_MOST_LISTED = 100_000  # Up to so many combinations of levels and candidates are all tried.
_MOST_STEPS = 200  # A range with no more steps is searched as a list of levels.

# A loss or a margin takes a table of settings to one number for each.
Loss = Callable[[pd.DataFrame], Array]


class Reach:
    """A setting's Mahalanobis distance from the middle of the runs, over that of the farthest run.

    It is at most 1 within the ellipsoid around the runs, and does not depend on the units of the columns.
    """

    def __init__(self, runs: pd.DataFrame, logarithmic: list[str]) -> None:
        numbers = runs.select_dtypes(float).drop_duplicates()
        self._names = [name for name, column in numbers.items() if column.min() < column.max()]
        self._is_log = np.array([name in logarithmic and numbers[name].min() > 0 for name in self._names], dtype=bool)
        points = self._points(numbers)
        self._middle = points.mean(axis=0) if self._names else np.empty(0)
        centred = points - self._middle
        root = covariance_roots(centred, column_lengths(centred))[0]
        self._root = root / (np.linalg.norm(centred @ root, axis=1).max(initial=0.0) or 1.0)

    @classmethod
    def of(cls, space: FullSpace) -> "Reach":
        return cls(space.runs, [name for name, axis in space.axes.items() if axis.is_log])

    def _points(self, settings: pd.DataFrame) -> Array:
        points = settings[self._names].to_numpy(dtype=float, copy=True)
        points[:, self._is_log] = np.log(points[:, self._is_log])
        return np.asarray(points)

    def __call__(self, settings: pd.DataFrame) -> Array:
        return np.asarray(np.linalg.norm((self._points(settings) - self._middle) @ self._root, axis=1))


@dataclass(frozen=True)
class SearchRegion:
    """Each column has one of the continuous `ranges`, or `levels`, or is given by the `listed` candidates.

    The shares named in `mixture` sum to its `total`. Every setting must pass the `conditions`, must leave none of the
    `margins` negative, and must be `within` the reach of the runs if that is given.
    """

    ranges: dict[str, Axis]
    levels: dict[str, list[object]]
    listed: pd.DataFrame | None
    mixture: list[str]
    total: float
    conditions: list[Expression]
    margins: tuple[Loss, ...] = ()
    within: Reach | None = None

    @classmethod
    def of(cls, space: FullSpace) -> "SearchRegion":
        ranges = {}
        # An exposure is held at its mean, since a smaller area is no better treatment.
        held = [name for name in space.exposures if space.values(name).nunique() > 1]
        levels: dict[str, list[object]] = {name: [float(f"{space.runs[name].mean():.3g}")] for name in held}
        for name, axis in space.axes.items():
            if name in held:
                continue
            if not axis.continuous or name in space.levels:
                levels[name] = list(space.values(name))
            elif axis.step is not None and len(multiples := axis.multiples(_MOST_STEPS)):
                levels[name] = multiples.tolist()
            else:
                ranges[name] = axis
        conditioned = {name for condition in space.conditions for name in condition.columns}
        needed = dict.fromkeys([*space.columns, *sorted(conditioned)])
        names = [name for name in needed if name not in levels and name not in ranges]
        listed = None
        if space.table is not None:
            # A table that lacks the model's columns may still list subjects, to be crossed with declared factors.
            if space.given.isdisjoint([*needed, *space.axes]):
                raise InputError(f"{space.table.source} has none of the model's columns: {listing(space.columns)}")
            listed = pd.DataFrame({name: space.values(name) for name in names}).dropna().drop_duplicates()
        for name, known in space.levels.items():
            offered = pd.Series(levels[name]) if listed is None or name in levels else listed[name]
            if (unknown := sorted(set(offered) - set(known))) and name not in conditioned:
                warn(f"no run has {name} = {listing(unknown)}, so the best setting is sought without it")
            if listed is None or name in levels:
                levels[name] = list(offered[offered.isin(known)])
            else:
                listed = listed[offered.isin(known)]
        # Rounded shares in a table need not sum exactly, and are taken as they are.
        mixture = space.shares if set(space.shares) <= set(space.axes) else []
        return cls(ranges, levels, listed if names else None, mixture, space.total, space.conditions)

    def holds(self, condition: Expression, settings: pd.DataFrame, node: ast.expr | None = None) -> Mask:
        return condition.holds(as_read_by(condition, settings), node)

    def admits(self, settings: pd.DataFrame) -> Mask:
        admitted = np.ones(len(settings), dtype=bool)
        for name, axis in self.ranges.items():
            low, high = axis.ends
            admitted &= settings[name].between(low - 1e-12 * abs(low), high + 1e-12 * abs(high))
        for name, levels in self.levels.items():
            admitted &= settings[name].isin(levels)
        if self.mixture:
            admitted &= np.isclose(settings[self.mixture].sum(axis=1), self.total, rtol=1e-6)
        for condition in self.conditions:
            admitted &= self.holds(condition, settings)
        if self.within is not None:
            admitted &= self.within(settings) <= 1 + 1e-9
        for margin in self.margins:
            admitted &= margin(settings) >= 0
        return np.asarray(admitted)

    def starts(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Return settings that are spread over the region: each of its discrete choices, or a sample, and the runs."""
        if not all(self.levels.values()) or (self.listed is not None and self.listed.empty):
            raise InputError("no candidate has levels that the runs have; give other candidates")
        generator = np.random.default_rng(0)
        settings = self._choices(generator)
        for name, axis in self.ranges.items():
            # The best setting often lies on an edge, so half of the coordinates start on one.
            settings[name] = axis.on_scale(generator.uniform(-0.5, 1.5, len(settings)).clip(0, 1))
        if self.mixture and set(self.mixture) <= set(self.ranges):
            settings[self.mixture] = self._blends(len(settings), generator)
        if self.listed is None:  # A run takes any column that the model lacks from a random start.
            made = runs.iloc[sample_rows(len(runs), len(settings))].reset_index(drop=True)
            settings = pd.concat([settings[: len(made)].assign(**made), settings], ignore_index=True)
        admitted = self.admits(settings)
        if not admitted.any():
            raise InputError(
                "no setting was found that meets --where and any mixture's total within the ranges; widen them, and "
                "hold a column at one value with --factor NAME=VALUE, not with an equality"
            )
        return settings[admitted].reset_index(drop=True)

    def _choices(self, generator: np.random.Generator) -> pd.DataFrame:
        """Return combinations of the listed candidates and the levels: all of them if they are few."""
        sizes = [1 if self.listed is None else len(self.listed), *map(len, self.levels.values())]
        count = math.prod(sizes)
        if count <= max(_MOST_LISTED, sizes[0]):
            places = np.unravel_index(np.arange(max(count, _RANDOM_STARTS) if self.ranges else count) % count, sizes)
        else:
            places = tuple(generator.permutation(max(sizes[0], _RANDOM_STARTS)) % size for size in sizes)
        settings = pd.DataFrame(index=range(len(places[0])))
        if self.listed is not None:
            settings = self.listed.iloc[places[0]].reset_index(drop=True)
        for (name, levels), at in zip(self.levels.items(), places[1:], strict=True):
            settings[name] = pd.Series(levels).to_numpy()[at]
        return settings

    def _blends(self, count: int, generator: np.random.Generator) -> Array:
        """Return vertices of the mixture's region, and random blends of three vertices."""
        lows, highs = np.transpose([self.ranges[name].ends for name in self.mixture])
        # A vertex fills the components up to their bounds, in some order, until nothing is left.
        order = generator.random((count, len(lows))).argsort(axis=1)
        widths = (highs - lows)[order]
        filled = np.clip(self.total - lows.sum() - (widths.cumsum(axis=1) - widths), 0, widths)
        vertices = lows + np.take_along_axis(filled, order.argsort(axis=1), axis=1)
        weights = generator.dirichlet(np.ones(3), count)
        blends = np.einsum("ij,ijk->ik", weights, vertices[generator.integers(count, size=(count, 3))])
        return np.where(np.arange(count)[:, None] % 4 == 0, vertices, blends)


def as_read_by(condition: Expression, settings: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the columns as the condition reads them. To the model, a number or a date may be only a level."""
    return {
        name: settings[name] if settings[name].dtype == float else column.read(frame_table(settings[[name]], "", "."))
        for name, column in condition.columns.items()
    }
