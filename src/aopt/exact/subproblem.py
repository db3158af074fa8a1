"""The search and the proof work on a subset of the candidates, in coordinates that suit plans.

In those coordinates a good plan's information, `M = fixed + sum of a a'` over its runs, is near the identity.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from aopt.core.criteria.base import Criterion
from aopt.core.feasible import PLAN_ROUNDING
from aopt.core.problem import Problem
from aopt.exact import tuning
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms

# A direction counts as missing from M if its eigenvalue is below this.
MISSING_INFORMATION = tuning.WEAK_PRIOR / 10


def scaled_limits(problem: Problem, candidates: Indices) -> tuple[Array, Array, Array]:
    """Return `matrix`, `low` and `high` for the limits `low <= matrix @ counts <= high` on these candidates.

    Each row of the matrix is centred and divided by its spread.
    """
    feasible = problem.feasible
    middle, spread = feasible.row_ranges
    columns = feasible.columns(candidates)
    # This slack is wider than the feasible set's own allowance for rounding, which has the last word on each plan.
    slack = 2 * PLAN_ROUNDING * problem.runs * np.abs(columns).max(axis=1, initial=0.0)
    matrix = np.ascontiguousarray((columns - middle[:, None]) / spread[:, None])
    low = (feasible.low - slack - middle * problem.runs) / spread
    return matrix, low, (feasible.high + slack - middle * problem.runs) / spread


@dataclass(frozen=True, kw_only=True)
class PlanSubproblem:
    """The problem of choosing a plan among some candidates, whose vectors are the `rows`.

    The counts must lie between `lower` and `upper`, and satisfy `low <= matrix @ counts <= high`. `fixed` is the
    information that does not move: that of the prior, whose root is `root`, and that of any frozen runs. `error` is the
    largest relative error of the inputs.
    """

    criterion: Criterion
    rows: Array
    K: Array
    root: Array
    fixed: Array
    lower: Array
    upper: Array
    matrix: Array
    low: Array
    high: Array
    needs_full_rank: bool
    error: float

    @classmethod
    def of(cls, problem: Problem, candidates: Indices, weights: Array) -> "PlanSubproblem":
        """Build the subproblem on these candidates. The `weights`, a good design on them, set its coordinates."""
        whitening = problem.whitening
        feasible = problem.feasible
        subproblem = whitening.candidates(candidates).compressed()
        subproblem = subproblem.spanned() or subproblem
        inverse = subproblem.invert((1 - tuning.EVEN_SHARE) * weights + tuning.EVEN_SHARE / len(candidates))
        inverse_factor = np.eye(subproblem.dimension) if inverse is None else inverse.factor
        matrix, low, high = scaled_limits(problem, candidates)
        root = subproblem.root @ inverse_factor
        judge = (subproblem.estimability or (lambda: whitening.estimability))()
        return cls(
            criterion=problem.criterion_function,
            rows=subproblem.rows @ inverse_factor / math.sqrt(problem.runs),
            K=inverse_factor.T @ subproblem.K,
            root=root,
            fixed=root.T @ root,
            lower=feasible.lower[candidates],
            upper=np.minimum(feasible.upper[candidates], problem.runs),
            matrix=matrix,
            low=low,
            high=high,
            needs_full_rank=judge.needs_full_rank,
            error=judge.largest_error,
        )

    def freezing(self, frozen: Array, offered: Indices, prior: Array) -> "PlanSubproblem":
        """Return the subproblem of placing the runs that are not among the `frozen` counts.

        It has only the `offered` candidates, and the given `prior` replaces the present one.
        """
        held = np.flatnonzero(frozen)
        activity = self.matrix @ frozen
        return replace(
            self,
            rows=self.rows[offered],
            fixed=prior + (self.rows[held].T * frozen[held]) @ self.rows[held],
            lower=np.zeros(len(offered)),
            upper=(self.upper - frozen)[offered],
            matrix=np.ascontiguousarray(self.matrix[:, offered]),
            low=self.low - activity,
            high=self.high - activity,
        )

    def inverse_factor(self, runs: Indices) -> Array | None:
        """Return a matrix F with `F F' = M^-1` for these runs, or None if M is nearly singular."""
        lower, failed = lapack.dpotrf(self.fixed + self.rows[runs].T @ self.rows[runs], lower=1)
        return None if failed or lower.diagonal().min() < tuning.WEAK_PRIOR else lapack.dtrtri(lower, lower=1)[0].T

    def target(self, inverse_factor: Array) -> Array:
        return self.criterion.target(inverse_factor.T @ self.K)

    def value(self, runs: Indices) -> float:
        """Return the criterion's value for these runs, or infinity if their M is singular or they break a limit."""
        if len(self.low):
            activity = self.matrix[:, runs].sum(axis=1)
            if (activity < self.low).any() or (activity > self.high).any():
                return math.inf
        inverse_factor = self.inverse_factor(runs)
        return math.inf if inverse_factor is None else float(np.sum(self.target(inverse_factor) ** 2))

    def repaired(self, runs: Indices) -> Indices:
        """Trade the most redundant runs for candidates in the directions that M lacks."""
        runs = runs.copy()
        for _ in range(len(self.K)):
            spectrum, vectors = np.linalg.eigh(self.fixed + self.rows[runs].T @ self.rows[runs])
            if spectrum[0] > MISSING_INFORMATION:
                break
            leverages = (self.rows[runs] @ vectors) ** 2 @ (1 / (np.abs(spectrum) + MISSING_INFORMATION))
            reach = np.where(self.upper >= 1, np.abs(self.rows @ vectors[:, 0]), -1)
            reach[runs] = -1
            if reach.max() < 0:
                break
            runs[leverages.argmin()] = reach.argmax()
        return runs


def swap_gains(criterion: Criterion, run_left: Array, left: Array, target: Array) -> Array:
    """Score the swap of each run for each candidate. The score is an increasing function of the swap's gain.

    `run_left` holds the runs' rows and `left` the candidates' rows, both multiplied by `M^(-1/2)`.
    """
    if not criterion.quadratic:
        target = target / np.linalg.norm(target[:, 0])
    run_right = run_left @ target
    right = left @ target
    stay = 1 - squared_norms(run_left)[:, None]
    grow = 1 + squared_norms(left)
    D = run_left @ left.T
    E = run_right @ right.T
    lost = squared_norms(run_right)[:, None]
    won = squared_norms(right)
    det = stay * grow + D * D
    if criterion.quadratic:
        top = stay * won + 2 * D * E - lost * grow
        bottom = det
    else:
        top = det
        bottom = (stay + lost) * (grow - won) + (D - E) ** 2
    return np.divide(top, bottom, out=np.full_like(top, -np.inf), where=np.minimum(det, bottom) > tuning.SINGULAR_SWAP)
