"""The incumbent is the best plan so far. It keeps the bound on all plans, and knows which candidates could beat it."""

import math

import numpy as np

from aopt.core.certificate import Score, overlap_of, prior_term_of
from aopt.core.estimability import LENIENCE
from aopt.core.problem import Problem
from aopt.core.whitening import Whitening
from aopt.errors import warn
from aopt.exact.apportionment import efficient_rounding, nearest_rounding
from aopt.exact.search.agreement import Agreement
from aopt.linalg.arrays import Array, Counts, Indices
from aopt.linalg.roundoff import EPS

# A bound proves a plan optimal when it agrees with the plan's value to this relative tolerance.
OPTIMAL = 1e-7
# A tree prunes at half of that tolerance. It claims a little less than it has shown, to allow for the rounding errors
# of its bounds.
CUTOFF = 1 - OPTIMAL / 2
CLAIM = 1 - OPTIMAL / 10


def _value(found: tuple[float, Array] | None) -> float:
    return math.inf if found is None else found[0]


class Incumbent:
    """The best plan found so far, which has `counts` runs at the candidates `support` (sorted rows of A).

    `lower_bound` holds for every plan, and starts as the bound of the `relaxed` design. `bound_method` says what
    proved it. `decided` is False if rounding errors leave open whether the plan is the best. `agreement` holds
    the results of the independent tries.
    """

    def __init__(self, problem: Problem, relaxed: Score) -> None:
        self.problem = problem
        self.relaxed = relaxed
        self.lower_bound = relaxed.lower_bound
        self.bound_method = "relaxation"
        self.support = np.arange(0)
        self.counts = np.zeros(0, dtype=np.int64)
        self.value = math.inf
        self.decided = True
        self.agreement = Agreement()
        self._undecided_value = math.inf
        multipliers = relaxed.multipliers if len(relaxed.multipliers) else np.zeros(len(problem.feasible.low))
        self.sensitivities = problem.feasible.reduced(relaxed.sensitivities, multipliers)
        self.multipliers = multipliers

    @property
    def optimal(self) -> bool:
        return self.lower_bound >= self.value * (1 - OPTIMAL) and self.value < math.inf

    @property
    def is_agreed(self) -> bool:
        """Tell whether independent tries keep finding this plan's value, so that more are unlikely to beat it."""
        return self.agreement.is_reached(self.lower_bound)

    def raise_bound(self, bound: float, method: str) -> None:
        if bound > self.lower_bound:
            self.lower_bound = bound
            self.bound_method = method

    def offer(self, rows: Indices, counts: Counts, *, is_independent: bool = False) -> bool:
        """Keep a plan if it meets the limits and its value, computed afresh, is the best so far.

        Return whether the plan was kept. A plan `is_independent` if its search did not start from the best one.
        """
        support, positions = np.unique(rows[counts > 0], return_inverse=True)
        counts = np.bincount(positions, counts[counts > 0]).astype(np.int64)
        runs = self.problem.runs
        if counts.sum() != runs or not self.problem.feasible.contains(support, counts):
            return False
        subproblem = self.problem.coordinates.candidates(support).compressed()
        value = _value(subproblem.evaluate(counts / runs))
        if subproblem.is_near_singular:
            lenient = _value(subproblem.evaluate(counts / runs, LENIENCE))
            if lenient < value * (1 - OPTIMAL):
                self._undecided_value = min(self._undecided_value, lenient)
        self.agreement.note(value, is_independent=is_independent)
        if value >= self.value * (1 - 1e-12) and len(self.support):
            return False
        self.support = support
        self.counts = counts
        self.value = value
        return True

    def offer_runs(self, rows: Indices) -> None:
        """Offer the plan that has one run for each of these rows, which may repeat."""
        self.offer(rows, np.ones(len(rows), dtype=np.int64))

    def report_doubts(self) -> None:
        """Warn if rounding errors leave a plan's value in doubt, and let the bound allow for either answer."""
        if self._undecided_value < self.value * (1 - OPTIMAL):
            question = "whether a better plan estimates what is asked"
        elif self.decided and self.value < math.inf and any(map(self._is_doubtful, self.problem.coordinates.parts)):
            question = "how well this plan estimates what is asked"
        else:
            return
        self.decided = False
        self.lower_bound = min(self.lower_bound, self._undecided_value)
        warn(
            f"double precision cannot decide {question}, so none is called optimal; "
            "centre and scale the columns, merge candidates that are nearly equal, or leave out a negligible prior"
        )

    def _is_doubtful(self, whitening: Whitening) -> bool:
        coordinates = self.problem.coordinates
        rows = whitening.rows(coordinates.rows_of(self.support))
        subproblem = whitening.subproblem(rows)
        if subproblem.is_near_singular and whitening.estimability.could_overlook(rows):
            return True
        found = subproblem.evaluate(self.counts.repeat(coordinates.each) / self.problem.runs)
        if found is None:
            return True
        # Whitening has rounded K, and the value's gradient in K measures the effect. If the prior came rounded, that
        # adds to the doubt: the gradient in the prior is -Y Y'.
        value, Y = found
        doubt = (
            EPS * np.linalg.norm(whitening.criterion.gradient_in_K(whitening.K, Y, value)) * np.linalg.norm(whitening.K)
        )
        if (rounding := self.problem.prior.rounding) is not None:
            doubt += np.sum((rounding[:, None] * whitening.unwhitened(Y)) ** 2)
        return bool(doubt > OPTIMAL * value)

    def round(self, essential: Indices) -> None:
        """Offer roundings of the relaxed design. If none has a finite value, offer some with the `essential` rows."""
        relaxed = self.relaxed
        runs = self.problem.runs
        self.offer(relaxed.support, efficient_rounding(relaxed.weights, runs))
        self.offer(relaxed.support, nearest_rounding(runs * relaxed.weights, runs))
        if math.isinf(self.value) and (rest := runs - len(essential)) >= 0:
            others = np.where(np.isin(relaxed.support, essential), 0.0, relaxed.weights) + 1e-12
            for weights in (relaxed.weights, others / others.sum()):
                counts = np.append(np.ones(len(essential), dtype=np.int64), nearest_rounding(rest * weights, rest))
                self.offer(np.append(essential, relaxed.support), counts)

    def relaxed_weights(self, candidates: Indices) -> Array:
        """Return the relaxed design's weights on these sorted candidates."""
        weights = np.zeros(self.problem.m)
        weights[self.relaxed.support] = self.relaxed.weights
        return weights[candidates]

    def unfixed(self) -> Indices:
        """Return the candidates that a plan as good as the present one could use, judging by their reduced costs.

        A plan n has `value >= overlap^2 / (prior term + n'd / runs)`. One run at a candidate displaces a run of the
        greedy fill, and so lowers the largest `n'd` by at least the last sensitivity of that fill, less its own.
        """
        problem = self.problem
        feasible = self.problem.feasible
        Y = self.relaxed.certificate
        denominator = prior_term_of(problem, Y) + feasible.dual_bound(self.relaxed.sensitivities, self.multipliers)
        overlap = overlap_of(problem, Y)
        slack = problem.runs * (denominator * (1 + OPTIMAL) - overlap * (overlap / self.value))
        filled = feasible.fill(self.sensitivities)[0]
        fixed = self.sensitivities < (self.sensitivities[filled[-1]] - slack if len(filled) else math.inf)
        return np.flatnonzero((~fixed & (feasible.upper > 0)) | (feasible.lower > 0))
