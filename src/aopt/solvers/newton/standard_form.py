"""The problem as the Newton method solves it: lower bounds join the prior, and each limit is an upper one."""

import math

import numpy as np

from aopt.core.feasible import ROUNDING
from aopt.core.information.base import Subproblem
from aopt.core.linear_program import scaled_rows
from aopt.core.problem import Problem
from aopt.core.reach import require_reach
from aopt.linalg.arrays import Array, Indices, Matrix, merge
from aopt.solvers.newton.constraints import Constraints


class StandardForm:
    """A problem restated in the weights of its free runs, which sum to `total`.

    Each linear limit becomes a row with an upper limit, or with an equality where it is marked `equal`. So one with two
    different finite limits becomes two rows. Each row is scaled by its spread, and its entries are measured from the
    amount that its limit allows one run. From any other origin the row may be nearly parallel to that of the total. The
    `spanning` candidates keep M as regular as the bounds allow.
    """

    def __init__(self, problem: Problem) -> None:
        feasible = problem.feasible
        self.problem = problem
        self.feasible = feasible
        self.total = feasible.free_runs / feasible.runs
        self.coordinates = problem.coordinates
        if feasible.has_lower:
            self.coordinates = self.coordinates.after(feasible.lower / feasible.runs)
        if feasible.is_simplex:
            self.spanning = problem.coordinates.spanning()
        else:
            self.spanning = require_reach(problem, feasible.only([], with_lower=True, with_upper=True))

        from_above = np.flatnonzero(feasible.high < math.inf)
        from_below = np.flatnonzero((feasible.low > -math.inf) & (feasible.low < feasible.high))
        self._sources = np.append(from_above, from_below)
        self.equal = (feasible.low == feasible.high)[self._sources]
        self._scales = self._middles = self._allowances = self._limits = np.empty(0)
        if len(self._sources):
            middle, spread = feasible.row_ranges
            _, low, high = scaled_rows(feasible, np.arange(0))
            limits = np.append(high[from_above], -low[from_below])
            self._scales = np.append(1 / spread[from_above], -1 / spread[from_below])
            self._middles = middle[self._sources]
            self._allowances = (limits / self.total).clip(-1, 1)  # no scaled entry lies beyond these
            self._limits = limits - self._allowances * self.total

    def subproblem(self, candidates: Indices | None = None) -> Subproblem:
        return self.coordinates.candidates(candidates)

    def constraints(self, members: Indices, penalty: float = 0.0) -> Constraints:
        if self.feasible.is_simplex:
            return Constraints.without_rows(len(members), 1.0)
        centred = self.feasible.columns(members)[self._sources] - self._middles[:, None]
        matrix = centred * self._scales[:, None] - self._allowances[:, None]
        upper = self.feasible.width[members] / self.feasible.runs
        return Constraints(upper, self.total, matrix, self._limits, self.equal, penalty)

    def given_multipliers(self, multipliers: Matrix) -> Array:
        """Convert multipliers of this form's rows into multipliers of the rows of the problem's feasible set."""
        return np.bincount(self._sources, self._scales * multipliers, len(self.feasible.low)).astype(np.float64)

    def products(self, multipliers: Matrix) -> Array:
        """Return `matrix' multipliers` for all candidates, where `matrix` holds this form's rows."""
        origins = self._middles * self._scales + self._allowances
        return np.asarray(self.given_multipliers(multipliers) @ self.feasible.matrix - multipliers @ origins)

    def design(self, members: Indices, weights: Array) -> tuple[Indices, Array] | None:
        """Add the lower bounds to the members' weights, and return the support and weights of the resulting design.

        Return None if that design breaks a limit.
        """
        feasible = self.feasible
        support = members[weights > 0]
        weights = weights[weights > 0]
        if feasible.has_lower:
            everywhere = np.bincount(support, weights, self.problem.m) + feasible.lower / feasible.runs
            support = merge(support, np.flatnonzero(feasible.lower))
            weights = everywhere[support]
        if abs(weights.sum() - 1) > ROUNDING or not feasible.contains(support, feasible.runs * weights):
            return None
        return support, weights
