"""The problem of placing the spare runs: the least counts join the prior, and each limit becomes an upper one."""

import math
from dataclasses import replace

import numpy as np

from aopt.core.information import Subproblem
from aopt.core.peak import scaled_rows
from aopt.core.problem import Problem
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.span import gram_root
from aopt.solvers.newton import tuning
from aopt.solvers.newton.tariff import Tariff
from aopt.solvers.newton.walled import Walls


class SpareRuns:
    """Their weights sum to `total`. A row with two finite limits has two `sides`, unless it is an equality."""

    def __init__(self, problem: Problem) -> None:
        self._whitening, self._feasible = problem.whitening, (feasible := problem.feasible)
        self.total = feasible.spare / feasible.runs
        upper = np.flatnonzero(feasible.high < math.inf)
        lower = np.flatnonzero((feasible.low > -math.inf) & (feasible.low < feasible.high))
        self.sides, self._signs = np.append(upper, lower), np.append(np.ones(len(upper)), -np.ones(len(lower)))
        self._equal = (feasible.low == feasible.high)[self.sides].astype(float)
        self._empty = Subproblem(
            self._whitening.criterion, np.empty((0, 0)), self._whitening.K, _root_with_floor(problem)
        )
        self._rates = np.append(np.zeros(len(self.sides)), 1.0)

    def subproblem(self, rows: Array) -> Subproblem:
        return replace(self._empty, rows=rows)

    def walls(self, members: Indices, fine: float = 0.0) -> Walls:
        rows, low, high = scaled_rows(self._feasible, members)
        limits = np.where(self._signs > 0, high[self.sides], -low[self.sides])
        caps = self._feasible.room[members] / self._feasible.runs
        return Walls(caps, self.total, self._signs[:, None] * rows[self.sides], limits, self._equal, fine)

    def row_multipliers(self, multipliers: Array) -> Array:
        """For the rows as the user gave them."""
        middle, spread = self._feasible.row_ranges
        return np.bincount(self.sides, self._signs * multipliers, len(middle)) / spread

    def tariff(self, chosen: Indices, stretch: float = 1.0) -> Tariff:
        return Tariff.of(self.walls(chosen), self._rates, stretch)

    def worth(self, prices: Array) -> Array:
        """The price of every candidate over its charge, at the rates of the tariffs."""
        feasible, rates = self._feasible, self.row_multipliers(self._rates[:-1])
        charges = self._rates[-1] - rates @ feasible.row_ranges[0] + rates @ feasible.matrix
        return prices * (feasible.room > 0) / np.maximum(charges, tuning.LEAST_CHARGE)


def _root_with_floor(problem: Problem) -> Array:
    """The prior and the least counts, as rows of full rank in whitened coordinates."""
    whitening, feasible = problem.whitening, problem.feasible
    root = np.eye(whitening.dimension) if whitening.root is None else whitening.root
    if not feasible.has_floor:
        return root
    held = np.flatnonzero(feasible.least)
    for block in np.array_split(held, 1 + len(held) // tuning.RANK_SAMPLE):
        root = gram_root(
            np.vstack([root, whitening.rows(block) * np.sqrt(feasible.least[block] / feasible.runs)[:, None]])
        ).T
    _, sizes, directions = np.linalg.svd(root, full_matrices=False)
    return (sizes[:, None] * directions)[sizes > 1e-13 * sizes[0]]
