"""A sample of a grid that is too large to list. It stands for the grid when a model is fitted and checked."""

import numpy as np
import pandas as pd

from aopt.errors import InputError, TooLargeError, listing
from aopt.linalg.arrays import Indices, Mask
from aopt.tables.sizes import MAX_FACTORS, quoted
from aopt.tables.spaces.factors import Space
from aopt.tables.spaces.filters import filters_on

# Every number of levels up to 10 divides this, so that each level is as frequent as in the whole grid.
_SIZE = 5040
_MOST_LEVELS = _SIZE // 4
_DRAWS = 100
_SWEEPS = 10


def sample_of(space: Space) -> pd.DataFrame:
    """Return a sample of the space's grid. A space always gives the same rows, whatever the seed of the search."""
    if len(space.axes) > MAX_FACTORS:
        raise TooLargeError(f"{len(space.axes)} factors are past the limit of {MAX_FACTORS}; use fewer")
    for axis in space.axes:
        if len(axis.labels) > _MOST_LEVELS:
            raise TooLargeError(
                f"the grid is too large to list, and then a factor may have at most {_MOST_LEVELS:,} levels, but "
                f"{axis.name!r} has {len(axis.labels):,}; use fewer, or a continuous range"
            )
    generator = np.random.default_rng(0)
    points = np.column_stack([generator.permutation(_SIZE) % len(axis.labels) for axis in space.axes])
    if space.filters:
        filters_on(space.axes, space.filters)  # refuse early any filter that the search cannot check
        points = _Walk(space, generator).within_filters(points)
    cells = {
        axis.name: np.array(axis.labels, dtype=object)[levels]
        for axis, levels in zip(space.axes, points.T, strict=True)
    }
    return pd.DataFrame(cells, dtype=object)


class _Walk:
    """Draws random points that pass the filters, and spreads them out by changing one factor at a time."""

    def __init__(self, space: Space, generator: np.random.Generator) -> None:
        self._space = space
        self._generator = generator
        columns = space.filtered
        self._axes = {f: axis for f, axis in enumerate(space.axes) if axis.name in columns}
        self._values = {f: axis.values(columns[axis.name]) for f, axis in self._axes.items()}

    def _passes(self, points: Indices, changed: str | None = None) -> Mask:
        values = {axis.name: self._values[f][points[:, f]] for f, axis in self._axes.items()}
        passes = np.ones(len(points), dtype=bool)
        for condition in self._space.filters:
            if changed is None or changed in condition.columns:
                passes &= condition.holds(values)
        return passes

    def within_filters(self, points: Indices) -> Indices:
        filtered = list(self._axes)
        found = self._first_points(points)
        points[:, filtered] = found[self._generator.integers(len(found), size=len(points))][:, filtered]
        moved = np.zeros(points.shape[1], dtype=bool)
        for f in filtered * _SWEEPS:
            before = points[:, f].copy()
            points[:, f] = self._generator.integers(len(self._axes[f].labels), size=len(points))
            points[:, f] = np.where(self._passes(points, self._axes[f].name), points[:, f], before)
            moved[f] |= (points[:, f] != before).any()
        if stuck := [self._axes[f].name for f in filtered if not moved[f] and np.ptp(points[:, f])]:
            raise InputError(
                f"the grid is too large to list, so its search changes one factor at a time, but --where lets none of "
                f"{listing(stuck, 6)} change alone; make them one factor, or use an inequality"
            )
        return points

    def _first_points(self, points: Indices) -> Indices:
        """Return some points that pass the filters, drawing again until there are any.

        Later draws lean towards the first or the last levels, where a limit on a sum leaves its few points.
        """
        trial = points.copy()
        for _ in range(_DRAWS):
            if (passes := self._passes(trial)).any():
                return trial[passes]
            powers = np.exp(self._generator.uniform(-5, 5, len(trial)))
            for f, axis in self._axes.items():
                count = len(axis.labels)
                trial[:, f] = np.minimum(self._generator.random(len(trial)) ** powers * count, count - 1)
        texts = listing(quoted(condition.text) for condition in self._space.filters)
        raise InputError(f"none of {_DRAWS * _SIZE:,} settings drawn from the grid passes the filter {texts}; widen it")
