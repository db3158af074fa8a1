"""The conditions and the limits, as smooth margins that the refinement keeps from going negative.

Every comparison that involves a moving factor must stay on the side on which it started. That keeps the conditions
true and the counts as they are. Each limit on a sum gives a further margin at each of its ends.
"""

import ast
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, Mask
from aopt.tables.expressions import Expression, comparisons, room_of
from aopt.tables.limits.totals import cell_values
from aopt.tables.models.outside import Runs
from aopt.tables.task import Task


def expressions_of(task: Task) -> Iterator[tuple[Expression, ast.expr]]:
    """Give each condition, and each part of a limit that is added up over the runs."""
    yield from ((condition, condition.tree) for condition in task.experiment.candidates.filters)
    yield from ((total.expression, summand.node) for total in task.limits.totals for summand in total.summands)


class Margins:
    """The margins of some runs whose named factors move. A setting is `held` if an equality depends on it."""

    def __init__(self, task: Task, runs: Runs, counts: Array, names: Sequence[str]) -> None:
        self._counts = counts
        self._names = list(names)
        self._totals = task.limits.totals
        self._start: dict[Expression, pd.DataFrame] = {}
        self._sides: list[tuple[Expression, ast.expr, Array]] = []
        self.held: Mask = np.zeros((len(runs), len(names)), dtype=bool)
        for expression, tree in expressions_of(task):
            self._start[expression] = cell_values(runs.table, task.experiment.candidates, expression.columns, "")
            for comparison in comparisons(tree):
                self._add(expression, comparison)

    def _add(self, expression: Expression, comparison: ast.Compare) -> None:
        named = expression.named_in(comparison)
        is_named = np.array([name in named for name in self._names])
        if not is_named.any():
            return
        holds = expression.holds(self._start[expression], comparison)
        if (room := room_of(comparison)) is not None:
            self._sides.append((expression, room, np.where(holds, 1.0, -1.0)))
        else:
            self.held |= np.outer(holds == isinstance(comparison.ops[0], ast.Eq | ast.In), is_named)

    def parts(self, points: Array) -> Array:
        """Return each run's part in each margin, with the named factors at these points.

        There is a row for each comparison, then one for the lower end of each limit, and then one for the upper.
        """
        moved = {
            expression: {**values, **dict(zip(self._names, points.T, strict=True))}
            for expression, values in self._start.items()
        }
        sides = [signs * expression.numbers(moved[expression], node) for expression, node, signs in self._sides]
        uses = np.zeros((len(self._totals), len(points)))
        for use, total in zip(uses, self._totals, strict=True):
            for summand in total.summands:
                use += summand.at(total.expression, (self._start if summand.counts else moved)[total.expression])
        return np.asarray(np.nan_to_num(np.vstack([*sides, uses * self._counts, -uses * self._counts])))

    def _joined(self, parts: Array) -> Array:
        """Flatten the parts. A comparison has a margin for each run, while a limit has one for all the runs."""
        return np.append(parts[: len(self._sides)], parts[len(self._sides) :].sum(axis=1))

    def added_up(self, parts: Array) -> Array:
        """Return the margins that these parts make."""
        ends = [*(-total.low for total in self._totals), *(total.high for total in self._totals)]
        offsets = np.append(np.zeros(len(self._sides) * len(self._counts)), ends)
        return np.minimum(self._joined(parts) + offsets, 1e100)

    def lengths(self, slopes: Array) -> Array:
        """Return the length of each margin's gradient, or 1 if it has none, from the derivatives of the parts."""
        lengths = np.sqrt(self._joined(np.sum(slopes**2, axis=0)))
        return np.where(lengths > 0, lengths, 1.0)

    def pulled(self, slopes: Array, multipliers: Array) -> Array:
        """Return the derivatives of `multipliers @ margins` by factor and run, from those of the parts."""
        count = len(self._counts)
        per_run, per_limit = np.split(multipliers, [len(self._sides) * count])
        return np.asarray(np.sum(slopes * np.append(per_run, per_limit.repeat(count)).reshape(-1, count), axis=1))
