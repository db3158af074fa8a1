"""Candidates that are matrices of l rows each: `M_i = A_i'A_i`. Each quantity is summed over a candidate's rows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aopt.core.information.base import Hessian, InformationSpan, Inverse, Subproblem
from aopt.core.information.block_hessians import block_hessian, block_span
from aopt.core.information.one_row import OneRow
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.linalg.span import gram_root


@dataclass(frozen=True)
class SeveralRows(Subproblem):
    """The problem on candidates of `each` rows, built on the problem `flat`, in which every row is a candidate.

    Candidate i consists of the rows from `each * i` up to `each * (i + 1)`.
    """

    flat: OneRow
    each: int

    @property
    def size(self) -> int:
        return self.flat.size // self.each

    @property
    def shape(self) -> tuple[int, int]:
        return self.flat.shape

    def _summed(self, by_row: Matrix) -> Matrix:
        return by_row.reshape(-1, self.each) @ np.ones(self.each, dtype=by_row.dtype)

    def on(self, chosen: NDArray[Any]) -> "SeveralRows":
        k = self.flat.dimension
        return SeveralRows(
            self.flat.with_rows(self.flat.rows.reshape(-1, self.each, k)[chosen].reshape(-1, k)), self.each
        )

    def invert(self, weights: Array) -> Inverse | None:
        return self.flat.invert(weights.repeat(self.each))

    def sensitivities(self, Y: Array) -> Array:
        return self._summed(self.flat.sensitivities(Y))

    def _blocks(self, rows: Array) -> Array:
        return rows.reshape(1, self.size, self.each, -1)

    def hessian(self, inverse: Inverse) -> Hessian:
        by_row = self.flat.hessian(inverse)
        return block_hessian(self._blocks(by_row.left), self._blocks(by_row.right))

    def information_span(self, inverse: Inverse | None, tolerance: float, max_rank: float) -> InformationSpan | None:
        rows = self.flat.rows if inverse is None else self.flat.rows @ inverse.factor
        return block_span(self._blocks(rows), tolerance, max_rank, self.support_bound)

    @property
    def is_near_singular(self) -> bool:
        return self.flat.is_near_singular

    def compressed(self) -> "SeveralRows":
        return SeveralRows(self.flat.compressed(), self.each)

    def spanned(self, margin: float = 1.0) -> "SeveralRows | None":
        within = self.flat.spanned(margin)
        if within is None:
            return None
        return self if within is self.flat else SeveralRows(within, self.each)

    def lift(self, Y: Array) -> Array:
        return self.flat.lift(Y)

    def evaluate(self, weights: Array, margin: float = 1.0) -> tuple[float, Array] | None:
        return self.flat.evaluate(weights.repeat(self.each), margin)

    def rough(self, weights: Matrix) -> tuple[float, Matrix] | None:
        found = self.flat.rough(weights.repeat(self.each))
        return None if found is None else (found[0], self._summed(found[1]))


def class_means(subproblem: Subproblem, classes: list[Indices]) -> Subproblem | None:
    """Return the problem with one candidate for each class, whose information is the mean of its members'.

    Only candidates of one row can be merged in this way. For other kinds, return None.
    """
    if not isinstance(subproblem, OneRow):
        return None
    k = subproblem.dimension
    roots = np.zeros((len(classes), k, k))
    for root, members in zip(roots, classes, strict=True):
        own = gram_root(subproblem.rows[members]).T / math.sqrt(len(members))
        root[: len(own)] = own
    return SeveralRows(subproblem.with_rows(roots.reshape(-1, k)), k)
