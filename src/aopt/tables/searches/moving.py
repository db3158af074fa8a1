"""Moving the continuous settings of a plan to a nearby minimum of the value's logarithm.

With Y held at the plan's own, the value's derivative in a setting is minus its count times that of its sensitivity,
and its derivative in a count is minus its sensitivity. Derivatives in the settings are finite differences.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, Indices
from aopt.linalg.constrained import minimise
from aopt.solvers.base import Settings
from aopt.tables.information import Information
from aopt.tables.limits.grouping import WHOLE_PLOT
from aopt.tables.models.outside import Runs, numbered
from aopt.tables.models.polynomials import Polynomial
from aopt.tables.searches.margins import Margins
from aopt.tables.task import Task

_DIFFERENCE = 1e-6  # of the distance between two levels of the grid
_MOST_WORK = 5e7  # entries of rows, over all steps
_CALL_WORK = 3e5  # the fixed cost of a step
_LEAST_STEPS = 40
_TOUCHING = 1e-3  # a margin below this share of a spacing may be crossed by rounding


class Box(NamedTuple):
    """The named factors lie between `low` and `high`. Around each run, the grid's levels have these `spacings`."""

    names: Sequence[str]
    low: Array
    high: Array
    spacings: Array


def moved(runs: Runs, names: Sequence[str], points: Array) -> Runs:
    """Return the runs with other values in the named columns. Their cells stay as they were."""
    columns = {name: column.array for name, column in runs.values.items()} | dict(zip(names, points.T, strict=True))
    return replace(runs, values=pd.DataFrame(columns, copy=False))


def _variables(task: Task, runs: Runs, names: Sequence[str], is_tied: bool) -> Indices:
    """Number the variables, with an entry for each run and factor. A hard factor has one for each whole plot."""
    own = numbered(len(runs), (column for _, column in runs.values.items())) if is_tied else np.arange(len(runs))
    columns = [own] * len(names)
    for place, name in enumerate(names):
        if name in task.grouping.hard and WHOLE_PLOT in runs.groups:
            columns[place] = numbered(len(runs), [runs.values[name] if is_tied else runs.groups[WHOLE_PLOT]])
    firsts = np.cumsum([0, *(column.max() + 1 for column in columns)])
    return np.asarray(np.column_stack(columns) + firsts[:-1])


class Descent:
    """If the plan `is_tied`, equal settings move together. If it `reweighs`, counts move as `total * v^2 / |v|^2`.

    The vector x holds each variable's distance from its start, in its own unit, and then any v.
    """

    def __init__(
        self,
        task: Task,
        information: Information,
        runs: Runs,
        counts: Array,
        box: Box,
        *,
        is_tied: bool = False,
        reweighs: bool = False,
    ) -> None:
        self._information = information
        self._runs = runs
        self._counts = counts
        self._box = box
        self._reweighs = reweighs
        self._start = np.asarray(runs.values[list(box.names)])
        self._variables = _variables(task, runs, box.names, is_tied)
        self._size = int(self._variables.max()) + 1
        # The value's curvature in a variable goes with the count of its runs.
        shares = np.bincount(self._variables.ravel(), counts.repeat(len(box.names)))
        self._units = box.spacings / np.sqrt(shares / shares.max()).clip(0.1)[self._variables]
        self._copies = runs.take(np.tile(np.arange(len(runs)), 1 + len(box.names)))
        self._first_value = information.certificate(runs, counts)[0]
        self._polynomial = Polynomial.of(information.experiment.model, runs.values, list(box.names))
        self._margins = Margins(task, runs, counts, box.names)
        self._lengths = self._margins.lengths(self._margins_at(self._start)[1] * self._units.T[:, None])

    def run(self, settings: Settings) -> tuple[Array, Array, Array]:
        """Return the settings, their counts, and the sign of the direction that leads each setting off the limits."""
        roots = 5 * np.sqrt(self._counts / self._counts.sum()) if self._reweighs else np.empty(0)
        low, high = np.zeros((2, self._size))
        low[self._variables] = (self._box.low - self._start) / self._units
        high[self._variables] = (self._box.high - self._start) / self._units
        held = self._variables[self._margins.held]
        low[held] = 0.0
        high[held] = 0.0
        scenarios, parameters, _ = self._information.K.shape
        work = (
            scenarios * len(self._copies) * parameters * (15 if self._information.experiment.options.nonlinear else 3)
        )
        x = minimise(
            self._evaluate,
            start=np.append(np.zeros(self._size), roots),
            low=np.append(low, np.full(len(roots), 1e-6)),
            high=np.append(high, np.full(len(roots), math.inf)),
            calls=max(int(_MOST_WORK / (work + _CALL_WORK)), _LEAST_STEPS),
            stop=lambda: settings.expired,
        )
        points, counts = self._design(x)
        margins, slopes = self._margins_at(points)
        pulls = np.where(margins < _TOUCHING * self._lengths, 1 / self._lengths, 0.0)
        inwards = np.sign(self._in_variables(self._margins.pulled(slopes, pulls)))
        return points, counts, np.where(high > low, inwards, 0.0)[self._variables]

    def _design(self, x: Array) -> tuple[Array, Array]:
        points = np.clip(self._start + self._units * x[self._variables], self._box.low, self._box.high)
        squares = x[self._size :] ** 2
        return points, self._counts.sum() * squares / squares.sum() if self._reweighs else self._counts

    def _at(self, runs: Runs, points: Array) -> Runs:
        matrix = None if self._polynomial is None else self._polynomial.rows(points)
        return replace(moved(runs, self._box.names, points), matrix=matrix)

    def _in_variables(self, slopes: Array) -> Array:
        """Turn derivatives with a row for each factor and a column for each run into derivatives in x."""
        return np.asarray(np.bincount(self._variables.ravel(), (slopes.T * self._units).ravel(), self._size))

    def _stepped(self, points: Array) -> tuple[list[Array], Array]:
        """Return the points and a copy of them for a small step in each factor, and the steps by factor and run."""
        box = self._box
        steps = _DIFFERENCE * np.where(2 * points > box.low + box.high, -box.spacings, box.spacings)
        return [points, *(points + steps * axis for axis in np.eye(len(box.names)))], steps.T

    def _margins_at(self, points: Array) -> tuple[Array, Array]:
        """Return the margins, and the derivatives of their parts by factor, margin and run."""
        copies, steps = self._stepped(points)
        parts = np.array([self._margins.parts(copy) for copy in copies])
        return self._margins.added_up(parts[0]), (parts[1:] - parts[0]) / steps[:, None]

    def _evaluate(self, x: Array) -> tuple[float, Array, Callable[[Array], Array]]:
        points, counts = self._design(x)
        margins, slopes = self._margins_at(points)
        value, Y = self._information.certificate(self._at(self._runs, points), counts)
        if math.isinf(value):
            return 10.0, margins / self._lengths, lambda _: np.zeros_like(x)
        copies, steps = self._stepped(points)
        every = self._at(self._copies, np.vstack(copies))
        sensitivities = self._information.sensitivities(every, Y, np.pad(counts, (0, len(every) - len(counts))))
        d, *stepped = sensitivities.reshape(len(copies), -1) / value
        in_settings = counts * (d - np.array(stepped)) / steps
        v = x[self._size :]
        in_v = 2 * v * (counts @ d - counts.sum() * d) / (v @ v) if self._reweighs else v

        def gradient(multipliers: Array) -> Array:
            pulled = self._margins.pulled(slopes, multipliers / self._lengths)
            return np.append(self._in_variables(in_settings - pulled), in_v)

        return math.log(value / self._first_value), margins / self._lengths, gradient
