"""The evaluator finds the value, the duality bound and the support size of every iterate, whichever method made it."""

import math
from dataclasses import replace

import numpy as np

from aopt.core.certificate import certify
from aopt.core.problem import Problem
from aopt.linalg.arrays import Array
from aopt.linalg.passes import projected_norms, squared_norms
from aopt.solvers.base import Iterate, relative_gap

Measures = tuple[float, float, int]

_THRESHOLD = 0.01  # As in the article, the support counts the weights above this share of the even weight.
# Batches need the products a a' of all candidates. Larger instances, and information worse conditioned than this
# in whitened coordinates, are scored one iterate at a time.
_MOST_ENTRIES = 2e7
_TRUSTED_CONDITION = 1e4
# A lighter weight changes no sum, and products with it could be denormal, which is slow.
_WEIGHTLESS = 1e-100


def measure(problem: Problem, masses: Array, certificate: Array | None = None) -> Measures:
    """Score one design. A method's own certificate is checked, and counts if it proves more than the usual one."""
    score = Iterate(masses).score(problem)
    if certificate is not None and (proven := certify(problem, certificate)[0]) > score.lower_bound:
        score = replace(score, lower_bound=proven)
    return score.value, score.epsilon, int(np.count_nonzero(score.weights * problem.m > _THRESHOLD))


class BatchEvaluator:
    """An evaluator of many designs at once. Their information and their sensitivities each take one matrix product."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        rows = problem.whitening.rows()
        self._rows = rows
        self._lengths = np.sqrt(squared_norms(rows))
        first, second = np.triu_indices(rows.shape[1])
        self._upper = first * rows.shape[1] + second
        self._products = np.ascontiguousarray(rows[:, first] * rows[:, second])
        self._multiplicity = np.where(first == second, 1.0, 2.0)
        self._square = np.zeros((rows.shape[1],) * 2, dtype=np.intp)
        self._square[first, second] = self._square[second, first] = np.arange(len(first))

    @staticmethod
    def suits(problem: Problem) -> bool:
        small = problem.m * problem.n**2 / 2 <= _MOST_ENTRIES
        return small and problem.is_one_row and problem.criterion == "A" and problem.limits.is_simplex

    def __call__(self, masses: Array) -> list[Measures]:
        whitening = self._problem.whitening
        weights = np.array(masses, dtype=float)
        totals = weights.sum(axis=1, keepdims=True)
        products = self._products
        used = np.flatnonzero(weights.max(axis=0) > _WEIGHTLESS * totals.min())
        if 2 * len(used) < self._problem.m:
            weights = weights.take(used, axis=1)
            products = products[used]
        weights /= np.where(totals > 0, totals, 1.0)
        weights[weights < _WEIGHTLESS] = 0.0
        moments = weights @ products
        M = moments.take(self._square, axis=1) + whitening.precision
        try:
            inverses = np.linalg.inv(M)
        except np.linalg.LinAlgError:
            return [measure(self._problem, each) for each in masses]
        with np.errstate(all="ignore"):
            Y = inverses @ whitening.K
            values = np.einsum("bij,ij->b", Y, whitening.K)
            forms = (Y @ Y.transpose(0, 2, 1)).reshape(len(Y), -1).take(self._upper, axis=1) * self._multiplicity
            maxima = (forms @ self._contenders(Y).T).max(axis=1)
            gaps = np.maximum(maxima - np.einsum("bi,bi->b", forms, moments), 0.0)
            condition = np.einsum("bii->b", M) * np.einsum("bii,bii->b", inverses, inverses) ** 0.5 / M.shape[1]
        supports = np.count_nonzero(weights * self._problem.m > _THRESHOLD, axis=1)
        trusted = (condition < _TRUSTED_CONDITION) & (totals[:, 0] > 0)
        return [
            (values[i], relative_gap(values[i], gaps[i]), supports[i])
            if trusted[i]
            else measure(self._problem, masses[i])
            for i in range(len(masses))
        ]

    def _contenders(self, Y: Array) -> Array:
        """Return the products a a' of the candidates that may be the most sensitive at one of these Y.

        The triangle inequality rules out the others.
        """
        centre = Y[len(Y) // 2]
        radius = math.sqrt(squared_norms((Y - centre).reshape(len(Y), -1)).max())
        roots = np.sqrt(projected_norms(self._rows, centre))
        reach = radius * self._lengths
        beaten = roots + reach < (roots - reach).max()
        return self._products[~beaten] if beaten.mean() > 0.5 else self._products
