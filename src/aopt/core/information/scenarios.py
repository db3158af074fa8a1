"""Candidates with their own rows in each of several scenarios: `M_si = A_si'A_si`.

The criterion is a mean over the scenarios, with the weights `shares`, and so is each sensitivity. Arrays are stacked
along a first axis, so the work is linear in the number of scenarios. A nearly singular scenario is judged on its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aopt.core.criteria.base import Criterion
from aopt.core.information.base import Hessian, InformationSpan, Inverse, Subproblem
from aopt.core.information.block_hessians import block_hessian, block_span
from aopt.core.information.one_row import OneRow
from aopt.linalg.arrays import Array
from aopt.linalg.stacks import grams, inverse_factors, mean_projected_norms, padded


def mean_inverse(criterion: Criterion, factors: Array, K: Array, shares: Array) -> Inverse:
    """Return the stacked inverses and the mean value, given each scenario's factor of `M^-1`.

    Each scenario's target is scaled so that the sensitivities are those of the criterion's mean over the scenarios.
    """
    targets = criterion.targets(factors.mT @ K)
    values = np.einsum("skr,skr->s", targets, targets)
    targets = targets * np.sqrt(criterion.mean_slopes(values, shares))[:, None, None]
    return Inverse(factors, targets, float(criterion.mean(values, shares)))


@dataclass(frozen=True)
class Scenarios(Subproblem):
    """The problem on some candidates in several scenarios, whose weights are `shares`.

    `rows` has the axes (scenarios, candidates, rows of a candidate, k). `singles` are the scenarios' own problems, with
    their rows removed. A scenario with fewer than k coordinates is padded: its `rows` and K with zeros, and its
    `precision` with the identity.
    """

    criterion: Criterion
    shares: Array
    rows: Array
    K: Array
    precision: Array
    singles: Sequence[OneRow]
    basis: Array | None = None

    @classmethod
    def of(cls, singles: Sequence[OneRow], each: int, shares: Array, k: int) -> "Scenarios":
        count = singles[0].size
        rows = padded([single.rows for single in singles], (count, k)).reshape(len(singles), count // each, each, k)
        K = padded([single.K for single in singles], (k, max(single.shape[1] for single in singles)))
        precision = np.tile(np.eye(k), (len(singles), 1, 1))
        for own, single in zip(precision, singles, strict=True):
            own[: single.dimension, : single.dimension] = single.precision
        basis = None
        if any(single.basis is not None for single in singles):
            basis = padded([single.lift(np.eye(single.dimension)) for single in singles], (k, k))
        emptied = [single.with_rows(single.rows[:0].copy()) for single in singles]
        return cls(singles[0].criterion, shares, rows, K, precision, emptied, basis)

    @property
    def size(self) -> int:
        return int(self.rows.shape[1])

    @property
    def each(self) -> int:
        return int(self.rows.shape[2])

    @property
    def shape(self) -> tuple[int, int]:
        return self.K.shape[1], self.K.shape[2]

    @property
    def support_bound(self) -> int:
        return len(self.shares) * super().support_bound

    @property
    def _flat(self) -> Array:
        return self.rows.reshape(len(self.rows), -1, self.shape[0])

    def _single(self, s: int) -> OneRow:
        return self.singles[s].with_rows(self._flat[s, :, : self.singles[s].dimension])

    def on(self, chosen: NDArray[Any]) -> "Scenarios":
        return replace(self, rows=np.ascontiguousarray(self.rows[:, chosen]))

    def lift(self, Y: Array) -> Array:
        return Y if self.basis is None else self.basis @ Y

    def invert(self, weights: Array) -> Inverse | None:
        weights = weights.repeat(self.each)
        factors, accurate = inverse_factors(self.precision + grams(self._flat, weights))
        for s in np.flatnonzero(~accurate).tolist():
            if (own := self._single(s).invert(weights)) is None:
                return None
            factors[s] = np.eye(self.shape[0])
            factors[s, : len(own.factor), : len(own.factor)] = own.factor
        return mean_inverse(self.criterion, factors, self.K, self.shares)

    def sensitivities(self, Y: Array) -> Array:
        return mean_projected_norms(self.rows, Y, self.shares)

    def _blocks(self, flat: Array) -> Array:
        return flat.reshape(*self.rows.shape[:3], -1)

    def hessian(self, inverse: Inverse) -> Hessian:
        left = self._flat @ inverse.factor
        right = left @ (inverse.target * np.sqrt(self.shares)[:, None, None])
        return block_hessian(self._blocks(self.criterion.hessian_rows(left, inverse.target)), self._blocks(right))

    def information_span(self, inverse: Inverse | None, tolerance: float, max_rank: float) -> InformationSpan | None:
        rows = self.rows if inverse is None else self._blocks(self._flat @ inverse.factor)
        return block_span(rows, tolerance, max_rank, self.support_bound)

    @cached_property
    def doubtful(self) -> list[int]:
        """Return the scenarios in which even weights on these candidates do not give a plainly nonsingular M."""
        even = np.full(self.size * self.each, 1 / max(self.size, 1))
        return np.flatnonzero(~inverse_factors(self.precision + grams(self._flat, even))[1]).tolist()

    @property
    def is_near_singular(self) -> bool:
        return any(self._single(s).is_near_singular for s in self.doubtful)

    def spanned(self, margin: float = 1.0) -> "Scenarios | None":
        reduced = {}
        for s in self.doubtful:
            single = self._single(s)
            if (within := single.spanned(margin)) is None:
                return None
            if within is not single:
                reduced[s] = within
        if not reduced:
            return self
        singles = [reduced.get(s) or self._single(s) for s in range(len(self.shares))]
        return Scenarios.of(singles, self.each, self.shares, self.shape[0])

    def evaluate(self, weights: Array, margin: float = 1.0) -> tuple[float, Array] | None:
        weights = weights.repeat(self.each)
        factors, accurate = inverse_factors(self.precision + grams(self._flat, weights))
        targets = self.criterion.targets(factors.mT @ self.K)
        values = np.einsum("skr,skr->s", targets, targets)
        Y = self.lift(factors @ targets)
        for s in np.flatnonzero(~accurate).tolist():
            if (found := self._single(s).evaluate(weights, margin)) is None:
                return None
            values[s] = found[0]
            Y[s] = padded([found[1]], Y.shape[1:])[0]
        slopes = self.criterion.mean_slopes(values, self.shares)
        return float(self.criterion.mean(values, self.shares)), Y * np.sqrt(slopes)[:, None, None]
