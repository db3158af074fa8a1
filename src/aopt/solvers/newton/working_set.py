"""The working set holds the candidates that may have weight. It is solved, then exchanges candidates with the pool."""

from dataclasses import replace

import numpy as np

from aopt.core.information.base import Subproblem
from aopt.core.linear_program import require_feasible
from aopt.core.reach import require_reach
from aopt.errors import InputError
from aopt.linalg.arrays import Array, Indices, Mask, largest, merge, promising
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.interior.centring import within_bounds
from aopt.solvers.newton.interior.path import interior_point
from aopt.solvers.newton.pool import Pool
from aopt.solvers.newton.round import Round
from aopt.solvers.newton.standard_form import StandardForm
from aopt.solvers.newton.start.selection import Start


class WorkingSet:
    """The candidates that may have weight, with the weights and multipliers from which the next solve starts.

    `members` lists them in increasing order, and all of them lie in the `pool`. The spanning candidates never leave, so
    that M stays regular. `rank` is the number of dimensions that the matrices `M_i` span, if it is known to be low.
    `looks_flat` says that the last exchange let no candidate enter, because the optimum seemed flat.
    """

    def __init__(self, form: StandardForm, pool: Pool, start: Start, rank: int | None) -> None:
        self.form = form
        self.pool = pool
        self.members = start.members
        self._weights = start.weights
        self._multipliers = start.multipliers
        self._rank = rank or pool.subproblem.support_bound
        self.looks_flat = False
        self._penalty = 0.0
        self._known_feasible = False
        self._departures = np.zeros(form.problem.m, dtype=np.uint8)
        self._is_spanning = np.zeros(form.problem.m, dtype=bool)
        self._is_spanning[form.spanning] = True

    def _candidates(self, chosen: Indices) -> Subproblem:
        return self.pool.subproblem.on(np.searchsorted(self.pool.indices, chosen))

    def solve(self, accuracy: float, settings: Settings) -> Round:
        subproblem = self._candidates(self.members).compressed()
        if self.form.feasible.has_upper:  # the candidates that are closed may leave directions unobserved
            subproblem = subproblem.spanned() or subproblem
        constraints = self.form.constraints(self.members, self._penalty)
        low_rank = subproblem.size > max(tuning.POINTS_TO_SAVE * self._rank, tuning.LOW_RANK_POINTS)
        # Should M be singular at the warm start, the second try is from even weights.
        for share in (0.0 if constraints.is_simplex else accuracy / 100, 1.0):
            weights = within_bounds(constraints, self._weights, share)
            if len(self._multipliers) and self._penalty == 0 and (inverse := subproblem.invert(weights)):
                self._penalty = tuning.FIRST_PENALTY * max(inverse.value, np.abs(self._multipliers).max() / 10)
                constraints = replace(constraints, penalty=self._penalty)
            point = interior_point(
                subproblem, constraints, weights, self._multipliers, accuracy, settings, low_rank=low_rank
            )
            if point is not None:
                return Round(self.form, self.pool, self.members, subproblem, constraints, point)
        raise InputError("A is too ill-conditioned for double precision; centre and scale its columns")

    def exchange(self, solved: Round, *, prune: bool) -> int:
        """Let violating candidates enter and, if `prune`, let idle members leave. Return the number that enter.

        Also raise the penalty on broken rows if the round shows it to be too low.
        """
        point = solved.point
        inside = np.searchsorted(self.pool.indices, self.members)
        entering = self._entering(solved, inside)
        leaving = self._leaving(solved, solved.violations[inside]) & prune
        self._departures[self.members[leaving]] += 1
        members = np.append(self.members[~leaving], entering)
        order = np.argsort(members)
        self.members = members[order]
        self._weights = np.append(point.weights[~leaving], np.zeros(len(entering)))[order]
        self._multipliers = point.multipliers

        nearly_solved = len(entering) == 0 or solved.gap < tuning.LOOSEST_ACCURACY * point.mean
        penalised = not solved.is_feasible and np.abs(point.multipliers).max() > self._penalty / 4
        if (penalised and nearly_solved) or solved.crossover_failed:
            self._raise_penalty()
        return len(entering)

    def _places(self, solved: Round) -> int:
        """Return how many candidates may enter, and set `looks_flat`.

        A weight is free if it lies strictly between its bounds. There is always an optimum with few free weights, but
        where the optimum is flat, the interior point keeps every member free.
        """
        point = solved.point
        support = np.count_nonzero(point.off_zero > 1)
        free = support - np.count_nonzero(point.off_upper < 1)
        needed = min(self._rank, self.form.coordinates.support_bound) + len(point.multipliers)
        # Free members share one sensitivity, and so many can share it only if all candidates do. Then an accurate
        # solve is all that is missing.
        all_free = free > max(0.98 * len(self.members), tuning.FLAT_CROWD * needed)
        self.looks_flat = bool(all_free) and not self.looks_flat
        if self.looks_flat:
            return 0
        growth = min(support, max(tuning.GROWTH_CROWD * needed - free, tuning.FEW_ENTERING * support))
        return max(int(growth), tuning.LEAST_ENTERING, 2 * len(point.multipliers))

    def _entering(self, solved: Round, inside: Indices) -> Indices:
        """Return the candidates that enter the working set.

        These are the most violating ones. On a grid those crowd together, so the most violating candidate near each
        point of the support enters too.
        """
        violations = solved.violations.copy()
        violations[inside] = 0.0
        chosen = np.flatnonzero(violations > tuning.ROUNDING_ERROR * solved.point.mean)
        count = self._places(solved)
        if len(chosen) <= count or count == 0:
            return self.pool.indices[chosen[:count]]
        chosen = chosen[promising(violations[chosen], tuning.ENTERING_CHOICE * count)]
        chosen = self.pool.indices[chosen[np.argsort(-violations[chosen])]]
        support = self.members[solved.point.off_zero > 1]
        if self.form.coordinates.few_targets or not 0 < len(support) <= tuning.DENSE_POINTS:
            return chosen[:count]
        metric = solved.subproblem.lift(solved.point.inverse.factor)
        nearest = self._candidates(chosen).nearest(self._candidates(support), metric)
        if nearest is None:
            return chosen[:count]
        best_near_each = np.sort(np.unique(nearest, return_index=True)[1])[:count]
        return chosen[merge(best_near_each, np.arange(count // 2))]

    def _leaving(self, solved: Round, violations: Array) -> Mask:
        """Mark the members whose weight is near zero and that do not violate, except those the next solve needs."""
        constraints = solved.constraints
        leaving = (violations < 0) & (solved.point.off_zero < 0.5)
        leaving &= self._departures[self.members] < 2  # A member leaves at most twice, which rules out cycling.
        leaving[self._is_spanning[self.members]] = False
        leaving[largest(solved.point.weights, 2)] = False
        if len(constraints.bounded):
            # With no point that can ease a row, upper bounds may leave its multiplier unbounded.
            leaving[constraints.best_to_ease(np.where(leaving, violations, -np.inf))] = False
            leaving &= constraints.upper[~leaving].sum() >= tuning.SPARE_WIDTH * self.form.total
        return leaving

    def _raise_penalty(self) -> None:
        """Raise the penalty on broken rows, or raise an error if the limits cannot be met at all.

        If the limits can be met, then a penalty that is still paid when no candidate is left to add is too low.
        """
        if len(self._multipliers) and not self._known_feasible:
            require_feasible(self.form.feasible)
            require_reach(self.form.problem, self.form.feasible)
        self._known_feasible = True
        self._penalty *= 100
