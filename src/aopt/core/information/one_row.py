"""Candidates that are one row each: `M_i = a_i a_i'`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike, NDArray
from scipy.linalg import lapack

from aopt.core.criteria.base import Criterion
from aopt.core.estimability import Estimability
from aopt.core.information.base import Hessian, InformationSpan, Inverse, Subproblem
from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.linalg.lifted import directions_of, lifted_basis, overlaps
from aopt.linalg.passes import projected_norms, squared_norms
from aopt.linalg.span import unit_rows
from aopt.linalg.triangular import graded_triangle, inverse_cholesky

# Sensitivities grow as the fourth power of an inverse pivot, and the value as its square. Neither may overflow.
_LEAST_PIVOT = 1e-60
_LEAST_REPORTED_PIVOT = 1e-140
# A row's information is faint if it is under `_NEGLIGIBLE` of the largest, and never if it is over `_PLAINLY_STRONG`.
# In between, it is faint if the square root of that share is under `_ABOVE_ROUNDING` times the rows' relative error.
_NEGLIGIBLE = 1e-16
_PLAINLY_STRONG = 1e-6
_ABOVE_ROUNDING = 1e5
_ROUNDED_TARGET = 1e-14


class RowHessian(Hessian):
    """The Hessian for candidates of one row: `H = 2 (left left') * (right right')`, elementwise.

    For criterion A, `left = A M^(-1/2)` and `right = A M^-1 K`.
    """

    def __init__(self, left: Array, right: Array) -> None:
        self.left = left
        self.right = right
        self._variances = squared_norms(left)
        self.sensitivities = squared_norms(right)
        self.diagonal = 2 * self._variances * self.sensitivities

    def on(self, chosen: Indices) -> "RowHessian":
        return RowHessian(self.left[chosen], self.right[chosen])

    def scaled(self, scaling: Array, dtype: DTypeLike) -> Matrix:
        if dtype == np.float64:
            return tiled.kernel(self.left * (math.sqrt(2) * scaling)[:, None], self.right)
        # Each factor must be near 1 on its own, to stay within the range of single precision.
        lengths = np.sqrt(self._variances) + 1e-150
        left = self.left / lengths[:, None]
        right = self.right * (math.sqrt(2) * lengths * scaling)[:, None]
        return tiled.kernel(left.astype(dtype), right.astype(dtype))

    def times(self, vector: Array) -> Array:
        moments = tiled.product(self.left.T * vector, self.right)
        return 2 * np.einsum("ij,ij->i", tiled.product(self.left, moments), self.right)


@dataclass(frozen=True)
class OneRow(Subproblem):
    """The problem on candidates of one row, whose information matrix is `M = root' root + rows' diag(w) rows`.

    The prior's `root` has full row rank, and `precision` is `root' root`. `basis`, if set, maps this problem's Y back
    to whitened coordinates. `estimability` is called only where M is near singular. It is None if and only if the prior
    is the identity.
    """

    criterion: Criterion
    rows: Array
    K: Array
    root: Array
    precision: Array = field(repr=False)
    estimability: Callable[[], Estimability] | None = field(default=None, repr=False)
    basis: Array | None = None

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        return self.K.shape[0], self.K.shape[1]

    @property
    def dimension(self) -> int:
        return len(self.K)

    def on(self, chosen: NDArray[Any]) -> "OneRow":
        return self.with_rows(self.rows[chosen])

    def with_rows(self, rows: Array) -> "OneRow":
        return OneRow(self.criterion, rows, self.K, self.root, self.precision, self.estimability, self.basis)

    def lift(self, Y: Array) -> Array:
        return Y if self.basis is None else self.basis @ Y

    def invert(self, weights: Array, least_pivot: float = _LEAST_PIVOT) -> Inverse | None:
        factor = inverse_cholesky(self.precision + tiled.gram(self.rows, weights))
        if factor is None:
            triangle, order = graded_triangle(np.vstack([self.root, self.rows * np.sqrt(weights)[:, None]]))
            if len(triangle) < self.dimension or np.abs(np.diagonal(triangle)).min() < least_pivot:
                return None
            factor = np.empty_like(triangle)
            factor[order] = lapack.dtrtri(triangle)[0]
        return self.inverse(factor)

    def inverse(self, factor: Array) -> Inverse:
        target = self.criterion.target(tiled.product(factor.T, self.K))
        return Inverse(factor, target, float(np.vdot(target, target)))

    def sensitivities(self, Y: Array) -> Array:
        return projected_norms(self.rows, Y)

    def hessian(self, inverse: Inverse) -> RowHessian:
        left = tiled.product(self.rows, inverse.factor)
        return RowHessian(self.criterion.hessian_rows(left, inverse.target), tiled.product(left, inverse.target))

    def information_span(self, inverse: Inverse | None, tolerance: float, max_rank: float) -> InformationSpan | None:
        directions, norms = directions_of(self.rows if inverse is None else tiled.product(self.rows, inverse.factor))
        basis = lifted_basis(directions, tolerance, max_rank)
        if basis is None:
            return None
        return InformationSpan(norms, basis.pivots, basis.lower, lambda: overlaps(directions, directions[basis.pivots]))

    @cached_property
    def is_near_singular(self) -> bool:
        if len(self.root) >= self.dimension:
            return False
        stack = unit_rows(np.vstack([self.root, self.rows]))
        return inverse_cholesky(stack.T @ stack) is None

    def spanned(self, margin: float = 1.0) -> "OneRow | None":
        if not self.is_near_singular:
            return self
        assert self.estimability is not None
        given = self.estimability()
        kept = given.basic_columns(self.rows, margin)
        if kept is None:
            return None
        if len(kept) == self.dimension:
            return self
        basis = np.eye(self.dimension) if self.basis is None else self.basis
        within = replace(given, root=given.root[:, kept], targets=given.targets[kept])
        root = self.root[:, kept]
        precision = tiled.gram(root)
        return OneRow(self.criterion, self.rows[:, kept], self.K[kept], root, precision, lambda: within, basis[:, kept])

    def evaluate(self, weights: Array, margin: float = 1.0) -> tuple[float, Array] | None:
        found = self._evaluate(weights, margin)
        if (reduced := self._without_faint_rows(weights, margin)) is None:
            return found
        strong, strong_weights = reduced
        without = strong.evaluate(strong_weights, margin)
        if found is None or without is None:
            return found or without or self._evaluate(weights, margin, _LEAST_REPORTED_PIVOT)
        # The value's gradient in K is 2 Y. Keep a faint prior if it changes the value more than K's rounding could.
        rounding = _ROUNDED_TARGET * np.abs(found[1] * self.lift(self.K)).sum()
        if len(strong.root) < len(self.root) and found[0] - without[0] > rounding:
            return found
        return without if without[0] < found[0] * (1 - 1e-13) else found

    def _without_faint_rows(self, weights: Array, margin: float) -> "tuple[OneRow, Array] | None":
        """Return the problem and the weights without the rows of faint information, or None if there are none.

        Rows of the prior count too. Faint information magnifies K's rounding errors, and leaving it out cannot lower
        the true value.
        """
        sizes = np.append(squared_norms(self.root), weights * squared_norms(self.rows))
        positive = sizes[sizes > 0]
        if self.estimability is None or len(positive) == 0 or positive.min() > _PLAINLY_STRONG * positive.max():
            return None
        given = self.estimability()
        share = np.clip((_ABOVE_ROUNDING * margin * given.row_error) ** 2, _NEGLIGIBLE, _PLAINLY_STRONG)
        if positive.min() >= share * positive.max():
            return None
        in_root, in_rows = np.split(sizes >= share * positive.max(), [len(self.root)])
        strong = replace(given, root=given.root[in_root], root_errors=given.root_errors[in_root])
        root = self.root[in_root]
        without = OneRow(self.criterion, self.rows[in_rows], self.K, root, tiled.gram(root), lambda: strong, self.basis)
        return without, weights[in_rows]

    def _evaluate(self, weights: Array, margin: float, least_pivot: float = _LEAST_PIVOT) -> tuple[float, Array] | None:
        within = self.spanned(margin)
        if within is None or within.dimension == 0:
            return None
        inverse = within.invert(weights, least_pivot)
        return None if inverse is None else (inverse.value, within.lift(inverse.Y))

    def compressed(self) -> "OneRow":
        """Restrict the problem to the span of the rows and K. If the prior is the identity, only that span matters."""
        dimension = self.size + self.K.shape[1]
        if self.estimability is not None or dimension >= self.dimension:
            return self
        basis, triangle = scipy.linalg.qr(np.vstack([self.rows, self.K.T]).T, mode="economic", check_finite=False)
        rows, K = np.split(triangle, [self.size], axis=1)
        identity = np.eye(dimension)
        return OneRow(self.criterion, rows.T, K, identity, identity, None, self.lift(basis))

    @cached_property
    def _single(self) -> tuple[Matrix, Matrix, Matrix, float]:
        """Return the rows, the precision and `K / unit` in single precision, and then that unit."""
        unit = float(np.abs(self.K).max())
        # BLAS is quicker on columns, but a large matrix is read in blocks of rows.
        rows = self.rows.astype(np.float32, order="C" if tiled.is_shared(self.rows) else "F")
        return rows, self.precision.astype(np.float32), np.asfortranarray(self.K / unit, dtype=np.float32), unit

    def rough(self, weights: Matrix) -> tuple[float, Matrix] | None:
        rows, precision, K, unit = self._single
        M = tiled.gram(rows, weights)
        M += precision
        value, Y = self.criterion.rough_certificate(M, K)
        if not 0 < value < math.inf:
            return None
        return value * unit * unit, projected_norms(rows, Y / math.sqrt(value))

    def nearest(self, others: "OneRow", factor: Array) -> Indices:
        cosines = (self.rows @ factor) @ unit_rows(others.rows @ factor).T
        return np.asarray(np.abs(cosines).argmax(axis=1))
