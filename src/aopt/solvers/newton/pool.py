"""The pool holds the candidates whose sensitivities are computed in every round. A pass over A renews it."""

import math

import numpy as np

from aopt.core.feasible import greedy_fill
from aopt.linalg.arrays import Array, Indices, merge, promising
from aopt.solvers.newton import tuning
from aopt.solvers.newton.standard_form import StandardForm
from aopt.system.memory import require_doubles


class Pool:
    """The candidates from which the working set draws its members.

    `indices` lists them in increasing order, and `subproblem` is the problem on them. `capacity` is about how many the
    pool holds. A `complete` pool holds every candidate, and is never renewed.
    """

    def __init__(self, form: StandardForm, members: int, *, complete: bool = False) -> None:
        """Size the pool for a working set of about `members` points. Unless it is complete, it awaits `fill`."""
        self._form = form
        m = form.problem.m
        k = form.coordinates.shape[0]
        self.capacity = max(tuning.POOL_LEAST, tuning.POOL_PER_MEMBER * members, m // max(tuning.POOL_FRACTION, k))
        self.complete = complete or m <= 2 * self.capacity
        if self.complete:
            self.capacity = m
        in_pool = self.capacity * form.problem.rows_each * (3 * k + form.problem.n)
        require_doubles(
            3 * m + in_pool + 4 * min(members, tuning.DENSE_POINTS) ** 2,
            f"method 'newton' on A of {form.problem.sizes}",
        )
        if self.complete:
            self.indices = np.arange(m)
            self.subproblem = form.subproblem()
            self._columns = form.feasible.matrix
            self._width = form.feasible.width

    def fill(self, chosen: Indices) -> None:
        if not self.complete:
            self.indices = chosen
            self.subproblem = self._form.subproblem(chosen)
            self._columns = self._form.feasible.columns(chosen)
            self._width = self._form.feasible.width[chosen]

    def renew(self, sensitivities: Array, multipliers: Array, members: Indices) -> None:
        """Refill the pool with the `members` and the most promising others, given all candidates' sensitivities."""
        feasible = self._form.feasible
        reduced = feasible.reduced(sensitivities, self._form.given_multipliers(multipliers))
        if feasible.has_upper:
            reduced = np.where(feasible.width > 0, reduced, -math.inf)
        self.fill(merge(promising(reduced, self.capacity), members))

    def violations(self, Y: Array, multipliers: Array, members: Indices, weights: Array) -> tuple[Array, float]:
        """Return how far each candidate in the pool violates optimality, and what the pool adds to the members' gap.

        A violation is the candidate's reduced sensitivity, `d - matrix' multipliers`, less the multiplier of the total
        weight. A candidate with a positive violation deserves more weight.
        """
        feasible = self._form.feasible
        reduced = self.subproblem.sensitivities(Y)
        if len(multipliers):
            reduced -= self._form.given_multipliers(multipliers) @ self._columns
        inside = np.searchsorted(self.indices, members)
        own, marginal = self._largest_mean(reduced[inside], self._width[inside])
        added = self._largest_mean(reduced, self._width)[0] - own
        if feasible.has_upper:
            return np.where(self._width > 0, reduced - marginal, -math.inf), added
        return reduced - weights @ reduced[inside] / self._form.total, added

    def _largest_mean(self, reduced: Array, width: Array) -> tuple[float, float]:
        """Return the largest weighted mean of `reduced` within the bounds, and the least entry that gets weight."""
        feasible = self._form.feasible
        chosen, amounts = greedy_fill(reduced, width, feasible.free_runs, feasible.fewest_points)
        return float(amounts @ reduced[chosen]) / feasible.runs, float(reduced[chosen[-1]])
