"""Score many plans at a time in NumPy, for any kind of candidate.

In each scenario `M = fixed + sum of counts_i M_i`, in coordinates where a good plan has M near the identity.
"""

import math
from functools import cached_property

import numpy as np

from aopt.core.problem import Problem
from aopt.exact import tuning
from aopt.exact.subproblem import scaled_limits
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.stacks import stretches


class StackedPlans:
    """A scorer of plans on some candidates, with the same bounds and limits as a `PlanSubproblem` has.

    Its values are computed with a weak ridge added to M.
    """

    def __init__(self, problem: Problem, candidates: Indices, weights: Array) -> None:
        """Prepare to score plans on these candidates. The `weights`, a good design on them, set the coordinates."""
        stack = problem.coordinates.stacked(candidates)
        stack = stack.spanned() or stack
        k = stack.shape[0]
        inverse = stack.invert((1 - tuning.EVEN_SHARE) * weights + tuning.EVEN_SHARE / len(candidates))
        factors = np.tile(np.eye(k), (len(stack.shares), 1, 1)) if inverse is None else inverse.factor
        self.criterion = problem.criterion_function
        self.shares = stack.shares
        self.rows = stack.rows @ factors[:, None] / math.sqrt(problem.runs)
        if stack.each > k:
            self.rows = np.linalg.qr(self.rows).R
        self.K = factors.mT @ stack.K
        fixed = factors.mT @ stack.precision @ factors
        # A ridge can only lower a value. This one keeps the error of an inverse far below the margin of a cutoff.
        sizes = 1 + np.trace(fixed, axis1=1, axis2=2) / k
        self._fixed = fixed + tuning.WEAK_PRIOR * sizes[:, None, None] * np.eye(k)
        self._volumes = np.sum(self.criterion.targets(self.K) ** 2, axis=(1, 2))
        self.lower = problem.feasible.lower[candidates]
        self.upper = np.minimum(problem.feasible.upper[candidates], problem.runs)
        self.matrix, self.low, self.high = scaled_limits(problem, candidates)

    @cached_property
    def _flattened(self) -> Array:
        """Return one row for each candidate i, which holds its information matrices `M_si` in all scenarios s."""
        return np.einsum("sila,silb->isab", self.rows, self.rows).reshape(self.rows.shape[1], -1)

    def scored(self, counts: Array) -> tuple[Array, Array, Array]:
        """Return, for each row of `counts`, the value, the sensitivities divided by it, and each scenario's `M^-1`."""
        k, r = self.K.shape[1:]
        M = self._fixed + (counts @ self._flattened).reshape(len(counts), *self._fixed.shape)
        V = np.linalg.inv(M)
        if self.criterion.quadratic:
            Y = V @ self.K
            values = np.einsum("bskr,skr->bs", Y, self.K) @ self.shares
            return values, self.traces(Y @ Y.mT) / values[:, None], V
        if k == r:
            values = self._volumes * np.exp(-np.linalg.slogdet(M)[1] / k)
            return self.criterion.mean(values, self.shares), self.traces(V) / k, V
        Y = V @ self.K
        C = self.K.mT @ Y
        values = np.exp(np.linalg.slogdet(C)[1] / r)
        return self.criterion.mean(values, self.shares), self.traces(Y @ np.linalg.solve(C, Y.mT)) / r, V

    def traces(self, forms: Array) -> Array:
        """Return the mean over the scenarios of `trace form M_i`, for each stack of `forms` and each candidate i."""
        weighted = forms * self.shares[:, None, None]
        return np.asarray(weighted.reshape(len(forms), self._fixed.size) @ self._flattened.T)

    def with_one_more(self, counts: Array) -> Array:
        """Return, for each candidate, the value that these counts would have with one more run there.

        With `L = A_i M^(-1/2)` and `R = L T`, Woodbury's identity lowers a trace by `trace R'(I + L L')^-1 R`. For D,
        T is orthonormal, and the determinant is multiplied by `det(I + L L' - R R') / det(I + L L')`.
        """
        count, size, each, k = self.rows.shape
        held = np.flatnonzero(counts)
        rows = (self.rows[:, held] * np.sqrt(counts[held])[:, None, None]).reshape(count, -1, k)
        factors = np.linalg.inv(np.linalg.cholesky(self._fixed + rows.mT @ rows)).mT
        targets = self.criterion.targets(factors.mT @ self.K)
        values = np.sum(targets**2, axis=(1, 2))
        r = targets.shape[2]
        trace = self.criterion.quadratic
        if not trace:
            targets = targets * np.sqrt(r / values)[:, None, None]
        change = np.zeros(size)
        for part in stretches(count, size * each * k):
            left = self.rows[part].reshape(-1, size * each, k) @ factors[part]
            grown = _block_grams(left, each) + np.eye(each)
            if trace:
                falls = _solved_traces(grown, _block_grams(left @ targets[part], each))
            elif k == r:
                falls = _log_determinants(grown)
            else:
                falls = _log_determinants(grown) - _log_determinants(grown - _block_grams(left @ targets[part], each))
            change += self.shares[part] @ falls
        value = self.criterion.mean(values, self.shares)
        return np.asarray(value - change if trace else value * np.exp(-change / r))


def _block_grams(rows: Array, each: int) -> Array:
    blocks = rows.reshape(len(rows), -1, each, rows.shape[-1])
    return np.einsum("siak,sibk->siab", blocks, blocks)


def _solved_traces(matrices: Array, others: Array) -> Array:
    if matrices.shape[-1] == 1:
        return (others / matrices)[..., 0, 0]
    return np.trace(np.linalg.solve(matrices, others), axis1=-2, axis2=-1)


def _log_determinants(matrices: Array) -> Array:
    return np.log(matrices[..., 0, 0]) if matrices.shape[-1] == 1 else np.linalg.slogdet(matrices)[1]
